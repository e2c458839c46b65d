"""European payoffs under CEV, by the non-central chi-squared law (Schroder 1989). Curves enter as a change of time."""

import math
from typing import Any

import numpy as np
from scipy.special import chndtr, exprel

from engines.accuracy import exact
from engines.analytic.european import european_sample
from engines.analytic.terminal import rounding, terminal_claim, why_not_terminal
from engines.engine import Engine, Estimate, Goal, Sample
from engines.terms.curves import Curve, merge_times
from engines.terms.models import BlackScholes, Cev
from engines.terms.options import Option
from engines.terms.problem import Problem

_LARGEST_ARGUMENT = 1e7
"""Past this the law's series is slow and loses digits; the stock is then all but lognormal, and a grid does well."""


def _argument(problem: Problem[Option], model: Cev) -> float:
    """The chi-squared variable that stands for the spot: 1/(1 − β)² over the variance in changed time."""
    market, power = problem.market, 2 * (model.beta - 1)
    times = merge_times([0.0, problem.contract.expiry], market.dates(problem.contract.expiry))
    pieces = market.growths(times[:-1]) ** power * np.diff(times) * exprel(power * np.diff(market.carries(times)))
    variance = model.spot_variance(market.diffusing_spot) * float(pieces.sum())
    return 1 / max((1 - model.beta) ** 2 * variance, 1e-300)


def _sample(problem: Problem[Option]) -> Sample:
    model: Any = problem.model
    if model.beta == 1:
        return european_sample(problem._replace(model=BlackScholes(Curve((model.volatility**2,)))))
    terms, at_spot = terminal_claim(problem), _argument(problem, model)
    freedom = 1 / (1 - model.beta)
    if terms.strike < 0:
        in_shares = in_money = 1.0
    elif (at_strike := at_spot * (terms.strike / terms.forward) ** (2 / freedom)) > (
        at_spot**0.5 + 40
    ) ** 2 + 4 * freedom:
        in_shares = in_money = 0.0
    else:
        in_shares, in_money = 1 - chndtr(at_strike, freedom + 2, at_spot), chndtr(at_spot, freedom, at_strike)
    price = terms.from_probabilities(in_shares, in_money)
    if terms.strike == 0 and terms.sign < 0:  # Absorbed at 0, the stock is not strictly below the strike.
        price = 0.0
    floor = rounding(problem, terms.size * (8 + math.sqrt(at_spot)))
    return Sample(price, floor=floor, noise=floor / 64)


def _refuses(problem: Problem[Option], method: Any) -> str | None:
    model = problem.model
    if not isinstance(model, Cev):
        return "has no formula under this model"
    if model.beta < 1 and not _argument(problem, model) < _LARGEST_ARGUMENT:
        return "loses accuracy for a CEV stock this near to lognormal"
    return why_not_terminal(problem)


def _solve(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    return exact(problem, _sample, goal)


ENGINES = (Engine("cev_formula", "analytic", (Option,), _refuses, _solve, rank=10, reach=1e-12),)
