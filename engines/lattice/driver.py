"""From runs of a tree to an estimate: the textbook's number, an extrapolation, or refinement to the tolerance."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from engines import clock
from engines.accuracy import fixed, reference_for, refine
from engines.convergence import SINGLE
from engines.engine import Estimate, Goal, Sample
from engines.errors import Refusal
from engines.lattice.plan import STEPS, Budget, Plan
from engines.terms.problem import AnyProblem

Tree = Callable[[Any, Plan], Sample]
"""(problem, plan) to that tree's value. Its settings give the `steps` that it took."""

_NODE_GREEKS = frozenset({"delta", "gamma", "theta"})
_SHARE_OF_TIME = 0.8
"""A tree with given steps leaves the rest of the time for measuring its error."""
_JITTER = 0.002
"""Over the steps and times the contract's size: about how far a price jitters as nodes cross a kink."""


class Extrapolation(NamedTuple):
    """Richardson's rule on two levels, the second with twice the steps."""

    order: float
    levels: int = 2

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        correction = (values[-1] - values[-2]) / (2**self.order - 1)
        return values[-1] + correction, abs(correction)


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
    most = most_steps or goal.limits.tree_steps
    plan = plan._replace(greeks=not _NODE_GREEKS.isdisjoint(goal.greeks))
    extrapolate = method.steps is None if method.extrapolate is None else method.extrapolate

    def run(bumped: AnyProblem, chosen: Plan, deadline: float) -> Sample:
        if bumped is not problem:
            return tree(bumped, chosen._replace(greeks=False))
        if chosen.total > most:
            raise Refusal(STEPS, f"must be {most:,} or less")
        sample = tree(problem, chosen._replace(budget=Budget(goal.limits, deadline)))
        settings = {**sample.settings, "extrapolate": extrapolate}
        return sample._replace(noise=_JITTER * problem.size / chosen.total, settings=settings)

    if method.steps is None:
        start = plan._replace(steps=max(min(plan.steps, most // 2), 1), smooth=True)
        return refine(
            problem,
            lambda bumped, level: run(bumped, start._replace(split=2**level), goal.deadline if level > 1 else math.inf),
            Extrapolation(order) if extrapolate else SINGLE,
            goal,
            growth,
            reference=reference_for(problem, goal),
        )
    deadline = goal.deadline - (1 - _SHARE_OF_TIME) * (goal.deadline - clock.now())
    if not extrapolate:
        return fixed(problem, lambda bumped: run(bumped, plan._replace(steps=method.steps), deadline), goal)
    if method.steps < 4:
        raise Refusal(STEPS, "must be 4 or more to extrapolate")
    coarse = plan._replace(steps=method.steps // 2, smooth=True)
    plans = coarse._replace(split=2), coarse
    return fixed(problem, lambda bumped: _extrapolated(*(run(bumped, each, deadline) for each in plans), order), goal)


def _extrapolated(fine: Sample, coarse: Sample, order: float) -> Sample:
    gain = (fine.settings["steps"] / coarse.settings["steps"]) ** order - 1
    return blended(fine, coarse, -1 / gain) if gain > 0 else fine


def blended(first: Sample, second: Sample, share: float) -> Sample:
    """`first` moved `share` of the way to `second`, Greeks included."""
    greeks = {
        name: value + share * (second.greeks[name] - value)
        for name, value in first.greeks.items()
        if name in second.greeks
    }
    return first._replace(price=first.price + share * (second.price - first.price), greeks=greeks)
