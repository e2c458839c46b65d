"""Where a lookback's grid puts its nodes: on the extreme and on barriers that stand still, crowded near the spot."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray
from engines.pde.paths.stepping import coarsest_counts
from engines.pde.paths.stock_line import StockLine, stock_range
from engines.pde.stock_reach import chance_beyond, deviations_for
from engines.terms.curves import merge_times
from engines.terms.models import BlackScholes, LognormalMixture
from engines.terms.paths import Lookback
from engines.terms.problem import Problem

_CELL = 0.36
"""The coarsest level's step in the stretched coordinate."""
_MOST_LEVELS_ON_NODES = 8
_SAME_PLACE = 1e-11


class Layout(NamedTuple):
    """`extreme` is that of the first line. With `has_state` nodes beyond it have one too: all, unless `is_sparse`."""

    line: StockLine
    cells: int
    dates: Array
    counts: IntArray
    extreme: float
    has_state: bool
    is_sparse: bool
    truncation: float


def struck(lookback: Lookback, extreme: float) -> float:
    """A fixed strike that the extreme has not passed acts as the extreme."""
    return extreme if lookback.strike is None else (max if lookback.on_maximum else min)(extreme, lookback.strike)


def _is_homogeneous(problem: Problem[Lookback]) -> bool:
    """Whether the value, less a sure strike, scales with the stock and the extreme together."""
    lookback, market, model = problem
    scales = isinstance(model, BlackScholes) and not market.has_cash_dividends and not lookback.corridor.exists
    return scales and not (lookback.american and lookback.strike) and struck(lookback, lookback.extreme) > 0


def layout_of(problem: Problem[Lookback], tolerance: float) -> Layout:
    lookback, market, model = problem
    has_state, dates = not _is_homogeneous(problem), merge_times([0.0], problem.dates())
    first = struck(lookback, lookback.extreme if has_state else lookback.extreme_now(market.spot))
    totals = np.array([model.typical_variance(market.spot, date) for date in dates])
    deviation, variances = math.sqrt(totals[-1]) or 0.1, np.maximum(np.diff(totals), 0.0)
    growths = market.growths(dates)
    worth = max(float((growths * np.exp(-market.rate.integrals(dates))).max()), market.discount(lookback.expiry))
    stake = market.spot * (1 + float(totals[-1])) * worth
    deviations = deviations_for(tolerance / 3000 / stake)
    shift, low, high = stock_range(problem, dates, deviations)
    spot, extreme = (math.log(max(price + shift, 1e-12 * market.spot)) for price in (market.spot, first))
    carry = float(np.abs(np.log(np.maximum(growths, 1e-3))).max())
    # New extremes are set wherever the stock goes, so a grid with a line for each is spread more evenly.
    width = max(min((1.0 if has_state else 0.6) * deviation + 0.1 * carry, 1.5), 1e-6)
    # An observation leaves a kink that has only until the one before to spread.
    soonest = variances[0] if has_state or lookback.monitoring is None else variances.min()
    near = min(width, max(3 * math.sqrt(soonest), 0.1 * width))
    if isinstance(model, LognormalMixture):
        near *= max(float(model.volatilities.min() / model.volatilities.max()), 0.3)
    if not has_state and lookback.monitoring is None and carry:  # Drift presses the stock into a thin layer there.
        near = max(min(near, 2 * deviation**2 / carry), 1e-10)
    if lookback.monitoring is None:  # Between a near barrier and the extreme, the value changes over their distance.
        near = min(near, max(5 * min(lookback.corridor.room(market.spot)) / market.spot, 0.1 * near))
    if not has_state:  # The stock falls back from each new extreme, not only from today's.
        low, high = low - carry, high + carry
    if lookback.monitoring is None:  # Nothing lives beyond a continuous barrier, nor beyond the extreme.
        floor, ceiling = (level.at_each(dates) + shift for level in lookback.corridor)
        low = max(low, math.log(floor.min()) - 0.3 * near) if floor.min() > shift else low
        high = min(high, math.log(ceiling.max()) + 0.3 * near)
        if not has_state:
            low, high = (low, extreme) if lookback.on_maximum else (extreme, high)
    low, high = min(low, min(spot, extreme) - 0.5 * near), max(high, max(spot, extreme) + 0.5 * near)
    if shift and not market.offsets(dates).any():  # The stock stops at 0.
        low = max(low, min(math.log(shift), extreme - 1e-6))
    centres = np.array([spot, extreme] if abs(spot - extreme) > near else [extreme])
    anchors = _with_barriers([low, extreme, high], lookback, shift)
    line = StockLine(shift, anchors, centres, np.full(centres.size, near))
    cells = max(math.ceil(line.extent * (1 + 0.15 * deviation) / _CELL / math.sqrt(centres.size)), 12)
    is_sparse = has_state and lookback.monitoring is not None and all(level.is_constant for level in lookback.corridor)
    if is_sparse:  # Cells must be short beside the step between observations.
        cells = round(cells * min(max(math.sqrt(dates.size / 12), 1.0), 4.0))
    counts = coarsest_counts(dates, variances, 4 + deviation + min(carry / deviation, 10.0))
    return Layout(line, cells, dates, counts, first, has_state, is_sparse, stake * chance_beyond(deviations))


def _with_barriers(anchors: list[float], lookback: Lookback, shift: float) -> Array:
    """However near a barrier is to the extreme: with no node between them, every level would make the same mistake."""
    low, high = min(anchors), max(anchors)
    still = {value for level in lookback.corridor if not level.growth for value in level.values}
    today = {level.at(0.0) for level in lookback.corridor}
    for level in sorted(today | still if len(still - {0.0, math.inf}) <= _MOST_LEVELS_ON_NODES else today):
        place = math.log(level + shift) if level > 0 else low
        if low < place < high and min(abs(place - anchor) for anchor in anchors) > _SAME_PLACE:
            anchors.append(place)
    return np.array(sorted(anchors))
