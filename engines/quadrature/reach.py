"""The range of states that is worth keeping at each date."""

import math

import numpy as np

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.quadrature.layout import AMOUNT, JUMPS, LOWER, MEAN, UPPER, VARIANCE, Terms

_TILTS = 24


@borrowing
@inline
def dropped(state: float, amount: float, least: float) -> float:
    """The state after e^state drops by `amount`. The stock at `least` stands for one that is worth nothing."""
    if amount == 0.0:
        return state
    left = math.exp(state) - amount
    return max(math.log(left), least) if left > 0.0 else least


@borrowing
@inline
def least_state(terms: Terms, reach: float) -> float:
    """The logarithm of a stock so small that it is as good as none."""
    return terms.start - 0.5 * reach * reach - 2.0


@kernel
def _jump_cumulants(terms: Terms) -> Array:
    """Rows of tilts θ, then one jump's cumulant at −θ, at θ, and at θ when outcomes are weighted by e^x."""
    rows = np.empty((4, _TILTS))
    mean, half = terms.jump_mean, 0.5 * terms.jump_variance
    for k in range(_TILTS):
        tilt = rows[0, k] = 0.1 * 1.45**k
        rows[1, k] = math.expm1(min(tilt * (half * tilt - mean), 600.0))
        rows[2, k] = math.expm1(min(tilt * (half * tilt + mean), 600.0))
        rows[3, k] = math.exp(min((1 + tilt) * (half * (1 + tilt) + mean), 600.0)) - math.exp(half + mean)
    return rows


@kernel
def ranges(table: Array, terms: Terms, reach: float) -> Array:
    """Rows of the lowest, the central and the highest state at each date, before its drop.

    The range is left with a probability of about e^(−reach²/2), even when outcomes are weighted by e^x; with jumps that
    is Chernoff's bound. It starts with a little width, so that there is room to differentiate by the spot.
    """
    dates, least = table.shape[1], least_state(terms, reach)
    found, variance, jumps = np.empty((3, dates)), 0.0, 0.0
    for i in range(dates):
        variance, jumps = variance + table[VARIANCE, i], jumps + table[JUMPS, i]
    cumulants = _jump_cumulants(terms) if jumps else found
    variance, jumps = max(1e-3 * variance, 1e-6), 0.0
    low = centre = high = terms.start
    down = up = 0.0
    for i in range(dates):
        variance, jumps = variance + table[VARIANCE, i], jumps + table[JUMPS, i]
        below = reach * math.sqrt(variance)
        above = below + variance
        if jumps:
            below = above = weighted = math.inf
            for k in range(_TILTS):
                tilt = cumulants[0, k]
                shared = 0.5 * (variance * tilt * tilt + reach * reach)
                below = min(below, (shared + jumps * cumulants[1, k]) / tilt)
                above = min(above, (shared + jumps * cumulants[2, k]) / tilt)
                weighted = min(weighted, (shared + jumps * cumulants[3, k]) / tilt + variance)
            below, above = max(below, down), max(above, weighted, up)
        centre += table[MEAN, i]
        # A drop spreads states apart, which the two extreme paths follow; a rise or a reflection draws them together.
        low = min(low + table[MEAN, i] - (below - down), centre - below)
        high = max(high + table[MEAN, i] + (above - up), centre + above)
        down, up = below, above
        found[0, i], found[1, i], found[2, i] = low, centre, high
        amount = table[AMOUNT, i]
        low, centre, high = dropped(low, amount, least), dropped(centre, amount, least), dropped(high, amount, least)
        if terms.reflects:
            floor = math.log(table[LOWER, i]) if table[LOWER, i] > 0.0 else -math.inf
            ceiling = math.log(table[UPPER, i])
            low, centre = min(max(low, floor), ceiling), min(max(centre, floor), ceiling)
            high = min(max(high, floor), ceiling)
            found[0, i], found[2, i] = min(found[0, i], low), max(found[2, i], high)
    return found
