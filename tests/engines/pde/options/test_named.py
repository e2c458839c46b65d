"""`finite_difference` by name: its schemes and solvers, fixed resolutions, and refusals."""

import math
import re

import numpy as np
import pytest

from engines import Refusal
from tests.requests import FIVE_GREEKS, assert_holds, barrier, priced, vanilla

PUT = vanilla("put", 105, exercise="american")
JUMPS = {"type": "merton", "volatility": 0.2, "jump_intensity": 1.0, "jump_mean": -0.1, "jump_volatility": 0.15}


def grid(**options):
    return {"type": "finite_difference", **options}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scheme": "explicit"},
        {"scheme": "implicit"},
        {"early_exercise": "psor", "omega": 1.4},
        {"early_exercise": "penalty"},
        {"early_exercise": "body_fitted"},
        {"mesh_ratio": 2.0},
        {"extrapolate": False},
    ],
    ids=str,
)
def test_each_algorithm_refines_to_the_tolerance_and_finds_the_boundary(options):
    answer, exact = priced(PUT, method=grid(**options), tolerance=2e-3), priced(PUT, tolerance=1e-7)
    assert_holds(answer, exact.price, exact.error)
    assert answer.method.items() >= options.items()
    first = answer.details["exercise_boundary"]["spots"][0]
    assert first == pytest.approx(exact.details["exercise_boundary"]["spots"][0], rel=0.02)


def test_the_exercise_solvers_solve_the_same_discrete_problem():
    prices = [
        priced(PUT, method=grid(time_steps=60, early_exercise=name)).price
        for name in ("policy_iteration", "psor", "penalty")
    ]
    assert prices == pytest.approx([prices[0]] * 3, abs=1e-8)


@pytest.mark.parametrize(
    ("scheme", "coarse", "fine", "order"),
    [
        ("crank_nicolson", (100, 100), (200, 200), 2),
        ("implicit", (20, 1500), (40, 1500), 1),
        ("explicit", (500, 80), (2000, 160), 2),
    ],
)
@pytest.mark.parametrize("model", [0.25, JUMPS], ids=["diffusion", "jumps"])
def test_a_fixed_grid_shows_its_order_and_a_true_error(scheme, coarse, fine, order, model):
    exact, misses = priced(vanilla(), model=model).price, []
    for steps, cells in (coarse, fine):
        answer = priced(vanilla(), model=model, method=grid(scheme=scheme, time_steps=steps, space_steps=cells))
        assert (answer.method["time_steps"], answer.method["space_steps"]) == (steps, cells)
        misses.append(abs(answer.price - exact))
        assert misses[-1] <= answer.error
    assert math.log2(misses[0] / misses[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("options", [{}, {"scheme": "implicit"}, {"scheme": "explicit"}], ids=str)
def test_extrapolation_gains_on_a_fixed_grid(options):
    plain, sharper = (
        priced(barrier(lower=85), method=grid(time_steps=400, extrapolate=flag, **options)) for flag in (False, True)
    )
    assert sharper.error < plain.error / 2


def test_a_fixed_grid_bounds_its_greeks():
    answer, exact = (
        priced(PUT, method=grid(space_steps=300), greeks=FIVE_GREEKS),
        priced(PUT, tolerance=1e-7, greeks=FIVE_GREEKS),
    )
    for name, value in exact.greeks.items():
        assert (
            abs(answer.greeks[name] - value) <= answer.greek_errors[name] + exact.greek_errors[name] < 0.01 * abs(value)
        )


@pytest.mark.parametrize(
    ("right", "rate", "dividend_yield"), [("call", 0.02, 0.07), ("call", 0.06, 0.04), ("put", 0.03, 0.06)]
)
def test_the_fitted_grid_takes_calls_and_boundaries_that_start_off_the_strike(right, rate, dividend_yield):
    contract, market = vanilla(right, exercise="american"), {"rate": rate, "dividend_yield": dividend_yield}
    answer = priced(contract, market, method=grid(early_exercise="body_fitted", time_steps=100, space_steps=400))
    assert answer.price == pytest.approx(priced(contract, market, tolerance=1e-7).price, abs=1e-3)


@pytest.mark.parametrize(("scheme", "theta"), [("explicit", 0.0), ("implicit", 1.0), ("crank_nicolson", 0.5)])
def test_the_heat_grid_matches_dense_algebra(scheme, theta):
    """A down-and-out call, by the substitution as Wilmott, Howison and Dewynne (1995) write it, in x = ln(S/K)."""
    steps, variance, rate, dividend_yield = 16, 0.25**2, 0.05, 0.02
    a = (rate - dividend_yield) / variance - 0.5
    b, tau, gap = (a + 1) ** 2 + 2 * dividend_yield / variance, variance / 2 / steps, math.log(100 / 85)
    below = math.floor(gap / math.sqrt(tau / 0.4))
    above = math.ceil((a * variance + 3 * 0.25) / (gap / below))
    x = math.log(100 / 95) + gap / below * np.arange(-below, above + 1)
    second = tau / (gap / below) ** 2 * (np.eye(x.size, k=1) - 2 * np.eye(x.size) + np.eye(x.size, k=-1))
    second[[0, -1]] = 0
    u = 95 * np.exp(a * x) * np.maximum(np.exp(x) - 1, 0)
    for step in range(1, steps + 1):
        known = u + (1 - theta) * second @ u
        forward = math.exp(x[-1] - dividend_yield * step / steps) - math.exp(-rate * step / steps)
        known[-1] = 95 * math.exp(a * x[-1] + b * step * tau) * forward
        u = np.linalg.solve(np.eye(x.size) - theta * second, known)
    answer = priced(barrier(strike=95, lower=85), method=grid(scheme=scheme, mesh_ratio=0.4, time_steps=steps))
    assert answer.price == pytest.approx(u[below] * math.exp(-a * x[below] - b * steps * tau), abs=1e-11)
    assert answer.details["mesh_ratio_used"] <= 0.4


def test_an_unstable_grid_is_refused_with_steps_that_work():
    with pytest.raises(Refusal, match=r"/method/time_steps.*unstable") as refused:
        priced(PUT, method=grid(scheme="explicit", time_steps=50, space_steps=200))
    steps = int(re.search(r"take ([\d,]+) or more", str(refused.value))[1].replace(",", ""))
    assert priced(PUT, method=grid(scheme="explicit", time_steps=steps, space_steps=200)).error < 0.01


@pytest.mark.parametrize(
    ("contract", "options", "pointer"),
    [
        (vanilla(), {"scheme": "explicit", "mesh_ratio": 0.6, "time_steps": 50}, "/method/mesh_ratio"),
        (barrier(lower=99.9), {"mesh_ratio": 0.4, "time_steps": 10}, "/method/time_steps"),
        (vanilla(), {"scheme": "adi"}, "/method/scheme"),
        (vanilla(), {"omega": 1.2}, "/method/omega"),
        (vanilla(), {"early_exercise": "penalty"}, "/method/early_exercise"),
        (PUT, {"early_exercise": "penalty", "solver": "sor"}, "/method/solver"),
        (PUT, {"scheme": "explicit", "solver": "lu"}, "/method/solver"),
        (PUT, {"space_steps": 3}, "/method/space_steps"),
        (PUT, {"space_steps": 10**8, "time_steps": 1}, "/method/space_steps"),
        (PUT, {"time_steps": 10**6}, "/method/time_steps"),
        (barrier(lower=90, parisian={"window": 0.1}), {"time_steps": 100}, "/method/time_steps"),
        (barrier(lower=90, exercise="american"), {"early_exercise": "body_fitted"}, "/method"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(contract, options, pointer):
    with pytest.raises(Refusal) as refused:
        priced(contract, method=grid(**options))
    assert refused.value.errors[0][0].startswith(pointer)
