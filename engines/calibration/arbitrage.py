"""Finds static arbitrage between quotes, at the prices that could be traded: buying at the ask, selling at the bid."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray

_ROUNDING = 1e-9


class Calls(NamedTuple):
    """One expiry's quotes as European calls, undiscounted, with strikes and prices over the forward."""

    positions: IntArray
    strikes: Array
    bids: Array
    asks: Array
    unit: float
    """The discounted forward, which turns these prices back into money."""
    slack: float
    """How far the conversion to Europeans may be off, over the forward."""


class _Side(NamedTuple):
    strikes: Array
    prices: Array
    positions: IntArray


def _best(calls: Calls, sign: float) -> _Side:
    """The lowest ask (sign +1) or highest bid (−1) at each strike."""
    prices = calls.asks if sign > 0 else calls.bids
    order = np.lexsort((sign * prices, calls.strikes))
    first = order[np.unique(calls.strikes[order], return_index=True)[1]]
    return _Side(calls.strikes[first], prices[first], calls.positions[first])


def _finding(kind: str, positions: Any, amount: float, trade: str) -> dict[str, Any]:
    quotes = sorted({int(position) for position in positions})
    return {"type": kind, "quotes": quotes, "amount": amount, "message": f"{trade}, by {amount:.4g}"}


def _across_strikes(calls: Calls) -> Iterator[dict[str, Any]]:
    (strikes, asks, bought), (_, bids, sold) = _best(calls, 1), _best(calls, -1)
    gaps, least = np.diff(strikes), _ROUNDING + calls.slack
    wings = (asks[:-2] * gaps[1:] + asks[2:] * gaps[:-1]) / (gaps[1:] + gaps[:-1])
    for kind, gains, legs, trade in (
        ("parity", bids - asks, (sold, bought), "two quotes on one strike disagree"),
        ("spread", bids[1:] - asks[:-1], (sold[1:], bought[:-1]), "a call is dearer than one with a lower strike"),
        (
            "spread",
            bids[:-1] - asks[1:] - gaps,
            (sold[:-1], bought[1:]),
            "a put is dearer than one with a higher strike",
        ),
        ("butterfly", bids[1:-1] - wings, (bought[:-2], sold[1:-1], bought[2:]), "the body is dearer than its wings"),
    ):
        for i in np.flatnonzero(gains > least):
            yield _finding(kind, [leg[i] for leg in legs], float(gains[i] * calls.unit), trade)


def _across_expiries(near: Calls, far: Calls) -> Iterator[dict[str, Any]]:
    """A call is convex in its strike, so the line between two later asks is a price at which it can be covered."""
    sold, bought = _best(near, -1), _best(far, 1)
    gains = sold.prices - np.interp(sold.strikes, bought.strikes, bought.prices, left=np.inf)
    for i in np.flatnonzero(gains > _ROUNDING + near.slack + far.slack):
        above = int(np.searchsorted(bought.strikes, sold.strikes[i]))
        legs = [sold.positions[i], *bought.positions[max(above - 1, 0) : above + 1]]
        trade = "an option is dearer than a later one at the same strike over the forward"
        yield _finding("calendar", legs, float(gains[i] * near.unit), trade)


def find_arbitrage(expiries: list[Calls]) -> list[dict[str, Any]]:
    """Between neighbouring strikes and neighbouring expiries, which come in rising order."""
    found = [finding for calls in expiries for finding in _across_strikes(calls)]
    return found + [finding for near, far in pairwise(expiries) for finding in _across_expiries(near, far)]
