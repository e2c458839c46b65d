"""Averages a European's conditional value over the factors that are left, by whichever rule gets there first."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines import clock
from engines.bumps import Axes, moved
from engines.engine import Bounded, Estimate, Goal
from engines.numerics.cubature import Rules, SobolRules, SparseRules, Summed, TensorRules
from engines.numerics.jit import Array
from engines.numerics.special import EPSILON
from engines.quadrature.multi_asset.checks import check_deviations
from engines.terms.multi_asset import MultiProblem
from engines.terms.terminal import Terminal, european_greeks

_HEAVY = 1.0
"""Above this variance of a log forward over the outer factors, its mean comes from where plain rules have no points."""


class Conditional(NamedTuple):
    """An undiscounted value, given outer factors z that multiply forward i by e^(`loadings[i]`·z − ½|`loadings[i]`|²).

    `summed(shifts, weights, fineness, bends)` takes those exponents as `shifts[asset, n]`. It returns weighted sums, in
    one vector, of the value, its k slopes, the k multipliers and, if `bends`, its k² bends.
    """

    loadings: Array
    roughness: list[float]
    """Along each factor, as `TensorRules` takes it; infinite if the value has kinks."""
    summed: Callable[[Array, Array, int, bool], Array]
    scale: float
    """The size of the amounts that make up the value."""
    is_integral: bool = False
    """Whether the value is itself found by quadrature, so that `fineness` matters."""


Conditioner = Callable[[MultiProblem, Terminal], Conditional]


def principal_loadings(covariance: Array, scale: float) -> Array:
    """Columns whose outer products sum to `covariance`, largest first, less those that are rounding beside `scale`."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances.size - variances.searchsorted(8 * variances.size * EPSILON * scale, "right")
    loadings: Array = directions[:, ::-1][:, :kept] * np.sqrt(variances[::-1][:kept])
    return loadings


def _plain(conditional: Conditional, halves: Array, bends: bool) -> Summed:
    loadings = conditional.loadings
    return lambda points, weights, fineness: conditional.summed(loadings @ points - halves, weights, fineness, bends)


def _tilted(conditional: Conditional, halves: Array, bends: bool) -> Summed:
    """Draws in turn from the risk-neutral law and from each asset's own, which makes every summand bounded."""
    loadings = conditional.loadings
    tilts = np.vstack([np.zeros(len(loadings)), loadings @ loadings.T])

    def summed(points: Array, weights: Array, fineness: int) -> Array:
        shifts, total = loadings @ points - halves, np.zeros(())
        for tilt in tilts:
            own = shifts + tilt[:, None]
            total = total + conditional.summed(own, weights / (1 + np.exp(own).sum(axis=0)), fineness, bends)
        return total

    return summed


def _controlled(row: Array, assets: int) -> float:
    """The value less its slopes times the rule's errors in the forwards (Choi 2018)."""
    slopes = row[1 : assets + 1]
    return float(row[0] - slopes @ (row[assets + 1 : 2 * assets + 1] - 1))


def _race(summed: Summed, conditional: Conditional, allowed: float, deadline: float) -> tuple[Rules, float, float]:
    """Advance whichever sequence is cheapest, until one meets the tolerance: (that or the best one, value, error)."""
    assets, dimensions = conditional.loadings.shape
    entrants: list[Rules] = [TensorRules(summed, conditional.roughness)]
    if dimensions:
        entrants.append(SobolRules(summed, dimensions))
    if dimensions > 4 and max(conditional.roughness) < 0.5:
        entrants.append(SparseRules(summed, dimensions))
    standings: dict[Rules, tuple[float, float]] = {}
    rounding, started, spent = 64 * assets * EPSILON * conditional.scale, clock.now(), 0.0
    while entrants:
        rules = min(entrants, key=lambda entrant: entrant.cost * (4 if entrant.statistical and spent < 1e5 else 1))
        now = clock.now()
        if rules.cost == math.inf or (standings and now + 1.3 * (now - started) * rules.cost / spent > deadline):
            entrants.remove(rules)
            continue
        spent += rules.cost
        rules.advance()
        value, error = map(float, rules.errors([_controlled(row, assets) for row in rules.rows]))
        floor = rounding * rules.magnification
        standings[rules] = error + floor, value
        if error + floor <= allowed or error < rounding:
            break
        if error < floor:
            entrants.remove(rules)
    rules = min(standings, key=standings.__getitem__)
    return rules, standings[rules][1], standings[rules][0]


def _estimate(condition: Conditioner, problem: MultiProblem, goal: Goal) -> Estimate:
    law = Terminal.of(problem)
    check_deviations(law.deviations.tolist())
    conditional = condition(problem, law)
    dimensions = conditional.loadings.shape[1]
    halves = (conditional.loadings**2).sum(axis=1, keepdims=True) / 2
    wants_bends = not {"gamma", "vega", "theta"}.isdisjoint(goal.greeks)
    summed = (_tilted if halves.max() > _HEAVY / 2 else _plain)(conditional, halves, wants_bends)
    rules, value, error = _race(summed, conditional, goal.tolerance / law.discount, goal.deadline)
    if conditional.is_integral and not isinstance(rules, TensorRules):
        # These rules keep one fineness, so its error is measured apart.
        probe, used = (np.random.default_rng(2).standard_normal((dimensions, 16)), np.full(16, 1 / 16)), rules.fineness
        error += 2 * abs(summed(*probe, used + 3)[0] - summed(*probe, used)[0])
    greeks = _greeks(problem, goal.greeks, rules, law.discount * np.array(rules.rows)) if goal.greeks else {}
    settings = {"rule": rules.name, "points": rules.points}
    kind = "statistical" if rules.statistical else "discretisation"
    return Estimate(law.discount * value, law.discount * error, kind, greeks, settings)


def _greeks(problem: MultiProblem, names: tuple[str, ...], rules: Rules, rows: Array) -> dict[str, Bounded | None]:
    assets = problem.spots.size
    bends = rows[:, 2 * assets + 1 :].reshape(len(rows), assets, -1)
    greeks: dict[str, Bounded | None] = {}
    for name, values in european_greeks(problem, names, rows[:, 0], rows[:, 1 : assets + 1], bends).items():
        value, bound = rules.errors(list(values))
        # The level was chosen for the price, so one entry's changes may be small by accident where another's are not.
        shared = 0.0 if rules.statistical else float(np.max(bound)) / 4
        greeks[name] = value, 1.5 * bound + shared + 1e-11 * rules.magnification * float(np.abs(value).max())
    return greeks


def _by_volatility(condition: Conditioner, problem: MultiProblem, goal: Goal, base: Estimate) -> dict[str, Bounded]:
    """Vanna and volga, as third-order forward differences of delta and vega; none if time runs out."""
    assets, axes = problem.spots.size, Axes(problem)
    found = {name: np.empty((2, assets, assets)) for name in ("delta", "vega")}
    fraction = min(max((base.error / problem.size) ** (1 / 3), 1e-3), 0.05)
    for asset in range(assets):
        step, runs = fraction * axes["volatility", asset].scale, [base]
        for count in (1, 2, 3):
            if clock.now() > goal.deadline:
                return {}
            runs.append(_estimate(condition, moved(problem, ((("volatility", asset), count * step),)), goal))
        for name, matrix in found.items():
            values, errors = np.array([run.greeks[name] for run in runs]).swapaxes(0, 1)
            third, weights = np.array([-1, 3, -3, 1]) / 3 @ values, np.array([-11, 18, -9, 2]) / 6
            matrix[:, :, asset] = weights @ values / step, (np.abs(weights) @ errors + 2 * np.abs(third)) / step
    return {"vanna": (found["delta"][0], found["delta"][1]), "volga": (found["vega"][0], found["vega"][1])}


def solve_conditionally(condition: Conditioner, problem: MultiProblem, goal: Goal) -> Estimate:
    """The price and all Greeks of a European, from its value given the outer factors."""
    if "vanna" not in goal.greeks and "volga" not in goal.greeks:
        return _estimate(condition, problem, goal)
    now, wider = clock.now(), goal._replace(greeks=(*goal.greeks, "delta", "vega"))
    base = _estimate(condition, problem, wider._replace(deadline=now + (goal.deadline - now) / 2))
    bumped = wider._replace(tolerance=max(goal.tolerance, base.error), greeks=("delta", "vega"))
    greeks = {**base.greeks, **_by_volatility(condition, problem, bumped, base)}
    return base._replace(greeks={name: greeks[name] for name in goal.greeks if name in greeks})
