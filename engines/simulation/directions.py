"""Greeks on many assets from a few runs: each path bumps all assets at once, along a random direction of its own.

A direction u has independent entries −1, 0 or 1. The difference along it is u·∇V, and the second difference uᵀHu, so
multiplying by the entries of u and averaging picks out each derivative (after Spall 1992).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from engines.bumps import Axes, Input, InputName, moved
from engines.numerics.jit import Array, IntArray
from engines.simulation.dynamics import Dynamics, Passage, State
from engines.simulation.plan import Plan
from engines.simulation.scenarios import Scenario
from engines.simulation.shocks import Shocks
from engines.simulation.walk import Walker, check_time, coupled

_WIDTH = 0.12
"""A bump, as a fraction of the input's scale."""
_STREAM = 4
_SQUARE = 2 / 3
"""The mean of an entry's square."""


class _Scattered(Dynamics):
    """Lognormal assets whose spots, drifts and deviations differ from path to path. The state keeps the directions."""

    def __init__(self, base: Any, bumps: Mapping[str, tuple[Dynamics, Dynamics]], along: State) -> None:
        """`bumps` has, for each kind of input, the dynamics with every asset moved down and with every one moved up."""
        vars(self).update(vars(base))
        self._base, self._bumps, self._along = base, bumps, along

    def _mixed(self, state: State, read: Callable[[Any], Array]) -> Array:
        mixed = centre = read(self._base)[:, None]
        for kind, (down, up) in self._bumps.items():
            low, high = read(down)[:, None] - centre, read(up)[:, None] - centre
            if low.any() or high.any():
                mixed = mixed + state[kind] * ((high - low) / 2 + state[kind] * ((high + low) / 2))
        return mixed

    def start(self, paths: int) -> State:
        return self._along | {"logs": self._mixed(self._along, lambda model: np.log(model.spots)) + np.zeros(paths)}

    def move(self, step: int, state: State, shock: Shocks) -> Passage:
        start, deviations = state["logs"], self._mixed(state, lambda model: model.deviations[step])
        state["logs"] = start + self._mixed(state, lambda model: model.drifts[step]) + deviations * shock["normals"]
        return Passage(start, state["logs"], deviations**2)


class Directions:
    """A measure whose sums are `[replicate, stretch, level, asset(, asset)]`: the Greek at a bump and at twice that."""

    def __init__(
        self, plan: Plan, axes: Axes, kinds: Sequence[InputName], bases: list[Walker], counts: IntArray, deadline: float
    ) -> None:
        self._plan, self._kinds, self._bases, self._deadline = plan, kinds, bases, deadline
        self._generator = np.random.default_rng(np.random.SeedSequence(plan.source.seed, spawn_key=(_STREAM,)))
        self._own = Scenario(plan, plan.problem, bases, counts)
        self._steps = {kind: np.array([self._step(axes, moving) for moving in self.inputs(kind)]) for kind in kinds}
        self._moved: dict[tuple[str, int], list[Walker]] = {}
        for kind, steps in self._steps.items():
            for offset in (-2, -1, 1, 2):
                move = tuple(zip(self.inputs(kind), (offset * steps).tolist(), strict=True))
                self._moved[kind, offset] = Scenario(plan, moved(plan.problem, move), bases, counts).walkers

    def inputs(self, kind: InputName) -> list[Input]:
        return [(kind, asset) for asset in range(self._plan.needs.factors)]

    @staticmethod
    def _step(axes: Axes, moving: Input) -> float:
        scale, down, up = axes[moving]
        return _WIDTH * scale if moving[0] == "volatility" else min(_WIDTH * scale, down / 2.1, up / 2.1)

    def _values(self, levels: Sequence[Shocks], stretch: int, along: State) -> Array:
        check_time(self._deadline)
        for level, (walker, base) in enumerate(zip(self._own.walkers, self._bases, strict=True)):
            bumps = {
                kind: (self._moved[kind, -stretch][level].dynamics, self._moved[kind, stretch][level].dynamics)
                for kind in along
            }
            walker.dynamics = _Scattered(base.dynamics, bumps, along)
        return self._own.values(levels)

    def __call__(self, shocks: Shocks, weights: Array) -> Array:
        levels = coupled(self._plan, shocks, len(self._bases))
        shape = (self._plan.needs.factors, weights.size)
        along: State = {kind: self._generator.integers(-1, 2, shape).astype(float) for kind in self._steps}
        return np.stack([self._sums(levels, stretch, along, weights) for stretch in (1, 2)], axis=1)

    def _sums(self, levels: Sequence[Shocks], stretch: int, along: State, weights: Array) -> Array:
        def at(*signs: int) -> Array:
            return self._values(levels, stretch, {k: s * along[k] for k, s in zip(along, signs, strict=False)})

        def by_replicate(rows: Array) -> Array:
            return rows.reshape(-1, *weights.shape).transpose(1, 0, 2)

        scores = [by_replicate(along[kind] / (_SQUARE * stretch * self._steps[kind][:, None])) for kind in self._kinds]
        if len(scores) == 1:
            change = (at(1) - at(-1)) / 2
        elif len(along) == 1:
            change = (at(1) + at(-1)) / 2 - at()
        else:
            change = (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / 4
        change = by_replicate(change) * weights[:, None]
        if len(scores) == 1:
            sums: Array = change @ scores[0].transpose(0, 2, 1)
            return sums
        sums = (change[:, :, None] * scores[0][:, None]) @ scores[1].transpose(0, 2, 1)[:, None]
        if len(along) == 1:  # On the diagonal the score is 2(u² − E u²) / Var u².
            steps, diagonal = stretch * self._steps[self._kinds[0]], range(scores[0].shape[1])
            squares = sums[..., diagonal, diagonal] * _SQUARE**2 - _SQUARE * change.sum(axis=-1)[..., None] / steps**2
            sums[..., diagonal, diagonal] = 2 * squares / (_SQUARE * (1 - _SQUARE))
        return sums
