"""The resolved market for one stock."""

import math
from typing import Literal, NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.record import Record
from engines.spec.market import Credit, HullWhite
from engines.terms.curves import SAME_TIME, Curve


class Dividends(NamedTuple):
    """At least one dividend, at distinct rising times in (0, expiry]: the stock becomes S·(1 − fraction) − amount.

    Under `spot` that is floored at 0. Under the other models the stock is a diffusing part, which only the fractions
    reduce, plus `Market.offsets`. With no cash amount all three agree, and `model` is `spot`.
    """

    times: Array
    amounts: Array
    fractions: Array
    model: Literal["spot", "escrowed", "forward"]


class Market(Record, frozen=True):
    """Spot, forward curves and dividends; `credit` and `short_rate` are set only for a convertible."""

    spot: float
    rate: Curve
    dividend_yield: Curve
    dividends: Dividends | None = None
    credit: Credit | None = None
    short_rate: HullWhite | None = None

    def discount(self, time: float) -> float:
        return math.exp(-self.rate.integral(time))

    def carry(self, time: float) -> float:
        """∫(r − q) from 0 to `time`."""
        return self.rate.integral(time) - self.dividend_yield.integral(time)

    def carries(self, times: Array) -> Array:
        """`carry` at each of `times`."""
        if not (self.rate.times or self.dividend_yield.times):
            return (self.rate.forwards[0] - self.dividend_yield.forwards[0]) * times
        return self.rate.integrals(times) - self.dividend_yield.integrals(times)

    def is_flat(self, until: float) -> bool:
        """Whether the rate and the yield are constant up to `until`, with no dividend."""
        return self.dividends is None and self.rate.is_flat(until) and self.dividend_yield.is_flat(until)

    @property
    def has_cash_dividends(self) -> bool:
        return self.dividends is not None and bool(self.dividends.amounts.any())

    @property
    def has_cash_drops(self) -> bool:
        """Whether the diffusing part itself drops by cash amounts, so that it is no longer lognormal."""
        return self.dividends is not None and self.dividends.model == "spot" and self.has_cash_dividends

    def paid_by(self, times: Array, before: bool = False) -> np.ndarray:
        """How many dividends have gone ex at each of `times`, or just before each."""
        if self.dividends is None:
            return np.zeros(len(times), np.int64)
        return np.searchsorted(self.dividends.times, times + (-SAME_TIME if before else SAME_TIME))

    def growths(self, times: Array, before: bool = False) -> Array:
        """The factor by which carry and proportional dividends scale the stock, from 0 to each of `times`."""
        grown: Array = np.exp(self.carries(times))
        if self.dividends is not None:
            grown *= np.append(1.0, np.cumprod(1 - self.dividends.fractions))[self.paid_by(times, before)]
        return grown

    def cash_dividend_value(self) -> float:
        """Today's value of all the cash dividends, discounted as the stock grows."""
        return float((self.dividends.amounts / self.growths(self.dividends.times)).sum()) if self.dividends else 0.0

    def offsets(self, times: Array, before: bool = False) -> Array:
        """The stock less its diffusing part at each of `times`: the cash to come, or minus the cash paid, or 0."""
        if self.dividends is None or self.dividends.model == "spot":
            return np.zeros(len(times))
        paid = np.append(0.0, np.cumsum(self.dividends.amounts / self.growths(self.dividends.times)))
        reserve = paid[-1] if self.dividends.model == "escrowed" else 0.0
        result: Array = (reserve - paid[self.paid_by(times, before)]) * self.growths(times, before)
        return result

    @property
    def diffusing_spot(self) -> float:
        """Today's value of the part of the stock that the model moves."""
        if self.dividends is None or self.dividends.model != "escrowed":
            return self.spot
        return self.spot - float(self.offsets(np.zeros(1))[0])

    def dates(self, until: float) -> list[float]:
        """The curves' knots and the dividend times, unsorted."""
        paid = [] if self.dividends is None else self.dividends.times.tolist()
        return [*self.rate.knots(until), *self.dividend_yield.knots(until), *paid]

    def aged(self, dt: float) -> "Market":
        dividends = self.dividends and self.dividends._replace(times=self.dividends.times - dt)
        return self._replace(rate=self.rate.aged(dt), dividend_yield=self.dividend_yield.aged(dt), dividends=dividends)
