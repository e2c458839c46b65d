"""The real world of a hedge simulation: the times at which its paths stop, and how the stock gets to each."""

import math
from typing import NamedTuple

import numpy as np

from engines.hedging.spec import SimulationRequest
from engines.numerics.jit import Array
from engines.terms.curves import merge_times, positions
from engines.terms.models import BlackScholes
from engines.terms.options import Option
from engines.terms.problem import Problem

SPOTS = 700
_CHANCES_TO_EXERCISE = 200
"""An American's holder looks at least this often, however seldom the hedger does."""


class Step(NamedTuple):
    """The move to the time with this `number`. `arrived` is the stock before any dividend then, `stocks` after."""

    number: int
    start: float
    time: float
    departed: Array
    arrived: Array
    stocks: Array
    variance: Array | float
    """Of the stock's logarithm on the way."""
    draws: Array
    """Uniform numbers that settle whether a level was touched on the way."""

    def crosses(self, before: float, now: float) -> np.ndarray:
        """Whether a Brownian bridge met a level that moved from `before` to `now`."""
        rooms = np.log(self.departed / before) * np.log(self.arrived / now)
        is_met: np.ndarray = -2 * rooms >= self.variance * np.log(self.draws)
        return is_met


def stops_per_rebalance(problems: list[Problem[Option]], rebalances: int) -> int:
    is_american = any(problem.contract.exercise == "american" for problem in problems)
    return math.ceil(_CHANCES_TO_EXERCISE / rebalances) if is_american else 1


class World:
    """The part of the stock that the dividend model lets diffuse is lognormal, with the request's drift."""

    def __init__(self, request: SimulationRequest, problems: list[Problem[Option]], rebalances: int) -> None:
        first, market, model = min(problems, key=lambda problem: problem.contract.expiry)
        horizon, stride = first.expiry, stops_per_rebalance(problems, rebalances)
        equal = np.linspace(0.0, horizon, rebalances * stride + 1)
        self.times = times = merge_times(equal, [d for problem in problems for d in problem.dates() if d < horizon])
        self.market, self.rebalancing = market, set(positions(times, equal[:-1:stride]).tolist())
        believed = model.typical_variance(market.spot, horizon)
        if request.realised_volatility is not None:
            self.variances = request.realised_volatility**2 * np.diff(times)
        elif isinstance(model, BlackScholes):
            self.variances = np.diff(model.variance.integrals(times))
        else:
            self.variances = believed / horizon * np.diff(times)
        self.width = math.sqrt(max(self.variances.sum(), believed))
        self.growths = np.diff(market.carries(times)) if request.drift is None else request.drift * np.diff(times)
        self.discounts = np.exp(-market.rate.integrals(times))
        self.reinvested = np.exp(np.diff(market.dividend_yield.integrals(times)))
        self.offsets_before, self.offsets = market.offsets(times, before=True), market.offsets(times)
        self.drops: dict[int, tuple[float, float]] = {}
        if paid := market.dividends:
            sizes = zip(paid.fractions, paid.amounts, strict=True)
            self.drops = dict(zip(positions(times, paid.times), sizes, strict=True))

    def spots(self) -> Array:
        """Where the tables are kept: wide enough for every path, and densest where most of them are."""
        dropped = sum(fraction + amount / self.market.spot for fraction, amount in self.drops.values())
        reach = min(5.5 * self.width + self.width**2 / 2 + abs(self.growths.sum()) + min(dropped, 2.0), 20.0)
        return self.market.spot * np.exp(reach * np.sinh(np.linspace(-2, 2, SPOTS)) / math.sinh(2))

    def step(self, index: int, departed: Array, generator: np.random.Generator) -> Step:
        variance, least = self.variances[index - 1], 1e-12 * self.market.spot
        factors = np.exp(generator.normal(self.growths[index - 1] - variance / 2, math.sqrt(variance), departed.size))
        if self.offsets_before[index]:
            diffusing = departed - self.offsets[index - 1]
            arrived = np.maximum(diffusing * factors + self.offsets_before[index], least)
            variance = variance * diffusing**2 * factors / (departed * arrived)
        else:
            arrived = departed * factors
        stocks = arrived
        if index in self.drops:
            fraction, amount = self.drops[index]
            stocks = np.maximum(arrived * (1 - fraction) - amount, least)
        draws = 1 - generator.random(departed.size)
        return Step(index, self.times[index - 1], self.times[index], departed, arrived, stocks, variance, draws)
