"""From runs of a tree to an estimate: the textbook's number, an extrapolation, or refinement to the tolerance."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from engines import clock
from engines.accuracy import fixed, reference_for, refine
from engines.convergence import SINGLE, Rule, blended
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.lattice.plan import STEPS, Budget, Plan
from engines.limits import Limits
from engines.terms.problem import AnyProblem

Tree = Callable[[Any, Plan], Sample]
"""(problem, plan) to that tree's value. Its settings give the `steps` that it took."""

_NODE_GREEKS = frozenset({"delta", "gamma", "theta"})
_SHARE_OF_TIME = 0.8
"""A tree with given steps leaves the rest of the time for measuring its error."""
_GRACE = 0.25
"""Seconds that a first answer may take, however little time is left."""
_JITTER = 0.002
"""Over the steps and times the contract's size: about how far a price jitters as nodes cross a kink."""


class Extrapolation(NamedTuple):
    """Richardson's rule on two levels, the second with twice the steps."""

    order: float
    levels: int = 2

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        correction = (values[-1] - values[-2]) / (2**self.order - 1)
        return values[-1] + correction, abs(correction)


tree_engine = partial(Engine, rank=60, order=1.0, auto=False, options=frozenset({"steps", "tree", "extrapolate"}))
"""An `Engine` with what the trees have in common."""
STRETCHED_OPTIONS = frozenset({"steps", "tree", "extrapolate", "stretch"})


def estimate(
    problem: AnyProblem,
    method: Any,
    goal: Goal,
    tree: Tree,
    plan: Plan,
    order: float = 1.0,
    growth: float = 3.0,
    most_steps: int | None = None,
) -> Estimate:
    """Price with `tree`. `plan.steps` is where refinement starts; doubling the steps costs `growth` times as much.

    `order` is that of the smooth tree. Trees converge too erratically to judge themselves, so every error is a distance
    from the best engine's price.
    """
    extrapolate = method.steps is None if method.extrapolate is None else method.extrapolate
    runs = _Runs(problem, tree, most_steps or goal.limits.tree_steps, goal.limits, extrapolate)
    plan = plan._replace(greeks=not _NODE_GREEKS.isdisjoint(goal.greeks))
    if method.steps is None:
        return _refined(runs, plan, Extrapolation(order) if extrapolate else SINGLE, goal, growth)
    if extrapolate and method.steps < 4:
        raise Refusal(STEPS, "must be 4 or more to extrapolate")
    started = clock.now()
    deadline = started + _SHARE_OF_TIME * (goal.deadline - started)

    def run(bumped: AnyProblem) -> Sample:
        if not extrapolate:
            return runs.run(bumped, plan._replace(steps=method.steps), max(deadline, started + _GRACE))
        coarse = plan._replace(steps=method.steps // 2, smooth=True)
        fine = runs.run(bumped, coarse._replace(split=2), max(deadline, started + _GRACE))
        return _extrapolated(fine, runs.run(bumped, coarse, goal.deadline + _GRACE), order)

    sample = run(problem)
    # No bumped run may start unless it has time to finish.
    hurried = goal._replace(deadline=deadline - 1.5 * (clock.now() - started))
    return fixed(problem, lambda bumped: sample if bumped is problem else run(bumped), hurried)


class _Runs(NamedTuple):
    """Runs a tree on a problem, within the limits, and on the same problem bumped."""

    problem: AnyProblem
    tree: Tree
    most_steps: int
    limits: Limits
    extrapolate: bool

    def run(self, bumped: AnyProblem, plan: Plan, deadline: float) -> Sample:
        plan = plan._replace(budget=Budget(self.limits, deadline))
        if bumped is not self.problem:
            return self.tree(bumped, plan._replace(greeks=False))
        if plan.total > self.most_steps:
            raise Refusal(STEPS, f"must be {self.most_steps:,} or less")
        sample = self.tree(bumped, plan)
        settings = {**sample.settings, "extrapolate": self.extrapolate}
        return sample._replace(noise=_JITTER * bumped.size / plan.total, settings=settings)


def _refined(runs: _Runs, plan: Plan, rule: Rule, goal: Goal, growth: float) -> Estimate:
    reference = reference_for(runs.problem, goal)
    plan = plan._replace(steps=max(min(plan.steps, runs.most_steps // 2), 1), smooth=True)
    first_deadline = max(goal.deadline, clock.now() + _GRACE)

    def run(bumped: AnyProblem, level: int) -> Sample:
        return runs.run(bumped, plan._replace(split=2**level), first_deadline if level < rule.levels else goal.deadline)

    try:
        return refine(runs.problem, run, rule, goal, growth, reference=reference)
    except Refusal as refused:
        pointer, message = refused.errors[0]
        if pointer != STEPS:
            raise
        raise Refusal("/method", f"has no tree to start refining from (`steps` {message}); `auto` needs none") from None


def _extrapolated(fine: Sample, coarse: Sample, order: float) -> Sample:
    gain = (fine.settings["steps"] / coarse.settings["steps"]) ** order - 1
    return blended(fine, coarse, -1 / gain) if gain > 0 else fine
