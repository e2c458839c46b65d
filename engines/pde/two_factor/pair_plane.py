"""An option on two assets, on a grid in two combinations of their log prices."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.pde.two_factor.axes import alive
from engines.pde.two_factor.driver import Grid
from engines.pde.two_factor.scheme import Operator, differences
from engines.pde.two_factor.smoothing import Smoother
from engines.pde.two_factor.sweep import Plane, Walls, Window
from engines.terms.curves import Curve, positions
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.pair_payoff import BINARY, KIND, SIGN, STRIKE, pair_pays, pair_terms

_ON_STRIKE = 1e-12


class Chart(NamedTuple):
    """The coordinates: (x, y) = `matrix`·ln(S/`origins`) − ∫`frames`."""

    matrix: Array
    origins: Array
    frames: tuple[Curve, Curve]
    walled: tuple[int | None, int | None]
    """The asset whose continuous barriers lie across x, and across y."""
    ceilings: tuple[float, float] = (math.inf, math.inf)
    """The x and y at which an American is sure to be exercised, so that they act as barriers."""


def log_drifts(problem: MultiProblem, time: float) -> Array:
    """The drifts of the log prices just after `time`."""
    yields = np.array([curve.at(time) for curve in problem.dividend_yields])
    drifts: Array = problem.rate.at(time) - yields - problem.volatilities(time) ** 2 / 2
    return drifts


@kernel
def _pays(terms: Array, across: Array, along: Array) -> Array:
    """The payoff where asset a stands at `across[a, i]`·`along[a, j]`."""
    out = np.empty((along.shape[1], across.shape[1]))
    for j in range(along.shape[1]):
        first, second = along[0, j], along[1, j]
        for i in range(across.shape[1]):
            out[j, i] = pair_pays(terms, across[0, i] * first, across[1, i] * second)
    return out


def _excess(contract: Rainbow, prices: Array, smoother: Smoother) -> Array:
    """sign × (the underlying quantity − the strike), with the kinks of that quantity smoothed."""
    first, second = prices - contract.strikes[:, None, None]
    if contract.payoff == "min":
        level = -smoother.larger(-first, -second)
    elif contract.payoff == "pyramid":
        level = smoother.larger(first, -first) + smoother.larger(second, -second)
    elif contract.payoff in ("max", "multi_strike", "best_of_cash"):
        level = smoother.larger(first, second)
    else:
        level = contract.underlying(np.moveaxis(prices, 0, -1))
    return np.ascontiguousarray(contract.sign * (level - contract.strike))


class PairPlane(Plane):
    """Barriers knock out with no rebate."""

    def __init__(self, problem: MultiProblem, grid: Grid, chart: Chart) -> None:
        contract = problem.contract
        self.problem, self.grid, self.chart = problem, grid, chart
        self.is_american = contract.exercise == "american"
        self.values = np.zeros((grid.ys.size, grid.xs.size))
        self._inverse = np.linalg.inv(chart.matrix)
        self._across = chart.origins[:, None] * np.exp(np.outer(self._inverse[:, 0], grid.xs))
        self._along = np.exp(np.outer(self._inverse[:, 1], grid.ys))
        self._decisions = set(positions(grid.dates, contract.exercise_times).tolist())
        self._watches = set(() if contract.monitoring is None else positions(grid.dates, contract.monitoring).tolist())
        self._terms = pair_terms(contract)
        if self._terms[KIND] == BINARY:  # It can be had the instant after its strike is touched.
            self._terms[STRIKE] *= 1 - self._terms[SIGN] * _ON_STRIKE

    def _along_at(self, time: float) -> Array:
        moves = self._inverse @ [frame.integral(time) for frame in self.chart.frames]
        along: Array = self._along * np.exp(moves)[:, None]
        return along

    def _alive(self, axis: int, time: float) -> tuple[slice, tuple[bool, bool]]:
        nodes, asset = self.grid[:2][axis], self.chart.walled[axis]
        corridor = None if asset is None else self.problem.contract.corridors[asset]
        return alive(nodes, corridor, self.chart.origins[asset or 0], time, self.chart.ceilings[axis])

    def window(self, period: int) -> tuple[Window, Walls]:
        (columns, sides), (rows, ends) = (self._alive(axis, self.grid.dates[period]) for axis in (0, 1))
        return (rows, columns), (*ends, *sides)

    def operator(self, period: int, window: Window) -> Operator:
        problem, matrix, time = self.problem, self.chart.matrix, self.grid.dates[period]
        loadings = matrix * problem.volatilities(time)
        covariance = loadings @ problem.correlation @ loadings.T
        drifts = matrix @ log_drifts(problem, time) - [frame.at(time) for frame in self.chart.frames]
        first, second = differences(self.grid.xs[window[1]])
        across = np.vstack([0 * first, covariance[0, 0] / 2 * second + drifts[0] * first, covariance[0, 1] * first])
        first, second = differences(self.grid.ys[window[0]])
        return Operator(across, np.vstack([covariance[1, 1] / 2 * second + drifts[1] * first, first, 0 * first[0]]))

    def exercised(self, time: float, window: Window) -> Array:
        across, along = self._across[:, window[1]], self._along_at(time)[:, window[0]]
        return _pays(self._terms, np.ascontiguousarray(across), np.ascontiguousarray(along))

    def knocked(self, time: float) -> float:
        return 0.0

    def _decide(self, prices: Array, is_last: bool) -> None:
        contract, smoother = self.problem.contract, self.grid.smoother
        if contract.payoff == "binary_max":
            below = smoother.inside(prices[0], 0.0, contract.strike) * smoother.inside(prices[1], 0.0, contract.strike)
            gain = contract.cash if is_last else smoother.ramp(contract.cash - self.values)
            self.values += gain * (1 - below if contract.sign > 0 else below)
        elif contract.payoff == "best_of_cash":
            paid = smoother.ramp(_excess(contract, prices, smoother)) + contract.strike
            self.values = paid if is_last else smoother.larger(paid, self.values)
        else:
            self.values += smoother.ramp(_excess(contract, prices, smoother) - self.values)

    def observe(self, date: int) -> None:
        time, is_last = self.grid.dates[date], date == self.grid.dates.size - 1
        if not (is_last or date in self._decisions or date in self._watches):
            return
        prices = self._along_at(time)[:, :, None] * self._across[:, None, :]
        if is_last or date in self._decisions:
            self._decide(prices, is_last)
        if date in self._watches:
            share = np.ones_like(self.values)
            for own, corridor in zip(prices, self.problem.contract.corridors, strict=True):
                if corridor.exists:
                    share *= self.grid.smoother.inside(own, corridor.lower.at(time), corridor.upper.at(time))
            self.values *= share
            if self.is_american:  # A holder who would be knocked out exercises the instant before.
                self.values += (1 - share) * self.exercised(time, np.s_[:, :])
