"""A European's price and Greeks, each with a bound, from its value given the outer factors."""

from functools import partial
from typing import cast

import numpy as np

from engines import accuracy, clock
from engines.bumps import Axes, moved
from engines.engine import Bounded, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.numerics.cubature import MOST_NODES, Rules, TensorRules, product_rule
from engines.quadrature.multi_asset.checks import check_deviations, check_rule
from engines.quadrature.multi_asset.conditional import Conditioner, controlled, plain, race
from engines.spec.methods import QuadratureMethod
from engines.spec.result import ErrorKind
from engines.terms.multi_asset import MultiProblem
from engines.terms.terminal import Terminal, european_greeks

OPTIONS = frozenset({"rule", "points"})

_MOST_POINTS = 2e7


def _estimate(condition: Conditioner, problem: MultiProblem, goal: Goal) -> Estimate:
    law = Terminal.of(problem)
    check_deviations(law.deviations.tolist())
    conditional, allowed = condition(problem, law), goal.tolerance / law.discount
    rules, (error, value, unseen) = race(conditional, law.deviations, goal.greeks, allowed, goal.deadline)
    if conditional.is_integral and not isinstance(rules, TensorRules):
        # These rules keep one fineness, so its error is measured apart.
        probe = np.random.default_rng(2).standard_normal((rules.dimensions, 16)), np.full(16, 1 / 16)
        inner = 2 * abs(rules.summed(*probe, rules.fineness + 3)[0] - rules.summed(*probe, rules.fineness)[0])
        error, unseen = error + float(inner), unseen + float(inner)
    greeks = _greeks(problem, law, goal.greeks, rules, unseen) if goal.greeks else {}
    settings = {"rule": rules.name, "points": rules.points}
    kind: ErrorKind = "statistical" if rules.statistical else "discretisation"
    return Estimate(law.discount * value, law.discount * error, kind, greeks, settings)


def _greeks(
    problem: MultiProblem, law: Terminal, names: tuple[str, ...], rules: Rules, unseen: float
) -> dict[str, Bounded | None]:
    assets, rows = problem.spots.size, np.array(rules.rows)
    prices = law.discount * np.array([controlled(row, assets) for row in rows])
    slopes = law.discount * rows[:, 1 : assets + 1] / rows[:, assets + 1 : 2 * assets + 1]
    bends = law.discount * rows[:, 2 * assets + 1 :].reshape(len(rows), assets, -1)
    steepness, unseen = 4 / np.clip(law.deviations, law.deviations.max() / 10, 0.5), unseen * law.discount
    floors = european_greeks(problem, names, np.array(0.0), unseen * steepness, unseen * np.diag(steepness**2))
    greeks: dict[str, Bounded | None] = {}
    for name, values in european_greeks(problem, names, prices, slopes, bends).items():
        value, bound = rules.errors(list(values))
        # The level was chosen for the price, and one of many entries may well look settled by accident.
        greeks[name] = value, 1.5 * bound + np.max(bound) / 4 + np.abs(floors[name]).max()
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
            bumped = cast(MultiProblem, moved(problem, ((("volatility", asset), count * step),)))
            runs.append(_estimate(condition, bumped, goal))
        for name, matrix in found.items():
            values, errors = np.array([run.greeks[name] for run in runs]).swapaxes(0, 1)
            third, weights = np.array([-1, 3, -3, 1]) / 3 @ values, np.array([-11, 18, -9, 2]) / 6
            matrix[:, :, asset] = weights @ values / step, (np.abs(weights) @ errors + 2 * np.abs(third)) / step
    return {"vanna": (found["delta"][0], found["delta"][1]), "volga": (found["vega"][0], found["vega"][1])}


def _product_rule(condition: Conditioner, points: int, goal: Goal, problem: MultiProblem) -> Sample:
    """The Gauss–Hermite rule with `points` nodes along every outer factor, and no control."""
    law = Terminal.of(problem)
    check_deviations(law.deviations.tolist())
    conditional = condition(problem, law)
    assets, dimensions = conditional.loadings.shape
    most = min(
        MOST_NODES, int((_MOST_POINTS / (100 if conditional.is_integral else 1) / assets) ** (1 / max(dimensions, 1)))
    )
    if points > most:
        raise Refusal("/method/points", f"must be {most} or less, as it applies to each of {dimensions} factors")
    row = law.discount * product_rule(plain(conditional, True), (points,) * dimensions, 3)
    slopes, bends = row[1 : assets + 1], row[2 * assets + 1 :].reshape(assets, assets)
    greeks = european_greeks(problem, goal.greeks, row[0], slopes, bends)
    return Sample(float(row[0]), greeks, settings={"rule": "gauss", "points": points})


def solve_conditionally(
    condition: Conditioner, problem: MultiProblem, method: QuadratureMethod, goal: Goal
) -> Estimate:
    """The price and all Greeks of a European, from its value given the outer factors."""
    check_rule(method)
    if method.points:
        return accuracy.fixed(problem, partial(_product_rule, condition, method.points, goal), goal)
    if "vanna" not in goal.greeks and "volga" not in goal.greeks:
        return _estimate(condition, problem, goal)
    now, wider = clock.now(), goal._replace(greeks=(*goal.greeks, "delta", "vega"))
    base = _estimate(condition, problem, wider._replace(deadline=now + (goal.deadline - now) / 2))
    bumped = wider._replace(tolerance=max(goal.tolerance, base.error), greeks=("delta", "vega"))
    greeks = {**base.greeks, **_by_volatility(condition, problem, bumped, base)}
    return base._replace(greeks={name: greeks[name] for name in goal.greeks if name in greeks})
