"""A local-volatility table fitted to a chain, one expiry after another (after Andreasen and Huge 2011).

Between two expiries the volatility depends on the stock alone, and is linear between a few of the table's spots. It is
fitted through the forward equation itself, so the table that comes out is the very model whose prices were fitted.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from engines.calibration.arbitrage import Calls
from engines.calibration.chain import Row
from engines.calibration.slices import (
    Stretch,
    advanced,
    concentrated,
    exercise_premiums,
    payoffs,
    point_mass,
    stretches,
)
from engines.calibration.smile_fit import LOG_RANGE, Fit, Smile, fit_to_spreads, roughness
from engines.numerics.jit import Array
from engines.terms.market import Market

CLEAN_SPREAD = 8e-5
"""A plain price counts as matched within this fraction of the spot."""
_NODES, _SPOTS, _KNOTS = 600, 70, 22
_RAMP = 1e-6
"""The table is continuous in time, so it passes from one slice to the next within this many years."""


class FittedSlice(NamedTuple):
    """For each of one expiry's rows: the model's price and whether that matches; and the rows as European calls."""

    prices: Array
    is_matched: np.ndarray
    calls: Calls


class _Quoted(NamedTuple):
    """One expiry's rows as arrays. `own_strikes` are on the part of the stock that diffuses."""

    signs: Array
    strikes: Array
    own_strikes: Array
    bids: Array
    asks: Array
    volatilities: Array
    is_american: np.ndarray
    paid: Array
    """Each row's discounted payoff at each node."""


class LocalSurface:
    """Takes the expiries in rising order."""

    def __init__(self, rows: list[Row]) -> None:
        self.spot = spot = rows[0].problem.market.spot
        strikes = np.array([row.problem.contract.payoff.strike for row in rows])
        expiries = np.array([row.problem.contract.expiry for row in rows])
        deviations = np.array([row.implied.volatility for row in rows]) * np.sqrt(expiries)
        narrowest, widest = (float(np.median(deviations[expiries == end])) for end in (expiries.min(), expiries.max()))
        widest = min(max(widest, narrowest, 0.01), 2.0)
        width = min(max(narrowest, widest / 100), 0.5)
        low, high = max(min(strikes.min(), spot), 1e-3 * spot), min(max(strikes.max(), spot), 1e3 * spot)
        self.spots = concentrated(spot, 2 * width, low * math.exp(-widest), high * math.exp(widest), _SPOTS)
        reach = math.exp(6 * widest + abs(rows[0].problem.market.carry(float(expiries.max()))))
        self.stocks = np.append(0.0, concentrated(spot, 2 * width, low / reach, high * reach, _NODES))
        self.expiries: list[float] = []
        self.table: list[Array] = []
        self.masses, self.origin = np.empty(0), math.nan

    def model(self) -> dict[str, Any]:
        """The table as a request's `model`."""
        times, values = self.expiries[:1], self.table[:1]
        for before, expiry, row in zip(self.expiries, self.expiries[1:], self.table[1:], strict=False):
            times += [before + min(_RAMP, (expiry - before) / 2), expiry]
            values += [row, row]
        return {
            "type": "local_volatility",
            "times": times,
            "spots": self.spots.tolist(),
            "values": np.array(values).tolist(),
        }

    def _on(self, stocks: Array, row: Array) -> Array:
        return np.interp(stocks, self.spots, row)

    def _knots(self, strikes: Array, deviation: float) -> Array:
        """Some of the table's spots, from a little below the strikes to a little above."""
        reach = math.exp(deviation)
        ends = np.searchsorted(
            self.spots, [min(strikes.min(), self.spot) / reach, max(strikes.max(), self.spot) * reach]
        )
        first, last = max(ends[0] - 1, 0), min(ends[1], self.spots.size - 1)
        # Half of them go where the strikes are, for a chain that is dense near the money and has a few far wings.
        count = min(_KNOTS, 5 + 2 * np.unique(strikes).size) // 2
        at_strikes = np.searchsorted(self.spots, np.quantile(strikes, np.linspace(0, 1, count + 1))).clip(first, last)
        evenly = np.linspace(first, last, count + 2).round().astype(int)
        knots: Array = self.spots[np.union1d(at_strikes, evenly)]
        return knots

    def _start_from(self, spot: float, over: list[Stretch]) -> None:
        """Carry the probabilities afresh through the slices fitted so far."""
        self.masses, self.origin = point_mass(self.stocks, spot), spot
        for index, row in enumerate(self.table):
            self.masses = self._advanced(row, [stretch for stretch in over if stretch.slice == index])

    def _advanced(self, row: Array, over: list[Stretch]) -> Array:
        no_shapes = np.empty((self.stocks.size, 0))
        return advanced(self.masses, self.stocks, self._on(self.stocks, row), no_shapes, over)[0]

    def _quoted(self, rows: list[Row]) -> _Quoted:
        market, expiry = rows[0].problem.market, rows[0].problem.contract.expiry
        _, signs, strikes, _ = map(np.array, zip(*(row.problem.contract.payoff for row in rows), strict=True))
        bids, asks, volatilities = np.array([(row.bid, row.ask, row.implied.volatility) for row in rows]).T
        is_american = np.array([row.problem.contract.exercise == "american" for row in rows])
        own_strikes = strikes - market.offsets(np.array([expiry]))
        paid = np.ascontiguousarray(market.discount(expiry) * payoffs(self.stocks, own_strikes, signs).T)
        return _Quoted(signs, strikes, own_strikes, bids, asks, volatilities, is_american, paid)

    def _fit(self, market: Market, quoted: _Quoted, over: list[Stretch]) -> tuple[Fit, Array]:
        """The fit, and its row of the table."""
        signs, strikes, own_strikes, bids, asks, volatilities, is_american, paid = quoted
        stocks, own = self.stocks, [stretch for stretch in over if stretch.slice == len(self.table)]
        typical = float(np.clip(np.log(np.median(volatilities)), *LOG_RANGE))
        deviation = math.exp(typical) * math.sqrt(self.expiries[-1])
        knots = self._knots(own_strikes, min(deviation, 1.0))
        shapes = np.stack([np.interp(stocks, knots, unit) for unit in np.eye(knots.size)], axis=1)

        def price(logs: Array) -> tuple[Array, Array]:
            masses, slopes = advanced(self.masses, stocks, shapes @ np.exp(logs), shapes * np.exp(logs), own)
            return paid @ masses[:, 0], paid @ slopes

        def premiums_at(logs: Array) -> Array:
            coarse, premiums = np.append(0.0, stocks[1::2]), np.zeros(signs.size)
            if is_american.any():
                by_slice = [*(self._on(coarse, row) for row in self.table), np.interp(coarse, knots, np.exp(logs))]
                americans = strikes[is_american], signs[is_american]
                premiums[is_american] = exercise_premiums(market, coarse, by_slice, over, *americans)
            return premiums

        penalty = roughness(np.log(knots) / max(deviation, 0.01))
        smile = Smile(price, np.full(knots.size, typical), penalty, signs * (self.spot - strikes) < 0)
        fitted = partial(fit_to_spreads, smile, premiums_at, bids, asks, CLEAN_SPREAD * self.spot)
        fit = fitted(np.log(self._on(knots, self.table[-1])) if self.table else smile.prior)
        if (~fit.is_matched & (fit.prices < bids / 2)).any():
            # A price that is nearly 0 has no slope to climb, so start again from above it.
            again = fitted(np.full(knots.size, np.clip(np.log(volatilities[~fit.is_matched].max()), *LOG_RANGE)))
            fit = max(fit, again, key=lambda found: found.is_matched.sum())
        return fit, np.interp(self.spots, knots, np.exp(fit.logs))

    def add(self, rows: list[Row], ceilings: list[Row]) -> FittedSlice:
        """Fit the slice that ends at these rows' expiry, below the asks of `ceilings` if that costs no row."""
        market, expiry = rows[0].problem.market, rows[0].problem.contract.expiry
        self.expiries.append(expiry)
        over = stretches(market, self.expiries)
        own = [stretch for stretch in over if stretch.slice == len(self.table)]
        if market.diffusing_spot != self.origin:  # The escrowed stock starts elsewhere after each new dividend.
            self._start_from(market.diffusing_spot, over)
        quoted = self._quoted(rows)
        fit, volatilities = self._fit(market, quoted, over)
        masses = self._advanced(volatilities, own)
        prices = self._quoted(ceilings).paid @ masses[:, 0] if ceilings else ()
        clean = CLEAN_SPREAD * self.spot
        if passed := [row for row, price in zip(ceilings, prices, strict=True) if price > row.ask + clean]:
            held, lower = self._fit(market, self._quoted(rows + passed), over)
            if (held.is_matched[: len(rows)] >= fit.is_matched).all():
                fit = Fit(held.logs, *(values[: len(rows)] for values in held[1:]))
                volatilities, masses = lower, self._advanced(lower, own)
        self.table.append(volatilities)
        self.masses = masses
        at_once = quoted.is_american * np.maximum(quoted.signs * (self.spot - quoted.strikes), 0.0)
        return FittedSlice(np.maximum(fit.prices, at_once), fit.is_matched, self._as_calls(rows, quoted, fit.premiums))

    def _as_calls(self, rows: list[Row], quoted: _Quoted, premiums: Array) -> Calls:
        market, forward, is_put = rows[0].problem.market, self._forward(rows[0]), quoted.signs < 0
        discount = market.discount(self.expiries[-1])
        unit, slack = discount * forward, CLEAN_SPREAD if quoted.is_american.any() or market.has_cash_drops else 0.0
        as_call = discount * is_put * (forward - quoted.own_strikes) - premiums
        bids, asks = (quoted.bids + as_call) / unit, (quoted.asks + as_call) / unit
        positions, by_right = np.array([row.position for row in rows]), np.array([is_put, ~is_put]) * premiums / unit
        return Calls(positions, quoted.own_strikes / forward, bids, asks, by_right, unit, slack)

    def _forward(self, row: Row) -> float:
        """Of the diffusing part."""
        market = row.problem.market
        if market.has_cash_drops:
            return float(self.stocks @ self.masses[:, 0])
        return market.diffusing_spot * float(market.growths(np.array([row.problem.contract.expiry]))[0])
