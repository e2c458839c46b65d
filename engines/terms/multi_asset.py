"""A resolved option on several lognormal assets."""

import math
from itertools import pairwise

import numpy as np

from engines.numerics.jit import Array
from engines.record import Record
from engines.spec.contracts import MultiAssetPayoff
from engines.terms.curves import NO_TIMES, Corridor, Curve, merge_times
from engines.terms.options import ExerciseStyle


class Rainbow(Record, frozen=True):
    """The contract. A spread arrives as a `basket` with weights (1, −1); `weights` and `strikes` are always filled.

    `corridors` is empty, or has one knock-out for each asset; `monitoring` is None when continuous, else times in
    (0, expiry]. A Bermudan has at least one of `exercise_times`, which lie in (0, expiry).
    """

    payoff: MultiAssetPayoff
    sign: float
    strike: float
    expiry: float
    weights: Array
    strikes: Array
    cash: float = 1.0
    exercise: ExerciseStyle = "european"
    exercise_times: Array = NO_TIMES
    corridors: tuple[Corridor, ...] = ()
    monitoring: Array | None = None

    def underlying(self, prices: Array) -> Array:
        """The quantity that is set against the strike; the assets run along the last axis of `prices`."""
        value: Array
        match self.payoff:
            case "basket" | "spread":
                value = prices @ self.weights
            case "geometric_basket":
                value = np.exp(np.log(prices) @ self.weights)
            case "min":
                value = prices.min(axis=-1)
            case "pyramid":
                value = np.abs(prices - self.strikes).sum(axis=-1)
            case "madonna":
                value = np.sqrt(((prices - self.strikes) ** 2).sum(axis=-1))
            case _:
                value = (prices - self.strikes).max(axis=-1)
        return value

    def pays(self, prices: Array) -> Array:
        """The payoff; the assets run along the last axis of `prices`."""
        excess = self.underlying(prices) - self.strike
        if self.payoff == "binary_max":
            return np.where((excess > 0) == (self.sign > 0), self.cash, 0.0)
        return np.maximum(self.sign * excess, 0.0) + (self.strike if self.payoff == "best_of_cash" else 0.0)

    @property
    def is_plain(self) -> bool:
        """Whether the prices at expiry are all that matters."""
        return self.exercise == "european" and not self.corridors

    def dates(self) -> list[float]:
        steps = [knot for corridor in self.corridors for knot in corridor.knots]
        watched = steps if self.monitoring is None else self.monitoring.tolist()
        return [self.expiry, *self.exercise_times.tolist(), *watched]

    def aged(self, dt: float) -> "Rainbow":
        return self._replace(
            expiry=self.expiry - dt,
            exercise_times=self.exercise_times - dt,
            corridors=tuple(corridor.aged(dt) for corridor in self.corridors),
            monitoring=None if self.monitoring is None else self.monitoring - dt,
        )


class MultiProblem(Record, frozen=True):
    """A contract in its market. `correlation` is positive semi-definite to rounding, and may be singular."""

    contract: Rainbow
    spots: Array
    rate: Curve
    dividend_yields: tuple[Curve, ...]
    variances: tuple[Curve, ...]
    correlation: Array

    @property
    def size(self) -> float:
        """The scale of the price."""
        return self.contract.cash if self.contract.payoff == "binary_max" else float(max(self.spots.tolist()))

    def forwards(self, time: float) -> Array:
        rate = self.rate.integral(time)
        held = zip(self.spots.tolist(), self.dividend_yields, strict=True)
        return np.array([spot * math.exp(rate - curve.integral(time)) for spot, curve in held])

    def volatilities(self, time: float) -> Array:
        """The forward volatilities just after `time`."""
        return np.array([math.sqrt(max(curve.at(time), 0.0)) for curve in self.variances])

    def variance_edges(self, start: float, end: float) -> list[float]:
        """`start`, the times after it at which a volatility may change, and `end`."""
        knots = [knot for curve in self.variances for knot in curve.knots(end) if knot > start]
        return merge_times([start, end], knots).tolist() if knots else [start, end]

    def has_steady_correlation(self) -> bool:
        """Whether the volatilities keep their ratios, so that returns to expiry have the instantaneous correlation."""
        for curve in self.variances:
            if curve.times and not curve.is_flat(self.contract.expiry):
                return self.variances.count(curve) == len(self.variances)
        return True

    def covariance(self, start: float, end: float) -> Array:
        """The covariance matrix of the log returns over [start, end]."""
        total = np.zeros_like(self.correlation)
        for left, right in pairwise(self.variance_edges(start, end)):
            volatilities = self.volatilities(left)
            total += np.outer(volatilities, volatilities) * (right - left)
        return total * self.correlation

    def dates(self) -> list[float]:
        """Every time at which the contract or a curve does anything, unsorted."""
        curves = (self.rate, *self.dividend_yields, *self.variances)
        return [*self.contract.dates(), *(knot for curve in curves for knot in curve.knots(self.contract.expiry))]

    def aged(self, dt: float) -> "MultiProblem":
        return self._replace(
            contract=self.contract.aged(dt),
            rate=self.rate.aged(dt),
            dividend_yields=tuple(curve.aged(dt) for curve in self.dividend_yields),
            variances=tuple(curve.aged(dt) for curve in self.variances),
        )
