"""Bounds on a value with a choice in it, as an answer; and a rough pair of them that needs no exercise rule."""

import math

import numpy as np

from engines.numerics.jit import Array
from engines.numerics.special import EPSILON
from engines.simulation.plan import Bias
from engines.simulation.pricer import Outcome, Task
from engines.simulation.shocks import Shocks
from engines.simulation.tally import Reading, Tally, read_levels, summed
from engines.simulation.unseen import pays_cash, unseen
from engines.simulation.walk import Walker, coupled, ladder

_ROUGH_PATHS = 2048


def enclosed(task: Task, walker: Walker, lower: float, upper: float, own: Reading) -> tuple[Reading, dict[str, float]]:
    """The price and the details, once the bounds are narrowed by what is certain.

    The price is their middle, or `own` at a fixed resolution.
    """
    problem, price = task.plan.problem, own.value
    if task.plan.traits.is_american:
        now = float(walker.reward(0, walker.start(1))[0])
        if walker.claim.may_stop(walker.start(1), np.array([now]))[0]:
            lower, upper, price = max(lower, now), max(upper, now), max(price, now)
    if pays_cash(problem):  # It is worth no more than that, or its rebate, at the best time.
        upper = min(upper, max(problem.size, getattr(walker.claim, "rebate", 0.0)) * walker.dynamics.discounts.max())
    upper = max(upper, lower)
    if not (task.paths or task.has_fixed_steps):
        price = (lower + upper) / 2
    reading = Reading(price, own.standard_error, max(price - lower, upper - price) + 4 * EPSILON * abs(price))
    return reading, {"lower_bound": float(lower), "upper_bound": float(upper)}


def _held_and_best(walker: Walker, shocks: Shocks) -> Array:
    """Each path's worth if held to expiry, and if stopped at the time that turns out best."""
    state = walker.start(shocks["normals"].shape[-1])
    best = np.full_like(state["paid"], -math.inf)
    for node in range(1, walker.steps + 1):
        walker.advance(node - 1, state, shocks)
        if node == walker.steps or walker.claim.decisions[node]:
            reward = walker.reward(node, state)
            worth = state["paid"] + state["alive"] * reward
            best = np.maximum(best, np.where(walker.candidates(state, reward), worth, -math.inf))
    return np.array([worth, np.maximum(best, worth)])


def by_hindsight(task: Task) -> Outcome:
    """One short pass. The best holder does no worse than one who waits, nor better than one who knows the path."""
    plan = task.plan
    walkers = ladder(plan, plan.problem, task.counts, task.levels)

    def measure(shocks: Shocks, weights: Array) -> Array:
        pairs = zip(walkers, coupled(plan, shocks, len(walkers)), strict=True)
        return summed(np.array([_held_and_best(*pair) for pair in pairs]), weights)

    tally = Tally(plan, walkers[0].timeline.lengths, measure, task.goal.limits, _ROUGH_PATHS)
    tally.grow(_ROUGH_PATHS, task.last_call)
    held = read_levels(tally.means()[..., 0], plan.bias, False)
    # A path's best moment falls between nodes, and is missed by the root of the step.
    best = read_levels(tally.means()[..., 1], Bias(0.5, False) if plan.traits.is_american else plan.bias, False)
    rare = unseen(plan, tally.paths)
    lower, upper = held.value - held.error - rare, best.value + best.error + 2 * rare
    reading, details = enclosed(task, walkers[0], lower, upper, held._replace(value=(lower + upper) / 2))
    return Outcome(reading, walkers, task.counts, tally.paths, math.inf, details=details)
