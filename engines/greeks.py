"""Greeks with error bounds, from a method's own runs.

A Greek that a run supplies is judged across resolutions just as the price is. Any other is a finite difference of runs
at the same resolutions, so that most of the discretisation error cancels.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from engines import clock
from engines.bumps import Axes, Input, InputName, Move, moved
from engines.convergence import Rule
from engines.engine import Bounded, Goal, Sample
from engines.numerics.special import EPSILON
from engines.terms.multi_asset import MultiProblem
from engines.terms.problem import AnyProblem, Problem

Run = Callable[[Any, int], Sample]
"""(problem, level) to that level's result. Bumped problems come through it too, and should get the same grid."""

INPUTS: dict[str, tuple[InputName, ...]] = {
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "theta": ("time",),
    "vega": ("volatility",),
    "rho": ("rate",),
    "dividend_rho": ("yield",),
    "vanna": ("spot", "volatility"),
    "volga": ("volatility", "volatility"),
}
"""What each Greek is a derivative by. In a matrix the first input picks the row."""


def shape_of(problem: AnyProblem, name: str) -> tuple[int, ...]:
    """() for a number, (k,) for a vector over k assets, (k, k) for a matrix."""
    if not isinstance(problem, MultiProblem) or name in ("theta", "rho"):
        return ()
    return (problem.spots.size,) * len(INPUTS[name])


def bump_count(problem: AnyProblem, names: Sequence[str], supplied: Mapping[str, Any]) -> int:
    """About how many more runs at each level these Greeks will take."""
    missing = [name for name in names if name not in supplied]
    return sum(math.prod(shape_of(problem, name)) * len(INPUTS[name]) for name in missing)


def theta_from_equation(problem: Problem[Any], price: float, delta: float, gamma: float) -> float:
    """Theta where the value obeys the one-factor diffusion equation now: no jump, no accruing state, no exercise."""
    market = problem.market
    spot, rate = market.spot, market.rate.forwards[0]
    drift = (rate - market.dividend_yield.forwards[0]) * spot
    return rate * price - drift * delta - problem.model.spot_variance(spot) * market.diffusing_spot**2 * gamma / 2


class _Late(Exception):
    """There is no time for another run."""


class _Differences:
    """The runs behind one request's Greeks; each is made once."""

    def __init__(self, axes: Axes, run: Run, samples: Mapping[int, Sample], rule: Rule, goal: Goal) -> None:
        self.axes, self.run, self.samples, self.rule, self.goal = axes, run, samples, rule, goal
        problem = self.problem = axes.problem
        self.prices: dict[tuple[Move, int], float] = {((), level): sample.price for level, sample in samples.items()}
        self.last = samples[max(samples)]
        self.size = max(problem.size, abs(self.last.price)) or 1.0
        self.noise = self.last.noise + 16 * EPSILON * self.size

    def _sum(self, terms: list[tuple[Move, float]], level: int) -> float:
        total = 0.0
        for move, weight in terms:
            if (move, level) not in self.prices:
                if clock.now() > self.goal.deadline:
                    raise _Late
                self.prices[move, level] = self.run(moved(self.problem, move), level).price
            total += weight * self.prices[move, level]
        return total

    def _judged(self, values: list[float], inputs: tuple[Input, ...]) -> tuple[float, float]:
        value, error = self.rule.judge(values)
        # Resolution is chosen for the price, so a Greek may not be converging as regularly yet.
        error = max(error, abs(values[-1] - values[-2])) if len(values) > 1 else error
        unseen = self.last.floor + 16 * EPSILON * self.size
        for moving in inputs:
            unseen *= 4 / self.axes[moving].scale
        return value, error + unseen

    def supplied(self, name: str, inputs: tuple[Input, ...], index: tuple[int, ...]) -> tuple[float, float]:
        values = [sample.greeks[name] for sample in self.samples.values()]
        return self._judged([float(value[index] if index else value) for value in values], inputs)

    def bumped(self, inputs: tuple[Input, ...]) -> tuple[float, float]:
        terms, doubled, order = self.axes.stencil(inputs, self.noise / self.size)
        values = [self._sum(terms, level) for level in self.samples]
        # The bump's own error hardly depends on the resolution, so the cheapest level measures it.
        gap = values[0] - self._sum(doubled, min(self.samples))
        value, error = self._judged(values, inputs)
        jitter = self.noise * sum([abs(weight) for _, weight in terms])
        return value + gap / (2**order - 1), error + 1.5 * abs(gap) + 2 * jitter

    def greek(self, name: str) -> Bounded | None:
        is_supplied = all(name in sample.greeks for sample in self.samples.values())
        if name in self.last.greeks and self.last.greeks[name] is None:
            return None
        is_supplied = is_supplied and all(sample.greeks[name] is not None for sample in self.samples.values())
        shape, kinds = shape_of(self.problem, name), INPUTS[name]
        if not shape:
            inputs = tuple([(kind, 0) for kind in kinds])
            return self.supplied(name, inputs, ()) if is_supplied else self.bumped(inputs)
        values, errors = np.empty(shape), np.empty(shape)
        for index in np.ndindex(shape):
            inputs = tuple(sorted(zip(kinds, index, strict=True)))
            values[index], errors[index] = self.supplied(name, inputs, index) if is_supplied else self.bumped(inputs)
        return values, errors


def greeks_of(
    problem: AnyProblem, run: Run, samples: Mapping[int, Sample], rule: Rule, goal: Goal, axes: Axes | None = None
) -> dict[str, Bounded | None]:
    """The goal's Greeks, less any that time ran out for. `samples` are the last `rule.levels` runs, by rising level."""
    found: dict[str, Bounded | None] = {}
    if goal.greeks:
        differences = _Differences(Axes(problem) if axes is None else axes, run, samples, rule, goal)
        for name in goal.greeks:
            try:
                found[name] = differences.greek(name)
            except _Late:
                continue
    return found
