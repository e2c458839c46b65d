"""Parisian clocks, as layers of values.

Watched on dates, a clock has finitely many readings, and each is a layer. Watched continuously, layer j has run for
j − 1 ticks, a tick is one time step, and beyond the barrier each step hands a layer the values of the next.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.errors import Refusal, TooSlow
from engines.numerics.jit import Array, IntArray, kernel
from engines.pde.options.mesh import fill_obstacle
from engines.pde.options.periods import Periods, barrier_of
from engines.terms.curves import SAME_TIME, merge_times, positions
from engines.terms.problem import Problem

_PLAIN: IntArray = np.array([[0, 0], [1, 0]])
_MOST_READINGS = 2000
_QUICKEST_LAYER = 2e-6
"""Seconds for one step of one layer."""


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


class Clock(NamedTuple):
    """A continuous clock: `ticks` of length `tick` fill it, and `elapsed` of them have run."""

    ticks: int
    tick: float
    elapsed: float
    share_at_expiry: float
    """How much a clock that fills exactly at expiry counts as having triggered."""

    def steps_in(self, length: float) -> int:
        return max(math.ceil((length - SAME_TIME) / self.tick), 1)

    def value_now(self, values: Array) -> Array:
        """Between the layers on either side of the reading; the one after the last is layer 0."""
        whole, share = divmod(self.elapsed, 1.0)
        blend: Array = (1 - share) * values[int(whole) + 1] + share * values[(int(whole) + 2) % (self.ticks + 1)]
        return blend


def running_clock(problem: Problem[Any], level: int) -> Clock | None:
    """The shortest clock that triggers just as the contract's does; None unless that is a continuous Parisian."""
    barrier, expiry = barrier_of(problem), problem.contract.expiry
    if barrier is None or barrier.parisian is None or barrier.monitoring is not None:
        return None
    left = barrier.parisian.window - barrier.parisian.elapsed
    window = left if barrier.parisian.cumulative else min(barrier.parisian.window, max(2 * expiry, left))
    ticks = max(2, math.ceil(6 * window / expiry))
    if expiry / 3 < left < window > expiry:
        # A clock that restarts cannot fill, so any long window will do: take one that puts the reading on a tick.
        length = left / math.ceil(6 * left / expiry)
        ticks = math.floor(expiry / length) + 2
        window = ticks * length
    ticks <<= level
    # Filling at expiry is the edge of a jump in the value, and so counts half, unless there is no time to fill sooner.
    return Clock(ticks, window / ticks, (1 - left / window) * ticks, 0.5 if expiry - left > window / ticks else 1.0)


def check_clock(problem: Problem[Any], levels: int, seconds: float) -> None:
    """Refuse a window so short beside the expiry that the first `levels` surely take more than the `seconds` left."""
    running = running_clock(problem, levels - 1)
    if running and running.steps_in(problem.contract.expiry) * running.ticks * _QUICKEST_LAYER > max(seconds, 1.0):
        raise TooSlow(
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
