"""American calls and puts with one exercise boundary, in a flat market: the European plus Kim's premium."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import roots_jacobi

from engines.accuracy import refine
from engines.analytic.black import claim
from engines.analytic.exercise_boundary import Put, log_boundary, premium, solve_boundary, stiffness
from engines.convergence import Envelope, Rule, Spectral
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.greeks import theta_from_equation
from engines.numerics.gauss import legendre
from engines.numerics.jit import Array
from engines.numerics.special import EPSILON
from engines.terms.options import Option
from engines.terms.problem import Problem

# Collocation points, nodes in each one's integral, and nodes in each panel of the premium.
_LEVELS = ((4, 6, 6), (6, 7, 8), (9, 9, 10), (13, 14, 13), (18, 22, 16), (26, 36, 20), (36, 54, 26), (48, 76, 32))
_RULE = Spectral(levels=3, guard=0.15, safety=2.0)
# On a bend the largest errors shrink only about fourfold a level.
_RULE_ON_A_BEND = Envelope(ratio=4.0)
_NO_START = np.empty(0)
_REPORTED = np.linspace(1.0, 0.0, 13) ** 2
"""Where the boundary is reported, as fractions of the life left."""


@cache
def _rules(level: int) -> tuple[Array, tuple[Array, Array], tuple[Array, Array]]:
    # The price weighs the boundary by about ξ⁶, so that weight's Gauss points cancel most of the collocation error.
    points, inner, outer = _LEVELS[level]
    return (roots_jacobi(points, 0, 6)[0] + 1) / 2, legendre(inner), legendre(outer)


def _as_put(problem: Problem[Option]) -> Put:
    """A call is a put with spot and strike swapped, and rate and yield too (McDonald and Schroder 1998)."""
    rate, dividend_yield = problem.market.rate.forwards[0], problem.market.dividend_yield.forwards[0]
    volatility, expiry = math.sqrt(problem.model.spot_variance(0.0)), problem.contract.expiry
    is_call = problem.contract.payoff.sign > 0
    return (dividend_yield, rate, volatility, expiry) if is_call else (rate, dividend_yield, volatility, expiry)


class _Runs:
    """Runs one request's levels; each starts Newton's method from the nearest boundary already found."""

    def __init__(self, problem: Problem[Option], first: int, with_greeks: bool) -> None:
        self.problem, self.first, self.with_greeks = problem, first, with_greeks
        self.found: dict[int, Array] = {}

    def __call__(self, problem: Problem[Option], level: int) -> Sample:
        put, (points, inner, outer) = _as_put(problem), _rules(self.first + level)
        start = self.found.get(level, self.found.get(level - 1, _NO_START))
        coefficients = solve_boundary(put, points, start, *inner)
        if not coefficients.size and start.size:
            coefficients = solve_boundary(put, points, _NO_START, *inner)
        if not coefficients.size:
            raise Refusal("/method", "the boundary equation has no solution at these inputs; use finite_difference")
        self.found.setdefault(level, coefficients)
        spot, (_, sign, strike, _) = problem.market.spot, problem.contract.payoff
        unit, moneyness = (spot, strike / spot) if sign > 0 else (strike, spot / strike)
        value, first, second = premium(put, coefficients, math.log(moneyness), *outer)
        settings, floor = {"collocation_points": points.size}, 512 * EPSILON * (spot + strike)
        if math.isnan(value):
            return Sample(sign * (spot - strike), {"delta": sign, "gamma": 0.0, "theta": 0.0}, floor, 0.0, settings)
        rate, dividend_yield, volatility, expiry = put
        discount, forward = math.exp(-rate * expiry), moneyness * math.exp((rate - dividend_yield) * expiry)
        european = claim(forward, 1.0, volatility**2 * expiry, -1.0, -1.0, 1.0)
        value += discount * european[0]
        greeks = {}
        if self.with_greeks and problem is self.problem:
            slope, curvature = first + discount * european[1], second - first + discount * european[2]
            delta, gamma = value - slope if sign > 0 else slope / moneyness, unit * curvature / spot**2
            greeks = {"delta": delta, "gamma": gamma, "theta": theta_from_equation(problem, unit * value, delta, gamma)}
        return Sample(unit * value, greeks, floor, floor / 16, settings)

    def boundary(self) -> dict[str, list[float]]:
        payoff, expiry = self.problem.contract.payoff, self.problem.contract.expiry
        left = _REPORTED * expiry
        logs = log_boundary(_as_put(self.problem), self.found[max(self.found)], left).tolist()
        spots = [payoff.strike * math.exp(min(-payoff.sign * value, 600.0)) for value in logs]
        return {"times": (expiry - left).tolist(), "spots": spots}


def _has_a_bend(put: Put) -> bool:
    """Whether the boundary leaves r/q as a square root, then turns steeper within the option's life.

    That happens about when σ√τ reaches ln(q/r). Until the points resolve it, three levels can share one error.
    """
    rate, dividend_yield, volatility, expiry = put
    return 0 < rate < dividend_yield and 0.05 < math.log(dividend_yield / rate) / (volatility * math.sqrt(expiry)) < 2


def _solve(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    digits = math.log10((problem.market.spot + problem.contract.payoff.strike) / goal.tolerance)
    first = 0 if digits < 7.5 else 1 if digits < 9.5 else 2
    put = _as_put(problem)
    first = max(first, min(int(stiffness(put) / 0.8), 2))
    rule: Rule = _RULE
    if _has_a_bend(put):
        rule, first = _RULE_ON_A_BEND, max(first - 1, 0)
    runs = _Runs(problem, first, bool(goal.greeks))
    estimate = refine(problem, runs, rule, goal, growth=3.0, last_level=len(_LEVELS) - 1 - first)
    return estimate._replace(details={"exercise_boundary": runs.boundary()})


def _refuses(problem: Problem[Option], method: Any) -> str | None:
    option = problem.contract
    if option.exercise != "american" or option.barrier or option.payoff.kind != "standard" or not option.payoff.strike:
        return "takes only American calls and puts with a positive strike and no barrier"
    if not problem.is_flat():
        return "needs Black–Scholes with flat numbers and no dividends"
    rate, dividend_yield, _, _ = _as_put(problem)
    if rate < 0 and dividend_yield < rate:
        return "needs one exercise boundary, and these negative rates give two"
    return None


def _solve_or_european(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    rate, dividend_yield, _, _ = _as_put(problem)
    if rate > 0 or dividend_yield < rate:
        return _solve(problem, method, goal)
    european = problem._replace(contract=problem.contract._replace(exercise="european"))
    return goal.best(european, goal)._replace(settings={}, details={"exercise_boundary": {"times": [], "spots": []}})


ENGINES = (Engine("boundary_integral", "boundary_integral", (Option,), _refuses, _solve_or_european, 20, reach=1e-11),)
