"""Finds static arbitrage between quotes, at the prices that could be traded: buying at the ask, selling at the bid."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray

_ROUNDING = 1e-9
_DOUBT = 0.5
"""The share by which the puts' premiums for early exercise, or the calls', may differ under another model."""


class Calls(NamedTuple):
    """One expiry's quotes as European calls, undiscounted, with strikes and prices over the forward."""

    positions: IntArray
    strikes: Array
    bids: Array
    asks: Array
    premiums: Array
    """For early exercise, taken off the prices: a row for the puts and one for the calls."""
    unit: float
    """The discounted forward, which turns these prices back into money."""
    slack: float
    """How far the conversion to Europeans may be off, over the forward."""


class _Side(NamedTuple):
    strikes: Array
    prices: Array
    premiums: Array
    positions: IntArray

    def at(self, places: IntArray | slice) -> "_Side":
        return _Side(self.strikes[places], self.prices[places], self.premiums[:, places], self.positions[places])


def _best(calls: Calls, sign: float) -> _Side:
    """The lowest ask (sign +1) or highest bid (−1) at each strike."""
    side = _Side(calls.strikes, calls.asks if sign > 0 else calls.bids, calls.premiums, calls.positions)
    order = np.lexsort((sign * side.prices, side.strikes))
    return side.at(order[np.unique(side.strikes[order], return_index=True)[1]])


def _findings(
    kind: str, trade: str, sold: _Side, bought: list[tuple[Any, _Side]], least: Any, unit: float, owed: Any = 0.0
) -> Iterator[dict[str, Any]]:
    """Where selling one call and buying these quantities of others brings in more than can be `owed` later."""
    gains = sold.prices - sum(quantity * leg.prices for quantity, leg in bought) - owed
    premiums = sold.premiums - sum(quantity * leg.premiums for quantity, leg in bought)
    for i in np.flatnonzero(gains > least + _DOUBT * np.abs(premiums).sum(axis=0)):
        quotes = sorted({int(leg.positions[i]) for leg in (sold, *(leg for _, leg in bought))})
        amount = float(gains[i] * unit)
        yield {"type": kind, "quotes": quotes, "amount": amount, "message": f"{trade}, by {amount:.4g}"}


def _across_strikes(calls: Calls) -> Iterator[dict[str, Any]]:
    asks, bids, lower, higher = _best(calls, 1), _best(calls, -1), slice(-1), slice(1, None)
    gaps, find = np.diff(asks.strikes), partial(_findings, least=_ROUNDING + calls.slack, unit=calls.unit)
    share = gaps[1:] / (gaps[1:] + gaps[:-1])
    wings = [(share, asks.at(slice(-2))), (1 - share, asks.at(slice(2, None)))]
    yield from find("parity", "two quotes on one strike disagree", bids, [(1, asks)])
    yield from find("spread", "a call is dearer than one with a lower strike", bids.at(higher), [(1, asks.at(lower))])
    trade = "a put is dearer than one with a higher strike"
    yield from find("spread", trade, bids.at(lower), [(1, asks.at(higher))], owed=gaps)
    yield from find("butterfly", "the body is dearer than its wings", bids.at(slice(1, -1)), wings)


def _across_expiries(near: Calls, far: Calls) -> Iterator[dict[str, Any]]:
    """A call is convex in its strike, so the line between two later asks is a price at which it can be covered."""
    sold, asks = _best(near, -1), _best(far, 1)
    sold = sold.at(np.flatnonzero(sold.strikes >= asks.strikes[0]))
    place = np.interp(sold.strikes, asks.strikes, np.arange(asks.strikes.size))
    bought = [(1 - place % 1, asks.at(np.floor(place).astype(int))), (place % 1, asks.at(np.ceil(place).astype(int)))]
    trade = "an option is dearer than a later one at the same strike over the forward"
    return _findings("calendar", trade, sold, bought, _ROUNDING + near.slack + far.slack, near.unit)


def find_arbitrage(expiries: list[Calls]) -> list[dict[str, Any]]:
    """Between neighbouring strikes and neighbouring expiries, which come in rising order."""
    found = [finding for calls in expiries for finding in _across_strikes(calls)]
    return found + [finding for near, far in pairwise(expiries) for finding in _across_expiries(near, far)]
