"""Curves, dividends and the market of one stock."""

import numpy as np

from engines.errors import Refusal
from engines.resolve.dates import Calendar
from engines.spec.blocks import CurvePoints
from engines.spec.market import AnyMarket, CreditTerms, DividendTerms, StockMarket
from engines.terms.curves import SAME_TIME, Curve
from engines.terms.market import Dividends, Market

Notes = list[tuple[str, str]]
"""Warnings for the caller, as (code, message)."""

_MOST_GROWTH = 700.0
"""In logarithms. A float ends at e^709."""


def check_lengths(given: int, needed: int, pointer: str, each: str) -> None:
    if given != needed:
        raise Refusal(pointer, f"has {given} item(s) but needs {needed}: one for each {each}")


def note_percent(value: float, usual_size: float, pointer: str, notes: Notes) -> None:
    """Warn of a value that was probably typed in percent."""
    if abs(value) > usual_size:
        message = f"{pointer} is {value:g}, which means {value * 100:g}%; write {value / 100:g} for {value:g}%"
        notes.append(("looks_like_percent", message))


def _points(curve: CurvePoints, calendar: Calendar, pointer: str) -> tuple[np.ndarray, np.ndarray]:
    check_lengths(len(curve.values), len(curve.times), f"{pointer}/values", "time")
    times, values = calendar.rising(curve.times, f"{pointer}/times"), np.array(curve.values)
    if times[0] < 0 or times[-1] == 0:
        raise Refusal(f"{pointer}/times/0", "must be after valuation; remove this point")
    # A value at time 0 has no weight: rate × time is 0 there whatever the rate.
    distinct = np.diff(times, prepend=0.0) > SAME_TIME
    return times[distinct], values[distinct]


def rate_curve(curve: float | CurvePoints, calendar: Calendar, pointer: str, notes: Notes) -> Curve:
    if isinstance(curve, (float, int)):
        note_percent(curve, 0.5, pointer, notes)
        return Curve((curve,))
    times, rates = _points(curve, calendar, pointer)
    note_percent(max(rates.tolist(), key=abs), 0.5, pointer, notes)
    return Curve.from_integrals(times.tolist(), (rates * times).tolist())


def variance_curve(curve: float | CurvePoints, calendar: Calendar, pointer: str, notes: Notes) -> Curve:
    if isinstance(curve, (float, int)) and curve >= 0:
        note_percent(curve, 3.0, pointer, notes)
        return Curve((curve * curve,))
    if isinstance(curve, (float, int)) or min(curve.values) < 0:
        raise Refusal(pointer, "must be 0 or more")
    note_percent(max(curve.values), 3.0, pointer, notes)
    times, volatilities = _points(curve, calendar, pointer)
    totals = volatilities**2 * times
    for i in np.flatnonzero(np.diff(totals) < -1e-12 * totals[1:]) + 1:
        raise Refusal(
            f"{pointer}/values/{i + len(curve.values) - len(times)}",
            f"makes total variance fall with time; it must be at least {(totals[i - 1] / times[i]) ** 0.5:.6g}",
        )
    return Curve.from_integrals(times.tolist(), np.maximum.accumulate(totals).tolist())


def _dividends(market: DividendTerms, calendar: Calendar, expiry: float) -> Dividends | None:
    calendar.check_count(len(market.dividends), "/market/dividends")
    timed = [
        (calendar.years(paid.time, f"/market/dividends/{i}/time"), paid) for i, paid in enumerate(market.dividends)
    ]
    rows: list[tuple[float, float, float]] = []
    for time, paid in sorted(timed, key=lambda pair: pair[0]):
        if 0 < time <= expiry + SAME_TIME and (paid.amount or paid.fraction):
            time, amount, fraction = expiry if time >= expiry - SAME_TIME else time, paid.amount, paid.fraction
            if rows and time - rows[-1][0] <= SAME_TIME:  # Two at one time apply in the order listed.
                time, first_amount, first_fraction = rows.pop()
                amount, fraction = amount + first_amount * (1 - fraction), 1 - (1 - first_fraction) * (1 - fraction)
            rows.append((time, amount, fraction))
    if not rows:
        return None
    times, amounts, fractions = np.array(rows).T.copy()
    return Dividends(times, amounts, fractions, market.dividend_model if amounts.any() else "spot")


def resolve_market(
    market: StockMarket | AnyMarket, spot: float, calendar: Calendar, expiry: float, notes: Notes
) -> Market:
    """The market of one stock, with the dividends that fall before `expiry`."""
    dividend_yield = market.dividend_yield
    if isinstance(dividend_yield, list):
        raise Refusal("/market/dividend_yield", "may be a list only for a multi_asset contract; give one value")
    credit, short_rate = (market.credit, market.short_rate) if isinstance(market, CreditTerms) else (None, None)
    resolved = Market(
        spot,
        rate_curve(market.rate, calendar, "/market/rate", notes),
        rate_curve(dividend_yield, calendar, "/market/dividend_yield", notes),
        _dividends(market, calendar, expiry) if market.dividends else None,
        credit,
        short_rate,
    )
    interest, income = resolved.rate.integral(expiry), resolved.dividend_yield.integral(expiry)
    if interest - income > _MOST_GROWTH:
        raise Refusal(
            "/market/rate" if interest > -income else "/market/dividend_yield",
            "is too large: the forward at expiry would overflow (0.05 is 5% a year)",
        )
    if resolved.dividends and resolved.diffusing_spot <= 0:
        raise Refusal(
            "/market/dividends",
            f"are worth {spot - resolved.diffusing_spot:.6g} today, which reaches the spot, so the escrowed model has "
            "nothing left to diffuse; use `dividend_model` spot",
        )
    return resolved
