"""Rules and refinement, on made-up methods whose exact value is known."""

import math

import pytest

from engines import clock, dispatch
from engines.accuracy import refine
from engines.convergence import Envelope, Richardson, Spectral
from engines.engine import Goal, Sample
from engines.errors import OutOfTime, Refusal, TooSlow
from engines.limits import DEFAULT_LIMITS
from engines.terms.curves import Corridor, Curve, Level
from engines.terms.market import Market
from engines.terms.models import BlackScholes
from engines.terms.options import Barrier, Option, Payoff
from engines.terms.problem import Problem

PROBLEM = Problem(
    Option(Payoff("standard", 1.0, 100.0), 1.0),
    Market(100.0, Curve((0.05,)), Curve((0.0,))),
    BlackScholes(Curve((0.04,))),
)


def goal(tolerance, greeks=(), seconds=10.0):
    return Goal(tolerance, greeks, clock.now() + seconds, DEFAULT_LIMITS, dispatch.best)


@pytest.mark.parametrize(
    ("rule", "miss"),
    [
        (Richardson(), lambda n: 3 / n**2 - 5 / n**3),
        (Richardson(), lambda n: 1 / n),
        (Richardson(), lambda n: 1 / n**0.7),
        (Spectral(), lambda n: math.exp(-n / 2) * math.cos(n)),
        (Envelope(), lambda n: math.sin(7 * n) / n),
    ],
    ids=["as declared", "an order short", "far slower", "spectral", "oscillating"],
)
@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-5])
def test_the_bound_holds_even_when_the_declared_order_does_not(rule, miss, tolerance):
    estimate = refine(PROBLEM, lambda problem, level: Sample(7 + miss(4 * 2**level)), rule, goal(tolerance))
    assert abs(estimate.price - 7) <= estimate.error <= tolerance


def test_two_levels_that_agree_by_accident_are_not_trusted():
    for rule in (Richardson(), Spectral()):
        assert rule.judge([1.3, 1.1, 1.1])[1] > 1e-3


def test_refining_stops_at_the_floor_at_a_limit_and_at_the_deadline():
    def limited(problem, level):
        if level > 3:
            raise Refusal("/method", "too large")
        return Sample(4.0**-level, settings={"level": level})

    assert refine(PROBLEM, limited, Richardson(), goal(1e-9)).settings == {"level": 3}
    assert refine(PROBLEM, limited, Richardson(), goal(1e-9, seconds=0)).settings == {"level": 2}
    floored = refine(PROBLEM, lambda problem, level: Sample(4.0**-level, floor=1e-3), Richardson(), goal(1e-9))
    assert 1e-3 < floored.error < 2e-3


def test_bumped_greeks_carry_true_bounds():
    def run(problem, level):
        spot, volatility = problem.market.spot, math.sqrt(problem.model.spot_variance(0))
        return Sample(math.sqrt(spot) * volatility**3 * problem.contract.expiry**2 * (1 + 4.0**-level / 50))

    exact = {"delta": 4e-4, "gamma": -2e-6, "theta": -0.16, "vega": 1.2, "rho": 0, "vanna": 6e-3, "volga": 12}
    greeks = refine(PROBLEM, run, Richardson(), goal(1e-7, tuple(exact))).greeks
    for name, (value, error) in greeks.items():
        assert abs(value - exact[name]) <= error < 1e-3 * abs(exact[name]) + 1e-5, name
    assert greeks.keys() == exact.keys()


@pytest.mark.parametrize(
    ("failure", "left"),
    [(TooSlow("/method", "too slow"), {}), (OutOfTime(), {}), (Refusal("/method", "unstable"), {"vega": None})],
)
def test_a_bumped_run_that_fails_costs_its_own_greek_alone(failure, left):
    def run(problem, level):
        if problem.model != PROBLEM.model:
            raise failure
        return Sample(problem.market.spot)

    estimate = refine(PROBLEM, run, Richardson(), goal(1e-7, ("vega", "delta")))
    greeks = dict(estimate.greeks)
    assert (estimate.price, greeks.pop("delta")[0], greeks) == (100, pytest.approx(1), left)


def test_bumps_never_cross_a_barrier():
    near = PROBLEM._replace(contract=PROBLEM.contract._replace(barrier=Barrier(False, Corridor(Level((99.9999,))))))
    spots = []
    refine(
        near, lambda problem, level: spots.append(problem.market.spot) or Sample(1.0), Spectral(), goal(1, ("gamma",))
    )
    assert 100.0 == min(spots) < max(spots)
