"""Asians that do not reduce to one dimension: a line in the stock for each value of the running sum.

Between fixings the lines do not interact; at one, each node takes its value from the line that the fixing leads to, by
a cubic (Zvan, Forsyth and Vetzal 1999). A continuous average is the trapezoid rule over the time steps, which keeps the
second order. The sum is measured from that of the forward path, so that it starts on a node and stays near it.
"""

import math

import numpy as np

from engines.analytic.sure_path import SurePath
from engines.engine import Engine, Estimate, Goal, Sample
from engines.greeks import theta_from_equation
from engines.numerics.grids import read_off, resample
from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.special import EPSILON
from engines.pde.opaque import opaque
from engines.pde.paths.lookback_stage import solve_european
from engines.pde.paths.solving import OPTIONS, solve_on, unoffered
from engines.pde.paths.stepping import TR_BDF2, Scheme, Steps, coarsest_counts, steps_between
from engines.pde.paths.stock_line import (
    CASH,
    KEPT,
    LEAST,
    MATRIX_ROWS,
    REPEAT,
    StockLine,
    dividends_on,
    extrapolate,
    fill_matrix,
    local_model_of,
    pay_dividend,
    rule_for,
    stages_of,
    stock_range,
)
from engines.pde.paths.vecer import reduces
from engines.pde.second_order import SecondAndThirdOrder
from engines.pde.stock_reach import chance_beyond, deviations_for
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.curves import SAME_TIME, merge_times, positions
from engines.terms.models import Cev, Heston, LognormalMixture, Merton
from engines.terms.paths import Asian
from engines.terms.problem import Problem

_CELL = 0.33
"""The coarsest level's step in the stretched coordinates."""
_NOTHING = 28.0
"""So far down in logarithms, a geometric average is 0."""

# Columns of `events`, after a dividend's: at the end of each step, the weight of the fixing after the dividend and the
# forward path's value for it, then the same before the dividend.
_AFTER, _AFTER_MEAN, _BEFORE, _BEFORE_MEAN = range(3, 7)


class AverageGrid:
    """The runs for one request. Nodes are prices, which bumped problems share."""

    dimensions = 2.0

    def __init__(self, problem: Problem[Asian], tolerance: float) -> None:
        asian, market, model = problem
        self.problem, self.dates = problem, merge_times([0.0], problem.dates())
        self.rule = rule_for(problem, self.dates, SecondAndThirdOrder(0.5))
        totals = np.array([model.typical_variance(market.spot, date) for date in self.dates])
        deviation, path = math.sqrt(totals[-1]) or 0.1, SurePath.of(market, self.dates)
        forwards = np.maximum(np.concatenate([path.before, path.after]), 0.05 * market.spot)
        stake = market.discount(asian.expiry) * float(forwards.max()) * (1 + float(totals[-1]))
        deviations = deviations_for(tolerance / 3000 / stake)
        self.truncation = 2 * stake * chance_beyond(deviations)
        shift, low, high = stock_range(problem, self.dates, deviations)
        spot, carry = math.log(market.spot + shift), math.log(forwards.max() / forwards.min())
        width = max(min(0.6 * deviation + 0.2 * carry, 1.0), 1e-6)
        near = min(width, max(4 * math.sqrt(totals[1]), 0.3 * width))
        near *= 0.6 if isinstance(model, LognormalMixture) else 1.0
        self.line = StockLine(shift, np.array([min(low, spot - 1e-6), spot, high]), np.array([spot]), np.array([near]))
        self.cells = max(math.ceil(self.line.extent * (1 + 0.15 * deviation) / _CELL), 12)
        self.counts = coarsest_counts(self.dates, np.diff(totals), 5 + deviation + min(carry / deviation, 10.0))
        # The sum strays no further than if every fixing to come were at one end of the line.
        to_come = asian.weight * (asian.expiry - asian.start if asian.fixings is None else max(asian.fixings.size, 1))
        lowest, highest = self.observed(np.exp([low, high]) - shift)
        lowest = max(lowest, math.log(market.spot) - _NOTHING / to_come) if asian.geometric else lowest
        means = self.observed(forwards)
        self.unit = to_come * min(0.35 * deviation, 0.3) * (1.0 if asian.geometric else float(means.mean()))
        ends = to_come * np.array([means.max() - lowest, highest - means.min()]) / self.unit
        self.sum_cells = np.maximum(np.ceil(np.arcsinh(ends) / _CELL), 3)
        self.sum_reach = np.arcsinh(np.maximum(ends, 1.0))

    def observed(self, stocks: Array) -> Array:
        """What a fixing adds to the sum, before its weight. One fixing of 0 ends a geometric average, however light."""
        if not self.problem.contract.geometric:
            return stocks
        return np.where(stocks > 1e-12 * self.problem.market.spot, np.log(np.maximum(stocks, 1e-300)), -1e12)

    def sums(self, cells: int, split: int) -> tuple[Array, int]:
        """The lines' sums, and which is 0."""
        below, above = (max(round(side * cells / self.cells), 3) * split for side in self.sum_cells)
        step = float((self.sum_reach * split / np.array([below, above])).max()) / split
        return self.unit * np.sinh(step * np.arange(-below, above + 1)), below

    def run(self, problem: Problem[Asian], cells: int, split: int, counts: IntArray, scheme: Scheme) -> Sample:
        asian, market, model = problem
        stocks, (sums, middle) = self.line.stocks(cells, split), self.sums(cells, split)
        is_rebuilt = isinstance(model, LognormalMixture)
        if is_rebuilt:  # The mixture is centred on the spot, so the nodes follow a bump.
            stocks *= market.spot / self.problem.market.spot
        dates = self.dates if problem is self.problem else merge_times([0.0], problem.dates())
        steps = steps_between(
            dates, counts[counts.size + 1 - dates.size :], scheme, "today" if scheme is TR_BDF2 else "none"
        )
        events, opening = self._events(problem, dates, steps)
        now = float(self.observed(np.array([market.spot]))[0])
        known = asian.known(market.spot) + opening * now
        known += float(events[:, _AFTER] @ events[:, _AFTER_MEAN] + events[:, _BEFORE] @ events[:, _BEFORE_MEAN])
        values = market.discount(asian.expiry) * self._payoffs(asian, stocks, known + sums, events[-1])
        stages = stages_of(problem, dates, steps)
        values = _sweep(values, stocks, self.observed(stocks), sums, stages, events, local_model_of(problem))

        near = slice(middle - 2, middle + 3)
        readings = np.array([read_off(stocks, line, market.spot, 5) for line in values[:, near].T.copy()])
        price, by_sum, twice_by_sum = read_off(sums[near], readings[:, 0].copy(), 0.0, 5)
        mixed, (_, delta, gamma) = read_off(sums[near], readings[:, 1].copy(), 0.0, 5)[1], readings[2]
        # The sum accrues as time passes, which cancels its own term in the equation.
        theta = theta_from_equation(problem, price, delta, gamma)
        # A fixing at valuation moves the sum along with the spot.
        lean = (asian.spot_weight + opening) / (market.spot if asian.geometric else 1.0)
        gamma += lean * (2 * mixed + lean * twice_by_sum - asian.geometric * by_sum / market.spot)
        greeks = {} if is_rebuilt else {"delta": delta + lean * by_sum, "gamma": gamma, "theta": theta}
        rounding = EPSILON * (abs(price) + market.spot) * stocks.size * len(stages)
        settings = {"time_steps": len(stages), "space_steps": stocks.size - 1, "average_steps": sums.size - 1}
        return Sample(
            price, greeks, self.truncation + rounding, 1e-7 * market.spot * is_rebuilt, settings, is_centred=is_rebuilt
        )

    def _events(self, problem: Problem[Asian], dates: Array, steps: Steps) -> tuple[Array, float]:
        """A row for each step, and the weight that a continuous average gives the spot."""
        asian, within, path = problem.contract, steps.intervals, SurePath.of(problem.market, dates)
        events, last = np.zeros((within.size, _BEFORE_MEAN + 1)), np.flatnonzero(np.diff(within, append=-1))
        events[:, KEPT], events[:, LEAST] = 1.0, -math.inf
        events[last, :_AFTER] = dividends_on(problem, dates)[1:]
        elapsed = steps.times[:, 1] + steps.lengths - dates[within]
        growths = np.exp(path.drifts[within] * elapsed)
        before, after = np.tile(path.after[within] * growths, (2, 1))
        after[last] = path.after[1:]
        least = 0.05 * problem.market.spot
        events[:, _AFTER_MEAN], events[:, _BEFORE_MEAN] = self.observed(np.maximum([after, before], least))
        if asian.fixings is not None:
            np.add.at(events[:, _AFTER], last[positions(dates, asian.fixings) - 1], asian.weight)
            return events, 0.0
        halves = asian.weight * steps.lengths / 2 * (dates[within] > asian.start - SAME_TIME)
        is_paid = (events[:, KEPT] != 1) | (events[:, CASH] != 0)
        events[:, _AFTER], events[:, _BEFORE] = np.append(halves[1:], 0.0) + halves * ~is_paid, halves * is_paid
        return events, float(halves[0])

    def _payoffs(self, asian: Asian, stocks: Array, totals: Array, event: Array) -> Array:
        """Just before expiry, averaged over each node's cell so that it matters little where the kink falls."""
        ex = np.maximum(stocks * event[KEPT] - event[CASH], event[LEAST])
        added = event[_AFTER] * (self.observed(ex) - event[_AFTER_MEAN])
        added += event[_BEFORE] * (self.observed(stocks) - event[_BEFORE_MEAN])
        means = added[:, None] + totals
        means = np.exp(np.minimum(means, 300.0)) if asian.geometric else means
        gains = asian.sign * (ex[:, None] - means if asian.strike is None else means - asian.strike)
        spans = np.hypot(np.gradient(gains, axis=0), np.gradient(gains, axis=1)) + 1e-300
        if asian.geometric:  # Where the stock is 0 the payoff jumps, and has no kink to round.
            spans[added < -1e3] = 1e-300
        payoffs: Array = np.maximum(gains, 0.0) + np.maximum(spans / 2 - np.abs(gains), 0.0) ** 2 / (2 * spans)
        return payoffs


@kernel
def _sweep(
    values: Array, stocks: Array, observed: Array, sums: Array, stages: Array, events: Array, local_model: Array
) -> Array:
    """From `values[node, line]` just before expiry to those at valuation, all discounted to valuation."""
    size, staged = stocks.size, np.zeros(values.shape)
    matrix, scratch, across = np.empty((MATRIX_ROWS, size)), np.empty((3, size)), np.empty((2, sums.size))
    for step in range(events.shape[0] - 1, -1, -1):
        if step < events.shape[0] - 1:
            _fix(values, observed, sums, events[step, _AFTER], events[step, _AFTER_MEAN], across)
            pay_dividend(values, stocks, 1.0, events[step], scratch)
            _fix(values, observed, sums, events[step, _BEFORE], events[step, _BEFORE_MEAN], across)
        for stage in range(2):
            fill_matrix(matrix, stocks, 1.0, stages[step, stage], local_model)
            solve_european(values, staged, matrix, stocks, size, (opaque(0), size, 0.0, 0.0), scratch[0])
            if stage:
                values, staged = staged, values
            else:
                extrapolate(values, staged, stages[step, 0, REPEAT])
    return values


@kernel
def _fix(values: Array, observed: Array, sums: Array, weight: float, mean: float, across: Array) -> None:
    """Take the values back over a fixing. Past the lowest line the value is flat, and past the highest, straight."""
    places, line = across[0], across[1]
    for i in range(observed.size if weight else 0):
        for j in range(sums.size):
            places[j], line[j] = max(sums[j] + weight * (observed[i] - mean), sums[0]), values[i, j]
        resample(sums, line, places, values[i])


def _meets_zero_between_nodes(problem: Problem[Asian]) -> bool:
    """Whether the stock may come to 0 within five deviations, other than on the line's first node."""
    market = problem.market
    shift, low, _ = stock_range(problem, merge_times([0.0], problem.dates()), 5.0)
    lowest = math.exp(low) - shift
    if market.has_cash_dividends and not market.has_cash_drops and lowest < 0:
        return True
    is_on_zero = abs(lowest) < 1e-12 * market.spot
    return isinstance(problem.model, Cev) and lowest < 1e-3 * market.spot and not is_on_zero


def refuses(problem: Problem[Asian], method: FiniteDifferenceMethod) -> str | None:
    asian = problem.contract
    if isinstance(problem.model, (Heston, Merton)):
        return "prices Asians under black_scholes, cev, local_volatility and lognormal_mixture"
    if reduces(problem):
        return "needs no second dimension for an arithmetic average of a lognormal stock"
    if asian.fixings is not None and not asian.fixings.size and asian.strike is not None:
        return "needs a fixing still to come"
    if asian.geometric and _meets_zero_between_nodes(problem):
        return "has no node where the stock reaches 0, which ends a geometric average"
    return unoffered(method)


def solve(problem: Problem[Asian], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    return solve_on(AverageGrid(problem, goal.tolerance), problem, method, goal)


ENGINES = (
    Engine(
        "average_grid", "finite_difference", (Asian,), refuses, solve, rank=45, options=OPTIONS, order=2.0, reach=1e-7
    ),
)
