"""A problem as a table that kernels read: one row for each period between two dates, and the event that ends it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engines.numerics.jit import Array
from engines.terms.curves import Curve, Level
from engines.terms.events import events_of
from engines.terms.models import BlackScholes, Merton
from engines.terms.options import Barrier, Option
from engines.terms.problem import Problem

Periods = NDArray[Any]
Period = Any
"""One row, whose fields a kernel reads as attributes."""

STANDARD, CASH, ASSET, FORWARD = range(4)
_KINDS = {"standard": STANDARD, "cash_or_nothing": CASH, "asset_or_nothing": ASSET, "forward": FORWARD}

# `drift` is the carry less the compensation for jumps; `offset` is the stock less its diffusing part at the end.
_MARKET = ("end", "length", "rate", "carry", "drift", "variance", "intensity", "offset")
# The continuous barriers as the period ends; 0 and ∞ where there is none.
_BARRIERS = ("floor", "ceiling")
# As in `Events`; `lower` and `upper` take in the continuous barriers on either side of the date, and
# `lower_now` and `upper_now` only those that hold on the date itself.
_EVENT = (
    "fraction",
    "amount",
    "offset_after",
    "lower",
    "upper",
    "lower_now",
    "upper_now",
    "exercise_strike",
    "stage_sign",
)
_TERMS = ("kind", "sign", "strike", "cash", "rebate")
# Set by the layout: see `mesh.place`.
FRAME = ("pin", "pin_growth", "top", "top_growth", "width", "pins_stock", "bend", "centre", "snaps")
_FLAGS = ("is_american", "may_exercise", "knocks_in", "rebate_at_hit")
PERIOD = np.dtype(
    [(name, np.float64) for name in _MARKET + _BARRIERS + _EVENT + _TERMS + FRAME]
    + [(name, np.bool_) for name in _FLAGS],
    align=True,
)


def barrier_of(problem: Problem[Any]) -> Barrier | None:
    return problem.contract.barrier if isinstance(problem.contract, Option) else None


def periods_of(problem: Problem[Any], extra: tuple[float, ...] = ()) -> Periods:
    """The table, split at `extra` times too. Rates and variances are constant within each period."""
    contract, market, model = problem
    expiry = contract.expiry
    knots = (*market.rate.knots(expiry), *market.dividend_yield.knots(expiry), *model.dates(expiry), *extra)
    events = events_of(problem, knots)
    starts, ends = events.times[:-1], events.times[1:]
    periods = np.zeros(ends.size, PERIOD)
    periods["end"], periods["length"] = ends, ends - starts
    rate = periods["rate"] = _forwards(market.rate, starts, ends)
    carry = periods["carry"] = periods["drift"] = rate - _forwards(market.dividend_yield, starts, ends)
    if isinstance(model, BlackScholes | Merton):
        periods["variance"] = _forwards(model.variance, starts, ends)
    if isinstance(model, Merton):
        periods["intensity"], periods["drift"] = model.jump_intensity, carry - model.jump_intensity * model.mean_jump
    if market.dividends is not None:
        periods["fraction"], periods["amount"] = events.fractions[1:], events.amounts[1:]
        if market.dividends.model != "spot":
            periods["offset"], periods["offset_after"] = market.offsets(ends, before=True), events.offsets[1:]
    periods["lower"], periods["upper"], periods["ceiling"] = events.lowers[1:], events.uppers[1:], math.inf
    periods["lower_now"], periods["upper_now"] = events.lowers[1:], events.uppers[1:]
    periods["exercise_strike"], periods["stage_sign"] = events.strikes[1:], events.stage_signs[1:]
    payoff = events.payoff
    periods["kind"], periods["sign"], periods["cash"] = _KINDS[payoff.kind], payoff.sign, payoff.cash
    periods["strike"] = periods["exercise_strike"][-1] = payoff.strike
    barrier = barrier_of(problem)
    if barrier:
        _add_barrier(periods, barrier)
    if isinstance(contract, Option) and contract.exercise == "american":
        periods["is_american"] = True
        periods["may_exercise"] = _may_exercise(periods, contract, rate, rate - carry)
    return periods


def _forwards(curve: Curve, starts: Array, ends: Array) -> Any:
    if not curve.times:
        return curve.forwards[0]
    return np.array(curve.forwards)[np.searchsorted(curve.times, (starts + ends) / 2)]


def _add_barrier(periods: Periods, barrier: Barrier) -> None:
    periods["rebate"], periods["rebate_at_hit"] = barrier.rebate, barrier.rebate_at_hit
    periods["knocks_in"] = barrier.knock_in
    if barrier.monitoring is not None:
        return

    def levels(level: Level) -> tuple[Array, Array]:
        ending = level.at_each(periods["end"])
        return ending, np.append(ending[1:] * np.exp(-level.growth * periods["length"][1:]), ending[-1])

    (floors, next_floors), (ceilings, next_ceilings) = levels(barrier.corridor.lower), levels(barrier.corridor.upper)
    periods["floor"], periods["ceiling"] = floors, ceilings
    periods["lower_now"], periods["upper_now"] = np.where(floors > 0, floors, -math.inf), ceilings
    lowers = np.maximum(floors, next_floors)
    periods["lower"], periods["upper"] = np.where(lowers > 0, lowers, -math.inf), np.minimum(ceilings, next_ceilings)


def _may_exercise(periods: Periods, option: Option, rate: Any, dividend_yield: Any) -> Any:
    """Whether exercise inside each period can beat waiting for its end."""
    payoff, barrier = option.payoff, option.barrier
    may_lapse = barrier is not None and barrier.monitoring is None and not barrier.knock_in
    if payoff.kind in ("standard", "forward"):
        earns = may_lapse | (payoff.sign * rate < 0) | (payoff.sign * dividend_yield > 0)
        # Under the forward dividend model the stock can be negative, which turns the yield's effect round.
        return earns if payoff.kind == "standard" and payoff.sign > 0 else earns | (periods["offset"] < 0)
    if barrier and may_lapse and not barrier.parisian:  # A digital struck on its barrier is never in the money.
        level = barrier.corridor.upper if payoff.sign > 0 else barrier.corridor.lower
        return bool(level.growth) | (periods["ceiling" if payoff.sign > 0 else "floor"] != payoff.strike)
    return True
