"""Runs any of the sweep's contracts at the resolution asked for, or refines it to the tolerance."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from engines import accuracy
from engines.convergence import Richardson, Rule, Spectral
from engines.engine import Estimate, Goal, Sample
from engines.errors import Refusal
from engines.quadrature.layout import FULL_REACH, Resolution
from engines.quadrature.panels import NODES
from engines.quadrature.plan import Scheme, Swept
from engines.spec.methods import QuadratureMethod
from engines.terms.problem import Problem

Pricer = Callable[[Scheme], Swept]
"""A prepared contract. Its derivatives are delta, gamma and theta; a delta of NaN asks for bumps of the spot."""

OPTIONS = frozenset({"points", "rule", "extrapolate"})
ORDERS = {"trapezoid": 2, "simpson": 4, "gauss": 16}

_RATIO = 1.6
"""By how much a level narrows Gauss panels."""
_GAUSS = Spectral(levels=2, safety=2.0)
_TEXTBOOK_LIMIT = 4.0


class Chosen(NamedTuple):
    """Another rule's bound, for the last value as it is or, if `gain` is positive, extrapolated."""

    rule: Rule
    gain: float

    @property
    def levels(self) -> int:
        return self.rule.levels

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        best, error = self.rule.judge(values)
        value = values[-1] + self.gain * (values[-1] - values[-2])
        return value, error + abs(value - best)


def digits_wanted(problem: Problem[Any], goal: Goal) -> float:
    """The tolerance as decimal places of the contract's size.

    More are wanted when it is tight, so that Greeks get four digits, and with many dates, whose errors add up.
    """
    digits = math.log10((problem.size or 1.0) / goal.tolerance)
    dates = len(problem.contract.dates())
    digits += min(max(digits - 6.0, 0.0), 1.0) + (0.8 * math.log10(dates / 60) if dates > 60 else 0.0)
    return min(max(digits, 4.0), 11.0)


def resolution_for(rule: str, digits: float, level: int, scale: float = 1.0) -> Resolution:
    """Gauss panels at level 0 are good to `digits` for nine contracts in ten, as fitted on random ones.

    Their reach grows with the level, so that a comparison of levels sees the truncation, and with `scale`: how many
    times its size the contract pays. The other rules halve their spacing over a fixed reach, to keep their order.
    """
    places = digits + math.log10(scale) - 0.7 + 1.7 * (level if rule == "gauss" else 2)
    reach = min(math.sqrt(4.6 * places), FULL_REACH)
    if rule != "gauss":
        return Resolution(reach, 4.0, 2.0**level, 0.0, _TEXTBOOK_LIMIT)
    return Resolution(reach, min(4.0 * 10 ** ((6.4 - digits) / 10.5), 6.5) / _RATIO**level)


def sample_of(swept: Swept, rule: str, extrapolate: bool = False, points: int | None = None) -> Sample:
    delta, gamma, theta = swept.derivatives or (None, None, None)
    greeks = {"theta": theta} if delta and math.isnan(delta) else {"delta": delta, "gamma": gamma, "theta": theta}
    settings = {"rule": rule, "points": points or swept.points, "extrapolate": extrapolate}
    return Sample(swept.value, greeks, swept.floor, 0.0, settings)


def unhurried(goal: Goal) -> Goal:
    """For a bumped run. It is begun only if there is time, and giving up half-way would lose the price too."""
    return goal._replace(deadline=math.inf)


def _is_same(one: Problem[Any], other: Problem[Any]) -> bool:
    """Whether two bumps of one problem are the same bump, as they are at successive levels."""
    return one.contract is other.contract and one.market == other.market and one.model == other.model


def solve_with(
    prepare: Callable[[Any], Pricer], problem: Problem[Any], method: QuadratureMethod, goal: Goal
) -> Estimate:
    """An engine's `solve`, given how it prepares a problem."""
    if method.points:
        return accuracy.fixed(
            problem,
            lambda moved: at_fixed_points(prepare(moved), method, goal if moved is problem else unhurried(goal)),
            goal,
        )
    rule, digits, scale = method.rule or "gauss", digits_wanted(problem, goal), 1.0
    extrapolate = rule != "gauss" if method.extrapolate is None else method.extrapolate
    last, pricer, own_goal = problem, prepare(problem), goal

    def run(moved: Any, level: int) -> Sample:
        nonlocal scale, last, pricer, own_goal
        if moved is not last and not _is_same(moved, last):
            last, pricer, own_goal = moved, prepare(moved), goal if moved is problem else unhurried(goal)
        swept = pricer(Scheme(rule, resolution_for(rule, digits, level, scale if level else 1.0), own_goal))
        if moved is problem and not level and rule == "gauss":
            scale = max(swept.floor / (problem.size or 1.0) * 10 ** (digits - 0.7) / 2, 1.0)
        return sample_of(swept, rule, extrapolate)

    if rule == "gauss":
        judge = Chosen(_GAUSS, 1 / (_RATIO ** ORDERS[rule] - 1)) if extrapolate else _GAUSS
        return accuracy.refine(problem, run, judge, goal, growth=2.5, last_level=6)
    richardson = Richardson(ORDERS[rule], safety=2.0, guard=0.15)
    return accuracy.refine(problem, run, richardson if extrapolate else Chosen(richardson, 0.0), goal, last_level=12)


def at_fixed_points(pricer: Pricer, method: QuadratureMethod, goal: Goal) -> Sample:
    """The rule's own number on equal panels; extrapolated, if asked, from a run with half as many."""
    rule, points, parts = method.rule or "gauss", method.points or 0, 2 if method.extrapolate else 1
    if points < (NODES - 1) * parts:
        raise Refusal("/method/points", f"must be at least {(NODES - 1) * parts}")
    limit, panels = 1.0 if rule == "gauss" else _TEXTBOOK_LIMIT, float(points // ((NODES - 1) * parts))
    swept = pricer(Scheme(rule, Resolution(FULL_REACH, 1.0, float(parts), panels, limit), goal))
    if method.extrapolate:
        coarse, gain = (
            pricer(Scheme(rule, Resolution(FULL_REACH, 1.0, 1.0, panels, limit), goal)),
            1 / (2 ** ORDERS[rule] - 1),
        )
        swept = swept._replace(value=swept.value + gain * (swept.value - coarse.value))
    return sample_of(swept, rule, bool(method.extrapolate), points)
