"""What each contract does along a block of paths.

To the state a contract adds `paid`, the present value received so far, and `alive`, the weight of all that is still to
come: the chance of having passed the barriers, with a sign for the puts of a compound option.
"""

from typing import Any

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.numerics.special import exp
from engines.simulation.dynamics import Dynamics, Passage, State, safe_log
from engines.simulation.shocks import Shocks
from engines.simulation.timeline import Timeline
from engines.terms.options import Compound
from engines.terms.paths import Asian


class Claim:
    """A contract on a timeline. `corrected` says whether to allow for what happens between nodes."""

    def __init__(self, contract: Any, timeline: Timeline, dynamics: Dynamics, corrected: bool) -> None:
        self.contract, self.timeline, self.dynamics, self.corrected = contract, timeline, dynamics, corrected
        self.last = timeline.times.size - 1
        self.decisions = np.zeros(self.last + 1, bool)
        """The nodes, after the first and before the last, at which the holder may stop."""
        self.prepare()

    def prepare(self) -> None:
        """Lay the contract's terms on the timeline."""

    def start(self, paths: int) -> State:
        return {"alive": np.ones(paths), "paid": np.zeros(paths)}

    def observe(self, step: int, passage: Passage | None, state: State, shock: Shocks) -> None:
        """Bring the state up to the end of a step. A dividend has no passage."""

    def reward(self, node: int, state: State) -> Array:
        """What stopping at this node pays then; at the last node, the payoff."""
        raise NotImplementedError

    def may_stop(self, state: State, reward: Array) -> np.ndarray:
        """Where stopping could be the better choice."""
        return reward > 0

    def features(self, node: int, state: State) -> list[Array]:
        """What the choice to stop depends on, the weightiest first."""
        logs = np.maximum(state["logs"][0], np.log(self.dynamics.spots[0]) - 12)
        return [logs, np.sqrt(state["variance"])] if "variance" in state else [logs]

    def stock(self, node: int, state: State) -> Array:
        return self.dynamics.stocks(node, state["logs"][0])


def fixing_weights(contract: Asian, timeline: Timeline) -> Array:
    """The weight of each node in the average; for a continuous one, by the trapezoid rule."""
    if contract.fixings is not None:
        return np.where(timeline.marks(contract.fixings), contract.weight, 0.0)
    halves = np.diff(np.maximum(timeline.times, contract.start)) * contract.weight / 2
    weights: Array = np.append(halves, 0.0) + np.append(0.0, halves)
    return weights


@kernel
def _with_fixing(means: Array, weight: float, logs: Array, offset: float) -> Array:
    added = np.empty_like(means)
    for i in range(means.size):
        added[i] = means[i] + weight * (exp(logs[i]) + offset)
    return added


class AsianClaim(Claim):
    contract: Asian

    def prepare(self) -> None:
        self._weights = fixing_weights(self.contract, self.timeline)

    def start(self, paths: int) -> State:
        spot = self.dynamics.spots[0] + self.dynamics.offsets[0]
        known = self.contract._replace(spot_weight=self.contract.spot_weight + self._weights[0]).known(spot)
        return super().start(paths) | {"mean": np.full(paths, known)}

    def observe(self, step: int, passage: Passage | None, state: State, shock: Shocks) -> None:
        node, logs = step + 1, state["logs"][0]
        weight, offset = self._weights[node], self.dynamics.offsets[node]
        if weight and self.contract.geometric:
            state["mean"] = state["mean"] + weight * (safe_log(self.stock(node, state)) if offset else logs)
        elif weight:
            state["mean"] = _with_fixing(state["mean"], weight, logs, offset)

    def reward(self, node: int, state: State) -> Array:
        sign, strike = self.contract.sign, self.contract.strike
        average = np.exp(state["mean"]) if self.contract.geometric else state["mean"]
        return np.maximum(sign * (self.stock(node, state) - average if strike is None else average - strike), 0.0)


class CompoundClaim(Claim):
    """To stop at a stage is to let it lapse; to go on is to trade what follows at that stage's strike."""

    contract: Compound

    def prepare(self) -> None:
        nodes = self.timeline.nodes(self.contract.times[:-1])
        self.decisions[nodes] = True
        self._stages = {node: stage for stage, node in enumerate(nodes.tolist())}

    def observe(self, step: int, passage: Passage | None, state: State, shock: Shocks) -> None:
        if (stage := self._stages.get(step)) is not None:
            state["alive"] = state["alive"] * self.contract.signs[stage]
            cost = self.contract.strikes[stage] * self.dynamics.discounts[step]
            state["paid"] = state["paid"] - state["alive"] * cost

    def reward(self, node: int, state: State) -> Array:
        if node < self.last:
            return np.zeros_like(state["paid"])
        paid: Array = np.maximum(self.contract.signs[-1] * (self.stock(node, state) - self.contract.strikes[-1]), 0.0)
        return paid

    def may_stop(self, state: State, reward: Array) -> np.ndarray:
        return np.ones(reward.size, bool)
