"""Parisian barriers against published values, laws of Brownian motion and counting arguments."""

import math

import pytest

from engines import Refusal
from tests.engines.pde.options.on_grid import on_grid
from tests.requests import assert_agree, assert_holds, barrier, priced, vanilla

# At 20% the log price has no drift, and with no rate a sure payment of 1 is worth its probability.
DRIFTLESS = {"rate": 0.0, "dividend_yield": -0.02}
SURE_ONE = {"strike": 0, "payoff": "cash_or_nothing", "lower": 100}


@pytest.mark.parametrize(("spot", "months", "value"), [(80, 1, 2.599144), (84, 3, 1.158805), (88, 1, 2.466282)])
def test_dassios_and_lim_2013(spot, months, value):
    contract = barrier("in", strike=95, lower=90, parisian={"window": months / 12})
    assert_holds(on_grid(contract, {"spot": spot, "dividend_yield": 0}, 0.2, 1e-3), value, within=4e-5)


@pytest.mark.parametrize(("window", "elapsed"), [(0.25, 0.0), (0.7, 0.3)])
def test_a_cumulative_clock_follows_the_arcsine_law(window, elapsed):
    contract = barrier(**SURE_ONE, parisian={"window": window, "cumulative": True, "elapsed": elapsed})
    assert_holds(on_grid(contract, DRIFTLESS, 0.2, 5e-4), 2 / math.pi * math.asin(math.sqrt(window - elapsed)))


@pytest.mark.parametrize("window", [0.6, 0.75])
def test_a_consecutive_clock_follows_the_law_of_the_longest_excursion(window):
    """Past a half, the longest excursion exceeds w with probability (2/π)·√(1/w − 1); it is below half the time."""
    contract = barrier(**SURE_ONE, parisian={"window": window})
    assert_holds(on_grid(contract, DRIFTLESS, 0.2, 2e-4), 1 - math.sqrt(1 / window - 1) / math.pi)


def test_a_clock_that_needs_all_the_time_left_is_a_plain_barrier_on_the_other_side():
    running = barrier("in", right="put", lower=110, parisian={"window": 1.4, "elapsed": 0.4})
    assert_agree(on_grid(running, tolerance=1e-2), priced(barrier(right="put", upper=110)))


def test_a_clock_that_has_run_for_longer_knocks_out_more():
    values = [
        on_grid(barrier(lower=103, parisian={"window": 0.2, "elapsed": run}), tolerance=5e-2) for run in (0, 0.07, 0.16)
    ]
    assert values[0].price > values[1].price + 0.1 > values[2].price + 0.2


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_window_of_one_observation_is_a_discrete_barrier(cumulative):
    plain = barrier(lower=92, rebate=2, monitoring={"count": 8})
    assert_agree(on_grid(plain | {"parisian": {"window": 0.125, "cumulative": cumulative}}), priced(plain))


def test_two_of_two_observations_follow_by_inclusion_and_exclusion():
    def knock_in(times, **terms):
        return barrier("in", right="put", lower=95, monitoring=times, **terms)

    both = on_grid(knock_in([0.4, 1.0], parisian={"window": 0.9}))
    first, second, either = (priced(knock_in(times), tolerance=1e-8).price for times in ([0.4], [1.0], [0.4, 1.0]))
    assert_holds(both, first + second - either, within=1e-7)


def test_an_american_parisian_lies_between_the_plain_barrier_and_the_vanilla():
    terms = {"right": "put", "exercise": "american"}
    plain, slow, never = (
        on_grid(contract, tolerance=1e-2).price
        for contract in (
            barrier(upper=108, **terms),
            barrier(upper=108, parisian={"window": 0.1}, **terms),
            vanilla(**terms),
        )
    )
    assert plain + 0.5 < slow < never - 0.1


def test_a_window_too_short_to_follow_is_refused():
    with pytest.raises(Refusal, match="/contract/parisian/window"):
        priced(barrier(lower=90, parisian={"window": 1e-7}), method={"type": "finite_difference"})
