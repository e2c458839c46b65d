"""An option or a compound option on a grid in the stock and its Heston variance."""

import math
from typing import Any, cast

import numpy as np

from engines.numerics.grids import resample
from engines.numerics.jit import Array
from engines.pde.two_factor.axes import alive
from engines.pde.two_factor.driver import Grid
from engines.pde.two_factor.scheme import Operator, differences
from engines.pde.two_factor.sweep import Plane, Walls, Window
from engines.terms.curves import Curve, positions
from engines.terms.events import events_of
from engines.terms.models import Heston
from engines.terms.options import Payoff
from engines.terms.problem import Problem

_ON_STRIKE = 1e-12


def _variance_terms(model: Heston, variances: Array) -> tuple[Array, float]:
    """`Operator.along` and `skip`. The drift points inwards at both ends, so neither needs a condition."""
    first, second = differences(variances)
    drifts = model.kappa * (model.theta - variances)
    along = np.vstack([model.sigma**2 / 2 * variances * second + drifts * first, variances * first, variances])
    near, far = variances[1], variances[2]
    along[1, 0] = drifts[0] * far / (near * (far - near))
    # The row at 0 does not diffuse, so nothing would damp a mixed term that drew on it.
    along[2:4, 1] = 0.0, near / (far - near)
    along[0, -1] = max(-drifts[-1], 0.0) / (variances[-1] - variances[-2])
    return along, float(-drifts[0] * near / (far * (far - near)))


class HestonPlane(Plane):
    """Node i stands for a diffusing stock of `origin`·e^(xᵢ + ∫`frame`). A knock-in is given its `vanilla`'s plane."""

    def __init__(
        self, problem: Problem[Any], grid: Grid, origin: float, frame: Curve, vanilla: "HestonPlane | None" = None
    ) -> None:
        contract = problem.contract
        self.problem, self.grid, self.origin, self.frame, self.vanilla = problem, grid, origin, frame, vanilla
        self.events, self.barrier = events_of(problem, grid.dates), getattr(contract, "barrier", None)
        self.corridor = self.barrier.corridor if self.barrier and self.barrier.monitoring is None else None
        self.rebate: float = self.barrier.rebate if self.barrier else 0.0
        self.is_american = vanilla is None and getattr(contract, "exercise", None) == "american"
        self.prices = origin * np.exp(grid.xs)
        self.model = cast(Heston, problem.model)
        self.along, self.skip = _variance_terms(self.model, grid.ys)
        self.values = np.empty((grid.ys.size, grid.xs.size))
        self._has_offsets = problem.market.has_cash_dividends and not problem.market.has_cash_drops
        self._ex_dates = (
            () if problem.market.dividends is None else positions(grid.dates, problem.market.dividends.times)
        )
        self._paid = self._exercise_row(self.prices)

    def _diffusing(self, time: float) -> Array:
        return self.prices * math.exp(self.frame.integral(time))

    def _exercise_row(self, stocks: Array) -> Array:
        """An American digital can be had the instant after its strike is touched, so a node on the strike pays."""
        payoff = self.events.payoff
        if payoff.kind == "forward":  # A payment of exactly 0 would be taken for no right to exercise.
            return payoff.at_each(stocks)[None] + 1e-300
        if payoff.kind != "standard":
            payoff = payoff._replace(strike=payoff.strike * (1 - payoff.sign * _ON_STRIKE))
        return payoff.at_each(stocks)[None]

    def _smoothed(self, payoff: Payoff, stocks: Array) -> Array:
        excess, (shares, money) = payoff.sign * (stocks - payoff.strike), payoff.linear_part()
        if payoff.kind == "standard":
            return self.grid.smoother.ramp(excess)
        return (shares * stocks + money) * (1.0 if payoff.kind == "forward" else self.grid.smoother.step(excess))

    def window(self, period: int) -> tuple[Window, Walls]:
        columns, walls = alive(self.grid.xs, self.corridor, self.origin, self.grid.dates[period])
        return (slice(0, self.grid.ys.size), columns), (False, False, *walls)

    def operator(self, period: int, window: Window) -> Operator:
        """Differences are in the stock itself, so that a linear value has no error however long the cells."""
        market, model = self.problem.market, self.model
        time, prices = self.grid.dates[period], self.prices[window[1]]
        drift = market.rate.at(time) - market.dividend_yield.at(time) - self.frame.at(time)
        first, second = differences(prices)
        across = np.vstack([prices**2 / 2 * second, drift * prices * first, model.rho * model.sigma * prices * first])
        across[3, 0] = drift * prices[0] / (prices[1] - prices[0])
        across[2, -1] = -drift * prices[-1] / (prices[-1] - prices[-2])
        return Operator(across, self.along, self.skip)

    def exercised(self, time: float, window: Window, before: bool = False) -> Array:
        paid = self._paid
        if self._has_offsets or any(self.frame.forwards):
            offset = self.problem.market.offsets(np.array([time]), before)[0] if self._has_offsets else 0.0
            paid = self._exercise_row(self._diffusing(time) + offset)
        return np.ascontiguousarray(paid[:, window[1]])

    def knocked(self, time: float) -> Array | float:
        if self.vanilla:
            return self.vanilla.values
        if not self.barrier or self.barrier.rebate_at_hit:
            return self.rebate
        market = self.problem.market
        return self.rebate * market.discount(self.problem.contract.expiry) / market.discount(time)

    def _blend(self, share: Array, outside: Array | float, date: int) -> None:
        """An American who would be knocked out exercises the instant before, if that is better."""
        if self.is_american:
            outside = np.maximum(outside, self.exercised(self.grid.dates[date], np.s_[:, :], before=True))
        self.values = share * self.values + (1 - share) * outside

    def observe(self, date: int) -> None:
        events, smoother, time = self.events, self.grid.smoother, self.grid.dates[date]
        stocks = (self._diffusing(time) + events.offsets[date])[None]
        if date == events.times.size - 1:
            self.values[:] = self.rebate if self.vanilla else self._smoothed(events.payoff, stocks)
        elif events.stage_signs[date]:
            self.values = smoother.ramp(events.stage_signs[date] * (self.values - events.strikes[date]))
        elif not self.vanilla and not math.isnan(events.strikes[date]):
            payoff = events.payoff._replace(strike=float(events.strikes[date]))
            shares, money = payoff.linear_part()
            gain = smoother.ramp(shares * stocks + money - self.values)
            if payoff.kind in ("cash_or_nothing", "asset_or_nothing"):
                gain *= smoother.step(payoff.sign * (stocks - payoff.strike))
            self.values += gain
        if events.lowers[date] > 0 or events.uppers[date] < math.inf:
            share = smoother.inside(stocks, events.lowers[date], events.uppers[date])
            self._blend(share, self.knocked(time), date)

    def _drop(self, date: int) -> None:
        """The value before a dividend is the value after it at the lower stock, which may be past a barrier."""
        events, time = self.events, self.grid.dates[date]
        prices, is_last = self._diffusing(time), date == events.times.size - 1
        dropped = np.maximum(prices * (1 - events.fractions[date]) - events.amounts[date], 0.0)
        if is_last and not self.barrier:
            self.values[:] = self._smoothed(events.payoff, dropped[None] + events.offsets[date])
            return
        columns = slice(None) if is_last else self.window(date)[0][1]
        self.values = _resampled(prices[columns], self.values[:, columns], dropped)
        if self.corridor:
            lower, upper = self.corridor
            levels = max(lower.at(time), lower.after(time)), min(upper.at(time), upper.after(time))
            outside = _resampled(prices, self.vanilla.values, dropped) if self.vanilla else self.knocked(time)
            self._blend(self.grid.smoother.inside(dropped[None], *levels), outside, date)

    def go_ex(self, date: int) -> None:
        payoff, time = self.events.payoff, self.grid.dates[date]
        if self.events.fractions[date] or self.events.amounts[date]:
            self._drop(date)
        if not self.is_american or date not in self._ex_dates:
            return
        if payoff.kind == "standard":
            stocks = self._diffusing(time) + self.problem.market.offsets(np.array([time]), before=True)
            self.values = self.grid.smoother.larger(payoff.sign * (stocks - payoff.strike), self.values)
        else:
            self.values = np.maximum(self.values, self.exercised(time, np.s_[:, :], before=True))


def _resampled(prices: Array, values: Array, places: Array) -> Array:
    out = np.empty((len(values), places.size))
    for row, result in zip(np.ascontiguousarray(values), out, strict=True):
        if prices.size < 4:
            result[:] = np.interp(places, prices, row)
        else:
            resample(prices, row, places, result)
    return out
