"""The mean payoff on one timeline, and the search for enough paths and steps when the holder has no choices."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.engine import NOTHING, Goal
from engines.errors import Refusal
from engines.numerics.jit import Array, IntArray
from engines.numerics.special import EPSILON
from engines.simulation.controls import Controls
from engines.simulation.plan import Plan
from engines.simulation.shocks import Shocks
from engines.simulation.tally import Reading, Tally, read_levels, summed
from engines.simulation.unseen import unseen
from engines.simulation.walk import Walker, coupled, ladder

MOST_STEPS = 8192
"""Steps are not doubled beyond this."""


class Task(NamedTuple):
    """A plan with its resolution, as far as the caller fixed it."""

    plan: Plan
    controls: Controls
    goal: Goal
    """Its deadline is the price's."""
    last_call: float
    """The deadline for the Greeks, and for a first price."""
    counts: IntArray
    """The steps between dates: final if `has_fixed_steps`, else where refinement starts."""
    levels: int
    has_fixed_steps: bool
    paths: int
    """0 unless fixed."""
    extrapolate: bool | None


class Outcome(NamedTuple):
    """A price, and the walkers and the number of paths that gave it."""

    reading: Reading
    walkers: list[Walker]
    counts: IntArray
    paths: int
    loss: float = 0.0
    """A bound on what the exercise rule gives away; infinite if there was no time to learn one."""
    settings: Mapping[str, Any] = NOTHING
    details: Mapping[str, Any] = NOTHING


class Mean:
    """The running mean payoff of a ladder of walkers."""

    def __init__(self, task: Task, walkers: list[Walker], counts: IntArray) -> None:
        self._task, self._walkers = task, walkers
        self._finest = task.controls.around(walkers[0], counts)
        self.tally = Tally(task.plan, walkers[0].timeline.lengths, self._measure, task.goal.limits, task.paths)

    def _measure(self, shocks: Shocks, weights: Array) -> Array:
        first, *others = coupled(self._task.plan, shocks, len(self._walkers))
        finest = self._finest(first)
        coarser = [walker.run(own) for walker, own in zip(self._walkers[1:], others, strict=True)]
        return summed(np.vstack([finest[:1], *coarser, finest[1:]]), weights)

    def levels(self) -> Array:
        """`[replicate, level]`."""
        return self.tally.means()[:, : len(self._walkers)]

    def reading(self) -> Reading:
        task, controls = self._task, self.tally.means()[:, len(self._walkers) :]
        if not np.isfinite(self.tally.means()).all():
            raise OverflowError
        found = read_levels(self.levels(), task.plan.bias, task.extrapolate, controls)
        rounding = 16 * EPSILON * self._walkers[0].steps * (abs(found.value) + task.plan.problem.size)
        noise = math.hypot(found.noise, unseen(task.plan, self.tally.paths)) + task.controls.error + rounding
        return found._replace(noise=noise)


def is_biased(mean: Mean, reading: Reading, allowed: float, task: Task) -> bool:
    """Whether the bias would stay above `allowed` however many paths were run."""
    levels = mean.levels()
    steady = read_levels(levels.mean(axis=0)[None].repeat(2, axis=0), task.plan.bias, reading.is_extrapolated)
    return bool(steady.bias - 2 * (reading.bias - steady.bias) > allowed)


def priced(task: Task) -> Outcome:
    """Double the paths, or the steps where bias stands out from noise, until the tolerance is met or time is up."""
    plan, goal, counts = task.plan, task.goal, task.counts
    best: Outcome | None = None
    while True:
        walkers = ladder(plan, plan.problem, counts, task.levels)
        try:
            mean = Mean(task, walkers, counts)
        except Refusal:
            if best is None:
                raise
            return best
        may_refine = plan.bias is not None and not task.has_fixed_steps and counts.sum() < MOST_STEPS
        paths, started = task.paths or max(mean.tally.block_paths, 2048), clock.now()
        while True:
            in_time = mean.tally.grow(paths, goal.deadline)
            reading = mean.reading()
            if best is None or best.counts is counts or reading.error < best.reading.error:
                best = Outcome(reading, walkers, counts, mean.tally.paths)
            if not in_time or (reading.error <= goal.tolerance and not task.paths):
                return best
            allowed = max(goal.tolerance, reading.noise) if task.paths else 0.6 * goal.tolerance
            # Far from the tolerance, a bias that is small beside the noise is not yet worth the cost of more steps.
            if may_refine and is_biased(mean, reading, max(allowed, reading.noise / 2), task):
                break
            if mean.tally.is_full:
                return best
            paths *= 2
        share = 1.0 if task.paths else mean.tally.block_paths / mean.tally.paths
        if clock.now() + 2.5 * share * (clock.now() - started) > goal.deadline:
            return best
        counts = 2 * counts
