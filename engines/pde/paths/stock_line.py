"""The stock's direction of a path grid: a line of fixed prices, and the implicit step along it."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.convergence import Envelope, Rule
from engines.numerics.grids import concentrated, neighbour_weights, resample, share_cells, stretched
from engines.numerics.jit import Array, kernel
from engines.pde.paths.stepping import Steps
from engines.pde.stock_reach import log_reach
from engines.terms.curves import NO_TIMES, positions
from engines.terms.local_variance import LocalModel, fill_local_variance, packed
from engines.terms.models import BlackScholes, Cev
from engines.terms.problem import Problem

# Items of a stage. The stock drifts at DRIFT, and the part of it beyond OFFSET diffuses.
TIME, WEIGHT, REPEAT, VARIANCE, DRIFT, OFFSET, DISCOUNT, STAGE_ITEMS = range(8)

# Rows of a matrix. DIFFUSION is half the variance of the stock over the stage.
LOWER, DIAGONAL, UPPER, DIFFUSION, _STOCKS = range(5)
MATRIX_ROWS = 5

_STRONG_DRIFT = 5.0
"""In deviations of the log price. Past this, cells along the forward path are too long for central differences."""

# Items of a dividend: the stock becomes max(KEPT × stock − CASH, LEAST).
KEPT, CASH, LEAST = range(3)


class StockLine(NamedTuple):
    """Nodes lie on `anchors` and crowd at `centres`, all in the log of the stock plus `shift`."""

    shift: float
    anchors: Array
    centres: Array
    widths: Array

    @property
    def extent(self) -> float:
        """The line's length in the stretched coordinate."""
        low, high = (stretched(end, self.centres, self.widths) for end in self.anchors[[0, -1]])
        return high - low

    def stocks(self, cells: int, split: int) -> Array:
        """The prices at the nodes of about `cells` cells, each split into `split`."""
        shares = share_cells(self.anchors, self.centres, self.widths, cells)
        shares[[0, -1]] = np.maximum(shares[[0, -1]], 3)
        stocks: Array = np.exp(concentrated(self.anchors, shares * split, self.centres, self.widths)) - self.shift
        return stocks


def rule_for(problem: Problem[Any], dates: Array, usual: Rule) -> Rule:
    """`usual`, unless the drift so outruns diffusion that differences go one-sided and smear kinks as √cell."""
    variance = problem.model.typical_variance(problem.market.spot, float(dates[-1]))
    travel = float(np.abs(np.diff(problem.market.carries(dates))).sum())
    return Envelope(order=0.5, safety=3.0) if travel > _STRONG_DRIFT * math.sqrt(variance) else usual


def stages_of(problem: Problem[Any], dates: Array, steps: Steps, spare: int = 0) -> Array:
    """[step, stage, item], with `spare` more items for the caller."""
    _, market, model = problem
    lengths, within = np.diff(dates), steps.intervals[:, None]
    stages = np.zeros((*steps.times.shape, STAGE_ITEMS + spare))
    stages[..., TIME], stages[..., WEIGHT], stages[:, 0, REPEAT] = steps.times, steps.weights, steps.repeats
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
        owed = market.cash_dividend_value() * float(growths.max())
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


@kernel
def extrapolate(values: Array, staged: Array, repeat: float) -> None:
    """Turn the values before a step into the start of its second stage."""
    old, new = values.reshape(-1), staged.reshape(-1)
    for k in range(old.size):
        old[k] += repeat * (new[k] - old[k])


@kernel
def pay_dividend(values: Array, places: Array, side: float, dividend: Array, scratch: Array) -> None:
    """Take `values[node, line]` back over a date. `scratch` has three rows, and the first is left the places after."""
    ex, line, moved = scratch[0], scratch[1], scratch[2]
    for i in range(places.size):
        ex[i] = side * max(side * places[i] * dividend[KEPT] - dividend[CASH], dividend[LEAST])
    for j in range(values.shape[1] if dividend[KEPT] != 1 or dividend[CASH] != 0 else 0):
        for i in range(places.size):
            line[i] = values[i, j]
        resample(places, line, ex, moved)
        for i in range(places.size):
            values[i, j] = moved[i]
