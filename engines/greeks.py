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
from engines.errors import OutOfTime, Refusal, TooSlow
from engines.numerics.special import EPSILON
from engines.terms.models import LognormalMixture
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
_ON_ONE_STOCK = {name: tuple((kind, 0) for kind in kinds) for name, kinds in INPUTS.items()}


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


def _follows_the_spot(problem: AnyProblem) -> bool:
    return isinstance(problem, Problem) and isinstance(problem.model, LognormalMixture)


class _Differences:
    """The runs behind one request's Greeks; each is made once."""

    def __init__(self, axes: Axes, run: Run, samples: Mapping[int, Sample], rule: Rule, goal: Goal) -> None:
        self.axes, self.run, self.samples, self.rule, self.goal = axes, run, samples, rule, goal
        self.prices: dict[tuple[Move, int], float] = {((), level): sample.price for level, sample in samples.items()}
        last = self.last = samples[max(samples)]
        self.size = max(axes.problem.size, abs(last.price)) or 1.0
        self.noise = last.noise + 16 * EPSILON * self.size
        self.floor = last.floor + 16 * EPSILON * self.size

    def _sum(self, terms: list[tuple[Move, float]], level: int) -> float:
        total = 0.0
        for move, weight in terms:
            if (move, level) not in self.prices:
                if clock.now() > self.goal.deadline:
                    raise OutOfTime
                self.prices[move, level] = self.run(moved(self.axes.problem, move), level).price
            total += weight * self.prices[move, level]
        return total

    def _judged(self, values: list[float], inputs: tuple[Input, ...]) -> tuple[float, float]:
        unseen = self.floor
        for moving in inputs:
            unseen *= 4 / self.axes[moving].scale
        if len(values) == 1:
            return values[0], unseen
        value, error = self.rule.judge(values)
        # Resolution is chosen for the price, so a Greek may not be converging as regularly yet.
        return value, max(error, abs(values[-1] - values[-2])) + unseen

    def _bumped(self, inputs: tuple[Input, ...]) -> tuple[float, float]:
        noise, relative = self.noise, self.noise / self.size
        slides = _follows_the_spot(self.axes.problem) and not self.last.is_centred
        if inputs[0][0] == "spot" and len(self.samples) > 1 and slides:
            # The model's sharpest feature slides between the nodes, so the price jitters by about its own error.
            noise += abs(self.last.price - self.prices[(), max(self.samples) - 1]) / 3
            relative = (noise / self.size) ** (2 / 3)
        terms, doubled, order = self.axes.stencil(inputs, relative)
        values = [self._sum(terms, level) for level in self.samples]
        # The bump's own error hardly depends on the resolution, so the cheapest level measures it.
        gap = values[0] - self._sum(doubled, min(self.samples))
        value, error = self._judged(values, inputs)
        jitter = noise * sum([abs(weight) for _, weight in terms])
        return value + gap / (2**order - 1), error + 1.5 * abs(gap) + 2 * jitter

    def greek(self, name: str) -> Bounded | None:
        if self.last.greeks.get(name, 0.0) is None:
            return None
        supplied = [value for sample in self.samples.values() if (value := sample.greeks.get(name)) is not None]
        is_supplied = len(supplied) == len(self.samples)
        shape = shape_of(self.axes.problem, name)
        if not shape:
            return self._judged(supplied, _ON_ONE_STOCK[name]) if is_supplied else self._bumped(_ON_ONE_STOCK[name])
        values, errors = np.empty(shape), np.empty(shape)
        for index in np.ndindex(shape):
            inputs = tuple(sorted(zip(INPUTS[name], index, strict=True)))
            found = self._judged([float(v[index]) for v in supplied], inputs) if is_supplied else self._bumped(inputs)
            values[index], errors[index] = found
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
            except (OutOfTime, TooSlow):
                continue
            except (Refusal, ArithmeticError):  # A bumped run that fails costs this Greek, never the price.
                found[name] = None
    return found
