"""Prices with a choice in them: a rule's value on fresh paths, widened by what the rule and the dates may give away."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from engines import clock
from engines.errors import Refusal
from engines.numerics.jit import IntArray
from engines.simulation.dual import regret
from engines.simulation.enclosure import by_hindsight, enclosed
from engines.simulation.policy import most_training_paths, train
from engines.simulation.pricer import MOST_STEPS, Mean, Outcome, Task
from engines.simulation.tally import REPLICATES, Reading, power_below, quantile, read
from engines.simulation.unseen import UNSEEN
from engines.simulation.walk import Late, ladder
from engines.terms.options import Compound

_POOL = 2**18
"""The numbers in the inner paths that one sweep of the dual starts, if it may choose."""
_MOST_EFFORT = 4
"""Each unit of effort quadruples the training paths and the inner paths. Effort 0 is a quick first answer."""
_SLOWEST = 1.15
"""The least that doubling the dates is taken to divide an American's bias by."""
_FIRST_SHARE = 0.85
"""Of the time, after which a first rule is given up for bounds that need none."""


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
        wanted = min(max(2**17 // cost, 256), 2048) << (2 * effort)
        self.training = min(task.paths or wanted, room, 2**19)
        self.degree = choice.degree or min(3 + effort, 6)
        self._train(choice.basis, deadline)
        # The nested work grows as decisions × steps, so a long schedule gets fewer inner paths and a looser bound.
        inner, width = min(max(2**18 // (decisions * cost), 4), 32) << (2 * effort), plan.needs.factors + 6
        self.inner = power_below(min(inner, 4096, 2**22 // (decisions * width)))
        self.outer = max(min((_POOL if effort else _POOL // 4) // (decisions * self.inner * width), 256), 1)
        # An outer path that never might stop costs little and shows nothing, so where most are such, more are run.
        share = sum(rule.share for rule in finest.policy.values()) / decisions
        self.outer *= int(min(max(0.3 / (share + 1e-9), 1), 16, max(2**21 // (self.outer * cost), 1)))
        self.mean, self.regrets = Mean(task, self.walkers, counts), list[float]()

    def _train(self, basis: str, deadline: float) -> None:
        plan, finest = self.task.plan, self.walkers[0]
        for walker in self.walkers:
            if walker is finest or plan.traits.is_american:
                walker.policy = train(plan, walker, self.training, basis, self.degree, deadline)
            else:
                pairs = zip(np.flatnonzero(walker.claim.decisions), np.flatnonzero(finest.claim.decisions), strict=True)
                walker.policy = {int(own): finest.policy[int(other)] for own, other in pairs if other in finest.policy}

    def sweep(self, count: int, deadline: float) -> None:
        while len(self.regrets) < count:
            number = len(self.regrets)
            self.regrets.append(regret(self.task.plan, self.walkers[0], self.outer, self.inner, number, deadline))

    def loss(self) -> Reading:
        """Few outer paths meet a wrong choice, so the estimates are skewed; the bound allows for unseen ones."""
        regrets = np.array(self.regrets)
        found = read(regrets)
        typical = float(regrets @ regrets / max(regrets.sum(), 1e-300))
        # Where few outer paths go, few training paths went too; a wrong choice there costs some 1% of a deviation,
        # and far more where the payoff jumps.
        cost = (0.1 if self.task.plan.traits.is_digital else 0.01) * self.task.plan.problem.size * self._deviation()
        missed = min(cost * UNSEEN / (self.outer * regrets.size), max(abs(self.mean.reading().value), cost / 1000))
        skew = quantile(regrets.size - 1) * typical / regrets.size
        return found._replace(noise=found.noise + max(skew, missed))

    def _deviation(self) -> float:
        return math.sqrt(self.walkers[0].dynamics.variances.sum(axis=0).max())

    def step_bias(self, loss: float, doubt: float = 1.5) -> tuple[float, float]:
        """How far below and above this timeline's value the exact one may lie, with `doubt` standard errors added."""
        plan, levels = self.task.plan, self.mean.levels()
        if plan.bias is None or levels.shape[1] == 1:
            return 0.0, 0.0
        if not plan.traits.is_american:
            return (self.mean.reading().bias + (doubt - 1.5) * read(levels[:, 0] - levels[:, 1]).standard_error,) * 2
        shrink = 2**plan.bias.order
        last, before = read(levels[:, 0] - levels[:, 1]), read(levels[:, 1] - levels[:, 2])
        # The finer rule may lose more than the coarser, which hides part of the gain from more dates.
        up = max(last.value + loss / 2, before.value / shrink, 0.0) + doubt * last.standard_error
        down = max(-last.value, -before.value / shrink, 0.0) + doubt * last.standard_error
        # Where a path can cross the region of exercise within a step, the gains from more dates have yet to shrink.
        surely = last.value - 2 * last.standard_error
        seen = (abs(before.value) + 2 * before.standard_error) / surely if surely > 0 else shrink
        return 1.3 * down / (shrink - 1) * plan.has_other_bias, 1.3 * up / (min(max(seen, _SLOWEST), shrink) - 1)

    def outcome(self, basis: str) -> Outcome:
        task, own, loss = self.task, self.mean.reading(), self.loss()
        down, up = self.step_bias(loss.value)
        worst = loss.value + math.hypot(own.noise, loss.noise)
        is_two_sided = isinstance(task.plan.problem.contract, Compound)
        lower, upper = own.value - (worst if is_two_sided else own.noise) - down, own.value + worst + up
        reading, details = enclosed(task, self.walkers[0], lower, upper, own)
        settings = {"basis": basis, "degree": self.degree, "training_paths": self.training}
        loss_bound = loss.value + loss.noise
        return Outcome(reading, self.walkers, self.counts, self.mean.tally.paths, loss_bound, settings, details)

    def need(self, effort: int) -> str:
        """What would shrink the error most: more `paths`, more `sweeps`, a better `rule` or more `steps`."""
        task, loss = self.task, self.loss()
        bias, sure_bias = (max(sum(self.step_bias(0.0, doubt)), 0.0) / 2 for doubt in (1.5, -1.0))
        gap = max(loss.value - loss.standard_error, 0.0) / 2
        # A new rule or timeline starts the evidence afresh, so it waits until the present one clearly cannot do.
        urge = 1.5 if gap + sure_bias > 0.55 * task.goal.tolerance else 0.3
        shares = {
            "paths": (self.mean.reading().noise + bias - sure_bias) * (not self.mean.tally.is_full),
            "sweeps": loss.noise / 2,
            "rule": urge * gap * (effort < _MOST_EFFORT),
            "steps": urge * sure_bias * (not task.has_fixed_steps and self.counts.sum() < MOST_STEPS),
        }
        need = max(shares, key=shares.__getitem__)
        return "rule" if not effort and need == "sweeps" else need


def priced_with_choices(task: Task, choice: Choice) -> Outcome:
    """Spend on whichever part of the error is largest: paths, sweeps of the dual, a better rule or more dates."""
    goal, counts, effort = task.goal, task.counts, 2 if task.paths else 0
    best: Outcome | None = None
    # Hindsight does not bound a compound option, whose few stages are quick to learn.
    is_compound = isinstance(task.plan.problem.contract, Compound)
    first_call = math.inf if is_compound else clock.now() + _FIRST_SHARE * (task.last_call - clock.now())
    try:
        while True:
            deadline = goal.deadline if best else first_call
            current = _Round(task, choice, counts, effort, deadline)
            paths, sweeps = task.paths or 8192, REPLICATES if effort else 8
            while True:
                in_time = _gather(current, paths, sweeps, goal.deadline, deadline)
                found = current.outcome(choice.basis)
                best = found if best is None or found.reading.error < best.reading.error else best
                if task.paths or not in_time or best.reading.error <= goal.tolerance:
                    return best
                need = current.need(effort)
                if need in ("rule", "steps"):
                    break
                paths, sweeps = paths << (need == "paths"), sweeps << (need == "sweeps")
            counts, effort = counts << (need == "steps"), effort + (need == "rule")
    except Late:
        return best or by_hindsight(task)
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
