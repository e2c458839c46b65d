"""Continuous European lookbacks in a flat market (Goldman–Sosin–Gatto 1979, Conze–Viswanathan 1991)."""

import math
from typing import Any

from engines.accuracy import exact
from engines.analytic.black import black
from engines.analytic.terminal import rounding
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.gauss import legendre
from engines.numerics.jit import Array, kernel
from engines.numerics.special import ROOT_HALF, erfcx, normal_cdf, normal_pdf
from engines.terms.paths import Lookback
from engines.terms.problem import Problem


@kernel
def _reflected(distance: float, carry: float, deviation: float, side: float, nodes: Array, weights: Array) -> float:
    """What the extreme adds to an option on the final stock, per unit of spot; `distance` is ln(level/spot)."""
    z, e = deviation / 2 - distance / deviation, carry / deviation
    if abs(e) * (1 + abs(z)) < 1.0:
        # The formula is a difference quotient in the carry, 0/0 at r = q: average its derivative instead.
        slope = 0.0
        for i in range(nodes.size):
            x = e * (2 * nodes[i] - 1)
            tail = side * z * math.exp(x * z) * normal_cdf(side * (z + x))
            slope += weights[i] * (tail + normal_pdf(z) * math.exp(-x * x / 2))
        return deviation * math.exp(carry - e * z) * slope
    if side * (z - e) < 0:
        mirrored = 0.5 * math.exp(-((z + e) ** 2) / 2) * erfcx(abs(z - e) * ROOT_HALF)
    else:
        mirrored = math.exp(-2 * e * z) * normal_cdf(side * (z - e))
    return side * deviation / (2 * e) * math.exp(carry) * (normal_cdf(side * (z + e)) - mirrored)


def _sample(problem: Problem[Any]) -> Sample:
    lookback, market, model = problem
    spot, expiry, side = market.spot, lookback.expiry, 1.0 if lookback.on_maximum else -1.0
    variance, carry = model.typical_variance(spot, expiry), market.carry(expiry)
    forward, extreme = spot * math.exp(carry), lookback.extreme_now(spot)
    if lookback.strike is None:
        level, locked_in = extreme, side * (extreme - forward)
    else:
        level = side * max(side * extreme, side * lookback.strike)
        locked_in = side * (level - lookback.strike)
    beyond = black(forward, level, variance, side)
    if level > 0:
        beyond += spot * _reflected(math.log(level / spot), carry, math.sqrt(variance), side, *legendre(12))
    discount = market.discount(expiry)
    floor = rounding(problem, discount * (2 * forward + level + extreme + beyond) * (1 + variance))
    return Sample(discount * (locked_in + beyond), floor=floor, noise=floor / 64)


def _refuses(problem: Problem[Lookback], method: Any) -> str | None:
    lookback = problem.contract
    if lookback.monitoring is not None or lookback.american or lookback.corridor.exists or not problem.is_flat():
        return "has formulas only for continuous European lookbacks with no barrier, in a flat Black–Scholes market"
    return None


def _solve(problem: Problem[Lookback], method: Any, goal: Goal) -> Estimate:
    return exact(problem, _sample, goal)


ENGINES = (Engine("lookback_formula", "analytic", (Lookback,), _refuses, _solve, rank=10, reach=1e-13),)
