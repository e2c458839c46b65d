"""European payoffs where the stock at expiry is lognormal, or a mixture of lognormals.

Black–Scholes (1973) is one component, Brigo–Mercurio (2002) a few, and Merton (1976) one for each number of jumps.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.accuracy import exact
from engines.analytic.black import claim
from engines.analytic.terminal import rounding, terminal_claim, why_not_terminal
from engines.engine import Engine, Estimate, Goal, Sample
from engines.greeks import theta_from_equation
from engines.numerics.jit import Array, kernel
from engines.terms.models import BlackScholes, LognormalMixture, Merton
from engines.terms.options import Option
from engines.terms.problem import Problem

_MOST_JUMPS = 1e5


class _Components(NamedTuple):
    """Each lognormal's weight, the logarithm of its mean over the forward, and its log variance."""

    log_weights: Array
    log_means: Array
    variances: Array


def _components(model: Merton | LognormalMixture, expiry: float) -> _Components:
    if isinstance(model, LognormalMixture):
        return _Components(np.log(model.weights), np.zeros(model.weights.size), model.volatilities**2 * expiry)
    mean = max(model.jump_intensity * expiry, 1e-300)
    # The count is Poisson under the share measure too, with another mean; the terms must cover both.
    fewest, most = sorted((mean, mean * (1 + model.mean_jump)))
    counts = np.arange(max(int(fewest - 9 * math.sqrt(fewest)), 0), int(most + 9 * math.sqrt(most)) + 18)
    log_weights = counts * math.log(mean) - mean - np.array([math.lgamma(count + 1) for count in counts.tolist()])
    log_means = counts * (model.jump_mean + model.jump_volatility**2 / 2) - mean * model.mean_jump
    return _Components(log_weights, log_means, model.variance.integral(expiry) + counts * model.jump_volatility**2)


@kernel
def _mixed(
    log_weights: Array, log_means: Array, variances: Array, forward: float, strike: float, sign: float,
    shares: float, money: float,
) -> tuple[float, float, float, float]:  # fmt: skip
    value = first = second = size = 0.0
    for i in range(variances.size):
        # Scaling the stock and the strike alike keeps a huge mean with a tiny weight within range.
        shrink = math.exp(-min(max(log_means[i], 0.0), 700.0))
        weight = math.exp(log_weights[i] + max(log_means[i], 0.0))
        mean = forward * math.exp(min(log_means[i], 0.0))
        part = claim(mean, strike * shrink, variances[i], sign, shares, money * shrink)
        value, first, second = value + weight * part[0], first + weight * part[1], second + weight * part[2]
        size += weight * part[3]
    return value, first, second, size


def european_sample(problem: Problem[Option], with_greeks: bool = False) -> Sample:
    market, model, expiry = problem.market, problem.model, problem.contract.expiry
    forward, discount, strike, sign, shares, money = terminal_claim(problem)
    if isinstance(model, BlackScholes):
        value, first, second, size = claim(forward, strike, model.variance.integral(expiry), sign, shares, money)
    else:
        assert isinstance(model, (Merton, LognormalMixture))
        components = _components(model, expiry)
        value, first, second, size = _mixed(*components, forward, strike, sign, shares, money)
        size *= 1 + components.variances.size**2 / 300  # A Poisson weight is a difference of large logarithms.
    price, floor = discount * value, rounding(problem, discount * size)
    if not with_greeks:
        return Sample(price, floor=floor, noise=floor / 64)
    spot = market.diffusing_spot
    greeks = {"delta": discount * first / spot, "gamma": discount * second / spot**2}
    if not market.has_cash_dividends:
        greeks |= {"rho": expiry * (discount * first - price), "dividend_rho": -expiry * discount * first}
    if not isinstance(model, LognormalMixture) and not model.variance.times:
        greeks["vega"] = discount * second * math.sqrt(model.variance.forwards[0]) * expiry
    if isinstance(model, BlackScholes):
        greeks["theta"] = theta_from_equation(problem, price, greeks["delta"], greeks["gamma"])
    return Sample(price, greeks, floor, floor / 64)


def _refuses(problem: Problem[Option], method: Any) -> str | None:
    model = problem.model
    if not isinstance(model, (BlackScholes, Merton, LognormalMixture)):
        return "has no formula under this model"
    if isinstance(model, Merton) and model.most_jumps(problem.contract.expiry) > _MOST_JUMPS:
        return f"sums at most {_MOST_JUMPS:,.0f} expected jumps"
    return why_not_terminal(problem)


def _solve(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    return exact(problem, lambda moved: european_sample(moved, moved is problem and bool(goal.greeks)), goal)


ENGINES = (Engine("european_formula", "analytic", (Option,), _refuses, _solve, rank=1, reach=1e-14),)
