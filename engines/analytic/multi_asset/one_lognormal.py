"""Payoffs that come down to Black's formula: geometric baskets, Margrabe's (1978) exchange, Kirk's approximation."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from engines import accuracy
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.numerics.bivariate import cdf
from engines.numerics.jit import Array
from engines.numerics.special import EPSILON, INVERSE_ROOT_TWO_PI
from engines.spec.methods import ApproximationMethod, Method
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.terminal import Terminal, european_greeks

NOT_PLAIN = "takes only European options without barriers on several assets"


def black_parts(sign: float, forward: float, strike: float, deviation: float) -> tuple[float, float, float]:
    """(a, b, c) of an undiscounted option on a lognormal: it is worth a − b, with F·∂/∂F = a and F²·∂²/∂F² = c."""
    if strike <= 0 or forward <= 0 or deviation == 0:
        share = sign * (sign * (forward - strike) > 0)
        return share * forward, share * strike, 0.0
    d = math.log(forward / strike) / deviation + deviation / 2
    bend = forward * INVERSE_ROOT_TWO_PI * math.exp(-d * d / 2) / deviation
    return sign * forward * cdf(sign * d), sign * strike * cdf(sign * (d - deviation)), bend


def deviation_between(first: float, second: float, correlation: float) -> float:
    """The deviation of a difference, without cancellation at a correlation of 1."""
    return math.sqrt((first - second) ** 2 + 2 * first * second * (1 - correlation))


def _sample(problem: MultiProblem, names: tuple[str, ...], price: float, slopes: Array, bends: Array) -> Sample:
    floor = 32 * EPSILON * (problem.spots.size * float(np.abs(slopes).sum()) + abs(price) + problem.size)
    return Sample(price, european_greeks(problem, names, np.array(price), slopes, bends), floor)


def _geometric(names: tuple[str, ...], problem: MultiProblem) -> Sample:
    contract, law = problem.contract, Terminal.of(problem)
    weights, exposures = contract.weights, contract.weights * law.deviations
    variance = float(exposures @ law.correlation @ exposures)
    if variance < 4 * EPSILON * exposures @ exposures:
        variance = 0.0
    forward = math.exp(weights @ (np.log(law.forwards) - law.deviations**2 / 2) + variance / 2)
    held, owed, bend = black_parts(contract.sign, forward, contract.strike, math.sqrt(variance))
    bends = (held + bend) * np.outer(weights, weights) - held * np.diag(weights)
    discount = law.discount
    return _sample(problem, names, discount * (held - owed), discount * held * weights, discount * bends)


def _linear_legs(contract: Rainbow) -> list[int] | None:
    """The assets of a basket that is an exchange, or an option on one asset; none if it is sure to pay or not to."""
    weights = contract.weights.tolist()
    amounts = [*weights, -contract.strike]
    if min(amounts) >= 0 or max(amounts) <= 0:
        return []
    legs = [leg for leg, weight in enumerate(weights) if weight]
    return legs if len(legs) == 1 or (len(legs) == 2 and contract.strike == 0) else None


def _linear(names: tuple[str, ...], problem: MultiProblem) -> Sample:
    contract, law = problem.contract, Terminal.of(problem)
    amounts = contract.sign * law.discount * contract.weights * law.forwards
    money, legs = -contract.sign * law.discount * contract.strike, _linear_legs(contract)
    bends = np.zeros_like(law.correlation)
    if not legs:
        pays = float(amounts.sum() + money > 0)
        return _sample(problem, names, pays * float(amounts.sum() + money), pays * amounts, bends)
    first, last = legs[0], legs[-1]
    side, deviation, other = math.copysign(1.0, amounts[first]), law.deviations[first], money
    if last != first:
        deviation = deviation_between(deviation, law.deviations[last], law.correlation[first, last])
        other = amounts[last]
    held, owed, bend = black_parts(side, abs(amounts[first]), abs(other), deviation)
    slopes = np.zeros_like(amounts)
    slopes[last], bends[first, last], bends[last, first] = -owed, -bend, -bend
    slopes[first], bends[first, first], bends[last, last] = held, bend, bend
    return _sample(problem, names, float(held - owed), slopes, bends)


def _straddles(names: tuple[str, ...], problem: MultiProblem) -> Sample:
    """A pyramid with no positive strike: a call is a straddle on each asset less the strike, and a put is nothing."""
    contract, law = problem.contract, Terminal.of(problem)
    legs = list(zip(law.forwards, contract.strikes, law.deviations, strict=True))
    parts = np.array([[black_parts(sign, *leg) for leg in legs] for sign in (1.0, -1.0)]).sum(axis=0)
    weight = law.discount * (contract.sign > 0)
    held, owed, bends = weight * parts.T
    return _sample(problem, names, float((held - owed).sum() - weight * contract.strike), held, np.diag(bends))


def _formula(contract: Rainbow) -> Callable[[tuple[str, ...], MultiProblem], Sample] | None:
    if contract.payoff == "basket":
        return None if _linear_legs(contract) is None else _linear
    if contract.payoff == "pyramid":
        return None if contract.strike > 0 else _straddles
    return _geometric if contract.payoff == "geometric_basket" else None


def _refuses(problem: MultiProblem, method: Method) -> str | None:
    if not problem.contract.is_plain:
        return NOT_PLAIN
    return None if _formula(problem.contract) else "takes geometric baskets and exchange options"


def _solve(problem: MultiProblem, method: Method, goal: Goal) -> Estimate:
    formula = _formula(problem.contract)
    assert formula
    return accuracy.exact(problem, partial(formula, goal.greeks), goal)


def _kirk(problem: MultiProblem) -> Sample:
    """Kirk (1995): the short leg plus the strike is taken to be lognormal. If that sum is not positive, the long leg
    less the strike is.
    """
    contract, law = problem.contract, Terminal.of(problem)
    long = int(contract.weights.argmax())
    bought, sold = (abs(float(contract.weights[leg] * law.forwards[leg])) for leg in (long, 1 - long))
    first, second, strike = law.deviations[long], law.deviations[1 - long], contract.strike
    if sold + strike > 0:
        sold, second = sold + strike, second * sold / (sold + strike)
    else:
        bought, first = bought - strike, first * bought / (bought - strike)
    held, owed, _ = black_parts(contract.sign, bought, sold, deviation_between(first, second, law.correlation[0, 1]))
    return Sample(law.discount * (held - owed), settings={"formula": "kirk"})


def _kirk_refuses(problem: MultiProblem, method: Method) -> str | None:
    contract = problem.contract
    if contract.is_plain and contract.payoff == "basket" and contract.weights.size == 2 and contract.weights.prod() < 0:
        return None
    return "takes only European spreads on two assets, without barriers"


def _solve_kirk(problem: MultiProblem, method: ApproximationMethod, goal: Goal) -> Estimate:
    if method.formula not in (None, "kirk"):
        raise Refusal("/method/formula", "must be kirk for a spread")
    return accuracy.fixed(problem, _kirk, goal, "approximation")


ENGINES = (
    Engine("one_lognormal", "analytic", (Rainbow,), _refuses, _solve, rank=10, reach=1e-13),
    Engine(
        "kirk", "approximation", (Rainbow,), _kirk_refuses, _solve_kirk, 10, frozenset({"formula"}), auto=False
    ),
)  # fmt: skip
