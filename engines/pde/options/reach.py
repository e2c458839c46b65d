"""How far the stock can go: what lies beyond is left off the grid."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.pde.options.periods import Periods
from engines.terms.models import Cev, LocalVolatility, LognormalMixture, Merton
from engines.terms.problem import Problem

SMALLEST_DEVIATION = 1e-8
"""Of the log price. A narrower grid would not tell its nodes apart."""


class Reach(NamedTuple):
    """Logarithms of the diffusing part, as each period starts (row 0) and ends (row 1)."""

    low: Array
    middle: Array
    high: Array
    deviations: Array
    """The diffusion's typical deviation from valuation to the end of each period."""


def reach_of(problem: Problem[Any], periods: Periods, tail: float, margin: float = 0.0) -> Reach:
    """Bounds that the stock passes with a weight of about e^−`tail`, from anywhere within `margin` of the log spot."""
    model, spot, expiry = problem.model, problem.market.diffusing_spot, problem.contract.expiry
    # Variance rates of a local model: typical, and the most that is met on the way down and on the way up.
    typical = falling = rising = 0.0
    down = up = margin
    if isinstance(model, Merton):
        # The mesh is sized for the diffusion, which keeps kinks sharp, unless that is negligible beside the jumps.
        typical = model.jump_intensity * (model.jump_mean**2 + model.jump_volatility**2) / 16
        down, up = down + _jump_reach(problem, model, tail, -1.0), up + _jump_reach(problem, model, tail, 1.0)
    elif isinstance(model, LocalVolatility):
        falling = rising = float(model.values.max()) ** 2
        typical = max(model.typical_variance(spot, expiry) / expiry, falling / 100)
    elif isinstance(model, LognormalMixture):
        typical, falling = model.spot_variance(spot), float(model.volatilities.max()) ** 2
        rising = falling
    elif isinstance(model, Cev):
        typical = model.spot_variance(spot)
        falling, rising = _cev_variances(model, _walk(periods, spot, tail, 0.0, 0.0, 0.0, down, up)[0], periods, tail)
    table = _walk(periods, spot, tail, typical, falling, rising, down, up)
    return Reach(table[0], table[1], table[2], table[3, 0])


def _jump_reach(problem: Problem[Any], model: Merton, tail: float, side: float) -> float:
    """Chernoff's bound on the sum of the jumps; upwards it is taken with the stock as numeraire."""
    spread = math.hypot(model.jump_mean, model.jump_volatility)
    if not spread or not model.jump_intensity:
        return 0.0
    tilts = np.geomspace(1e-3, 20, 60) / spread
    powers = side * tilts + (side > 0)
    moments = np.expm1(np.minimum(powers * model.jump_mean + (powers * model.jump_volatility) ** 2 / 2, 500))
    return float(np.min((model.jump_intensity * problem.contract.expiry * np.maximum(moments, 0) + tail) / tilts))


def _cev_variances(model: Cev, sure_path: Array, periods: Periods, tail: float) -> tuple[float, float]:
    """Volatility rises as the stock falls, but that of S^(1 − beta) is constant: this gives the fall, perhaps to 0."""
    power, expiry = 1 - model.beta, float(periods["end"][-1])
    highest = model.volatility**2 * math.exp(min(2 * power * (math.log(model.reference_spot) - sure_path.min()), 50))
    fall = power * (math.sqrt(2 * tail * highest * expiry) + highest * expiry / 2)
    if fall > 0.8:
        return max(highest, 4 * tail / expiry), highest
    return highest * (math.log1p(-fall) / fall) ** 2 if fall else highest, highest


@kernel
def _walk(
    periods: Periods, spot: float, tail: float, typical: float, falling: float, rising: float, down: float, up: float
) -> Array:
    table = np.empty((4, 2, periods.size))
    # However wild, the stock is a martingale: e^tail times above every level, or below the spot, the value is linear.
    largest = spot
    for period in periods:
        for level in (period.strike, period.exercise_strike, period.lower, period.upper, period.amount):
            if largest < level < math.inf:
                largest = level
    middle = math.log(spot)
    low, high, least, most = middle - down, middle + up, middle - tail - 2, math.log(largest) + tail + 2
    variance = fallen = risen = carried = 0.0
    for k in range(periods.size):
        period = periods[k]
        variance += period.variance * period.length
        fall, rise = variance + falling * period.end, variance + rising * period.end
        fall = max(math.sqrt(2 * tail * fall) + fall / 2, tail * SMALLEST_DEVIATION)
        rise = max(math.sqrt(2 * tail * rise) + rise / 2, tail * SMALLEST_DEVIATION)
        low, high, fallen, risen = low - (fall - fallen), high + (rise - risen), fall, rise
        for row in range(2):
            moved = row * period.drift * period.length
            low, middle, high, carried = (
                low + moved,
                middle + moved,
                high + moved,
                carried + row * period.carry * period.length,
            )
            bottom = max(low, least + min(carried, 0.0))
            table[0, row, k], table[1, row, k] = bottom, middle
            table[2, row, k] = max(min(high, most + max(carried, 0.0)), bottom + 2 * tail * SMALLEST_DEVIATION)
        table[3, 0, k] = max(math.sqrt(variance + typical * period.end), SMALLEST_DEVIATION)
        if period.fraction or period.amount:
            kept = 1 - period.fraction
            low += math.log(max(kept - period.amount * math.exp(min(-low, 700.0)), 1e-300))
            high += math.log(max(kept - period.amount * math.exp(min(-high, 700.0)), 1e-3))
            middle += math.log(max(kept - period.amount * math.exp(min(-middle, 700.0)), 0.2 * kept, 1e-3))
    return table
