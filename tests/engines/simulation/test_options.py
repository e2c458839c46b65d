"""Each option of the method does what it says, is echoed, and is refused where it would do nothing."""

import tracemalloc

import pytest

from engines.errors import Refusal
from tests.requests import asian, assert_agree, barrier, priced, vanilla


def run(contract, greeks=(), **options):
    return priced(contract, method={"type": "monte_carlo", **options}, greeks=list(greeks), time_limit=120)


def noise(contract, **options):
    answer = run(contract, **{"paths": 2**14, "sequence": "pseudo", "control_variate": "none"} | options)
    assert options.items() <= answer.method.items()
    assert_agree(answer, priced(contract))
    return answer.details["standard_error"]


@pytest.mark.parametrize(
    ("contract", "better", "worse", "gain"),
    [
        (vanilla(strike=70), {"antithetic": True}, {}, 2),
        (asian(), {"control_variate": "geometric"}, {}, 10),
        (vanilla(), {"control_variate": "delta"}, {}, 4),
        (vanilla(), {"control_variate": "delta_gamma"}, {"control_variate": "delta"}, 2),
        (asian(), {"sequence": "faure"}, {}, 2),
        (asian(), {"sequence": "sobol"}, {"sequence": "lcg"}, 8),
        (
            vanilla(),
            {"sequence": "sobol", "steps": 32},
            {"sequence": "sobol", "steps": 32, "brownian_bridge": False},
            3,
        ),
    ],
)
def test_variance_reduction(contract, better, worse, gain):
    assert gain * noise(contract, **better) < noise(contract, **worse)


def test_the_seed_alone_fixes_the_numbers():
    prices = [run(asian(), paths=1000, seed=seed).price for seed in (3, 3, 4)]
    assert prices[0] == prices[1] != prices[2]


@pytest.mark.parametrize("paths", [1, 33, 9001])
def test_any_number_of_paths_is_run_and_bounded(paths):
    answer = run(vanilla(), paths=paths, steps=7, antithetic=True)
    assert (answer.method["paths"], answer.method["steps"]) == (paths, 7)
    assert_agree(answer, priced(vanilla()))


def test_without_the_correction_a_barrier_is_watched_at_the_steps_and_the_error_says_so():
    answer = run(barrier(lower=92), paths=2**16, steps=16, barrier_correction=False)
    discrete = priced(barrier(lower=92, monitoring={"count": 16})).price
    assert abs(answer.price - discrete) <= 4 * answer.details["standard_error"]
    assert_agree(answer, priced(barrier(lower=92)))


def test_extrapolation_removes_most_of_the_monitoring_bias():
    options = {"paths": 2**16, "steps": 64, "barrier_correction": False}
    plain, extrapolated = (run(barrier(lower=85), **options, extrapolate=flag) for flag in (False, True))
    assert extrapolated.error < plain.error / 3


def test_memory_does_not_grow_with_the_paths():
    peaks = []
    for paths in (2**14, 2**14, 2**19):
        tracemalloc.start()
        run(asian(), paths=paths)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.real_clock
def test_running_out_of_time_gives_a_true_error_and_a_warning():
    answer = priced(asian(), method={"type": "monte_carlo", "paths": 10**9}, time_limit=0.05)
    assert "paths_cut_short" in [warning.code for warning in answer.warnings]
    assert_agree(answer, priced(asian()))


@pytest.mark.parametrize(
    ("contract", "option", "value"),
    [
        (vanilla(), "basis", "laguerre"),
        (vanilla(), "degree", 2),
        (vanilla(exercise="american"), "degree", 40),
        (vanilla(), "barrier_correction", False),
        (vanilla(), "extrapolate", True),
        (vanilla(), "control_variate", "geometric"),
        (vanilla(payoff="cash_or_nothing"), "greeks_by", "pathwise"),
        (barrier(lower=90, parisian={"window": 0.1}), "greeks_by", "likelihood_ratio"),
        (asian(), "steps", 5),
    ],
)
def test_refusals_name_the_option(contract, option, value):
    with pytest.raises(Refusal) as refused:
        run(contract, **{option: value})
    assert refused.value.errors[0][0] == f"/method/{option}"
