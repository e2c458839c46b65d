"""Contracts with nothing left to chance: a sure payment, an expiry of 0, or a stock with no volatility."""

from typing import Any

import numpy as np

from engines.analytic.sure_path import SurePath
from engines.analytic.sure_value import sure_value
from engines.bumps import Axes, moved
from engines.convergence import SINGLE
from engines.engine import Bounded, Estimate, Goal, Sample
from engines.greeks import INPUTS, greeks_of, shape_of
from engines.numerics.special import EPSILON
from engines.terms.convertible import Convertible
from engines.terms.models import LocalVolatility
from engines.terms.multi_asset import MultiProblem
from engines.terms.options import Cash, Compound, Option
from engines.terms.paths import Asian, Lookback
from engines.terms.problem import AnyProblem


def applies(problem: AnyProblem) -> bool:
    expiry = problem.contract.expiry
    if expiry == 0 or isinstance(problem.contract, Cash):
        return True
    if isinstance(problem, MultiProblem):
        return not any(curve.integral(expiry) for curve in problem.variances)
    if problem.model.typical_variance(problem.market.spot, expiry) or isinstance(problem.contract, Convertible):
        return False
    return not (isinstance(problem.model, LocalVolatility) and problem.model.values.any())


def solve(problem: AnyProblem, goal: Goal) -> Estimate:
    sample = _sample(problem)
    known = _known_greeks(problem, goal.greeks) if goal.greeks else {}
    rest = goal._replace(greeks=tuple(name for name in goal.greeks if name not in known))
    # The value is smooth between kinks whose places are unknown: long steps are tried first, short ones near a kink.
    found: dict[str, Bounded | None] = {}
    for deviation in (0.1, 1e-3) if rest.greeks else ():
        for name, greek in greeks_of(problem, _sample, {0: sample}, SINGLE, rest, Axes(problem, deviation)).items():
            other = found.get(name)
            if greek and (not other or np.max(greek[1]) < np.max(other[1])):
                found[name] = greek
    return Estimate(sample.price, sample.floor, "rounding", found | known)


def _sample(problem: AnyProblem, level: int = 0) -> Sample:
    price = sure_value(problem)
    return Sample(price, floor=4 * (4 + len(problem.dates())) * EPSILON * (abs(price) + problem.size))


def _known_greeks(problem: AnyProblem, names: tuple[str, ...]) -> dict[str, Bounded | None]:
    """Those that are 0, and those that do not exist."""
    contract, on_kink = problem.contract, _is_on_kink(problem)
    known: dict[str, Bounded | None] = {}
    for name in names:
        zero = np.zeros(shape_of(problem, name))
        if isinstance(contract, Cash) and (
            "spot" in INPUTS[name] or "volatility" in INPUTS[name] or not contract.expiry
        ):
            known[name] = zero, zero
        elif contract.expiry == 0 and name not in ("delta", "gamma"):
            known[name] = None if name == "theta" else (zero, zero)
        elif on_kink:
            known[name] = None
        elif "volatility" in INPUTS[name]:
            is_flat = _is_linear(contract) if name == "volga" else not _rests_on_its_extreme(problem)
            known[name] = (zero, zero) if is_flat else None
    return known


def _is_on_kink(problem: AnyProblem) -> bool:
    """Whether the slopes on the two sides of a spot differ."""
    spots = problem.spots if isinstance(problem, MultiProblem) else [problem.market.spot]
    value = sure_value(problem)
    for asset, spot in enumerate(spots):
        step = 1e-8 * spot
        down, up = (sure_value(moved(problem, ((("spot", asset), shift),))) for shift in (-step, step))
        if abs(up + down - 2 * value) > 1e-12 * (problem.size + abs(value)):
            return True
    return False


def _is_linear(contract: Any) -> bool:
    """Whether, between kinks, the payoff is linear in the stock on fixed dates, so that variance leaves its mean."""
    if isinstance(contract, Option):
        return contract.exercise != "american" and not contract.barrier
    return isinstance(contract, Compound) or (isinstance(contract, Asian) and not contract.geometric)


def _rests_on_its_extreme(problem: AnyProblem) -> bool:
    """Whether a lookback's stock stands still, so that any volatility at all moves its extreme at first order."""
    if isinstance(problem, MultiProblem) or not isinstance(problem.contract, Lookback):
        return False
    return not SurePath.of(problem.market, problem.dates()).drifts.all()
