"""The stock's direction of a path grid: a line of fixed prices, and the implicit step along it."""

import math
from typing import Any

import numpy as np

from engines.numerics.grids import neighbour_weights
from engines.numerics.jit import Array, kernel
from engines.pde.paths.stepping import Steps
from engines.pde.stock_reach import log_reach
from engines.terms.curves import NO_TIMES, positions
from engines.terms.local_variance import LocalModel, fill_local_variance, packed
from engines.terms.models import BlackScholes, Cev
from engines.terms.problem import Problem

# Items of a stage. The stock drifts at DRIFT, and the part of it beyond OFFSET diffuses.
TIME, WEIGHT, VARIANCE, DRIFT, OFFSET, DISCOUNT = range(6)
STAGE_ITEMS = 6

# Rows of a matrix. DIFFUSION is half the variance of the stock over the stage.
LOWER, DIAGONAL, UPPER, DIFFUSION, _STOCKS = range(5)
MATRIX_ROWS = 5

# Items of a dividend: the stock becomes max(KEPT × stock − CASH, LEAST).
KEPT, CASH, LEAST = range(3)


def stages_of(problem: Problem[Any], dates: Array, steps: Steps, spare: int = 0) -> Array:
    """[step, stage, item], with `spare` more items for the caller."""
    _, market, model = problem
    lengths, within = np.diff(dates), steps.intervals[:, None]
    stages = np.zeros((*steps.times.shape, STAGE_ITEMS + spare))
    stages[..., TIME], stages[..., WEIGHT] = steps.times, steps.weights
    if isinstance(model, BlackScholes):
        stages[..., VARIANCE] = (np.diff(model.variance.integrals(dates)) / lengths)[within]
    stages[..., DRIFT] = (np.diff(market.carries(dates)) / lengths)[within]
    stages[..., OFFSET] = market.offsets(dates)[within] * np.exp(stages[..., DRIFT] * (steps.times - dates[within]))
    stages[..., DISCOUNT] = np.exp(-market.rate.integrals(steps.times))
    return stages


def local_model_of(problem: Problem[Any]) -> Array:
    """What `fill_matrix` takes; empty under Black–Scholes."""
    return packed(problem.model, problem.market) if isinstance(problem.model, LocalModel) else NO_TIMES


def dividends_on(problem: Problem[Any], dates: Array) -> Array:
    """[date, item]"""
    paid, dividends = np.zeros((dates.size, 3)), problem.market.dividends
    paid[:, KEPT], paid[:, LEAST] = 1.0, 0.0 if problem.market.has_cash_drops else -math.inf
    if dividends:
        where = positions(dates, dividends.times)
        paid[where, KEPT], paid[where, CASH] = 1 - dividends.fractions, dividends.amounts
    return paid


def stock_range(problem: Problem[Any], dates: Array, deviations: float) -> tuple[float, float, float]:
    """A shift that keeps the stock positive, then the lowest and the highest log of the shifted stock.

    The top is out of reach even with the stock as the unit of value, since a payoff may grow with it.
    """
    market = problem.market
    below, above = log_reach(problem, deviations)
    variance = (above / deviations) ** 2
    below, above = min(below, deviations**2 / 2), min(above + variance / 2, 150.0)
    both = [(market.growths(dates, before), market.offsets(dates, before)) for before in (False, True)]
    growths, offsets = (np.concatenate(parts) for parts in zip(*both, strict=True))
    shift, forwards = max(-float(offsets.min()), 0.0), market.diffusing_spot * growths
    lowest = float((forwards * math.exp(-below) + offsets).min()) + shift
    if market.dividends and market.has_cash_drops:
        owed = float((market.dividends.amounts / market.growths(market.dividends.times)).sum() * growths.max())
        shift, lowest = (0.0, lowest - owed) if lowest > 1.05 * owed else (0.1 * owed, 0.1 * owed)
    if isinstance(problem.model, Cev) and problem.model.beta <= 0.5 and below > 3 and not offsets.any():
        shift = lowest = 0.2 * market.spot  # The stock reaches 0, and logarithmic steps would never get there.
    highest = float((forwards * math.exp(above) + offsets).max()) + shift
    return shift, math.log(max(lowest, 1e-9 * shift, 1e-30 * market.spot)), math.log(highest)


@kernel
def fill_matrix(matrix: Array, places: Array, side: float, stage: Array, local_model: Array) -> None:
    """One implicit stage on the rising `places`, which are `side` × the stock. The value is linear at both ends."""
    size, weight = places.size, stage[WEIGHT]
    for i in range(size):
        matrix[_STOCKS, i], matrix[DIFFUSION, i] = max(side * places[i] - stage[OFFSET], 0.0), stage[VARIANCE]
    if local_model.size:
        fill_local_variance(local_model, stage[TIME], matrix[_STOCKS], matrix[DIFFUSION])
    drift = weight * stage[DRIFT]
    for i in range(size):
        matrix[DIFFUSION, i] *= weight * matrix[_STOCKS, i] ** 2 / 2
    for i in range(1, size - 1):
        below, above = places[i] - places[i - 1], places[i + 1] - places[i]
        left, right = neighbour_weights(below, above, matrix[DIFFUSION, i], drift * places[i])
        matrix[LOWER, i], matrix[DIAGONAL, i], matrix[UPPER, i] = -left, 1 + left + right, -right
    # Where the drift points out of the grid, a slope taken from inside would be unstable, so the end stands still.
    first = max(drift * places[0], 0.0) / (places[1] - places[0])
    last = max(-drift * places[-1], 0.0) / (places[-1] - places[-2])
    matrix[LOWER, 0], matrix[DIAGONAL, 0], matrix[UPPER, 0] = 0.0, 1 + first, -first
    matrix[LOWER, -1], matrix[DIAGONAL, -1], matrix[UPPER, -1] = -last, 1 + last, 0.0
