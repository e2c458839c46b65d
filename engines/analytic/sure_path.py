"""The one path of a stock that has no volatility."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.terms.curves import SAME_TIME, Corridor, Curve, merge_times, positions
from engines.terms.market import Market
from engines.terms.options import Parisian


class SurePath(NamedTuple):
    """Between `times` the stock grows at a constant rate. `before` and `after` are its values around each dividend."""

    times: Array
    before: Array
    after: Array
    drifts: Array

    @classmethod
    def of(cls, market: Market, dates: Any) -> "SurePath":
        times = merge_times([0.0], dates)
        carries = np.diff(market.carries(times))
        fractions, amounts = np.zeros((2, times.size))
        if market.dividends:
            paid = positions(times, market.dividends.times)
            fractions[paid], amounts[paid] = market.dividends.fractions, market.dividends.amounts
        lowest = 0.0 if market.has_cash_drops else -math.inf
        before, after = np.full((2, times.size), market.spot)
        for i in range(1, times.size):
            before[i] = after[i - 1] * math.exp(carries[i - 1])
            after[i] = max(before[i] * (1 - fractions[i]) - amounts[i], lowest)
        return cls(times, before, after, carries / np.diff(times))

    def on(self, dates: Array) -> Array:
        """The stock, ex dividend, on some of the path's own times."""
        return self.after.take(positions(self.times, dates))

    def within(self, times: Array) -> Array:
        """The stock at `times`, whose row i lies in interval i."""
        stocks: Array = self.after[:-1, None] * np.exp(self.drifts[:, None] * (times - self.times[:-1, None]))
        return stocks

    def hit_time(self, corridor: Corridor, monitoring: Array | None, parisian: Parisian | None = None) -> float:
        """When the barrier triggers; infinite if it never does."""
        clock, window = (parisian.elapsed, parisian.window) if parisian else (0.0, 0.0)
        for start, end, is_beyond in self._spells(corridor, monitoring):
            if not is_beyond:
                clock = clock if parisian and parisian.cumulative else 0.0
            elif clock + end - start >= window - SAME_TIME:
                return end if monitoring is not None else min(start + window - clock, end)
            else:
                clock += end - start
        return math.inf

    def _spells(self, corridor: Corridor, monitoring: Array | None) -> list[tuple[float, float, bool]]:
        """(start, end, whether the stock counts as beyond the barrier then), in order."""
        lower, upper = corridor

        def beyond(stock: float, time: float) -> bool:
            return 0 < lower.at(time) >= stock or stock >= upper.at(time)

        if monitoring is not None:
            observed = zip([0.0, *monitoring], monitoring, self.on(monitoring), strict=False)
            return [(start, end, beyond(stock, end)) for start, end, stock in observed]
        spells = []
        for i, drift in enumerate(self.drifts):
            start, end, stock = self.times[i], self.times[i + 1], self.after[i]
            crossings = [
                start + math.log(level.after(start) / stock) / (drift - level.growth)
                for level in corridor
                if drift != level.growth and stock > 0 and 0 < level.after(start) < math.inf
            ]
            edges = sorted([start, end, *(time for time in crossings if start < time < end)])
            if 0 < lower.after(start) >= stock or stock >= upper.after(start):
                spells.append((start, start, True))
            for left, right in pairwise(edges):
                middle = (left + right) / 2
                spells.append((left, right, beyond(stock * math.exp(drift * (middle - start)), middle)))
            if beyond(self.before[i + 1], end) or beyond(self.after[i + 1], end):
                spells.append((end, end, True))
        return spells


def best_moment(times: Array, rate: Curve, pays: Callable[[Array], Array], first: float, last: float) -> float:
    """The largest present value of `pays(t)` for t in [first, last]; row i of its argument lies in interval i."""
    left, right = np.maximum(times[:-1], first), np.minimum(times[1:], last)
    is_open = (left <= right) & (times[:-1] < last) & (times[1:] > first)
    if not is_open.any():
        return -math.inf
    left, right = np.where(is_open, left, times[:-1]), np.where(is_open, right, times[:-1])
    rows, found = np.arange(left.size), -math.inf
    points = 257 if left.size < 100 else 9
    for _ in range(math.ceil(40 / math.log(points / 2))):  # Each pass closes in on the best point of every interval.
        tried = np.linspace(left, right, points, axis=1)
        values = pays(tried) * np.exp(-rate.integrals(tried))
        top = values.argmax(axis=1)
        found = max(found, float(values[is_open].max()))
        left, right = tried[rows, np.maximum(top - 1, 0)], tried[rows, np.minimum(top + 1, points - 1)]
    return found
