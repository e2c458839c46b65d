"""Reads an option chain row by row: each quote gets a price band and a volatility, or a Refusal of its own."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.analytic.terminal import terminal_claim
from engines.calibration.black_inverse import implied_deviations
from engines.calibration.spec import Quote
from engines.calibration.volatility import ACCURACY, NO_VOLATILITY, Implied, implied
from engines.engine import Goal
from engines.errors import OutOfTime, Refusal
from engines.resolve.dates import Calendar
from engines.resolve.market import Notes, resolve_market
from engines.resolve.options import SIGNS
from engines.spec.market import StockMarket
from engines.spec.parsing import parse
from engines.terms.curves import Curve
from engines.terms.market import Market
from engines.terms.models import BlackScholes
from engines.terms.options import Option, Payoff
from engines.terms.problem import Problem

_CHAIN_ACCURACY = 1e-4
"""For Americans that need a grid, when there are more than a few: `ACCURACY` would take a tenth of a second each."""
_FEW = 20
_CEILINGS = 12


class Row(NamedTuple):
    """A usable quote. For a plain price, `bid` and `ask` are both that price."""

    position: int
    problem: Problem[Option]
    bid: float
    ask: float
    implied: Implied = Implied(math.nan, math.nan)

    @property
    def mid(self) -> float:
        return (self.bid + self.ask) / 2


def read_chain(
    quotes: Sequence[Any], market: StockMarket, calendar: Calendar, goal: Goal, notes: Notes
) -> tuple[list[Row], dict[int, Refusal]]:
    """The usable rows, and the reason for each other one, with pointers into its own quote."""
    markets: dict[float, Market] = {}
    rows, refused = [], {}
    for position, data in enumerate(quotes):
        try:
            quote = data if isinstance(data, Quote) else parse(Quote, data)
            expiry = round(calendar.expiry(quote.expiry, "/expiry"), 12)
            if expiry == 0:
                raise Refusal("/expiry", "is now, so the price says nothing of volatility; leave this quote out")
            if expiry not in markets:
                markets[expiry] = resolve_market(market, market.spot, calendar, expiry, notes)
            option = Option(Payoff("standard", SIGNS[quote.right], quote.strike), expiry, quote.exercise)
            rows.append(Row(position, Problem(option, markets[expiry], NO_VOLATILITY), *_band(quote)))
        except Refusal as refusal:
            refused[position] = refusal
    is_many = sum(row.problem.contract.exercise == "american" for row in rows) > _FEW
    usable = []
    for row, known in zip(rows, _by_formula(rows), strict=True):
        try:
            accuracy = _CHAIN_ACCURACY if is_many and not row.problem.is_flat() else ACCURACY
            usable.append(row._replace(implied=known) if known else _one_by_one(row, goal._replace(tolerance=accuracy)))
        except Refusal as refusal:
            (pointer, message), *_ = refusal.errors
            field = "/price" if row.bid == row.ask else "/ask"
            refused[row.position] = Refusal(
                field if pointer == "/price" else pointer.removeprefix("/contract"), message
            )
    return usable, refused


def ceilings(rows: list[Row], later: list[Row], goal: Goal) -> list[Row]:
    """Beyond one expiry's strikes, the most that Europeans may cost and still leave some variance for `later` rows."""
    option, market, _ = rows[0].problem
    strikes = [row.problem.contract.payoff.strike for row in rows]
    low, high, forward = min(strikes), max(strikes), market.spot * math.exp(market.carry(option.expiry))
    beyond = [row for row in later if not low <= row.problem.contract.payoff.strike <= high]
    found = []
    for row in beyond[:: len(beyond) // _CEILINGS + 1]:
        strike, expiry = row.problem.contract.payoff.strike, row.problem.contract.expiry
        variance = row.implied.volatility**2 * (1 + expiry / option.expiry) / 2
        european = Option(Payoff("standard", 1.0 if strike > forward else -1.0, strike), option.expiry)
        problem = Problem(european, market, BlackScholes(Curve((variance,))))
        most = goal.best(problem, goal._replace(tolerance=1e-4 * market.spot)).price
        found.append(row._replace(problem=problem, bid=0.0, ask=most))
    return found


def _band(quote: Quote) -> tuple[float, float]:
    if quote.price is not None:
        if quote.bid is not None or quote.ask is not None:
            raise Refusal("/price", "stands beside `bid` or `ask`; give either the price or the two sides")
        return quote.price, quote.price
    if quote.bid is None or quote.ask is None:
        missing = "price" if quote.bid is quote.ask else "bid" if quote.bid is None else "ask"
        raise Refusal(f"/{missing}", "is required; give a `price`, or both `bid` (0 if there is none) and `ask`")
    if quote.bid > quote.ask:
        raise Refusal("/bid", f"is above the ask of {quote.ask:g}, so the quote is crossed; refresh it or leave it out")
    return quote.bid, quote.ask


def _by_formula(rows: list[Row]) -> list[Implied | None]:
    """The volatility at the mid of each European on a lognormal stock, all in one call; None for the other rows."""
    inputs = np.full((4, len(rows)), math.nan)
    claims = {}
    for i, row in enumerate(rows):
        option, market, _ = row.problem
        if option.exercise == "european" and not market.has_cash_drops:
            if option.expiry not in claims:
                claims[option.expiry] = terminal_claim(row.problem), option.payoff.strike
            terms, first_strike = claims[option.expiry]
            strike = option.payoff.strike + (terms.strike - first_strike)
            inputs[:, i] = terms.forward, strike, option.payoff.sign, row.mid / terms.discount
    found = zip(rows, *(values.tolist() for values in implied_deviations(*inputs)), strict=True)
    return [
        Implied(s / row.problem.contract.expiry**0.5, error / row.problem.contract.expiry**0.5) if s > 0 else None
        for row, s, error in found
    ]


def _one_by_one(row: Row, goal: Goal) -> Row:
    if clock.now() > goal.deadline:
        raise OutOfTime
    found = None
    with suppress(Refusal):
        found = implied(row.problem, row.mid, goal)
    if not found or found.volatility == 0:
        # The ask may still have time value: a bid below the least possible value says no more than that value does.
        least = min(max(row.bid, goal.best(row.problem, goal).price), row.ask)
        found = implied(row.problem, (least + row.ask) / 2, goal)
    if found.volatility == 0:
        raise Refusal("/price", "has no time value, so it says nothing of volatility; leave this quote out")
    return row._replace(implied=found)
