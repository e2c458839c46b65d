"""Prices with a choice in them: a rule's value on fresh paths, widened by what the rule and the dates may give away."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from engines import clock
from engines.errors import OutOfTime, Refusal
from engines.numerics.jit import IntArray
from engines.simulation.dual import regret
from engines.simulation.policy import most_training_paths, train
from engines.simulation.pricer import MOST_STEPS, Mean, Outcome, Task
from engines.simulation.tally import REPLICATES, Reading, quantile, read
from engines.simulation.walk import Late, ladder
from engines.terms.options import Compound

_POOL = 2**15
"""The inner paths that one sweep of the dual starts, if it may choose."""


class Choice(NamedTuple):
    """The regression as the caller set it; `degree` is 0 if free."""

    basis: str
    degree: int


class _Round:
    """One rule on one timeline, and the growing evidence of its value and its loss."""

    def __init__(self, task: Task, choice: Choice, counts: IntArray, effort: int, deadline: float) -> None:
        plan = task.plan
        self.task, self.counts, self.walkers = task, counts, ladder(plan, plan.problem, counts, task.levels)
        finest = self.walkers[0]
        decisions, cost = max(int(finest.claim.decisions.sum()), 1), finest.steps * plan.needs.factors
        room = most_training_paths(finest, task.goal.limits)
        if room < 64:
            raise Refusal("/method", "the regression on so many exercise dates would not fit in memory; use fewer")
        wanted = min(max(2**19 // cost, 256), 8192) << (2 * effort)
        self.training = min(task.paths or wanted, room, 2**19)
        self.degree = choice.degree or min(4 + effort, 6)
        self._train(choice.basis, deadline)
        # The nested work grows as decisions × steps, so a long schedule gets fewer inner paths and a looser bound.
        self.inner = min(max(2**20 // (decisions * cost), 8), 128) << (2 * effort)
        self.inner = 1 << (
            min(self.inner, 4096, max(2**23 // (decisions * (plan.needs.factors + 6)), 2)).bit_length() - 1
        )
        self.outer = max(min(_POOL // (decisions * self.inner * max(plan.needs.factors // 4, 1)), 256), 1)
        self.mean, self.regrets = Mean(task, self.walkers, counts), list[float]()

    def _train(self, basis: str, deadline: float) -> None:
        plan, finest = self.task.plan, self.walkers[0]
        for walker in self.walkers:
            if walker is finest or plan.traits.is_american:
                walker.policy = train(plan, walker, self.training, basis, self.degree, deadline)
            else:
                pairs = zip(np.flatnonzero(walker.claim.decisions), np.flatnonzero(finest.claim.decisions), strict=True)
                walker.policy = {int(own): finest.policy[other] for own, other in pairs if other in finest.policy}

    def sweep(self, count: int, deadline: float) -> None:
        while len(self.regrets) < count:
            number = len(self.regrets)
            self.regrets.append(regret(self.task.plan, self.walkers[0], self.outer, self.inner, number, deadline))

    def loss(self) -> Reading:
        """Few outer paths meet a wrong choice, so the estimates are skewed; the bound allows for unseen ones."""
        regrets = np.array(self.regrets)
        found = read(regrets)
        typical = float(regrets @ regrets / max(regrets.sum(), 1e-300))
        scale = max(typical, 1e-3 * self.task.plan.problem.size * self._deviation() / self.outer)
        return found._replace(noise=found.noise + quantile(regrets.size - 1) * scale / regrets.size)

    def _deviation(self) -> float:
        return math.sqrt(self.walkers[0].dynamics.variances.sum(axis=0).max())

    def step_bias(self, loss: float) -> tuple[float, float]:
        """How far below and above this timeline's value the exact one may lie."""
        plan, levels = self.task.plan, self.mean.levels()
        if plan.bias is None or levels.shape[1] == 1:
            return 0.0, 0.0
        if not plan.traits.is_american:
            return (self.mean.reading().bias,) * 2
        shrink = 2**plan.bias.order
        last, before = read(levels[:, 0] - levels[:, 1]), read(levels[:, 1] - levels[:, 2])
        # The finer rule may lose more than the coarser, which hides part of the gain from more dates.
        up = max(last.value + loss / 2, before.value / shrink, 0.0) + 1.5 * last.standard_error
        down = max(-last.value, -before.value / shrink, 0.0) + 1.5 * last.standard_error
        return 1.3 * down / (shrink - 1) * plan.has_other_bias, 1.3 * up / (shrink - 1)

    def outcome(self, basis: str) -> Outcome:
        task, own, loss = self.task, self.mean.reading(), self.loss()
        down, up = self.step_bias(loss.value)
        worst = loss.value + math.hypot(own.noise, loss.noise)
        is_two_sided = isinstance(task.plan.problem.contract, Compound)
        lower, upper = own.value - (worst if is_two_sided else own.noise) - down, own.value + worst + up
        price = own.value
        if task.plan.traits.is_american:
            now = float(self.walkers[0].reward(0, self.walkers[0].start(1))[0])
            if self.walkers[0].claim.may_stop(self.walkers[0].start(1), np.array([now]))[0]:
                lower, upper, price = max(lower, now), max(upper, now), max(price, now)
        if not (task.paths or task.has_fixed_steps):
            price = (lower + upper) / 2
        reading = Reading(price, own.standard_error, max(price - lower, upper - price))
        settings = {"basis": basis, "degree": self.degree, "training_paths": self.training}
        details = {"lower_bound": float(lower), "upper_bound": float(upper)}
        loss_bound = loss.value + loss.noise
        return Outcome(reading, self.walkers, self.counts, self.mean.tally.paths, loss_bound, settings, details)


def priced_with_choices(task: Task, choice: Choice) -> Outcome:
    """Spend on whichever part of the error is largest: paths, sweeps of the dual, a better rule or more dates."""
    goal, counts, effort = task.goal, task.counts, 1 if task.paths else 0
    best: Outcome | None = None
    try:
        while True:
            deadline = goal.deadline if best else task.last_call
            current = _Round(task, choice, counts, effort, deadline)
            tally, paths, sweeps = current.mean.tally, task.paths or 8192, REPLICATES
            while True:
                in_time = _gather(current, paths, sweeps, goal.deadline, deadline)
                found = current.outcome(choice.basis)
                best = found if best is None or found.reading.error < best.reading.error else best
                if task.paths or not in_time or best.reading.error <= goal.tolerance:
                    return best
                own, loss = current.mean.reading(), current.loss()
                bias = sum(current.step_bias(0.0)) / 2
                shares = {
                    "paths": own.noise * (not tally.is_full),
                    "sweeps": loss.noise / 2,
                    "rule": (loss.value - loss.standard_error) / 2 * (effort < 3),
                    "steps": (bias - own.noise / 2) * (not task.has_fixed_steps and counts.sum() < MOST_STEPS),
                }
                # Paths are spent last, since a new rule or timeline starts them afresh.
                stuck = (max(loss.value - loss.standard_error, 0) / 2 + max(shares["steps"], 0)) > 0.55 * goal.tolerance
                need = max(shares, key=lambda name: shares[name] * (3 if stuck else 0.3) ** (name in ("rule", "steps")))
                if need in ("rule", "steps"):
                    break
                paths, sweeps = paths << (need == "paths"), sweeps << (need == "sweeps")
            counts, effort = counts << (need == "steps"), effort + (need == "rule")
    except Late:
        if best is None:
            raise OutOfTime("there was no time to bound the value of early exercise; raise `time_limit`") from None
    except Refusal:
        if best is None:
            raise
    return best


def _gather(current: _Round, paths: int, sweeps: int, deadline: float, last_call: float) -> bool:
    """Bring the evidence up to these sizes, and say whether there was time. The paths get half of it at least."""
    current.sweep(4, last_call)
    with suppress(Late):
        current.sweep(sweeps, (clock.now() + deadline) / 2)
    in_time = current.mean.tally.grow(paths, deadline)
    with suppress(Late):
        current.sweep(sweeps, deadline)
    return in_time and len(current.regrets) >= sweeps
