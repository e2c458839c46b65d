"""Who does what at one stock price: the holder converts or puts, the issuer calls, or the bond lives on.

Amounts are discounted to valuation. Beside the value runs a companion: the cash-only part under `spread` credit, the
probability of conversion under `blended`, which only a put or a conversion resets (Goldman Sachs 1994).
"""

import math

from engines.numerics.jit import Array, inline
from engines.pde.convertible.timeline import (
    BLENDED,
    CALL_PRICES,
    CREDIT,
    MAY_CONVERT,
    PUT_PRICE,
    RATIO,
    TRIGGERS,
)

HELD, CONVERTED, PUT, CALLED, FORCED = range(5)
"""CALLED is for cash; FORCED is a call that the holder answers by converting."""

TIE = 1e-13
"""Values closer than this, relatively, are equal, and then nobody acts."""

Offers = tuple[float, float, float, float]
"""Parity; parity if the holder may convert, else −∞; the dirty put price or −∞; the dirty call price or ∞."""


@inline
def offers_at(terms: Array, rights: Array, row: int, stock: float, accrued: float, discount: float) -> Offers:
    call = math.inf
    for k in range(rights.shape[1] - CALL_PRICES):
        if stock >= terms[TRIGGERS + k] or terms[TRIGGERS + k] == 0.0:
            call = min(call, rights[row, CALL_PRICES + k])
    parity = terms[RATIO] * stock * discount
    conversion = parity if rights[row, MAY_CONVERT] else -math.inf
    return parity, conversion, (rights[row, PUT_PRICE] + accrued) * discount, (call + accrued) * discount


@inline
def action(offers: Offers, value: float) -> int:
    """What is done with a bond that is worth `value` if it lives on."""
    parity, conversion, put, call = offers
    margin, called = TIE * abs(value), max(call, parity)
    if put > max(min(value + margin, called), conversion):
        return PUT
    if conversion >= call or value - margin > called:
        return FORCED if parity >= call else CALLED
    return CONVERTED if conversion > value + margin else HELD


@inline
def outcome(terms: Array, offers: Offers, done: int, value: float, companion: float) -> tuple[float, float]:
    """The value and its companion once `done` is done."""
    is_blended = terms[CREDIT] == BLENDED
    if done == HELD:
        return value, companion
    if done == PUT:
        return offers[2], 0.0 if is_blended else offers[2]
    if done == CALLED:
        return offers[3], companion if is_blended else 0.0
    return offers[0], 1.0 if is_blended else 0.0
