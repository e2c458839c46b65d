"""How far a grid must reach for the stock to leave it only with a given small probability."""

import math
from typing import Any

import numpy as np

from engines.terms.local_variance import LocalModel, fill_local_variance, packed
from engines.terms.models import LognormalMixture
from engines.terms.problem import Problem

_STRIDES = 12


def deviations_for(share: float) -> float:
    """The number of standard deviations that a Brownian path reaches, on either side, with probability `share`."""
    return min(max(math.sqrt(-2 * math.log(min(share, 0.1))) - 0.15, 4.0), 8.0)


def chance_beyond(deviations: float) -> float:
    """The probability that a Brownian path ever reaches that many of its final deviations, on either side."""
    return 2 * math.erfc(deviations / math.sqrt(2))


def log_reach(problem: Problem[Any], deviations: float) -> tuple[float, float]:
    """How far the log of the stock's diffusing part strays below and above its forward, cash dividends aside."""
    market, model, expiry = problem.market, problem.model, problem.contract.expiry
    if isinstance(model, LognormalMixture):
        widest = deviations * float(model.volatilities.max()) * math.sqrt(expiry)
        return widest, widest
    if not isinstance(model, LocalModel):
        both = deviations * math.sqrt(model.typical_variance(market.spot, expiry))
        return both, both
    # Walk outwards a fraction of a deviation at a time, at the largest volatility met on the stride.
    table, times = packed(model, market), np.unique([0.0, expiry, *model.dates(expiry)])
    forwards = market.diffusing_spot * market.growths(np.linspace(0, expiry, 5))
    knots = np.asarray(getattr(model, "spots", ()), float)
    stride, sides = deviations * math.sqrt(expiry) / _STRIDES, []
    for sign in (-1.0, 1.0):
        gone = step = 0.0
        for _ in range(_STRIDES):
            ends = np.outer(forwards, np.exp([sign * gone, sign * (gone + step)]))
            stocks = np.concatenate([ends.ravel(), knots[(ends.min() < knots) & (knots < ends.max())]])
            variances, largest = np.empty_like(stocks), 0.0
            for time in times:
                fill_local_variance(table, time, stocks, variances)
                largest = max(largest, variances.max())
            step = min(stride * math.sqrt(largest), 8.0)
            gone += step
        sides.append(gone)
    return sides[0], sides[1]
