"""A resolved convertible bond."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.record import Record
from engines.terms.curves import SAME_TIME


class Window(NamedTuple):
    """A right that holds over [start, end], within [0, maturity], at a clean price, if the stock is ≥ `trigger`."""

    start: float
    end: float
    price: float = 0.0
    trigger: float = 0.0

    def covers(self, time: float) -> bool:
        return self.start - SAME_TIME <= time <= self.end + SAME_TIME

    def aged(self, dt: float) -> "Window":
        return self._replace(start=max(self.start - dt, 0.0), end=self.end - dt)


class Convertible(Record, frozen=True):
    """`coupon` is paid at each of `coupon_times`, the last being `expiry`; the first accrues from `accrual_start`.

    With no coupon, `coupon_times` is `expiry` alone. `conversion` is None when the holder can never convert.
    """

    expiry: float
    conversion_ratio: float
    face: float
    redemption: float
    coupon: float
    coupon_times: Array
    accrual_start: float
    conversion: Window | None
    calls: tuple[Window, ...] = ()
    puts: tuple[Window, ...] = ()

    def accrued(self, times: Array, before: bool = False) -> Array:
        """Accrued interest at each of `times`: 0 on a coupon date, or the whole coupon just `before` it."""
        edges = np.append(self.accrual_start, self.coupon_times)
        period = np.searchsorted(edges, times + (-SAME_TIME if before else SAME_TIME)).clip(1) - 1
        lengths = np.append(np.diff(edges), math.inf)
        accrued: Array = self.coupon * np.maximum(times - edges[period], 0.0) / lengths[period]
        return accrued

    @property
    def accrued_now(self) -> float:
        length = float(self.coupon_times[0]) - self.accrual_start
        return self.coupon * max(0.0, -self.accrual_start) / length if length > SAME_TIME else 0.0

    @property
    def windows(self) -> tuple[Window, ...]:
        return (*self.calls, *self.puts, *([self.conversion] if self.conversion else []))

    def dates(self) -> list[float]:
        edges = (edge for window in self.windows for edge in (window.start, window.end) if edge > 0)
        return [*self.coupon_times.tolist(), *edges]

    def spot_room(self, spot: float) -> tuple[float, float]:
        down, up = spot, math.inf
        accrued = self.accrued_now
        for call in self.calls:
            if call.start == 0:
                forced = (call.price + accrued) / self.conversion_ratio if self.conversion_ratio else 0.0
                for kink in (call.trigger, max(forced, call.trigger)):
                    down, up = (min(down, spot - kink), up) if kink <= spot else (down, min(up, kink - spot))
        return down, up

    def aged(self, dt: float, spot: float) -> "Convertible":
        return self._replace(
            expiry=self.expiry - dt,
            coupon_times=self.coupon_times - dt,
            accrual_start=self.accrual_start - dt,
            conversion=self.conversion.aged(dt) if self.conversion and self.conversion.end > 0 else None,
            calls=tuple(call.aged(dt) for call in self.calls if call.end > 0),
            puts=tuple(put.aged(dt) for put in self.puts if put.end > 0),
        )
