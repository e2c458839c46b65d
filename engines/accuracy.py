"""From runs of a method to an estimate with a true error: refining to a tolerance, or measuring against the best."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from engines import clock
from engines.convergence import SINGLE, Rule
from engines.engine import Bounded, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.greeks import Run, bump_count, greeks_of
from engines.spec.result import ErrorKind
from engines.terms.problem import AnyProblem

DEFAULT_TOLERANCE = 1e-5
"""As a fraction of the contract's size."""


def exact(problem: AnyProblem, run: Callable[[Any], Sample], goal: Goal, kind: ErrorKind = "rounding") -> Estimate:
    """For a formula, or a method that bounds itself in one run: the sample's `floor` is the whole error."""
    sample = run(problem)
    greeks = greeks_of(problem, lambda bumped, level: run(bumped), {0: sample}, SINGLE, goal) if goal.greeks else {}
    return Estimate(sample.price, sample.floor, kind, greeks, sample.settings, sample.details)


def fixed(
    problem: AnyProblem, run: Callable[[Any], Sample], goal: Goal, kind: ErrorKind = "discretisation"
) -> Estimate:
    """For a fixed resolution or an approximation: its own numbers, with errors left to be measured."""
    return exact(problem, run, goal, kind)._replace(error=math.inf)


def refine(
    problem: AnyProblem,
    run: Run,
    rule: Rule,
    goal: Goal,
    growth: float = 4.0,
    last_level: int = 30,
    reference: Estimate | None = None,
) -> Estimate:
    """Run levels 0, 1, 2… until `rule` says that the tolerance is met, or no further level would fit or help.

    The first `rule.levels` always run, so level 0 should be cheap, yet fine enough to resolve the contract. Each level
    should cost about `growth` times the one before. A level may raise a Refusal to say that it is past a limit.
    With a `reference`, errors are distances from it: for a method too erratic to judge itself.
    """
    samples: dict[int, Sample] = {}
    level, price, error = 0, 0.0, math.inf
    while True:
        started = clock.now()
        try:
            sample = samples[level] = run(problem, level)
        except Refusal:
            if len(samples) < rule.levels:
                raise
            break
        samples.pop(level - rule.levels, None)
        if len(samples) == rule.levels:
            price, seen = rule.judge([earlier.price for earlier in samples.values()])
            seen, unseen = (abs(price - reference.price), reference.error) if reference else (seen, sample.floor)
            error = seen + unseen
            if not error > goal.tolerance or level >= last_level or (unseen > goal.tolerance and seen < unseen):
                break
            ended = clock.now()
            runs = 1 + 1.5 * bump_count(problem, goal.greeks, sample.greeks)
            if ended + 1.25 * growth * (ended - started) * runs > goal.deadline:
                break
        level += 1
    greeks = greeks_of(problem, run, samples, rule, goal) if goal.greeks else {}
    estimate = Estimate(price, error, "discretisation", greeks, sample.settings, sample.details)
    return measured(estimate, reference) if reference else estimate


def reference_for(problem: AnyProblem, goal: Goal) -> Estimate:
    """The best engine's answer, well within the tolerance, in at most half of the time left."""
    halfway = (clock.now() + goal.deadline) / 2
    return goal.best(problem, goal._replace(tolerance=goal.tolerance / 5, deadline=halfway))


def measured(estimate: Estimate, reference: Estimate) -> Estimate:
    """`estimate` with each error set to its distance from `reference` plus the reference's own error."""
    greeks: dict[str, Bounded | None] = {}
    for name, own in estimate.greeks.items():
        if name in reference.greeks:
            known = reference.greeks[name]
            greeks[name] = own and known and (own[0], np.abs(own[0] - known[0]) + known[1])
    return estimate._replace(error=abs(estimate.price - reference.price) + reference.error, greeks=greeks)


def certified(estimate: Estimate, best: Callable[[Goal], Estimate], goal: Goal, size: float) -> Estimate:
    """`estimate` measured against a reference that is only as accurate as it takes to show the distance."""
    wanted = max(goal.tolerance, DEFAULT_TOLERANCE * size) / 4
    reference = best(goal._replace(tolerance=wanted))
    needed = max(abs(estimate.price - reference.price), goal.tolerance) / 4
    if needed < reference.error <= wanted and clock.now() < goal.deadline:
        closer = best(goal._replace(tolerance=needed))
        if closer.error < reference.error and len(closer.greeks) >= len(reference.greeks):
            reference = closer
    return measured(estimate, reference)
