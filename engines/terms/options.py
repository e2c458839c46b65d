"""Resolved vanillas, barriers and compound options.

Like every resolved contract they offer `expiry`, `dates` (when anything happens, unsorted), `spot_room` (how far the
spot can fall and rise before the value stops being smooth in it) and `aged`.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.record import Record
from engines.terms.curves import NO_TIMES, Corridor

ExerciseStyle = Literal["european", "american", "bermudan"]
PayoffKind = Literal["standard", "cash_or_nothing", "asset_or_nothing", "forward"]


class Payoff(NamedTuple):
    """`sign` is +1 for a call and −1 for a put. A digital pays only when strictly in the money."""

    kind: PayoffKind
    sign: float
    strike: float
    cash: float = 1.0

    def linear_part(self) -> tuple[float, float]:
        """(shares, money): in the money, and everywhere for a forward, it pays shares × S + money."""
        if self.kind == "cash_or_nothing":
            return 0.0, self.cash
        if self.kind == "asset_or_nothing":
            return 1.0, 0.0
        return self.sign, -self.sign * self.strike

    def at(self, stock: float) -> float:
        shares, money = self.linear_part()
        return shares * stock + money if self.kind == "forward" or self.sign * (stock - self.strike) > 0 else 0.0

    def at_each(self, stocks: Array) -> Array:
        shares, money = self.linear_part()
        paid = shares * stocks + money
        return paid if self.kind == "forward" else np.where(self.sign * (stocks - self.strike) > 0, paid, 0.0)


class Parisian(NamedTuple):
    """The barrier triggers once the clock, which runs beyond it, reaches `window`; 0 ≤ `elapsed` < `window`.

    With discrete monitoring, an observation beyond the barrier adds the time since the one before (or since valuation).
    """

    window: float
    cumulative: bool
    elapsed: float


class Barrier(Record, frozen=True):
    """A barrier that has not been hit. `monitoring` is None when continuous, else at least one time in (0, expiry]."""

    knock_in: bool
    corridor: Corridor
    monitoring: Array | None = None
    rebate: float = 0.0
    rebate_at_hit: bool = False
    parisian: Parisian | None = None

    def aged(self, dt: float, spot: float) -> "Barrier":
        parisian = self.parisian
        if parisian and self.monitoring is None and min(self.corridor.room(spot)) < 0:
            parisian = parisian._replace(elapsed=parisian.elapsed + dt)
        monitoring = None if self.monitoring is None else self.monitoring - dt
        return self._replace(corridor=self.corridor.aged(dt), monitoring=monitoring, parisian=parisian)


class Option(Record, frozen=True):
    """A vanilla, or with `barrier` a barrier option.

    A Bermudan's `exercise_times` lie in (0, expiry), each with its strike, and there is at least one; `payoff.strike`
    holds at expiry. At a shared time the stock goes ex, then the barrier is watched, then the holder decides.
    """

    payoff: Payoff
    expiry: float
    exercise: ExerciseStyle = "european"
    exercise_times: Array = NO_TIMES
    exercise_strikes: Array = NO_TIMES
    barrier: Barrier | None = None

    def dates(self) -> list[float]:
        dates = [self.expiry, *self.exercise_times.tolist()]
        if self.barrier:
            watched = self.barrier.monitoring
            dates += self.barrier.corridor.knots if watched is None else watched.tolist()
        return dates

    def spot_room(self, spot: float) -> tuple[float, float]:
        down, up = spot, math.inf
        if self.barrier and self.barrier.monitoring is None:
            down, up = self.barrier.corridor.room(spot)
            if min(down, up) < 0:  # A Parisian beyond its barrier.
                down, up = (spot, -down) if down < 0 else (-up, math.inf)
        kind, sign, strike, _ = self.payoff
        if self.exercise == "american" and kind in ("cash_or_nothing", "asset_or_nothing"):
            # Exercised as soon as it is in the money, a digital has a kink at its strike today.
            is_below = spot < strike or (spot == strike and sign > 0)
            down, up = (down, min(up, strike - spot)) if is_below else (min(down, spot - strike), up)
        return down, up

    def aged(self, dt: float, spot: float) -> "Option":
        barrier = self.barrier and self.barrier.aged(dt, spot)
        return self._replace(expiry=self.expiry - dt, exercise_times=self.exercise_times - dt, barrier=barrier)


class Compound(Record, frozen=True):
    """Two or more stages at rising times > 0. At stage i the value V of what follows becomes (sign·(V − strike))⁺."""

    times: Array
    signs: Array
    strikes: Array

    @property
    def expiry(self) -> float:
        return float(self.times[-1])

    def dates(self) -> list[float]:
        return list(self.times.tolist())

    def spot_room(self, spot: float) -> tuple[float, float]:
        return spot, math.inf

    def aged(self, dt: float, spot: float) -> "Compound":
        return self._replace(times=self.times - dt)


class Cash(Record, frozen=True):
    """A sure payment: what is left of a contract whose barrier has settled it."""

    amount: float
    expiry: float

    def dates(self) -> list[float]:
        return [self.expiry]

    def spot_room(self, spot: float) -> tuple[float, float]:
        return spot, math.inf

    def aged(self, dt: float, spot: float) -> "Cash":
        return Cash(self.amount, self.expiry - dt)
