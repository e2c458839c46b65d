"""Convertible bonds."""

import math
from collections.abc import Sequence

import numpy as np

from engines.errors import Refusal
from engines.numerics.jit import Array
from engines.resolve.dates import Calendar, months_before, read_date, year_fraction
from engines.resolve.market import Notes, note_percent
from engines.spec import contracts as spec
from engines.terms.convertible import Convertible, Window
from engines.terms.curves import SAME_TIME


def resolve_convertible(
    contract: spec.ConvertibleContract, calendar: Calendar, spot: float, notes: Notes
) -> tuple[Convertible, None]:
    maturity = calendar.expiry(contract.maturity, "/contract/maturity")
    note_percent(contract.coupon_rate, 0.5, "/contract/coupon_rate", notes)
    edges = _coupon_edges(contract, calendar, maturity) if contract.coupon_rate else np.array([-1.0, maturity])
    terms = contract.conversion or spec.ConversionWindow()
    end = maturity if terms.end is None else terms.end
    conversion = _window(terms.start, end, calendar, maturity, "/contract/conversion")
    bond = Convertible(
        maturity,
        contract.conversion_ratio,
        contract.face,
        contract.face if contract.redemption is None else contract.redemption,
        contract.face * contract.coupon_rate / contract.coupon_frequency,
        edges[1:],
        float(edges[0]),
        conversion if contract.conversion_ratio else None,
        _rights(contract.calls, calendar, maturity, "/contract/calls"),
        _rights(contract.puts, calendar, maturity, "/contract/puts"),
    )
    return bond, None


def _coupon_edges(contract: spec.ConvertibleContract, calendar: Calendar, maturity: float) -> Array:
    """The last coupon time that is not after valuation, then all those to come."""
    frequency = contract.coupon_frequency
    calendar.check_count(max(maturity, 1.0) * frequency, "/contract/coupon_frequency")
    if isinstance(contract.maturity, str) and calendar.valuation:
        if 12 % frequency:
            raise Refusal("/contract/coupon_frequency", "must be 1, 2, 3, 4, 6 or 12 when `maturity` is a date")
        last, times = read_date(contract.maturity, "/contract/maturity"), [maturity]
        while len(times) == 1 or times[-1] > SAME_TIME:
            try:
                paid = months_before(last, len(times) * 12 // frequency)
            except ValueError:
                raise Refusal("/market/valuation_date", "is too early to have a coupon date before it") from None
            times.append(year_fraction(calendar.valuation, paid, calendar.day_count))
        edges = np.array(times[::-1])
    else:
        edges = maturity - np.arange(max(math.ceil((maturity - SAME_TIME) * frequency), 1), -1, -1) / frequency
    if edges[0] > -SAME_TIME:
        edges[0] = 0.0
    return edges


def _window(start: float | str, end: float | str, calendar: Calendar, maturity: float, pointer: str) -> Window | None:
    """The part of a window that is still to come."""
    opens, closes = calendar.years(start, f"{pointer}/start"), calendar.years(end, f"{pointer}/end")
    if opens > maturity + SAME_TIME:
        raise Refusal(f"{pointer}/start", "is after maturity; remove this window, or move it")
    if closes < opens - SAME_TIME:
        raise Refusal(f"{pointer}/end", "is before `start`; swap them")
    if closes < 0:
        return None
    opens, closes = (maturity if time > maturity - SAME_TIME else max(time, 0.0) for time in (opens, closes))
    return Window(opens, closes if closes > opens + SAME_TIME else opens)


def _rights(rights: Sequence[spec.PutWindow], calendar: Calendar, maturity: float, pointer: str) -> tuple[Window, ...]:
    calendar.check_count(len(rights), pointer)
    windows = []
    for i, right in enumerate(rights):
        end = right.start if right.end is None else right.end
        if window := _window(right.start, end, calendar, maturity, f"{pointer}/{i}"):
            trigger = right.trigger if isinstance(right, spec.CallWindow) else None
            windows.append(window._replace(price=right.price, trigger=trigger or 0.0))
    return tuple(windows)
