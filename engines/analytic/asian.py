"""Asians with a formula: a geometric average of a lognormal stock, and an average that is sure to end in the money."""

import math
from typing import Any

import numpy as np
from scipy.special import exprel

from engines.accuracy import exact
from engines.analytic.black import black
from engines.analytic.terminal import rounding
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.jit import Array
from engines.terms.curves import SAME_TIME, merge_times
from engines.terms.models import BlackScholes
from engines.terms.paths import Asian
from engines.terms.problem import Problem


def _weight_to_come(asian: Asian, times: Array) -> tuple[Array, Array]:
    """The weight of the observations still to come, at the start and at the end of each interval of `times`."""
    if asian.fixings is None:
        left: Any = asian.weight * (asian.expiry - np.maximum(times, asian.start))
        return left[:-1], left[1:]
    left = asian.weight * (asian.fixings.size - np.searchsorted(asian.fixings, times[:-1] + SAME_TIME))
    return left, left


def _geometric(problem: Problem[Any]) -> Sample:
    """Kemna and Vorst (1990), on curves: each log return counts in the average with the weight still to come."""
    asian, market, model = problem
    assert isinstance(model, BlackScholes)
    times = merge_times([0.0], problem.dates())
    early, late = _weight_to_come(asian, times)
    variances, carries = np.diff(model.variance.integrals(times)), np.diff(market.carries(times))
    drops = np.diff(np.log(market.growths(times))) - carries
    mean = asian.known(market.spot) + early[0] * math.log(market.spot)
    mean += float((early + late) / 2 @ (carries - variances / 2) + late @ drops)
    variance = float((early**2 + early * late + late**2) / 3 @ variances)
    average = math.exp(mean + variance / 2)
    if asian.strike is None:
        other = market.spot * float(market.growths(times[-1:])[0])
        apart = float(((1 - early) ** 2 + (1 - early) * (1 - late) + (1 - late) ** 2) / 3 @ variances)
        value = black(other, average, apart, asian.sign)
    else:
        other = asian.strike
        value = black(average, other, variance, asian.sign)
    discount = market.discount(asian.expiry)
    floor = rounding(problem, discount * (average + other) * (1 + abs(mean) + math.sqrt(times.size) / 4))
    return Sample(discount * value, floor=floor, noise=floor / 64)


def expected_average(problem: Problem[Asian]) -> float:
    """The mean of an arithmetic average, with no cash dividends."""
    asian, market = problem.contract, problem.market
    if asian.fixings is not None:
        total = market.growths(asian.fixings).sum()
    else:
        times = merge_times([asian.start], [date for date in problem.dates() if date > asian.start])
        total = market.growths(times[:-1]) @ (np.diff(times) * exprel(np.diff(market.carries(times))))
    return asian.known(market.spot) + asian.weight * market.spot * float(total)


def _settled(problem: Problem[Any]) -> Sample:
    asian, market = problem.contract, problem.market
    average = math.exp(asian.known(market.spot)) if asian.geometric else expected_average(problem)
    discount = market.discount(asian.expiry)
    floor = rounding(problem, 2 * discount * (average + asian.strike))
    return Sample(discount * max(asian.sign * (average - asian.strike), 0.0), floor=floor, noise=floor / 64)


def _is_settled(problem: Problem[Asian]) -> bool:
    """Whether it is already known on which side of the strike the average will end, so that no model is needed."""
    asian = problem.contract
    if asian.strike is None:
        return False
    if asian.fixings is not None and not asian.fixings.size:
        return True
    return not asian.geometric and not problem.market.has_cash_dividends and asian.past >= asian.strike


def _refuses(problem: Problem[Asian], method: Any) -> str | None:
    is_lognormal = isinstance(problem.model, BlackScholes) and not problem.market.has_cash_dividends
    if _is_settled(problem) or (problem.contract.geometric and is_lognormal):
        return None
    return "has formulas only for geometric averages under Black–Scholes, with no cash dividends"


def _solve(problem: Problem[Asian], method: Any, goal: Goal) -> Estimate:
    return exact(problem, _settled if _is_settled(problem) else _geometric, goal)


ENGINES = (Engine("asian_formula", "analytic", (Asian,), _refuses, _solve, rank=10, reach=1e-13),)
