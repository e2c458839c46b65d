"""One option followed along many paths: its value and Greeks are read off stored tables, and its events applied."""

import math
from typing import NamedTuple

import numpy as np

from engines.bumps import moved
from engines.hedging.world import Step
from engines.numerics.jit import Array, kernel
from engines.pde.options.surface import value_surface
from engines.terms.curves import SAME_TIME
from engines.terms.options import Option
from engines.terms.problem import Problem

_VEGA_STEP = 1e-3
_DIGITALS = ("cash_or_nothing", "asset_or_nothing")


@kernel
def _read(spots: Array, tables: Array, stocks: Array) -> Array:
    """Rows: value, delta, gamma and vega. The first two are cubics that use the row after them as their slope."""
    found = np.empty((4, stocks.size))
    for path in range(stocks.size):
        stock = min(max(stocks[path], spots[0]), spots[-1])
        j, width = 0, spots.size - 1
        while width > 1:
            half = width // 2
            j, width = j + half * (spots[j + half] <= stock), width - half
        gap = spots[j + 1] - spots[j]
        x = (stock - spots[j]) / gap
        for row in range(4):
            rise = tables[row, j + 1] - tables[row, j]
            found[row, path] = tables[row, j] + x * rise
            if row < 2:
                bend = (1 - x) * (gap * tables[row + 1, j] - rise) - x * (gap * tables[row + 1, j + 1] - rise)
                found[row, path] += x * (1 - x) * bend
        found[0, path] += found[1, path] * (stocks[path] - stock)
    return found


def _tabulated(problem: Problem[Option], times: Array, spots: Array, with_vega: bool, deadline: float) -> Array:
    """Indexed [time, value or Greek, spot], for the times before expiry."""
    times = times[times < problem.contract.expiry - 2 * SAME_TIME]
    surface = value_surface(problem, times, spots, deadline=deadline)
    tables = np.zeros((times.size, 4, spots.size))
    tables[:, 0], tables[:, 1], tables[:, 2] = surface
    if with_vega:
        higher = moved(problem, ((("volatility", 0), _VEGA_STEP),))
        assert isinstance(higher, Problem)
        tables[:, 3] = (value_surface(higher, times, spots, deadline=deadline).values - surface.values) / _VEGA_STEP
    return tables


class Tables(NamedTuple):
    """What one option's paths look up; `after_hit` is a knock-in's vanilla."""

    problem: Problem[Option]
    spots: Array
    before_hit: Array
    after_hit: Array | None

    @classmethod
    def of(cls, problem: Problem[Option], times: Array, spots: Array, with_vega: bool, deadline: float) -> "Tables":
        barrier, after_hit = problem.contract.barrier, None
        if barrier and barrier.monitoring is None:  # A pair of spots either side keeps the kink out of every cell.
            levels = [value for level in barrier.corridor for value in level.values if 0 < value < math.inf]
            spots = np.union1d(spots, np.outer(levels, [1 - 1e-9, 1 + 1e-9]))
        if barrier and barrier.knock_in:
            vanilla = problem._replace(contract=problem.contract._replace(barrier=None))
            after_hit = _tabulated(vanilla, times, spots, with_vega, deadline)
        return cls(problem, spots, _tabulated(problem, times, spots, with_vega, deadline), after_hit)


class Mark:
    """`worth` is the present value of what the option has paid and is still worth; `greeks` are delta, gamma, vega."""

    def __init__(self, tables: Tables, stocks: Array) -> None:
        self.tables, self.option, self.market = tables, tables.problem.contract, tables.problem.market
        self.is_alive, self.is_hit = np.ones(stocks.size, bool), np.zeros(stocks.size, bool)
        self.paid, self.worth, self.greeks = np.zeros(stocks.size), np.empty(0), np.empty(0)
        self.advance(Step(0, 0.0, 0.0, stocks, stocks, stocks, 0.0, np.ones(stocks.size)))

    def advance(self, step: Step) -> None:
        barrier, discount = self.option.barrier, self.market.discount(step.time)
        could_exercise = self._may_exercise()
        if barrier and step.number:
            self.is_hit |= self._touches(step)
        rows = self._look_up(step)
        if self.option.exercise == "american" and self.option.payoff.kind in _DIGITALS and step.number:
            self._take_at_the_strike(step, could_exercise)
        if barrier and not barrier.knock_in:
            due = step.time if barrier.rebate_at_hit else self.option.expiry
            self._settle(self.is_hit, self._at_the_hit(step, barrier.rebate * self.market.discount(due)))
        strikes = self.option.exercise_strikes[np.abs(self.option.exercise_times - step.time) <= SAME_TIME]
        if self.option.exercise == "american" or strikes.size:
            payoff = self.option.payoff._replace(strike=strikes[0]) if strikes.size else self.option.payoff
            taken = payoff.at_each(step.stocks)
            if self.option.exercise == "american" and step.arrived is not step.stocks:
                taken = np.where(could_exercise, np.maximum(taken, payoff.at_each(step.arrived)), taken)
            is_worth_it = (taken != 0) & (taken >= rows[0] - 1e-9 * self.market.spot)
            self._settle(is_worth_it & self._may_exercise(), discount * taken)
        rows *= self.is_alive
        self.worth, self.greeks = self.paid + discount * rows[0], rows[1:]

    def _take_at_the_strike(self, step: Step, may: np.ndarray) -> None:
        """An American digital that touched its strike between two stops was exercised there, if that was best."""
        payoff, barrier = self.option.payoff, self.option.barrier
        tables = self.tables.before_hit if self.tables.after_hit is None else self.tables.after_hit
        inside = np.array([payoff.strike * (1 + 1e-3 * payoff.sign)])
        held = _read(self.tables.spots, tables[step.number - 1], inside)[0, 0]
        if payoff.strike and 0 < held <= payoff.at(inside[0]) * (1 + 1e-3):
            is_touched = step.crosses(payoff.strike, payoff.strike)
            if barrier and not barrier.knock_in:  # A strike beyond the barrier is never reached alive.
                lower, upper = (level.at(step.time) for level in barrier.corridor)
                is_touched &= barrier.monitoring is not None or lower < payoff.strike < upper
            paid = payoff.cash if payoff.kind == "cash_or_nothing" else payoff.strike
            self._settle(may & is_touched, self.market.discount((step.start + step.time) / 2) * paid)

    def _may_exercise(self) -> np.ndarray:
        barrier = self.option.barrier
        return self.is_hit.copy() if barrier and barrier.knock_in else self.is_alive

    def _settle(self, paths: np.ndarray, present_value: Array | float) -> None:
        self.paid = np.where(paths & self.is_alive, present_value, self.paid)
        self.is_alive = self.is_alive & ~paths

    def _at_the_hit(self, step: Step, rebate: float) -> Array | float:
        """An American holder may take the payoff on the barrier instead of the rebate."""
        barrier = self.option.barrier
        if not barrier or self.option.exercise != "american":
            return rebate
        lower, upper = (level.at(step.time) for level in barrier.corridor)
        last_chance = step.arrived
        if barrier.monitoring is None:
            touched = np.where(step.arrived**2 < lower * upper if lower else False, lower, upper)
            # A dividend carries the stock over the barrier from wherever it stood.
            last_chance = np.where((step.stocks <= lower) & (step.arrived > lower), step.arrived, touched)
        return np.maximum(rebate, self.market.discount(step.time) * self.option.payoff.at_each(last_chance))

    def _touches(self, step: Step) -> np.ndarray:
        assert self.option.barrier
        corridor, monitoring = self.option.barrier.corridor, self.option.barrier.monitoring
        is_touched = np.zeros(step.stocks.size, bool)
        if monitoring is not None and np.abs(monitoring - step.time).min() > SAME_TIME:
            return is_touched
        for level, side in zip(corridor, (1, -1), strict=True):
            before, now, after = level.after(step.start), level.at(step.time), level.after(step.time)
            if 0 < now < math.inf:
                is_touched |= side * (step.stocks - now) <= 0
                if monitoring is None:
                    is_touched |= step.crosses(before, now)
            if monitoring is None and 0 < after < math.inf:
                is_touched |= side * (step.stocks - after) <= 0
        return is_touched

    def _look_up(self, step: Step) -> Array:
        _, spots, before_hit, after_hit = self.tables
        if step.number < len(before_hit):
            rows = _read(spots, before_hit[step.number], step.stocks)
            if after_hit is not None:
                rows[:, self.is_hit] = _read(spots, after_hit[step.number], step.stocks[self.is_hit])
            return rows
        rows = np.zeros((4, step.stocks.size))
        rows[0] = self.option.payoff.at_each(step.stocks)
        if self.option.barrier and self.option.barrier.knock_in:
            rows[0, ~self.is_hit] = self.option.barrier.rebate
        return rows
