"""Stulz's (1982) formulas for the larger or smaller of two assets, and the binary on the larger."""

import math

from engines import accuracy
from engines.analytic.multi_asset.one_lognormal import NOT_PLAIN, deviation_between
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.bivariate import bivariate_cdf
from engines.numerics.special import EPSILON
from engines.spec.methods import Method
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.terminal import Terminal

_PAYOFFS = ("max", "min", "best_of_cash", "binary_max")


def _score(forward: float, level: float, deviation: float) -> float:
    """Black's d₂. With no deviation, a tie counts as not above."""
    if level <= 0 or deviation == 0:
        return math.inf if forward > level else -math.inf
    return math.log(forward / level) / deviation - deviation / 2


def _sample(problem: MultiProblem) -> Sample:
    contract, law = problem.contract, Terminal.of(problem)
    forwards, deviations, rho = law.forwards.tolist(), law.deviations.tolist(), float(law.correlation[0, 1])
    sign, strike, side = contract.sign, contract.strike, -1.0 if contract.payoff == "min" else 1.0
    sine = math.sqrt((1 - rho) * (1 + rho))
    scores = [_score(forward, strike, deviation) for forward, deviation in zip(forwards, deviations, strict=True)]
    both = bivariate_cdf(-side * scores[0], -side * scores[1], rho, sine)
    chance = 1 - both if sign == side else both
    # A deviation near 0 magnifies the rounding of a score, but only a binary's value depends on that at first order.
    if contract.payoff == "binary_max":
        steepness = sum(1 / deviation for deviation in deviations if deviation)
        return Sample(law.discount * contract.cash * chance, floor=16 * EPSILON * contract.cash * (4 + steepness))
    apart = deviation_between(deviations[0], deviations[1], rho)
    lead = _score(forwards[0], forwards[1], apart)
    value = -sign * strike * chance + (strike if contract.payoff == "best_of_cash" else 0.0)
    for own, ahead in enumerate((lead + apart, -lead)):
        mine, other = deviations[own], deviations[1 - own]
        tilt, across = ((mine - rho * other) / apart, other * sine / apart) if apart else (0.0, 1.0)
        paid = bivariate_cdf(sign * (scores[own] + mine), side * ahead, sign * side * tilt, across)
        value += sign * forwards[own] * paid
    return Sample(law.discount * value, floor=64 * EPSILON * law.discount * (sum(forwards) + abs(strike)))


def _refuses(problem: MultiProblem, method: Method) -> str | None:
    if not problem.contract.is_plain:
        return NOT_PLAIN
    if problem.spots.size > 2 or problem.contract.payoff not in _PAYOFFS:
        return f"takes {', '.join(_PAYOFFS)} on two assets"
    return None


def _solve(problem: MultiProblem, method: Method, goal: Goal) -> Estimate:
    return accuracy.exact(problem, _sample, goal)


ENGINES = (Engine("stulz", "analytic", (Rainbow,), _refuses, _solve, rank=11, reach=1e-13),)
