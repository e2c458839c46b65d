"""Parisian clocks, as layers of values.

Watched on dates, a clock has finitely many readings, and each is a layer. Watched continuously, layer j has run for
j − 1 ticks, a tick is one time step, and beyond the barrier each step hands a layer the values of the next.
"""

import math
from typing import Any

import numpy as np

from engines.errors import Refusal
from engines.numerics.jit import Array, IntArray, kernel
from engines.pde.options.mesh import fill_obstacle
from engines.pde.options.periods import Periods, barrier_of
from engines.terms.curves import SAME_TIME, merge_times, positions
from engines.terms.options import Parisian
from engines.terms.problem import Problem

_PLAIN: IntArray = np.array([[0, 0], [1, 0]])
_MOST_READINGS = 2000
_SECONDS_A_WINDOW = 5e-4
"""The least that the first levels spend on each window's length of the expiry."""


def routes_of(problem: Problem[Any], periods: Periods, ticks: int) -> list[IntArray]:
    """For the end of each period: the layers to which each layer leads, inside and beyond the barrier."""
    barrier = barrier_of(problem)
    if barrier is None or barrier.parisian is None:
        return [_PLAIN] * periods.size
    if barrier.monitoring is None:
        layers = np.arange(ticks + 1)
        return [
            np.column_stack([layers if barrier.parisian.cumulative else np.minimum(layers, 1), layers])
        ] * periods.size
    window, cumulative, elapsed = barrier.parisian
    gaps = np.zeros(periods.size)
    gaps[positions(periods["end"], barrier.monitoring)] = np.diff(barrier.monitoring, prepend=0.0)
    readings, routes = np.array([elapsed]), []
    for gap in gaps:
        inside, beyond = readings if cumulative or not gap else np.zeros(readings.size), readings + gap
        waits = beyond < window - SAME_TIME
        readings = merge_times(inside, beyond[waits])
        if readings.size > _MOST_READINGS:
            raise Refusal(
                "/contract/monitoring", "gives the Parisian clock too many readings for a grid; space it evenly"
            )
        onward = np.column_stack([positions(readings, inside) + 1, np.where(waits, positions(readings, beyond) + 1, 0)])
        routes.append(np.vstack([_PLAIN[:1], onward]))
    return routes


def running_window(parisian: Parisian, expiry: float) -> tuple[float, float]:
    """(window, elapsed) of the shortest clock that triggers just as this one does."""
    left = parisian.window - parisian.elapsed
    window = left if parisian.cumulative else min(parisian.window, max(2 * expiry, left))
    return window, window - left


def first_ticks(parisian: Parisian, expiry: float) -> int:
    """Ticks in the window on the coarsest grid."""
    return max(2, math.ceil(6 * running_window(parisian, expiry)[0] / expiry))


def check_clock(problem: Problem[Any], seconds: float) -> None:
    """Refuse a window so short beside the expiry that its ticks surely take more than the `seconds` left."""
    barrier, expiry = barrier_of(problem), problem.contract.expiry
    if barrier and barrier.parisian and barrier.monitoring is None:
        windows = expiry / running_window(barrier.parisian, expiry)[0]
        if windows * _SECONDS_A_WINDOW * (5 if barrier.parisian.cumulative else 1) > max(seconds, 1.0):
            raise Refusal(
                "/contract/parisian/window",
                "leaves so little to run that a grid cannot follow the clock in time; raise `time_limit`, or remove "
                "`parisian` for the plain barrier that this nearly is",
            )


@kernel
def tick(
    periods: Periods,
    index: int,
    back: float,
    ratios: Array,
    bounds: tuple[int, int, int],
    share: float,
    last_share: float,
    values: Array,
    tails: Array,
    gaps: Array,
) -> None:
    """Run the clock for `share` of a tick, and `last_share` of that into the trigger; `gaps` gets what that changes."""
    period, (layers, size) = periods[index], values.shape
    low, high = bounds[1], size if bounds[2] < 0 else bounds[2]
    if not period.knocks_in:  # An American holder exercises just before the trigger.
        if period.may_exercise:
            fill_obstacle(periods, index, back, ratios, values[0])
        for i in range(size):
            values[0, i] = max(values[0, i], tails[0, 0, 1]) if period.may_exercise else tails[0, 0, 1]
    for layer in range(1, layers):
        onward, part = (layer + 1, share) if layer < layers - 1 else (0, share * last_share)
        for start, end in ((0, low + 1), (high, size)):
            for i in range(start, end):
                gap = gaps[layer, i] = part * (values[onward, i] - values[layer, i])
                values[layer, i] += gap if i != low and i != high else 0.0
        for side in range(2):
            if (high < size or low == size - 1) if side else low >= 0:
                for term in range(2):
                    tails[layer, side, term] += part * (tails[onward, side, term] - tails[layer, side, term])
