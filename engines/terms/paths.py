"""Resolved Asians and lookbacks."""

import math

from engines.numerics.jit import Array
from engines.record import Record
from engines.terms.curves import Corridor


class Asian(Record, frozen=True):
    """An option on an average of g(S), where g is the identity, or the logarithm when `geometric`.

    The mean of g is `known(spot)` + `weight` × the sum of g(S) over `fixings`, which lie in (0, expiry] and may be
    none. When `fixings` is None the sum is the integral from `start` ≥ 0 to expiry. `strike` is None when it floats.
    """

    sign: float
    strike: float | None
    expiry: float
    geometric: bool
    fixings: Array | None
    weight: float
    start: float = 0.0
    past: float = 0.0
    spot_weight: float = 0.0
    """The weight of a fixing at valuation, which moves with the spot and so counts in delta."""

    def known(self, spot: float) -> float:
        """The part of the mean of g that is already fixed."""
        return self.past + self.spot_weight * (math.log(spot) if self.geometric else spot)

    def dates(self) -> list[float]:
        if self.fixings is None:
            return [self.start, self.expiry] if self.start else [self.expiry]
        return [*self.fixings.tolist(), self.expiry]

    def spot_room(self, spot: float) -> tuple[float, float]:
        return spot, math.inf

    def aged(self, dt: float, spot: float) -> "Asian":
        running = self.fixings is None and not self.start
        past = self._replace(spot_weight=self.spot_weight + running * self.weight * dt).known(spot)
        fixings = None if self.fixings is None else self.fixings - dt
        start = max(self.start - dt, 0.0)
        return self._replace(expiry=self.expiry - dt, fixings=fixings, start=start, past=past, spot_weight=0.0)


class Lookback(Record, frozen=True):
    """An option on the maximum or minimum. `strike` is None when it floats; `corridor` knocks out, with no rebate.

    `monitoring` is None when continuous, else times in (0, expiry], which may be none and need not include expiry.
    An American holder is paid on the extreme observed so far.
    """

    sign: float
    strike: float | None
    expiry: float
    monitoring: Array | None
    extreme: float
    watched_now: bool
    american: bool = False
    corridor: Corridor = Corridor()

    @property
    def on_maximum(self) -> bool:
        return (self.sign > 0) == (self.strike is not None)

    def overtaken(self, spot: float) -> bool:
        """Whether the spot is past `extreme` and replaces it, so that the two move together in delta and gamma."""
        return self.watched_now and (spot > self.extreme if self.on_maximum else spot < self.extreme)

    def extreme_now(self, spot: float) -> float:
        return spot if self.overtaken(spot) else self.extreme

    def pays(self, stock: float, extreme: float) -> float:
        return max(self.sign * (stock - extreme if self.strike is None else extreme - self.strike), 0.0)

    def dates(self) -> list[float]:
        return [self.expiry, *(self.corridor.knots if self.monitoring is None else self.monitoring.tolist())]

    def spot_room(self, spot: float) -> tuple[float, float]:
        down, up = self.corridor.room(spot) if self.monitoring is None else (spot, math.inf)
        if self.watched_now:
            # On the extreme itself, Greeks are taken on the side where it stays put.
            kinks = [self.extreme, self.strike] if self.overtaken(spot) and self.strike else [self.extreme]
            for kink in kinks:
                if kink > spot or (kink == spot and self.on_maximum):
                    up = min(up, kink - spot)
                else:
                    down = min(down, spot - kink)
        return down, up

    def aged(self, dt: float, spot: float) -> "Lookback":
        return self._replace(
            expiry=self.expiry - dt,
            monitoring=None if self.monitoring is None else self.monitoring - dt,
            extreme=self.extreme_now(spot),
            watched_now=self.monitoring is None,
            corridor=self.corridor.aged(dt),
        )
