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
from engines.calibration.smile_fit import LOG_RANGE, Smile, fit_to_spreads, roughness
from engines.numerics.jit import Array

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
            self._advance(row, [stretch for stretch in over if stretch.slice == index])

    def _advance(self, row: Array, over: list[Stretch]) -> None:
        no_shapes = np.empty((self.stocks.size, 0))
        self.masses = advanced(self.masses, self.stocks, self._on(self.stocks, row), no_shapes, over)[0]

    def add(self, rows: list[Row]) -> FittedSlice:
        """Fit the slice that ends at these rows' expiry."""
        market, expiry, stocks = rows[0].problem.market, rows[0].problem.contract.expiry, self.stocks
        self.expiries.append(expiry)
        over = stretches(market, self.expiries)
        own = [stretch for stretch in over if stretch.slice == len(self.table)]
        if market.diffusing_spot != self.origin:  # The escrowed stock starts elsewhere after each new dividend.
            self._start_from(market.diffusing_spot, over)
        _, signs, strikes, _ = map(np.array, zip(*(row.problem.contract.payoff for row in rows), strict=True))
        bids, asks = np.array([(row.bid, row.ask) for row in rows]).T
        is_american = np.array([row.problem.contract.exercise == "american" for row in rows])
        discount, own_strikes = market.discount(expiry), strikes - market.offsets(np.array([expiry]))
        paid = np.ascontiguousarray(discount * payoffs(stocks, own_strikes, signs).T)

        volatilities = np.array([row.implied.volatility for row in rows])
        typical = float(np.clip(np.log(np.median(volatilities)), *LOG_RANGE))
        deviation = math.exp(typical) * math.sqrt(expiry)
        knots = self._knots(own_strikes, min(deviation, 1.0))
        shapes = np.stack([np.interp(stocks, knots, unit) for unit in np.eye(knots.size)], axis=1)

        def price(logs: Array) -> tuple[Array, Array]:
            masses, slopes = advanced(self.masses, stocks, shapes @ np.exp(logs), shapes * np.exp(logs), own)
            return paid @ masses[:, 0], paid @ slopes

        def premiums_at(logs: Array) -> Array:
            coarse, premiums = np.append(0.0, stocks[1::2]), np.zeros(len(rows))
            if is_american.any():
                by_slice = [*(self._on(coarse, row) for row in self.table), np.interp(coarse, knots, np.exp(logs))]
                americans = strikes[is_american], signs[is_american]
                premiums[is_american] = exercise_premiums(market, coarse, by_slice, over, *americans)
            return premiums

        smile = Smile(price, np.full(knots.size, typical), roughness(np.log(knots) / max(deviation, 0.01)))
        fitted = partial(fit_to_spreads, smile, premiums_at, bids, asks, CLEAN_SPREAD * self.spot)
        fit = fitted(np.log(self._on(knots, self.table[-1])) if self.table else smile.prior)
        if (~fit.is_matched & (fit.prices < bids / 2)).any():
            # A price that is nearly 0 has no slope to climb, so start again from above it.
            again = fitted(np.full(knots.size, np.clip(np.log(volatilities[~fit.is_matched].max()), *LOG_RANGE)))
            fit = max(fit, again, key=lambda found: found.is_matched.sum())
        self.table.append(np.interp(self.spots, knots, np.exp(fit.logs)))
        self._advance(self.table[-1], own)

        forward = self._forward(rows[0])
        as_call = discount * (signs < 0) * (forward - own_strikes) - fit.premiums
        unit, slack = discount * forward, CLEAN_SPREAD if is_american.any() or market.has_cash_drops else 0.0
        positions, sides = np.array([row.position for row in rows]), (np.array([bids, asks]) + as_call) / unit
        premiums = np.array([signs < 0, signs > 0]) * fit.premiums / unit
        calls = Calls(positions, own_strikes / forward, sides[0], sides[1], premiums, unit, slack)
        at_once = is_american * np.maximum(signs * (self.spot - strikes), 0.0)
        return FittedSlice(np.maximum(fit.prices, at_once), fit.is_matched, calls)

    def _forward(self, row: Row) -> float:
        """Of the diffusing part."""
        market = row.problem.market
        if market.has_cash_drops:
            return float(self.stocks @ self.masses[:, 0])
        return market.diffusing_spot * float(market.growths(np.array([row.problem.contract.expiry]))[0])
