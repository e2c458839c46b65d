"""Barriers along a simulated path: at the nodes, and between them by the law of the Brownian bridge."""

import math

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.numerics.special import exp
from engines.simulation.dynamics import Dynamics, Passage
from engines.simulation.timeline import Timeline
from engines.terms.curves import SAME_TIME, Corridor, Level
from engines.terms.options import Parisian

_FAR = 1e12
"""Stands for a level, in logarithms, that no path reaches."""


@kernel
def _stay_inside(start: Array, end: Array, levels: Array, out: Array) -> None:
    """The chance that a bridge stays between two straight lines (Anderson 1960): `levels` is lower, then upper, at
    each end. `out` comes in as −2 / span. The images left out weigh under e^(−8·width²/span)."""
    l0, l1, u0, u1 = levels[0], levels[1], levels[2], levels[3]
    if min(l0, l1) <= -_FAR or max(u0, u1) >= _FAR:
        for i in range(out.size):
            below = max(start[i] - l0, 0.0) * max(end[i] - l1, 0.0)
            above = max(u0 - start[i], 0.0) * max(u1 - end[i], 0.0)
            out[i] = 1.0 - exp(out[i] * min(below, above))
        return
    w0, w1 = u0 - l0, u1 - l1
    for i in range(out.size):
        a0, a1, rate = start[i] - l0, end[i] - l1, out[i]
        total = 1.0 - exp(rate * a0 * a1)
        for n in (-2.0, -1.0, 1.0, 2.0):
            total += exp(rate * n * (n * w0 * w1 + w0 * a1 - w1 * a0)) - exp(rate * (n * w0 + a0) * (n * w1 + a1))
        out[i] = min(max(total, 0.0), 1.0) if min(min(a0, a1), min(w0 - a0, w1 - a1)) > 0.0 else 0.0


def _step_ends(level: Level, times: Array) -> Array:
    """The level at the start and at the end of each step."""
    ends = level.at_each(times[1:])
    return np.column_stack([ends * np.exp(-level.growth * np.diff(times)), ends])


class Watch:
    """One asset's corridor on a timeline."""

    def __init__(
        self, corridor: Corridor, monitoring: Array | None, timeline: Timeline, dynamics: Dynamics, asset: int = 0
    ) -> None:
        times, offsets = timeline.times, dynamics.offsets
        self.asset, self.is_continuous, self._dynamics = asset, monitoring is None, dynamics
        self.watched = np.ones(times.size, bool) if monitoring is None else timeline.marks(monitoring)
        """By node."""
        levels = np.hstack([_step_ends(corridor.lower, times), _step_ends(corridor.upper, times)])
        moved = levels - np.tile(np.column_stack([offsets[:-1], offsets[1:]]), 2)
        logs = np.minimum(np.log(np.maximum(moved, 1e-300)), _FAR)
        self.levels = np.where((levels > 0) & (moved > 0), logs, -_FAR)
        """By step, for the log of the diffusing part: the lower level at each end, then the upper."""

    def depth(self, step: int, logs: Array, at_end: bool = True) -> Array:
        """How far each path is beyond the corridor, in logarithms; negative inside it."""
        own: Array = logs[self.asset]
        depth: Array = np.maximum(self.levels[step, 0 + at_end] - own, own - self.levels[step, 2 + at_end])
        return depth

    def stays(self, step: int, passage: Passage, side: float = 0.0) -> Array:
        """The chance that a passage touches neither level; or not the upper one, for `side` +1, or the lower, −1."""
        levels = self.levels[step].copy()
        if side:
            levels[slice(0, 2) if side > 0 else slice(2, 4)] = -side * _FAR
        out, span = np.empty(passage.end.shape[1]), passage.span[self.asset]
        if passage.lean is not None:
            lower, upper = (levels[0] + levels[1]) / 2, (levels[2] + levels[3]) / 2
            span = passage.span_towards(np.where(passage.start[0] + passage.end[0] < lower + upper, lower, upper))
        out[:] = -2 / np.maximum(span, 1e-200)
        _stay_inside(passage.start[self.asset], passage.end[self.asset], levels, out)
        return out

    def touched(self, step: int, passage: Passage) -> Array:
        """The logs half-way through a passage, given that this asset is on the level that it more likely touched."""
        logs = (passage.start + passage.end) / 2
        lower, upper = self.levels[step].reshape(2, 2).mean(axis=1)
        level = np.where(logs[self.asset] - lower < upper - logs[self.asset], lower, upper)
        if len(logs) > 1:
            deviations = np.sqrt(self._dynamics.variances[step])
            pulls = self._dynamics.correlation[self.asset] * deviations / max(deviations[self.asset], 1e-100)
            logs += np.outer(pulls, level - logs[self.asset])
        logs[self.asset] = level
        return np.minimum(logs, 300.0)


class ParisianClock:
    """The time spent beyond a corridor. Between nodes a crossing is placed by interpolation, to first order."""

    def __init__(self, terms: Parisian, watch: Watch, times: Array) -> None:
        self._terms, self._watch = terms, watch
        self._waits = np.zeros(times.size)
        self._waits[watch.watched] = np.diff(times[watch.watched], prepend=0.0)

    def _survives(self, clock: Array) -> Array:
        return (clock < self._terms.window - SAME_TIME).astype(float)

    def observe(self, step: int, clock: Array, logs: Array) -> tuple[Array, Array]:
        """The clock after an observation at the end of this step, and 1 where it has not run out."""
        is_beyond = self._watch.depth(step, logs) >= 0
        clock = np.where(is_beyond, clock + self._waits[step + 1], clock if self._terms.cumulative else 0.0)
        return clock, self._survives(clock)

    def run(self, step: int, clock: Array, passage: Passage, reach: Array) -> tuple[Array, Array]:
        """The same after a passage that is watched throughout."""
        dt = self._waits[step + 1]
        first, last = self._watch.depth(step, passage.start, False), self._watch.depth(step, passage.end)
        beyond = dt * (np.maximum(first, 0) + np.maximum(last, 0)) / (np.abs(first) + np.abs(last) + math.ulp(0.0))
        if self._terms.cumulative:
            return clock + beyond, self._survives(clock + beyond)
        # A path that is beyond at both ends may still have come back in between.
        returned = (np.minimum(first, last) >= 0) & (reach * passage.span[0] > 2 * first * last)
        beyond = np.where(returned, dt / 3, beyond)
        peak = np.where(first >= 0, clock + beyond, beyond)
        return np.where(last < 0, 0.0, np.where(returned, beyond, peak)), self._survives(peak)
