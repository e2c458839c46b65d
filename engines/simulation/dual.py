"""What an exercise rule gives away, by nested simulation (Andersen and Broadie 2004).

Along a few outer paths, the value of going on under the rule is estimated afresh wherever the holder might stop.
Noise in those estimates only raises the bound.
"""

from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.simulation.dynamics import State
from engines.simulation.plan import Plan
from engines.simulation.shocks import Sampler
from engines.simulation.walk import Walker, check_time, chosen
from engines.terms.options import Compound

_OUTER, _INNER = 2, 3
"""The streams."""


class _Visit(NamedTuple):
    """The outer paths that might stop at one node."""

    paths: np.ndarray
    alive: Array
    reward: Array
    stops: np.ndarray
    slots: slice


def _joined(pool: State, new: State) -> State:
    return {name: np.concatenate([pool[name], new[name]], axis=-1) for name in new} if pool else new


def regret(plan: Plan, walker: Walker, outer: int, inner: int, sweep: int, deadline: float) -> float:
    """One independent estimate, from `outer` paths, whose mean is at least the rule's loss.

    The inner paths of every node move together as one pool, and share one block of shocks.
    """
    lengths, source = walker.timeline.lengths, plan.source
    shocks = Sampler(source, plan.needs, lengths, 1, (_OUTER, sweep)).block(outer)
    inner_shocks = Sampler(source, plan.needs, lengths, 1, (_INNER, sweep)).block(inner)
    state, pool, visits = walker.start(outer), State(), list[_Visit]()
    (totals, surprises, hedges), used = np.zeros((3, outer * int(walker.claim.decisions.sum()))), 0
    is_compound = isinstance(walker.claim.contract, Compound)
    for step in range(walker.steps):
        check_time(deadline)
        node = step + 1
        walker.advance(step, state, shocks)
        if pool:
            walker.advance(step, pool, inner_shocks)
        if pool and (node == walker.steps or walker.claim.decisions[node]):
            ended, worth, pool = walker.settle(node, pool)
            slots: Any = ended["slots"]
            totals += np.bincount(slots, worth, totals.size)
            surprises += np.bincount(slots, walker.dynamics.excess(node, ended["logs"]), totals.size)
        if walker.claim.decisions[node]:
            reward = walker.reward(node, state)
            paths = np.flatnonzero(walker.candidates(state, reward))
            stops = walker.stops(node, state, reward)[paths]
            visits.append(_Visit(paths, state["alive"][paths], reward[paths], stops, slice(used, used + paths.size)))
            if paths.size:
                surprises[visits[-1].slots] = -inner * walker.dynamics.excess(node, state["logs"][:, paths])
                hedges[visits[-1].slots] = walker.policy[node].hedge if node in walker.policy else 0.0
                new: dict[str, Any] = chosen(state, paths.repeat(inner))
                new["paid"], new["alive"] = np.zeros(paths.size * inner), np.ones(paths.size * inner)
                new["lanes"] = np.tile(np.arange(inner), paths.size)
                new["slots"] = np.arange(used, used + paths.size).repeat(inner)
                pool, used = _joined(pool, new), used + paths.size
    if not walker.dynamics.amounts.any():
        totals -= hedges * surprises
    return (_stage_losses if is_compound else _duality_gap)(visits, totals / inner, outer)


def _duality_gap(visits: list[_Visit], continuations: Array, outer: int) -> float:
    """The mean of max(reward − martingale), where the martingale is that of the rule's own value."""
    banked, gap = np.zeros(outer), np.full(outer, -np.inf)
    for visit in visits:
        excess = visit.alive * (visit.reward - continuations[visit.slots])
        gap[visit.paths] = np.maximum(gap[visit.paths], np.where(visit.stops, 0.0, excess) - banked[visit.paths])
        banked[visit.paths] += np.where(visit.stops, excess, 0.0)
    return float(np.maximum(gap, -banked).mean())


def _stage_losses(visits: list[_Visit], continuations: Array, outer: int) -> float:
    """A compound stage passes on the error of the next undiminished at most, and adds the cost of its wrong choices."""
    total = 0.0
    for visit in visits:
        gain = continuations[visit.slots]
        total += float(np.maximum(np.where(visit.stops, gain, -gain), 0.0).sum())
    return total / outer
