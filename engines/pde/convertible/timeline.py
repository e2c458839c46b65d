"""A convertible and its market as the tables that the kernels read."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.spec.market import HazardCredit, SpreadCredit
from engines.terms.convertible import Convertible
from engines.terms.curves import NO_TIMES, SAME_TIME, positions
from engines.terms.local_variance import LocalModel, packed
from engines.terms.market import Market
from engines.terms.models import BlackScholes
from engines.terms.problem import Problem

# Rows of `dated`. DECAY is ∫(rate + hazard), CARRY is ∫ of the stock's drift before default, TOTAL_VARIANCE is ∫σ².
# The diffusing part of the stock is node × e^CARRY × FRAME, and the stock is that plus OFFSET. A dividend keeps
# 1 − FRACTION of the diffusing part, less DROP. The rows named EARLIER hold just before the date.
TIME, DECAY, CARRY, TOTAL_VARIANCE, FRAME, OFFSET, EARLIER_OFFSET, FRACTION, DROP = range(9)
# RESTARTS is 1 if a boundary of exercise may start afresh at the date; KINKS if that or any other kink may.
COUPON, ACCRUED, EARLIER_ACCRUED, RESTARTS, KINKS = range(9, 14)

# Columns of `rights`: 1 if convertible, the clean put price or −∞, then the clean call price or ∞ for each trigger.
MAY_CONVERT, PUT_PRICE, CALL_PRICES = range(3)

# Items of `terms`. The triggers come last, rising.
RATIO, REDEMPTION, CREDIT, SPREAD, RECOVERY, SURVIVING, REVERSION, RATE_VOLATILITY, CORRELATION, TRIGGERS = range(10)
NO_CREDIT, HAZARD, CASH_ONLY, BLENDED = range(4)

_LEAST_FRAME_STEP = 0.5
"""The grid follows the forward down through a cash dividend, but by no more than this factor."""


class Timeline(NamedTuple):
    """`dated` has a column for each date from 0 to maturity. `rights` has row 2i for date i and 2i − 1 before it."""

    dated: Array
    rights: Array
    terms: Array
    local_model: Array
    """Empty under Black–Scholes."""


def timeline_of(problem: Problem[Convertible]) -> Timeline:
    bond, market, model = problem
    ordered = sorted({0.0, *problem.dates()})
    times = [time for time, later in zip(ordered, [*ordered[1:], math.inf], strict=True) if later - time > SAME_TIME]
    dated = np.zeros((KINKS + 1, len(times)))
    dated[TIME] = times
    credit, hazard, compensation = _credit_terms(bond, market)
    dated[DECAY] = market.rate.shifted(hazard).integrals(dated[TIME])
    surviving = market._replace(rate=market.rate.shifted(compensation)) if compensation else market
    dated[CARRY] = surviving.carries(dated[TIME])
    dated[FRAME] = market.diffusing_spot
    if market.dividends:
        _add_dividends(dated, market)
    local_model = NO_TIMES
    if isinstance(model, BlackScholes):
        dated[TOTAL_VARIANCE] = model.variance.integrals(dated[TIME])
    elif isinstance(model, LocalModel):
        local_model = packed(model, surviving)
    triggers = sorted({call.trigger for call in bond.calls})
    columns = {trigger: CALL_PRICES + k for k, trigger in enumerate(triggers)}
    windows = [(call.start, call.end, call.price, columns[call.trigger]) for call in bond.calls]
    windows += [(put.start, put.end, put.price, PUT_PRICE) for put in bond.puts]
    if bond.conversion:
        windows.append((bond.conversion.start, bond.conversion.end, 1.0, MAY_CONVERT))
    rights = np.empty((2 * len(times) - 1, CALL_PRICES + len(triggers)))
    _fill_contract(dated, rights, np.array(windows).reshape(-1, 4), bond.coupon_times, bond.accrual_start, bond.coupon)
    rates = market.short_rate
    hull_white = (rates.mean_reversion, rates.volatility, rates.correlation) if rates else (0.0, 0.0, 0.0)
    terms = np.array([bond.conversion_ratio, bond.redemption, *credit, *hull_white, *triggers], np.float64)
    return Timeline(dated, rights, terms, local_model)


def _credit_terms(bond: Convertible, market: Market) -> tuple[tuple[float, ...], float, float]:
    """The items from CREDIT to SURVIVING, the hazard rate, and the drift that makes up for the stock's drop."""
    credit = market.credit
    if isinstance(credit, HazardCredit):
        hazard = credit.hazard_rate
        return (HAZARD, hazard, credit.recovery * bond.face, 1 - credit.stock_drop), hazard, hazard * credit.stock_drop
    if credit is None or not credit.spread:
        return (NO_CREDIT, 0.0, 0.0, 0.0), 0.0, 0.0
    return (CASH_ONLY if isinstance(credit, SpreadCredit) else BLENDED, credit.spread, 0.0, 0.0), 0.0, 0.0


def _add_dividends(dated: Array, market: Market) -> None:
    assert market.dividends
    times, amounts, fractions, model = market.dividends
    paid = positions(dated[TIME], times)
    dated[FRACTION, paid] = fractions
    if model == "spot":
        dated[DROP, paid] = amounts
    else:
        dated[OFFSET], dated[EARLIER_OFFSET] = market.offsets(dated[TIME]), market.offsets(dated[TIME], before=True)
    for i in paid:
        kept = dated[FRAME, i] * (1 - dated[FRACTION, i])
        dated[FRAME, i:] = max(kept - dated[DROP, i] * math.exp(-dated[CARRY, i]), _LEAST_FRAME_STEP * kept, 1e-100)


@kernel
def _fill_contract(
    dated: Array, rights: Array, windows: Array, coupon_times: Array, accrual_start: float, coupon: float
) -> None:
    """Fill `rights` from rows of (start, end, value, column), and the coupons and accrued interest in `dated`."""
    dates = dated.shape[1]
    for row in range(rights.shape[0]):
        rights[row, MAY_CONVERT], rights[row, PUT_PRICE] = 0.0, -math.inf
        for column in range(CALL_PRICES, rights.shape[1]):
            rights[row, column] = math.inf
    for k in range(windows.shape[0]):
        value, column = windows[k, 2], int(windows[k, 3])
        for row in range(2 * _date_of(dated, windows[k, 0]), 2 * _date_of(dated, windows[k, 1]) + 1):
            held = rights[row, column]
            rights[row, column] = min(held, value) if column >= CALL_PRICES else max(held, value)
    period = 0
    for i in range(dates):
        time, due = dated[TIME, i], coupon_times[min(period, coupon_times.size - 1)]
        dated[EARLIER_ACCRUED, i] = dated[ACCRUED, i] = coupon * (time - accrual_start) / (due - accrual_start)
        if i > 0 and time >= due - SAME_TIME:
            dated[EARLIER_ACCRUED, i], dated[ACCRUED, i], dated[COUPON, i] = coupon, 0.0, coupon
            period, accrual_start = period + 1, due
        if i > 0:
            _mark_kinks(dated, rights, i)


@kernel
def _mark_kinks(dated: Array, rights: Array, i: int) -> None:
    before, after = 2 * i - 1, min(2 * i + 1, rights.shape[0] - 1)
    is_watched, is_shifted = False, dated[OFFSET, i] != dated[EARLIER_OFFSET, i]
    is_paid = is_shifted or dated[DROP, i] > 0 or dated[FRACTION, i] > 0
    has_changed = i == dated.shape[1] - 1 or is_paid
    for column in range(rights.shape[1]):
        is_watched = is_watched or (column != MAY_CONVERT and math.isfinite(rights[before, column]))
        has_changed = has_changed or not rights[before, column] == rights[2 * i, column] == rights[after, column]
    dated[RESTARTS, i] = is_watched or (has_changed and rights[before, MAY_CONVERT] > 0)
    dated[KINKS, i] = is_watched or has_changed


@kernel
def _date_of(dated: Array, time: float) -> int:
    low, high = 0, dated.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        if dated[TIME, middle] < time - SAME_TIME:
            low = middle + 1
        else:
            high = middle
    return low
