"""Functions of time: forward rates, forward variances and barrier levels."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.record import Record

SAME_TIME = 1e-9
"""Times closer than this, in years, are one time."""

NO_TIMES: Array = np.empty(0)


def merge_times(*schedules: Array | Sequence[float]) -> Array:
    """The sorted union of some schedules, without near repeats. Of two times that are the same, the later is kept."""
    times = np.sort(np.concatenate(schedules))
    return times[np.append(np.diff(times) > SAME_TIME, True)] if times.size else times


def positions(merged: Array, times: Array | Sequence[float]) -> np.ndarray:
    """Where each of `times` is in the result of `merge_times`."""
    return np.asarray(np.searchsorted(merged, np.asarray(times) - SAME_TIME))


class Curve(Record, frozen=True):
    """A piecewise-constant forward rate or variance: `forwards[i]` holds up to `times[i]`, and the last for ever."""

    forwards: tuple[float, ...]
    times: tuple[float, ...] = ()

    @classmethod
    def from_integrals(cls, times: Sequence[float], integrals: Sequence[float]) -> "Curve":
        """The curve with these values of ∫₀ᵗ; its last forward goes on after the last time."""
        forwards = (np.diff(integrals, prepend=0.0) / np.diff(times, prepend=0.0)).tolist()
        return cls((*forwards, forwards[-1]), tuple(times))

    def is_flat(self, until: float = math.inf) -> bool:
        """Whether one forward holds over [0, until], to rounding."""
        if not self.times:
            return True
        used = self.forwards[: bisect_left(self.times, until - SAME_TIME) + 1]
        return max(used) - min(used) <= 1e-14 * abs(used[0])

    def at(self, time: float) -> float:
        """The forward just after `time`."""
        return self.forwards[bisect_right(self.times, time + SAME_TIME)]

    def integral(self, time: float) -> float:
        """∫ from 0 to `time`: rate × time, or total variance."""
        if not self.times:
            return self.forwards[0] * time
        total = start = 0.0
        for forward, end in zip(self.forwards, self.times, strict=False):
            if time <= end:
                return total + forward * (time - start)
            total, start = total + forward * (end - start), end
        return total + self.forwards[-1] * (time - start)

    def integrals(self, times: Array) -> Array:
        """`integral` at each of `times`."""
        if not self.times:
            return self.forwards[0] * times
        starts, forwards = np.array((0.0, *self.times)), np.array(self.forwards)
        totals = np.append(0.0, np.cumsum(forwards[:-1] * np.diff(starts)))
        piece = np.searchsorted(starts[1:], times)
        result: Array = totals[piece] + forwards[piece] * (times - starts[piece])
        return result

    def knots(self, until: float) -> tuple[float, ...]:
        """The times before `until` at which the forward may change."""
        return self.times[: bisect_left(self.times, until - SAME_TIME)]

    def shifted(self, amount: float) -> "Curve":
        """Every zero rate moved by `amount`."""
        return Curve(tuple([forward + amount for forward in self.forwards]), self.times)

    def volatility_shifted(self, amount: float) -> "Curve":
        """For a variance curve: every implied volatility moved by `amount`."""
        if not self.times:
            return Curve(((math.sqrt(self.forwards[0]) + amount) ** 2,))
        times = np.array(self.times)
        return Curve.from_integrals(
            self.times, ((np.sqrt(self.integrals(times) / times) + amount) ** 2 * times).tolist()
        )

    def aged(self, dt: float) -> "Curve":
        return Curve(self.forwards, tuple([time - dt for time in self.times]))


class Level(Record, frozen=True):
    """A barrier: `values[i]` × e^(growth·t) holds over (`times[i-1]`, `times[i]`], and the last value for ever.

    Where there is no barrier, a lower level is 0 and an upper level is infinite.
    """

    values: tuple[float, ...]
    times: tuple[float, ...] = ()
    growth: float = 0.0

    @property
    def exists(self) -> bool:
        """Whether there is a barrier at any time."""
        if not self.times:
            return 0.0 < self.values[0] < math.inf
        return any(0.0 < value < math.inf for value in self.values)

    @property
    def is_constant(self) -> bool:
        return not self.times and not self.growth

    def at(self, time: float) -> float:
        """The level at `time`; at the end of a step, that step's."""
        return self.values[bisect_left(self.times, time - SAME_TIME)] * math.exp(self.growth * time)

    def after(self, time: float) -> float:
        """The level just after `time`."""
        return self.values[bisect_right(self.times, time + SAME_TIME)] * math.exp(self.growth * time)

    def at_each(self, times: Array) -> Array:
        """`at` for each of `times`."""
        values: Array = np.array(self.values)[np.searchsorted(self.times, times - SAME_TIME)]
        return values * np.exp(self.growth * times) if self.growth else values

    def aged(self, dt: float) -> "Level":
        grown = math.exp(self.growth * dt)
        return Level(tuple([v * grown for v in self.values]), tuple([t - dt for t in self.times]), self.growth)


NO_LOWER = Level((0.0,))
NO_UPPER = Level((math.inf,))


class Corridor(NamedTuple):
    """The range in which the stock hits nothing. Level steps at or after expiry are left out."""

    lower: Level = NO_LOWER
    upper: Level = NO_UPPER

    @property
    def exists(self) -> bool:
        return self.lower.exists or self.upper.exists

    @property
    def knots(self) -> tuple[float, ...]:
        """The times at which either level steps, unsorted."""
        return self.lower.times + self.upper.times

    def room(self, spot: float) -> tuple[float, float]:
        """How far the spot can fall, and rise, before it touches the levels in force just after valuation."""
        return spot - self.lower.after(0.0), self.upper.after(0.0) - spot

    def aged(self, dt: float) -> "Corridor":
        return Corridor(self.lower.aged(dt), self.upper.aged(dt))
