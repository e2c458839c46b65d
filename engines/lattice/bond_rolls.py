"""Kernels that take a convertible back through the layers of one period.

Row 0 of `values` is the bond. Row 1 is its cash-only part under a spread (Tsiveriotis and Fernandes 1998), or the
probability of conversion under the blended rate (Goldman Sachs 1994); otherwise it is unused.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.lattice.period import Period, layer_origin, layer_weights
from engines.lattice.rolls import ON_NODE, grown, node_ratios, place_of, step_back
from engines.numerics.jit import Array, kernel
from engines.numerics.special import exp

RISKLESS, SPREAD, BLENDED, HAZARD = range(4)


class Rights(NamedTuple):
    """The bond's terms over a period, or at one time. Prices are clean; `put` is −∞ if there is none."""

    ratio: float
    may_convert: bool
    put: float
    accrued: float
    """At layer 0."""
    accrual: float
    """Per step."""
    credit: int
    spread: float
    """The credit spread, or the hazard rate."""
    recovered: float
    kept: float
    """The share of the stock that is left after default."""
    fitted: bool = False
    """Whether conversion is forced at its exact stock price, between two nodes."""


@kernel
def decide(values: Array, stocks: Array, rights: Rights, calls: Array, accrued: float) -> None:
    """The issuer calls and the holder puts or converts, where it pays. A row of `calls` is (price, trigger)."""
    bond, part, is_blended = values[0], values[1], rights.credit == BLENDED
    for call in range(calls.shape[0]):
        cash, trigger = calls[call, 0] + accrued, calls[call, 1] * (1 - 1e-12)
        for j in range(bond.size):
            shares = rights.ratio * stocks[j]
            is_called = (stocks[j] >= trigger) & (bond[j] > max(cash, shares))
            # A call for cash leaves the probability of conversion as it is.
            called_part = (1.0 if shares >= cash else part[j]) if is_blended else 0.0
            part[j] = called_part if is_called else part[j]
            bond[j] = max(cash, shares) if is_called else bond[j]
    put = rights.put + accrued
    for j in range(bond.size if put > 0 else 0):
        part[j] = (0.0 if is_blended else put) if put > bond[j] else part[j]
        bond[j] = max(put, bond[j])
    for j in range(bond.size if rights.may_convert else 0):
        shares = rights.ratio * stocks[j]
        # Where holding is worth exactly the shares, rounding must not decide.
        part[j] = (1.0 if is_blended else 0.0) if shares > bond[j] * (1 + 1e-13) else part[j]
        bond[j] = max(shares, bond[j])


@kernel
def _charge_credit(values: Array, stocks: Array, period: Period, rights: Rights) -> None:
    """Turn one step's riskless discounting into the credit model's."""
    bond, part, survival = values[0], values[1], math.exp(-rights.spread * period.dt)
    if rights.credit == SPREAD:
        for j in range(bond.size):
            bond[j] -= (1 - survival) * part[j]
            part[j] *= survival
    elif rights.credit == BLENDED:
        for j in range(bond.size):
            part[j] /= period.discount
            bond[j] *= exp(-rights.spread * period.dt * (1 - part[j]))
    elif rights.credit == HAZARD:
        shares = rights.ratio * rights.kept if rights.may_convert else 0.0
        for j in range(bond.size):
            bond[j] = survival * bond[j] + (1 - survival) * max(rights.recovered * period.discount, shares * stocks[j])


@kernel
def _fit_forced_conversion(values: Array, stocks: Array, period: Period, rights: Rights, place: float) -> None:
    """At and above `place` the bond is called into shares, so it acts as a barrier: see `rolls.knock`."""
    node = math.ceil(place - ON_NODE) - 1
    gap = place - node
    if 2 <= node < period.width - 1 and gap < (0.5 if period.binomial else 1.0) - ON_NODE:
        near, far, converted = 2 * gap / (gap + 1), gap / (gap + 2), 1.0 if rights.credit == BLENDED else 0.0
        bond, part, ratio = values[0], values[1], rights.ratio
        premium = near * (bond[node - 1] - ratio * stocks[node - 1]) - far * (bond[node - 2] - ratio * stocks[node - 2])
        bond[node] = ratio * stocks[node] + premium
        part[node] = converted + near * (part[node - 1] - converted) - far * (part[node - 2] - converted)


@kernel
def roll_bond(values: Array, period: Period, rights: Rights, calls: Array, later: int, earlier: int) -> Array:
    """The values at layer `earlier`, from those at layer `later`, which are used up."""
    ratios, ratio = node_ratios(period), math.exp(period.spacing)
    spare, stocks = np.zeros_like(values), np.empty(period.width)
    for layer in range(later - 1, earlier - 1, -1):
        for row in range(2 if rights.credit in (SPREAD, BLENDED) else 1):
            step_back(values[row], spare, row, layer_weights(period, layer), ratio)
        values, spare = spare, values
        scale, offset = exp(layer_origin(period, layer)), grown(period.offset, period.carry, layer)
        for j in range(stocks.size):
            stocks[j] = scale * ratios[j] + offset
        _charge_credit(values, stocks, period, rights)
        accrued, forced = rights.accrued + layer * rights.accrual, math.inf
        if rights.fitted and rights.may_convert:
            for call in range(calls.shape[0]):
                forced = min(forced, max((max(calls[call, 0], rights.put) + accrued) / rights.ratio, calls[call, 1]))
            _fit_forced_conversion(values, stocks, period, rights, place_of(period, layer, forced))
        decide(values, stocks, rights, calls, accrued)
    return values
