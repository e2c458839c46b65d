"""The backward sweep from maturity to valuation.

Nodes move with the forward price and values are discounted to today, which leaves the heat equation
V_t + ½σ²F²V_FF + sources = 0. It has no convection to go wrong at low volatility, and is exact for cash and shares.
Diffusion is implicit; credit and derivatives by the short rate are explicit sources (Ascher, Ruuth and Spiteri 1997).
"""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, inline, kernel
from engines.pde.convertible.dates import cross_date
from engines.pde.convertible.obstacles import (
    AT_LOWER,
    AT_UPPER,
    COMPANION,
    COMPANION_STATUS,
    DISCOUNTED,
    EDGE,
    GIVEN,
    LEFT,
    LOWER,
    NODES,
    RIGHT,
    UPPER,
    VALUE,
    VARIANCE,
    WORK_ROWS,
    fill_obstacles,
)
from engines.pde.convertible.short_rate import add_rate_terms, convexity, correct_in_rate
from engines.pde.convertible.stage import solve_stage
from engines.pde.convertible.timeline import (
    ACCRUED,
    BLENDED,
    CARRY,
    CASH_ONLY,
    COUPON,
    CREDIT,
    DECAY,
    EARLIER_ACCRUED,
    EARLIER_OFFSET,
    FRAME,
    HAZARD,
    MAY_CONVERT,
    OFFSET,
    RATIO,
    RECOVERY,
    REDEMPTION,
    RESTARTS,
    SPREAD,
    SURVIVING,
    TIME,
    TOTAL_VARIANCE,
)
from engines.pde.opaque import opaque
from engines.pde.spike import crowded_at_both_ends
from engines.terms.local_variance import fill_local_variance

EXPLICIT, IMPLICIT, CRANK_NICOLSON, DAMPED = range(4)
"""DAMPED is TR-BDF2: a Crank–Nicolson stage, then a backward difference that damps what kinks excite."""

# More layers of `state`, each followed by its companion's.
_OLD, _OLD_SOURCE, SOURCE, _GUESS = range(COMPANION_STATUS + 1, COMPANION_STATUS + 9, 2)
LAYERS = _GUESS + 2

_GAMMA = 1 - math.sqrt(0.5)

Setting = tuple[float, float, float, float]
"""At one time: the diffusing part of the stock per node, the stock's offset, accrued interest, the discount factor."""


@kernel
def sweep(
    dated: Array,
    rights: Array,
    terms: Array,
    local_model: Array,
    nodes: Array,
    rates: Array,
    steps: IntArray,
    scheme: int,
    is_smoothed: bool,
) -> tuple[Array, Array]:
    """`work` and `state` just after valuation, with `steps[i]` time steps before date i + 1."""
    size, last = nodes.size, dated.shape[1] - 1
    work, state = np.zeros((WORK_ROWS, size)), np.zeros((LAYERS, rates.size, size))
    scratch = np.empty(size)
    for i in range(size):
        work[NODES, i], work[DISCOUNTED, i] = nodes[i], i < size - 1 or not terms[RATIO]
        if 0 < i < size - 1:
            share = nodes[i] ** 2 / (nodes[i + 1] - nodes[i - 1])
            work[LEFT, i], work[RIGHT, i] = share / (nodes[i] - nodes[i - 1]), share / (nodes[i + 1] - nodes[i])
    redeemed = (terms[REDEMPTION] + dated[COUPON, last]) * _setting(dated, terms, last, 1.0)[3]
    for row in range(rates.size):
        for i in range(size):
            state[VALUE, row, i] = redeemed
            state[COMPANION, row, i] = redeemed if terms[CREDIT] == CASH_ONLY else 0.0
    for date in range(last, 0, -1):
        cross_date(work, state, dated, rights, terms, date, is_smoothed)
        count = steps[date - 1]
        _cross_interval(
            work, state, dated, rights, terms, local_model, rates, scratch, date, count, scheme, is_smoothed
        )
    _fill_sources(work, state, rights, terms, rates, opaque(1), _setting(dated, terms, 1, 0.0), opaque(SOURCE))
    return work, state


@inline
def _setting(dated: Array, terms: Array, date: int, share: float) -> Setting:
    """At `share` of the way through the interval before `date`."""
    rest, earlier = 1 - share, date - 1
    lift = convexity(terms, rest * dated[TIME, earlier] + share * dated[TIME, date])
    scale = dated[FRAME, earlier] * math.exp(rest * dated[CARRY, earlier] + share * dated[CARRY, date] + lift)
    offset = dated[OFFSET, earlier]
    if offset * dated[EARLIER_OFFSET, date] > 0:
        offset *= math.exp(share * math.log(dated[EARLIER_OFFSET, date] / offset))
    accrued = rest * dated[ACCRUED, earlier] + share * dated[EARLIER_ACCRUED, date]
    return scale, offset, accrued, math.exp(-rest * dated[DECAY, earlier] - share * dated[DECAY, date] - lift)


@kernel
def _cross_interval(
    work: Array,
    state: Array,
    dated: Array,
    rights: Array,
    terms: Array,
    local_model: Array,
    rates: Array,
    scratch: Array,
    date: int,
    count: int,
    scheme: int,
    is_smoothed: bool,
) -> None:
    size, rows, window = work.shape[1], rates.size, 2 * date - 1
    start, length = dated[TIME, date - 1], dated[TIME, date] - dated[TIME, date - 1]
    layers = 2 if terms[CREDIT] >= CASH_ONLY else 1
    has_sources = terms[CREDIT] > 0 or rows > 1 or scheme == EXPLICIT
    # The first stage reaches this share of the step; the second reaches its end and repeats the first's diffusion.
    reach = _GAMMA if scheme == DAMPED else 0.5 if scheme == CRANK_NICOLSON else 1.0
    repeat, late = ((1 - reach) / reach if scheme == DAMPED else 2.0), 1 / (2 * reach)
    for i in range(size):
        work[VARIANCE, i] = (dated[TOTAL_VARIANCE, date] - dated[TOTAL_VARIANCE, date - 1]) / length
    share, now = 1.0, _setting(dated, terms, date, 1.0)
    forced = fill_obstacles(work, terms, rights, window, now[0], now[1], now[2], now[3])
    if local_model.size:
        _fill_variance(work, local_model, start + length, now[0], scratch)
    at_both_ends = date == 1 and local_model.size > 0
    is_graded, factored_for = is_smoothed and (at_both_ends or dated[RESTARTS, date] > 0), -1.0
    for step in range(count):
        gone = (step + 1) / count
        end = 1 - (_graded(gone, at_both_ends) if is_graded else gone)
        dt, was_forced = length * (share - end if is_graded else 1 / count), forced
        if is_smoothed and scheme < CRANK_NICOLSON:
            now = _for_whole_step(dated, date, dt / length, now)
        for stage in range(2 if scheme >= CRANK_NICOLSON else 1):
            if has_sources:
                _fill_sources(work, state, rights, terms, rates, window, now, SOURCE if stage else _OLD_SOURCE)
            if scheme == EXPLICIT:
                _add_diffusion(work, state, layers)
            for layer in range(layers):
                for row in range(rows):
                    if stage:
                        _open_second_stage(state, layer, row, dt, reach, repeat, late, layers > 1)
                    else:
                        _open_first_stage(state, layer, row, reach * dt)
            reached = end if stage else share + reach * (end - share)
            now = _setting(dated, terms, date, reached)
            forced = fill_obstacles(work, terms, rights, window, now[0], now[1], now[2], now[3])
            if local_model.size:
                _fill_variance(work, local_model, start + reached * length, now[0], scratch)
            weight = 0.0 if scheme == EXPLICIT or (stage and scheme == CRANK_NICOLSON) else reach * dt
            if is_smoothed and was_forced < forced:
                _release(work, state, was_forced, forced, dt if stage else reach * dt)
            if not weight:
                for i in range(size):
                    work[EDGE, i] = 0.0
            is_factored = weight == factored_for and not local_model.size
            for row in range(rows):
                weights = (weight, rates[row], rates[row] if terms[CREDIT] == CASH_ONLY else 0.0)
                is_factored = solve_stage(work, state, row, weights, layers > 1, is_factored and rows == 1)
            factored_for = weight if is_factored else -1.0
            if rows > 1:
                _cross_rates(work, state, layers, stage, terms, rates, weight)
        share = end


@inline
def _for_whole_step(dated: Array, date: int, share: float, now: Setting) -> Setting:
    """`now` with the discounted stock at its mean over a step, so that one stage is exact for shares paid on default.

    Were it short, a bond worth a little over parity would be held at parity on every level, and show no error.
    """
    growth = share * (dated[DECAY, date] - dated[DECAY, date - 1] - dated[CARRY, date] + dated[CARRY, date - 1])
    return now[0] * (math.expm1(growth) / growth if growth else 1.0), now[1], now[2], now[3]


@inline
def _graded(gone: float, at_both_ends: bool) -> float:
    """Short steps follow a restart, where boundaries move as √time; a local variance may need them near 0 too."""
    return crowded_at_both_ends(gone) if at_both_ends else gone * gone * (2 - gone)


@inline
def _open_first_stage(state: Array, layer: int, row: int, dt: float) -> None:
    for i in range(state.shape[2]):
        state[_OLD + layer, row, i] = state[layer, row, i]
        state[GIVEN + layer, row, i] = state[layer, row, i] + dt * state[_OLD_SOURCE + layer, row, i]


@inline
def _open_second_stage(
    state: Array, layer: int, row: int, dt: float, reach: float, repeat: float, late: float, has_companion: bool
) -> None:
    early, diffused = dt * (1 - late - repeat * reach), layer + (_GUESS if state.shape[1] > 1 else 0)
    for i in range(state.shape[2]):
        old, sources = state[_OLD + layer, row, i], early * state[_OLD_SOURCE + layer, row, i]
        sources += dt * late * state[SOURCE + layer, row, i]
        state[GIVEN + layer, row, i] = old + repeat * (state[diffused, row, i] - old) + sources
    for i in range(state.shape[2] if has_companion else 0):
        # Acting reset the companion, and with it the source. That is a jump, not a trend to carry on.
        if state[COMPANION_STATUS, row, i] in (AT_LOWER, AT_UPPER):
            jump = state[SOURCE + layer, row, i] - state[_OLD_SOURCE + layer, row, i]
            state[GIVEN + layer, row, i] = state[layer, row, i] if layer else state[GIVEN, row, i] + early * jump
    for i in range(state.shape[2] if state.shape[1] > 1 else 0):
        old = state[_OLD + layer, row, i]
        state[_GUESS + layer, row, i] = old + (state[layer, row, i] - old) / reach


@kernel
def _cross_rates(work: Array, state: Array, layers: int, stage: int, terms: Array, rates: Array, weight: float) -> None:
    """The implicit solve in the rate direction. The first stage leaves what it was given in _GUESS for the second."""
    for layer in range(layers):
        for row in range(0 if stage else rates.size):
            for i in range(work.shape[1]):
                state[_GUESS + layer, row, i] = state[layer, row, i]
        correct_in_rate(state, layer, (_GUESS if stage else _OLD) + layer, opaque(GIVEN), terms, rates, weight)
    for row in range(rates.size):
        for i in range(work.shape[1]):
            state[VALUE, row, i] = min(max(state[VALUE, row, i], work[LOWER, i]), work[UPPER, i])


@kernel
def _release(work: Array, state: Array, was_forced: float, forced: float, dt: float) -> None:
    """A node that the forcing price passes during a step has lived for only a part of it."""
    for i in range(work.shape[1]):
        if was_forced <= work[NODES, i] < forced:
            lived, parity = (forced - work[NODES, i]) / (forced - was_forced), work[LOWER, i]
            for row in range(state.shape[1]):
                whole_step = state[_OLD, row, i] + dt * state[_OLD_SOURCE, row, i]
                state[GIVEN, row, i] = parity + lived * (whole_step - parity)


@kernel
def _fill_variance(work: Array, local_model: Array, time: float, scale: float, scratch: Array) -> None:
    size = work.shape[1]
    for i in range(size):
        scratch[i] = scale * work[NODES, max(i, 1)]
    fill_local_variance(local_model, time, scratch, work[VARIANCE])


@kernel
def _fill_sources(
    work: Array, state: Array, rights: Array, terms: Array, rates: Array, window: int, now: Setting, out: int
) -> None:
    """Set layer `out` and its companion's to the terms of the equations other than the stock's diffusion."""
    size, spread, credit = work.shape[1], terms[SPREAD], terms[CREDIT]
    scale, offset, _, discount = now
    shares = terms[RATIO] * terms[SURVIVING] * rights[window, MAY_CONVERT]
    for row in range(rates.size):
        if credit == HAZARD:
            for i in range(size):
                # The larger of recovery and conversion, averaged over the node's cell.
                gain = shares * (scale * work[NODES, i] + offset) - terms[RECOVERY]
                cell = shares * scale * (work[NODES, min(i + 1, size - 1)] - work[NODES, max(i - 1, 0)]) / 2
                rounding = (cell / 2 - abs(gain)) ** 2 / (2 * cell) if abs(gain) < cell / 2 and i > 1 else 0.0
                state[out, row, i] = spread * discount * (terms[RECOVERY] + max(gain, 0.0) + rounding)
        elif credit == BLENDED:
            for i in range(size):
                state[out, row, i] = -spread * (1 - state[COMPANION, row, i]) * state[VALUE, row, i]
                state[out + 1, row, i] = 0.0
        else:
            for i in range(size):
                state[out, row, i] = state[out + 1, row, i] = -spread * state[COMPANION, row, i]
    for layer in range(0 if rates.size == 1 else 2 if credit >= CASH_ONLY else 1):
        add_rate_terms(work, state, layer, out + layer, terms, rates)


@kernel
def _add_diffusion(work: Array, state: Array, layers: int) -> None:
    for layer in range(layers):
        for i in range(1, work.shape[1] - 1):
            here = state[layer, 0, i]
            bend = work[LEFT, i] * (state[layer, 0, i - 1] - here) + work[RIGHT, i] * (state[layer, 0, i + 1] - here)
            state[_OLD_SOURCE + layer, 0, i] += work[VARIANCE, i] * bend
