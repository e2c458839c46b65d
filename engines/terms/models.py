"""Resolved models of one stock.

Each offers `volatility_shifted` (the move that vega measures), `aged`, `dates`, `spot_variance` (the diffusion's
variance rate now) and `typical_variance` (roughly the total variance of the log price, for sizing grids and bumps).
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.record import Record
from engines.terms.curves import SAME_TIME, Curve


class BlackScholes(Record, frozen=True):
    """A lognormal stock with a forward variance curve."""

    variance: Curve

    def spot_variance(self, spot: float) -> float:
        return self.variance.forwards[0]

    def typical_variance(self, spot: float, time: float) -> float:
        return self.variance.integral(time)

    def dates(self, until: float) -> tuple[float, ...]:
        return self.variance.knots(until)

    def volatility_shifted(self, amount: float) -> "BlackScholes":
        return BlackScholes(self.variance.volatility_shifted(amount))

    def aged(self, dt: float) -> "BlackScholes":
        return BlackScholes(self.variance.aged(dt))


class Merton(Record, frozen=True):
    """A lognormal diffusion with Poisson jumps that are normal in the log price."""

    variance: Curve
    jump_intensity: float
    jump_mean: float
    jump_volatility: float

    @property
    def mean_jump(self) -> float:
        """E[e^jump] − 1; the drift is lowered by `jump_intensity` times this."""
        return math.expm1(self.jump_mean + self.jump_volatility**2 / 2)

    def most_jumps(self, time: float) -> float:
        """The jumps expected by `time`, under the money measure or the share's, whichever has more."""
        return self.jump_intensity * time * max(1 + self.mean_jump, 1.0)

    def spot_variance(self, spot: float) -> float:
        return self.variance.forwards[0]

    def typical_variance(self, spot: float, time: float) -> float:
        return self.variance.integral(time) + self.jump_intensity * time * (self.jump_mean**2 + self.jump_volatility**2)

    def dates(self, until: float) -> tuple[float, ...]:
        return self.variance.knots(until)

    def volatility_shifted(self, amount: float) -> "Merton":
        return self._replace(variance=self.variance.volatility_shifted(amount))

    def aged(self, dt: float) -> "Merton":
        return self._replace(variance=self.variance.aged(dt))


class Cev(Record, frozen=True):
    """Local volatility `volatility` × (S / `reference_spot`)^(`beta` − 1); zero absorbs."""

    volatility: float
    beta: float
    reference_spot: float

    def spot_variance(self, spot: float) -> float:
        return (self.volatility * math.pow(spot / self.reference_spot, self.beta - 1)) ** 2

    def typical_variance(self, spot: float, time: float) -> float:
        return self.spot_variance(spot) * time

    def dates(self, until: float) -> tuple[float, ...]:
        return ()

    def volatility_shifted(self, amount: float) -> "Cev":
        return self._replace(volatility=self.volatility + amount)

    def aged(self, dt: float) -> "Cev":
        return self


class LocalVolatility(Record, frozen=True):
    """`values[time, spot]`, bilinear in the volatility and flat outside the table."""

    times: Array
    spots: Array
    values: Array

    def _by_time(self, spot: float) -> list[float]:
        return [float(np.interp(spot, self.spots, row)) for row in self.values]

    def spot_variance(self, spot: float) -> float:
        return float(np.interp(0.0, self.times, self._by_time(spot))) ** 2

    def typical_variance(self, spot: float, time: float) -> float:
        return float(np.mean(np.interp(np.linspace(0, time, 9), self.times, self._by_time(spot)) ** 2)) * time

    def dates(self, until: float) -> tuple[float, ...]:
        return tuple(time for time in self.times.tolist() if SAME_TIME < time < until - SAME_TIME)

    def volatility_shifted(self, amount: float) -> "LocalVolatility":
        return self._replace(values=self.values + amount)

    def aged(self, dt: float) -> "LocalVolatility":
        return self._replace(times=self.times - dt)


class LognormalMixture(Record, frozen=True):
    """The Brigo–Mercurio local volatility.

    It is built around today's spot and today's date, and is rebuilt when either moves. So delta, gamma and theta
    cannot be read off one grid.
    """

    weights: Array
    volatilities: Array

    def spot_variance(self, spot: float) -> float:
        return float(self.weights @ self.volatilities**2)

    def typical_variance(self, spot: float, time: float) -> float:
        return self.spot_variance(spot) * time

    def dates(self, until: float) -> tuple[float, ...]:
        return ()

    def volatility_shifted(self, amount: float) -> "LognormalMixture":
        return self._replace(volatilities=self.volatilities + amount)

    def aged(self, dt: float) -> "LognormalMixture":
        return self


class Heston(NamedTuple):
    """Square-root stochastic variance."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def spot_variance(self, spot: float) -> float:
        return self.v0

    def typical_variance(self, spot: float, time: float) -> float:
        """The expected integrated variance."""
        memory = -math.expm1(-self.kappa * time) / self.kappa if self.kappa else time
        return self.theta * max(time - memory, 0.0) + self.v0 * memory

    def dates(self, until: float) -> tuple[float, ...]:
        return ()

    def volatility_shifted(self, amount: float) -> "Heston":
        return self._replace(v0=(math.sqrt(self.v0) + amount) ** 2)

    def aged(self, dt: float) -> "Heston":
        return self


Model = BlackScholes | Merton | Cev | LocalVolatility | LognormalMixture | Heston
