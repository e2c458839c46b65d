"""Learning when to stop, by regression backwards over a training set (Longstaff and Schwartz 2001)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.limits import Limits
from engines.numerics.jit import Array
from engines.simulation.plan import Plan
from engines.simulation.regression import terms_of, zoomed_fit
from engines.simulation.schemes import exponentials
from engines.simulation.shocks import Sampler
from engines.simulation.walk import Policy, Rule, Walker, check_time

_STORED: Any = np.float32
"""Halves the training set's memory; rounding there can only make the rule a shade worse."""
_TRAINING = 1
"""The stream of the training paths."""


class Stage(NamedTuple):
    """The training paths at one decision, or at expiry. Amounts are present values for each unit alive."""

    reward: Array
    candidates: np.ndarray
    features: Array
    paid: Array
    """Since the decision before."""
    alive: Array
    """The share left of what was alive at the decision before."""
    gains: Array
    """Of martingales, since the decision before."""


def learn(stages: Sequence[Stage], basis: str, degree: int, deadline: float) -> tuple[list[Rule | None], Array]:
    """A rule for each stage but the last, None where too few paths might stop; and each path's value under them."""
    rules: list[Rule | None] = []
    values, noise = np.zeros(stages[-1].reward.size), np.zeros(stages[-1].gains.shape)
    for number, stage in enumerate(reversed(stages)):
        check_time(deadline)
        paths = np.flatnonzero(stage.candidates)
        if not number:
            values = stage.reward.astype(float)
        elif paths.size > len(stage.features):
            features = stage.features[:, paths].astype(float)
            order = degree
            while order > 1 and len(terms_of(len(features), order)) >= paths.size:
                order -= 1
            own = noise[:, paths]
            soaked = np.vstack([own, own * (features[0] - features[0].mean())]) if paths.size > 500 else None
            targets = values[paths] - stage.reward[paths]
            gain = zoomed_fit(features, targets, basis, order, soaked)
            fitted = gain(features)
            close = own[0] * (np.abs(fitted) <= np.quantile(np.abs(fitted[:2048]), 0.3))
            hedge = float((targets - fitted) @ close / (close @ close + 1e-100))
            rules.append(Rule(gain, hedge, paths.size / values.size))
            stopping = paths[fitted < 0]
            values[stopping], noise[:, stopping] = stage.reward[stopping], 0.0
        else:
            rules.append(None)
        values, noise = stage.paid + stage.alive * values, noise + stage.gains
    return rules[::-1], values


def _record(walker: Walker, sampler: Sampler, paths: int) -> list[Stage]:
    shocks, state, stages = sampler.block(paths), walker.start(paths), []
    dynamics, living = walker.dynamics, np.ones(paths, bool)
    # The paths start apart, so that the first rules also hold at the spots to which the Greeks are bumped.
    spreads = 0.2 * np.sqrt(np.minimum(dynamics.variances.sum(axis=0), 0.25))
    state["logs"] += spreads[:, None] * sampler.generator.standard_normal(state["logs"].shape)
    gains, before = np.zeros((min(dynamics.spots.size, 2), paths)), exponentials(state["logs"])
    for step in range(walker.steps):
        walker.advance(step, state, shocks)
        node, after = step + 1, exponentials(state["logs"])
        if walker.timeline.draws[step] >= 0:
            moves = after / dynamics.forwards[node][:, None] - before / dynamics.forwards[step][:, None]
            gains[0] += moves.sum(axis=0)
            if len(gains) > 1:  # A payoff on the best or the worst asset moves with the one that leads.
                leader = (np.argmin if walker.claim.contract.payoff == "min" else np.argmax)(before, axis=0)
                gains[1] += moves[leader, np.arange(paths)]
        before = after
        if node == walker.steps or walker.claim.decisions[node]:
            reward = walker.reward(node, state)
            living &= state["alive"] != 0
            numbers = (reward, walker.claim.features(node, state), state["paid"], state["alive"], gains)
            first, *rest = (np.array(values, _STORED) for values in numbers)
            stages.append(Stage(first, walker.candidates(state, reward) & living, *rest))
            state["paid"], state["alive"], gains = np.zeros(paths), np.ones(paths), np.zeros_like(gains)
    return stages


def most_training_paths(walker: Walker, limits: Limits) -> int:
    """As many as fit in a third of the memory allowed."""
    features = len(walker.claim.features(0, walker.start(1)))
    return int(limits.memory_bytes / 3 / (4 * (features + 6) * (walker.claim.decisions.sum() + 8)))


def train(plan: Plan, walker: Walker, paths: int, basis: str, degree: int, deadline: float) -> Policy:
    """A policy for this walker, from paths that are used for nothing else."""
    sampler = Sampler(plan.source, plan.needs, walker.timeline.lengths, 1, (_TRAINING,))
    block, stages = min(max(2**21 // sampler.dimensions, 1), 8192), list[Stage]()
    for first in range(0, paths, block):
        check_time(deadline)
        part = _record(walker, sampler, min(block, paths - first))
        stages = stages or [Stage(*(np.empty((*a.shape[:-1], paths), a.dtype) for a in stage)) for stage in part]
        for whole, some in zip(stages, part, strict=True):
            for into, values in zip(whole, some, strict=True):
                into[..., first : first + block] = values
    rules = learn(stages, basis, degree, deadline)[0]
    return {
        node: rule for node, rule in zip(np.flatnonzero(walker.claim.decisions).tolist(), rules, strict=True) if rule
    }
