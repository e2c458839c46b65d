"""A model and a contract joined on a timeline, and the walk of a block of paths along it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.numerics.jit import Array, IntArray
from engines.simulation.barrier_claims import LookbackClaim, OptionClaim, RainbowClaim
from engines.simulation.claims import AsianClaim, Claim, CompoundClaim
from engines.simulation.dynamics import State, dynamics_of
from engines.simulation.plan import Plan
from engines.simulation.shocks import Shocks, halved
from engines.simulation.timeline import timeline_of
from engines.terms.multi_asset import Rainbow
from engines.terms.options import Compound, Option
from engines.terms.paths import Asian, Lookback
from engines.terms.problem import AnyProblem

CLAIMS: dict[type, type[Claim]] = {
    Option: OptionClaim,
    Compound: CompoundClaim,
    Asian: AsianClaim,
    Lookback: LookbackClaim,
    Rainbow: RainbowClaim,
}


class Rule(NamedTuple):
    """When to stop at one node."""

    gain: Callable[[Array], Array]
    """From `features[feature, path]`, the gain from going on over stopping."""
    hedge: float
    """Where the choice is close, how much the value of going on moves with `Dynamics.excess`."""
    share: float
    """Of the training paths, those that might have stopped."""


Policy = Mapping[int, Rule]
"""By node. Where there is no rule, the holder goes on."""

Hedge = Callable[[int, State, Shocks], Callable[[State], Array]]
"""Called with (step, state, shock) before a step; what it returns turns the state after the step into gains."""


class Late(Exception):
    """The deadline has passed."""


def check_time(deadline: float) -> None:
    if clock.now() > deadline:
        raise Late


def chosen(state: State, paths: IntArray) -> State:
    return {name: values.take(paths, axis=-1, mode="clip") for name, values in state.items()}


class Walker:
    """One problem on one timeline."""

    def __init__(self, plan: Plan, problem: AnyProblem, counts: IntArray, dates: Array | None = None) -> None:
        self.timeline = timeline_of(problem, plan.dates(problem) if dates is None else dates, counts)
        self.dynamics = dynamics_of(problem, self.timeline)
        self.claim = CLAIMS[type(problem.contract)](problem.contract, self.timeline, self.dynamics, plan.corrected)
        self.steps = self.claim.last
        self.policy: Policy = {}
        self._features = self.claim.features

    def follow(self, other: "Walker") -> None:
        """Stop as another walker on the same nodes does. Its features go with its policy, since bumps rescale them."""
        self.policy, self._features = other.policy, other.claim.features

    def start(self, paths: int) -> State:
        return self.dynamics.start(paths) | self.claim.start(paths)

    def advance(self, step: int, state: State, shocks: Shocks, hedge: Hedge | None = None) -> None:
        """Take one step. If the state has `lanes`, those say which of the block's paths each of its own follows."""
        draw = self.timeline.draws[step]
        if draw < 0:
            self.dynamics.go_ex(step, state)
            self.claim.observe(step, None, state, {})
            return
        shock = {name: values[draw] for name, values in shocks.items()}
        if "lanes" in state:
            lanes: Any = state["lanes"]
            shock = chosen(shock, lanes)
        gains = hedge(step, state, shock) if hedge else None
        self.claim.observe(step, self.dynamics.move(step, state, shock), state, shock)
        if gains:
            state["controls"] = state["controls"] + gains(state)

    def reward(self, node: int, state: State) -> Array:
        """The present value of stopping, for each unit that is alive."""
        reward: Array = self.dynamics.discounts[node] * self.claim.reward(node, state)
        return reward

    def candidates(self, state: State, reward: Array) -> np.ndarray:
        allowed: np.ndarray = self.claim.may_stop(state, reward) & (state["alive"] != 0)
        return allowed

    def stops(self, node: int, state: State, reward: Array) -> np.ndarray:
        """Where the policy stops."""
        stopping: np.ndarray = self.candidates(state, reward) & (node in self.policy)
        count = np.count_nonzero(stopping)
        if count > stopping.size / 2:
            stopping &= self._gains(node, state) < 0
        elif count:
            paths = np.flatnonzero(stopping)
            stopping[paths] = self._gains(node, chosen(state, paths)) < 0
        return stopping

    def _gains(self, node: int, state: State) -> Array:
        return self.policy[node].gain(np.array(self._features(node, state)))

    def settle(self, node: int, state: State) -> tuple[State, Array, State]:
        """Split the paths at a decision or at expiry: those that end, what each is worth, and those that go on."""
        reward = self.reward(node, state)
        worth = state["paid"] + state["alive"] * reward
        if node == self.steps:
            return state, worth, {}
        ends = self.stops(node, state, reward) | (state["alive"] == 0)
        ending = np.flatnonzero(ends)
        return chosen(state, ending), worth[ending], chosen(state, np.flatnonzero(~ends)) if ending.size else state

    def run(self, shocks: Shocks, hedge: Hedge | None = None, controls: int = 0) -> Array:
        """Row 0 is each path's present value. Then come the hedge's gains; or, with no hedge, the stocks' gain over
        their forwards. Each is taken when the path ends, so that its mean is 0."""
        paths = shocks["normals"].shape[-1]
        state, out = self.start(paths), np.empty((1 + controls, paths))
        if hedge:
            state["controls"] = np.zeros((controls, paths))
        for step in range(self.steps):
            self.advance(step, state, shocks, hedge)
            node = step + 1
            if node < self.steps and not self.claim.decisions[node]:
                continue
            if node < self.steps and "lanes" not in state:
                state["lanes"] = np.arange(paths)  # type: ignore[assignment]
            ended, worth, state = self.settle(node, state)
            lanes: Any = ended.get("lanes", slice(None))
            out[0, lanes] = worth
            if controls:
                out[1:, lanes] = ended["controls"] if hedge else self.dynamics.excess(node, ended["logs"])
        return out


def ladder(plan: Plan, problem: AnyProblem, counts: IntArray, levels: int) -> list[Walker]:
    """Walkers on `counts` and on timelines with half as many steps, and half again."""
    return [Walker(plan, problem, counts >> level) for level in range(levels)]


def coupled(plan: Plan, shocks: Shocks, levels: int) -> Sequence[Shocks]:
    """The shocks for each walker of a ladder."""
    found = [shocks]
    while len(found) < levels:
        found.append(halved(found[-1], plan.needs))
    return found
