"""A close guess at an American's volatility in a flat market, so that one price with a true error can confirm it."""

import math
from functools import cache

import numpy as np
from scipy.special import roots_jacobi

from engines.analytic.black import claim
from engines.analytic.exercise_boundary import premium, solve_boundary
from engines.numerics.gauss import legendre
from engines.numerics.jit import Array, kernel
from engines.terms.options import Option
from engines.terms.problem import Problem

_LEAST_VEGA = 1e-3
"""For a strike of 1. A lower one could be the coarse boundary's own error."""


@cache
def _rules() -> tuple[Array, Array, Array]:
    return (roots_jacobi(6, 0, 6)[0] + 1) / 2, *legendre(8)


@kernel
def _secant(
    r: float, q: float, expiry: float, spot: float, price: float, sigma: float, slope: float,
    points: Array, nodes: Array, weights: Array,
) -> tuple[float, float]:  # fmt: skip
    """For a put with strike 1: the volatility and the vega, or NaN if they do not settle."""
    forward, discount = spot * math.exp((r - q) * expiry), math.exp(-r * expiry)
    boundary, step, before = np.empty(0), 0.0, 0.0
    for _ in range(10):
        put = r, q, sigma, expiry
        boundary = solve_boundary(put, points, boundary, nodes, weights)
        if not boundary.size:
            break
        european = discount * claim(forward, 1.0, sigma * sigma * expiry, -1.0, -1.0, 1.0)[0]
        excess = european + premium(put, boundary, math.log(spot), nodes, weights)[0] - price
        secant = (excess - before) / step if step else slope
        if not (secant > _LEAST_VEGA and math.isfinite(excess)):
            break
        if 0 < abs(step) < 1e-2 and abs(secant / slope - 1) < 0.2 and abs(excess) < 1e-5 * secant:
            return sigma - excess / secant, secant
        step = -math.copysign(min(max(abs(excess) / secant, 1e-6), sigma / 2), excess)
        sigma, slope, before = sigma + step, secant, excess
    return math.nan, math.nan


def american_guess(problem: Problem[Option], price: float, guess: float, vega: float) -> tuple[float, float] | None:
    """From a rough volatility and vega to close ones, on a coarse boundary. None where that does not apply or fails."""
    option, market = problem.contract, problem.market
    if option.exercise != "american" or not problem.is_flat():
        return None
    as_put = market.rate.forwards[0], market.dividend_yield.forwards[0], market.spot, option.payoff.strike
    rate, dividend_yield, spot, strike = as_put
    if option.payoff.sign > 0:
        dividend_yield, rate, strike, spot = as_put
    if min(rate, spot, strike) <= 0:
        return None
    found = _secant(rate, dividend_yield, option.expiry, spot / strike, price / strike, guess, vega / strike, *_rules())
    return (found[0], found[1] * strike) if found[0] > 0 else None
