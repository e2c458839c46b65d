"""The contracts that may have barriers and early exercise: vanillas, lookbacks and options on several assets."""

import numpy as np

from engines.numerics.jit import Array
from engines.simulation.claims import Claim
from engines.simulation.dynamics import Passage, State
from engines.simulation.schemes import exponentials
from engines.simulation.shocks import Shocks
from engines.simulation.watching import ParisianClock, Watch
from engines.terms.curves import NO_TIMES, Corridor
from engines.terms.multi_asset import Rainbow
from engines.terms.options import Option
from engines.terms.paths import Lookback


class WatchedClaim(Claim):
    """A knock-out. An American holder who sees a hit coming exercises just before it, if that pays."""

    rebate, rebate_at_hit = 0.0, False

    def lay_out(
        self, corridors: tuple[Corridor, ...], monitoring: Array | None, is_american: bool, exercise_times: Array
    ) -> None:
        self.watches = [
            Watch(corridor, monitoring, self.timeline, self.dynamics, asset)
            for asset, corridor in enumerate(corridors)
            if corridor.exists
        ]
        self.is_american = is_american
        self.decisions[1:-1] = True if is_american else self.timeline.marks(exercise_times)[1:-1]

    def observe(self, step: int, passage: Passage | None, state: State, shock: Shocks) -> None:
        for watch in self.watches:
            if watch.is_continuous and self.corrected and passage:
                self._cross(watch, step, passage, state, shock)
                if passage.end is state["logs"] or "jumps" not in shock:
                    continue
            if watch.watched[step + 1]:
                is_foreseen = self.is_american and passage is not None and not (watch.is_continuous and self.corrected)
                inside = (watch.depth(step, state["logs"]) < 0).astype(float)
                self.knock(step, state, inside, self.reward(step + 1, state) if is_foreseen else None)

    def _cross(self, watch: Watch, step: int, passage: Passage, state: State, shock: Shocks) -> None:
        rescue = None
        if self.is_american:
            was_inside = watch.depth(step, passage.start, False) < 0
            rescue = was_inside * self.reward(step + 1, self.on_barrier(step, state, watch.touched(step, passage)))
        self.knock(step, state, self.stays(watch, step, passage, shock), rescue, midway=True)

    def on_barrier(self, step: int, state: State, logs: Array) -> State:
        return state | {"logs": logs}

    def stays(self, watch: Watch, step: int, passage: Passage, shock: Shocks) -> Array:
        return watch.stays(step, passage)

    def knock(self, step: int, state: State, survival: Array, rescue: Array | None, midway: bool = False) -> None:
        """Keep `survival` of each path. The rest gets the rebate, or `rescue` if exercising pays more."""
        alive = state["alive"]
        state["alive"] = alive * survival
        if self.rebate or rescue is not None:
            discounts = self.dynamics.discounts
            then = (discounts[step] + discounts[step + 1]) / 2 if midway else discounts[step + 1]
            rebate = self.rebate * (then if self.rebate_at_hit else discounts[-1])
            cash = rebate if rescue is None else np.maximum(rebate, then * rescue)
            state["paid"] = state["paid"] + (alive - state["alive"]) * cash


class OptionClaim(WatchedClaim):
    """A knock-in also keeps `waiting`, the chance that it has not come in yet; a Parisian keeps its `clock`."""

    contract: Option

    def prepare(self) -> None:
        contract, barrier = self.contract, self.contract.barrier
        corridors, monitoring = ((barrier.corridor,), barrier.monitoring) if barrier else ((), None)
        self.lay_out(corridors, monitoring, contract.exercise == "american", contract.exercise_times)
        self._strikes = np.full(self.last + 1, contract.payoff.strike)
        self._strikes[self.timeline.nodes(contract.exercise_times)] = contract.exercise_strikes
        self._knock_in = barrier is not None and barrier.knock_in
        self._parisian = barrier.parisian if barrier and self.watches else None
        if barrier:
            self.rebate, self.rebate_at_hit = barrier.rebate, barrier.rebate_at_hit
        if self._parisian:
            self._clock = ParisianClock(self._parisian, self.watches[0], self.timeline.times)

    def start(self, paths: int) -> State:
        state = super().start(paths)
        if self._knock_in:
            state["waiting"] = np.ones(paths)
        if self._parisian:
            state["clock"] = np.full(paths, self._parisian.elapsed, float)
        return state

    def observe(self, step: int, passage: Passage | None, state: State, shock: Shocks) -> None:
        if not self._parisian:
            return super().observe(step, passage, state, shock)
        if "reach" in shock and passage:
            state["clock"], survival = self._clock.run(step, state["clock"], passage, shock["reach"])
        elif self.watches[0].watched[step + 1]:
            state["clock"], survival = self._clock.observe(step, state["clock"], state["logs"])
        else:
            return None
        is_foreseen = self.is_american and passage is not None
        return self.knock(step, state, survival, self.reward(step + 1, state) if is_foreseen else None)

    def stays(self, watch: Watch, step: int, passage: Passage, shock: Shocks) -> Array:
        chance = watch.stays(step, passage)
        # A holder who may exercise must know whether the option has come in, so the hit is drawn, not averaged.
        return (exponentials(-shock["reach"]) > 1 - chance).astype(float) if "reach" in shock else chance

    def knock(self, step: int, state: State, survival: Array, rescue: Array | None, midway: bool = False) -> None:
        if self._knock_in:
            state["waiting"] = state["waiting"] * survival
        else:
            super().knock(step, state, survival, rescue, midway)

    def reward(self, node: int, state: State) -> Array:
        paid = self.contract.payoff._replace(strike=self._strikes[node]).at_each(self.stock(node, state))
        if self._knock_in:
            return paid + state["waiting"] * ((self.rebate if node == self.last else 0.0) - paid)
        return paid

    def may_stop(self, state: State, reward: Array) -> np.ndarray:
        if self.contract.payoff.kind != "forward":
            return reward > 0
        return state["waiting"] == 0 if self._knock_in else np.ones(reward.size, bool)

    def features(self, node: int, state: State) -> list[Array]:
        features = super().features(node, state)
        return [*features, state["clock"]] if self._parisian and not self._knock_in else features


class LookbackClaim(WatchedClaim):
    """Keeps the `extreme`. Between nodes it is drawn from its law given the two ends."""

    contract: Lookback

    def prepare(self) -> None:
        contract = self.contract
        self.lay_out((contract.corridor,), contract.monitoring, contract.american, NO_TIMES)
        self._side = 1.0 if contract.on_maximum else -1.0
        self._further = np.maximum if contract.on_maximum else np.minimum
        self._observed = None if contract.monitoring is None else self.timeline.marks(contract.monitoring)

    def start(self, paths: int) -> State:
        spot = self.dynamics.spots[0] + self.dynamics.offsets[0]
        return super().start(paths) | {"extreme": np.full(paths, self.contract.extreme_now(spot), float)}

    def observe(self, step: int, passage: Passage | None, state: State, shock: Shocks) -> None:
        super().observe(step, passage, state, shock)
        if passage and "reach" in shock:
            peak = self._peak(passage, passage.span[0], shock["reach"])
            if passage.lean is not None:
                peak = self._peak(passage, passage.span_towards(peak), shock["reach"])
            offset = self.dynamics.offsets[step : step + 2].mean()
            state["extreme"] = self._further(state["extreme"], exponentials(peak) + offset)
            if "jumps" not in shock:
                return
        if self._observed is None or self._observed[step + 1]:
            state["extreme"] = self._further(state["extreme"], self.stock(step + 1, state))

    def _peak(self, passage: Passage, span: Array, reach: Array) -> Array:
        start, end = passage.start[0], passage.end[0]
        peak: Array = (start + end + self._side * np.sqrt((end - start) ** 2 + 2 * span * reach)) / 2
        return peak

    def stays(self, watch: Watch, step: int, passage: Passage, shock: Shocks) -> Array:
        # The level on the extreme's side is hit just when the extreme that is drawn passes it.
        is_short = exponentials(-shock["reach"]) > 1 - watch.stays(step, passage, self._side)
        return is_short * watch.stays(step, passage, -self._side)

    def on_barrier(self, step: int, state: State, logs: Array) -> State:
        return state | {"logs": logs, "extreme": self._further(state["extreme"], self.dynamics.stocks(step, logs[0]))}

    def reward(self, node: int, state: State) -> Array:
        strike, extreme = self.contract.strike, state["extreme"]
        excess = self.stock(node, state) - extreme if strike is None else extreme - strike
        return np.maximum(self.contract.sign * excess, 0.0)

    def features(self, node: int, state: State) -> list[Array]:
        logs, *others = super().features(node, state)
        extreme = np.log(np.maximum(state["extreme"] - self.dynamics.offsets[node], 1e-5 * self.dynamics.spots[0]))
        return [extreme - logs, extreme, *others]


class RainbowClaim(WatchedClaim):
    contract: Rainbow

    def prepare(self) -> None:
        contract = self.contract
        self.lay_out(contract.corridors, contract.monitoring, contract.exercise == "american", contract.exercise_times)

    def reward(self, node: int, state: State) -> Array:
        return self.contract.pays(exponentials(state["logs"]).T)

    def features(self, node: int, state: State) -> list[Array]:
        contract, logs, spots = self.contract, state["logs"], self.dynamics.spots
        prices = exponentials(logs)
        guarded = [logs[watch.asset] for watch in self.watches[:3]]
        if contract.payoff in ("max", "min", "best_of_cash", "binary_max", "multi_strike"):
            ranked = _leaders(-prices if contract.payoff == "min" else prices - contract.strikes[:, None])
            return [*np.arcsinh(2 * ranked / spots.max()), *guarded, *(logs if spots.size <= 5 else ())]
        level = np.arcsinh(2 * contract.underlying(prices.T) / spots.max())
        # The mix of assets matters through the variance that it gives the whole.
        exposure = (np.abs(contract.weights) * np.sqrt(self.dynamics.variances.sum(axis=0))) @ prices
        return [level, np.log(exposure + 1e-9 * spots.max()), *guarded, *(logs if spots.size <= 8 else ())]


def _leaders(values: Array) -> Array:
    """The four largest of each column, the largest first."""
    leaders: list[Array] = []
    for row in values:
        rest = row
        for place, held in enumerate(leaders):
            leaders[place], rest = np.maximum(held, rest), np.minimum(held, rest)
        leaders = [*leaders, rest][:4]
    return np.array(leaders)
