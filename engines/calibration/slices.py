"""Prices a whole expiry's quotes at once, under a local volatility that is constant in time between expiries."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from engines.calibration.diffusion import carry_backward, carry_forward
from engines.numerics.jit import Array
from engines.terms.curves import SAME_TIME, merge_times
from engines.terms.market import Market


class Stretch(NamedTuple):
    """A time over which nothing changes. `slice` counts the expiries before it; a dividend may end it."""

    start: float
    end: float
    slice: int
    drift: float
    rate: float
    fraction: float
    amount: float


def stretches(market: Market, expiries: list[float]) -> list[Stretch]:
    """From valuation to the last of `expiries`. The first is cut finer, because the density starts as a point."""
    dates = [*expiries, *market.dates(expiries[-1])]
    edges = merge_times([0.0, min(dates) / 64, min(dates) / 8], dates).tolist()
    paid, found = market.dividends, []
    for start, end in pairwise(edges):
        fraction = amount = 0.0
        for i in () if paid is None else np.flatnonzero(np.abs(paid.times - end) <= 2 * SAME_TIME):
            assert paid
            fraction, amount = paid.fractions[i], paid.amounts[i] * (paid.model == "spot")
        rate, before = market.rate.at(start), int(np.searchsorted(expiries, start + 2 * SAME_TIME))
        found.append(Stretch(start, end, before, rate - market.dividend_yield.at(start), rate, fraction, amount))
    return found


def concentrated(centre: float, width: float, low: float, high: float, count: int) -> Array:
    """About `count` levels from `low` to `high`. One is `centre`; they are densest within a log `width` of it."""
    first, last = (math.asinh(math.log(end / centre) / width) for end in (low, high))
    step = (last - first) / count
    places = step * np.arange(math.floor(first / step), math.ceil(last / step) + 1)
    levels: Array = centre * np.exp(width * np.sinh(places))
    return levels


def _reading(stocks: Array, places: Array) -> csr_array:
    """The matrix that reads values at `places` off the nodes, by the parabola through the nearest three."""
    middle = np.searchsorted(stocks, places).clip(1, stocks.size - 2)
    columns = middle[:, None] + np.arange(-1, 2)
    a, b, c = (stocks[columns] - places[:, None]).T
    weights = np.stack([b * c / ((a - b) * (a - c)), a * c / ((b - a) * (b - c)), a * b / ((c - a) * (c - b))], axis=1)
    return csr_array((weights.ravel(), columns.ravel(), np.arange(0, columns.size + 1, 3)), (places.size, stocks.size))


def _after_dividend(stocks: Array, stretch: Stretch) -> csr_array:
    return _reading(stocks, np.maximum(stocks * (1 - stretch.fraction) - stretch.amount, 0.0))


def point_mass(stocks: Array, spot: float) -> Array:
    """The probabilities at valuation, as one column."""
    return np.ascontiguousarray(_reading(stocks, np.array([spot])).toarray().T)


def advanced(
    masses: Array, stocks: Array, volatilities: Array, shapes: Array, over: list[Stretch]
) -> tuple[Array, Array]:
    """The probabilities after some stretches of one slice, and their derivatives along the columns of `shapes`."""
    masses, slopes = masses.copy(), np.zeros_like(shapes)
    for stretch in over:
        length = stretch.end - stretch.start
        count = 3 + math.ceil(14 * length / stretch.end)
        carry_forward(masses, slopes, stocks, volatilities, shapes, stretch.drift, length / count, count)
        if stretch.fraction or stretch.amount:
            moved = _after_dividend(stocks, stretch).T
            masses, slopes = moved @ masses, np.ascontiguousarray(moved @ slopes)
    return masses, slopes


def payoffs(stocks: Array, strikes: Array, signs: Array) -> Array:
    """A column for each option, averaged over a cell near its strike so that where that falls does not matter."""
    excess = signs * (stocks[:, None] - strikes)
    cells = np.gradient(stocks)[np.searchsorted(stocks, strikes).clip(1, stocks.size - 1)]
    return np.where(np.abs(excess) < cells / 2, (excess + cells / 2) ** 2 / (2 * cells), np.maximum(excess, 0.0))


def exercise_premiums(
    market: Market, stocks: Array, volatilities: list[Array], over: list[Stretch], strikes: Array, signs: Array
) -> Array:
    """American less European, for each strike: Bermudans at two spacings, extrapolated. `volatilities` is by slice."""
    expiry, count, found = over[-1].end, strikes.size, []
    final = np.tile(payoffs(stocks, strikes - market.offsets(np.array([expiry])), signs), 2)
    for refinement in (1, 2):
        values = final.copy()
        for stretch in reversed(over):
            times = np.linspace(
                stretch.end, stretch.start, 1 + refinement * math.ceil(30 * (stretch.end - stretch.start) / expiry)
            )
            if stretch.fraction or stretch.amount:
                values = np.ascontiguousarray(_after_dividend(stocks, stretch) @ values)
            if market.dividends:
                cum_dividend = stocks[:, None] + market.offsets(times[:1], before=True)
                values[:, :count] = np.maximum(values[:, :count], signs * (cum_dividend - strikes))
            motion = stretch.drift, stretch.rate, times[0] - times[1]
            carry_backward(
                values, stocks, volatilities[stretch.slice], *motion, market.offsets(times[1:]), strikes, signs
            )
        now = point_mass(stocks, market.diffusing_spot)[:, 0] @ values
        found.append(now[:count] - now[count:])
    premiums: Array = np.maximum(2 * found[1] - found[0], 0.0)
    return premiums
