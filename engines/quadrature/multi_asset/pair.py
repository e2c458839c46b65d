"""Any European payoff on two assets, to near rounding, at any correlation.

Continuous barriers on one of them change only its density at expiry, which the method of images gives.
"""

import math
from functools import partial

import numpy as np

from engines import accuracy
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.numerics.jit import Array
from engines.numerics.special import EPSILON
from engines.quadrature.multi_asset.checks import check_deviations, check_rule
from engines.quadrature.multi_asset.pair_kernel import REACH, integrate
from engines.spec.methods import Method
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.pair_payoff import BASKET, FIRST, GEOMETRIC, KIND, SECOND, STRIKE, pair_terms
from engines.terms.terminal import Terminal

_FREE = np.array([[1.0, 0.0, 0.0]])


def _watched(contract: Rainbow) -> list[int]:
    return [asset for asset, corridor in enumerate(contract.corridors) if corridor.exists]


def _images(start: float, floors: tuple[float, float], ceilings: tuple[float, float]) -> Array:
    """The chance that a Brownian bridge of unit variance from `start` to z stays between two lines (Anderson 1960).

    Each line is given by its two ends, and may be infinite. The result is rows (weight, a, b) of Σ weight·e^(a + b·z).
    """
    rows = [[1.0, 0.0, 0.0]]
    for near, far in (floors, ceilings):
        if math.isfinite(near):
            rows.append([-1.0, 2 * (start - near) * far, -2 * (start - near)])
    first, last, height = ceilings[0] - floors[0], ceilings[1] - floors[1], start - floors[0]
    count = math.ceil(math.sqrt(22 / (first * last))) + 1 if math.isfinite(first) else 0
    if count > 2000:
        raise Refusal("/contract/barriers", "the corridor is too narrow for the method of images")
    for n in range(-count, count + 1):
        if n:
            rows.append([1.0, -2 * n * (n * first * last - first * floors[1] - last * height), -2 * n * first])
        if n not in (0, -1):
            across = 2 * (n * first + height)
            rows.append([-1.0, -across * (n * last - floors[1]), -across])
    return np.array(rows)


def _edges(terms: Array, mean: float, deviation: float, low: float, high: float) -> Array:
    """`low`, `high`, and between them the values of z at which the payoff may have a kink whatever y is."""
    first, strike = terms[FIRST], terms[STRIKE]
    levels = [first - strike, first, first + strike]
    if terms[KIND] == BASKET:
        levels = [strike / first] if first else []
    inner = [(math.log(level) - mean) / deviation for level in levels if level > 0 and deviation > 0]
    return np.array(sorted({low, high, *(z for z in inner if low < z < high)}))


def _sample(first: int, problem: MultiProblem) -> Sample:
    contract, law = problem.contract, Terminal.of(problem)
    terms, rho = pair_terms(contract, first), float(law.correlation[0, 1])
    own, other = float(law.deviations[first]), float(law.deviations[1 - first])
    means = (np.log(law.forwards) - law.deviations**2 / 2).tolist()
    mean, coupling = means[first], rho * other
    tilts = [0.0, own, coupling]
    scale = abs(contract.strike) + float(np.abs(contract.strikes).sum())
    if terms[KIND] == GEOMETRIC:
        tilts.append(terms[FIRST] * own + terms[SECOND] * coupling)
        spread = tilts[-1] ** 2 + (terms[SECOND] * other) ** 2 * (1 - rho * rho)
        scale += math.exp(contract.weights @ means + spread / 2)
    else:
        scale += float(law.forwards @ np.abs(contract.weights) if terms[KIND] == BASKET else law.forwards.sum())
    if contract.payoff == "binary_max":
        scale = contract.cash
    check_deviations([own, other, *tilts])
    low, high, images = min(tilts) - REACH, max(tilts) + REACH, _FREE
    if contract.corridors:
        corridor = contract.corridors[first]
        floors, ceilings = (
            tuple((math.log(at) - mean) / own if at else -math.inf for at in (level.at(0.0), level.at(contract.expiry)))
            for level in corridor
        )
        start = (math.log(problem.spots[first]) - mean) / own
        images = _images(start, (floors[0], floors[1]), (ceilings[0], ceilings[1]))
        low, high = max(low, floors[1]), min(high, ceilings[1])
    shape = np.array([mean, own, means[1 - first], coupling, other * math.sqrt((1 - rho) * (1 + rho))])
    # Rounding of a log price is magnified by the steepness of a binary or of an image.
    steepness = sum(1 / d for d in (own, other) if d) if contract.corridors or contract.payoff == "binary_max" else 0.0
    rounding = EPSILON * scale * (16 + len(images) + steepness + 4 * max(own, other) ** 2)
    value = error = 0.0
    if low < high:
        value, error = integrate(terms, shape, images, _edges(terms, mean, own, low, high), 8 * rounding)
    floor = law.discount * (error + 16 * rounding)
    return Sample(law.discount * value, floor=floor, noise=floor / 8, settings={"rule": "gauss"})


def _refuses(problem: MultiProblem, method: Method) -> str | None:
    contract = problem.contract
    if problem.spots.size > 2 or contract.exercise != "european":
        return "takes European options on two assets"
    if not contract.corridors:
        return None
    watched, expiry = _watched(contract), contract.expiry
    if len(watched) > 1 or contract.monitoring is not None or contract.corridors[watched[0]].knots:
        return "takes only continuous barriers without steps, on one of the assets"
    curves = (problem.rate, problem.dividend_yields[watched[0]], *problem.variances)
    if not all(curve.is_flat(expiry) for curve in curves) or not problem.variances[watched[0]].integral(expiry):
        return "takes barriers only in a flat market with volatility"
    return None


def _solve(problem: MultiProblem, method: Method, goal: Goal) -> Estimate:
    check_rule(method)
    variances = [curve.integral(problem.contract.expiry) for curve in problem.variances]
    # The calmer asset goes outside, which leaves the inner integral the more smoothing to do.
    first = (*_watched(problem.contract), int(variances[1] < variances[0]))[0]
    return accuracy.exact(problem, partial(_sample, first), goal, "discretisation")


ENGINES = (
    Engine("two_asset_quadrature", "quadrature", (Rainbow,), _refuses, _solve, 20, frozenset({"rule"}), reach=1e-12),
)
