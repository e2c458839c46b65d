"""One backward sweep for every option on one stock: kernels roll each period, and dated events act between them."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from engines.engine import Sample
from engines.lattice.joins import averaged, places_in, read
from engines.lattice.layout import Layout, is_centred, watched_corridor
from engines.lattice.node_greeks import around_spot, from_first_layers
from engines.lattice.period import Period, root_node
from engines.lattice.plan import Plan
from engines.lattice.rolls import Rules, knock, live_nodes, roll
from engines.lattice.spans import Span
from engines.numerics.jit import Array
from engines.terms.curves import SAME_TIME
from engines.terms.events import Events
from engines.terms.options import Payoff
from engines.terms.problem import Problem

Reader = Callable[[Array], Array]
"""Diffusing prices to rows of values."""

_TOUCH = 1e-12
"""A node within this share of a level is on it, whichever way rounding went."""


class Stepper(NamedTuple):
    """How a model takes values back: `rolls[k]` is period k's (values, period, rules, later, earlier) kernel."""

    rolls: Sequence[Callable[[Array, Period, Rules, int, int], Array]]
    cost: float = 1.0
    """Of one node, in plain nodes."""


def paid_at_nodes(payoff: Payoff, stocks: Array) -> Array:
    if payoff.kind != "standard":
        stocks = np.where(np.abs(stocks - payoff.strike) <= _TOUCH * payoff.strike, payoff.strike, stocks)
    return payoff.at_each(stocks)


class Sweep:
    """A vanilla, barrier or compound option on one tree. A span's date i is `events.times[i + 1]`."""

    def __init__(self, problem: Problem[Any], events: Events, plan: Plan, fitted: bool) -> None:
        self.problem, self.events, self.plan, self.fitted = problem, events, plan, fitted
        self.barrier = getattr(problem.contract, "barrier", None)
        self.american = getattr(problem.contract, "exercise", None) == "american"
        self.knock_in = bool(self.barrier and self.barrier.knock_in)
        self.corridor = watched_corridor(problem)

    def run(self, layout: Layout, stepper: Stepper | None = None) -> Sample:
        plan, problem = self.plan, self.problem
        smooth = plan.smooth and not (plan.tree == "leisen_reimer" and is_centred(problem))
        plan.budget.check_memory(max([period.width for period in layout.periods]) * (80 if smooth else 16))
        reader: Reader = self._at_expiry
        rules = Rules()
        for index in reversed(range(len(layout.spans))):
            span, period = layout.spans[index], layout.periods[index]
            later_rules, rules = rules, self._rules(span, period)
            due = partial(self._through_dates, span, period, reader)
            logs = period.logs(period.steps)
            values = averaged(due, logs, self._kinks(span, period, later_rules)) if smooth and span.dates else due(logs)
            if self.corridor.exists:
                knock(values, period, rules, period.steps)
            has_layers = not index and plan.greeks and not plan.smooth and not period.lead and period.steps > 2
            last, kept = period.steps, []
            for first in (2, 1, 0) if has_layers else (0,):
                for later, earlier in plan.budget.chunks(last, first, values.size * (stepper.cost if stepper else 1)):
                    values = (stepper.rolls[index] if stepper else roll)(values, period, rules, later, earlier)
                kept.append(values[-1].copy())
                last = first
            reader = partial(self._read, span, period, rules, values)
        root = root_node(period)
        price = float(reader(np.array([period.spot]))[-1, 0] if root is None else values[-1, root])
        greeks = {}
        if has_layers and root is not None:
            greeks = from_first_layers(problem, period, root, kept[::-1])
        elif plan.greeks:
            held = not self.american or self.knock_in or price > self.events.payoff.at(problem.market.spot) * (1 + 1e-9)
            greeks = around_spot(problem, period, reader, held)
        return Sample(price, greeks, settings=layout.settings)

    def _rebate(self, time: float) -> float:
        """What a hit at `time` is worth then."""
        barrier, market = self.barrier, self.problem.market
        if not barrier or not barrier.rebate:
            return 0.0
        delay = 1.0 if barrier.rebate_at_hit else market.discount(self.problem.contract.expiry) / market.discount(time)
        return float(barrier.rebate * delay)

    def _rules(self, span: Span, period: Period) -> Rules:
        payoff, (lower, upper) = self.events.payoff, self.corridor
        sign = 0.0 if payoff.kind == "forward" else payoff.sign
        shares, money = payoff.linear_part()
        exercise = self.american, float(sign), float(payoff.strike), float(shares), float(money)
        if not self.corridor.exists:
            return Rules(*exercise)
        middle = (span.start + span.end) / 2
        return Rules(
            *exercise,
            lower.at(middle) * math.exp(lower.growth * (period.start - middle)),
            lower.growth * period.dt,
            upper.at(middle) * math.exp(upper.growth * (period.start - middle)),
            upper.growth * period.dt,
            self._rebate(period.start),
            0.0 if self.barrier and self.barrier.rebate_at_hit else -math.log(period.discount),
            self.fitted,
        )

    def _at_expiry(self, prices: Array) -> Array:
        paid = paid_at_nodes(self.events.payoff, prices + self.events.offsets[-1])
        return (
            np.array([paid, np.full(prices.size, self._rebate(self.events.times[-1]))]) if self.knock_in else paid[None]
        )

    def _read(self, span: Span, period: Period, rules: Rules, values: Array, prices: Array) -> Array:
        """The values just after the start of `span`, at any diffusing prices."""
        places, spread, lead = places_in(period, prices), 0.0, period.lead / period.dt
        # The textbook's joining step may branch across a barrier, which costs accuracy when the spot is close to it.
        stays_inside = self.corridor.exists and (self.plan.smooth or not lead)
        first, last = live_nodes(period, rules, 0)[:2] if stays_inside else (0, period.width - 1)
        if lead:
            spread = lead / 4
            places += lead * (period.carry - period.spacing**2 / 8) / period.spacing
        found = read(values[-1], first, last, places, period.spacing, spread)[None]
        if self.knock_in:
            found = np.array([read(values[0], 0, period.width - 1, places, period.spacing, spread), found[0]])
        if lead:
            found *= period.discount**lead
        if self.american or self.corridor.exists:
            stocks = prices + period.offset * math.exp(-period.carry * lead)
            self._exercise(found, stocks, self.events.payoff if self.american else None)
            lower, upper = (
                level * math.exp(-growth * lead)
                for level, growth in ((rules.lower, rules.lower_growth), (rules.upper, rules.upper_growth))
            )
            self._knock(found, stocks, lower or -math.inf, upper, span.start)
        return found

    def _through_dates(self, span: Span, period: Period, reader: Reader, logs: Array) -> Array:
        """The values just before all that falls due at the end of `span`."""
        events, market = self.events, self.problem.market
        prices = before = period.spot * np.exp(logs)
        offset = float(market.offsets(np.array([span.end]))[0]) if market.dividends else 0.0
        seen = []
        for date in span.dates:
            if events.fractions[date + 1] or events.amounts[date + 1]:
                prices = np.maximum(prices * (1 - events.fractions[date + 1]) - events.amounts[date + 1], 0.0)
            seen.append(prices + offset)
        values = reader(prices)
        exercisable = events.payoff if self.american else None
        for date, stocks in zip(reversed(span.dates), reversed(seen), strict=True):
            time, strike, sign = events.times[date + 1], events.strikes[date + 1], events.stage_signs[date + 1]
            if sign:
                values = np.maximum(sign * (values - strike), 0.0)
            elif self.barrier or not math.isnan(strike):
                self._exercise(
                    values, stocks, exercisable if math.isnan(strike) else events.payoff._replace(strike=strike)
                )
            if self.barrier and self.barrier.monitoring is not None:
                self._knock(values, stocks, events.lowers[date + 1], events.uppers[date + 1], span.end)
            elif self.barrier and self._is_dividend(time):
                lower, upper = self.corridor
                self._knock(values, stocks, lower.at(time) or -math.inf, upper.at(time), span.end)
        # The moment before a date exists on the tree only if the date is on a layer.
        is_exact = span.dates and abs(events.times[span.dates[-1] + 1] - span.end) < 1e3 * SAME_TIME
        if is_exact and (self.barrier or market.dividends):
            self._exercise(values, before + period.offset_at(period.steps), exercisable)
        return values

    def _is_dividend(self, time: float) -> bool:
        dividends = self.problem.market.dividends
        return dividends is not None and bool(np.abs(dividends.times - time).min() <= SAME_TIME)

    @staticmethod
    def _exercise(values: Array, stocks: Array, payoff: Payoff | None) -> None:
        if payoff:
            np.maximum(values[0], paid_at_nodes(payoff, stocks), out=values[0])

    def _knock(self, values: Array, stocks: Array, lower: float, upper: float, time: float) -> None:
        hit = (stocks <= lower * (1 + _TOUCH)) | (stocks >= upper * (1 - _TOUCH))
        values[-1, hit] = values[0, hit] if self.knock_in else self._rebate(time)

    def _kinks(self, span: Span, period: Period, later: Rules) -> list[float]:
        """The log prices, just before the end of `span`, at which the value is known to bend or jump."""
        events, date = self.events, span.dates[-1] + 1
        levels = np.array(
            [
                events.payoff.strike,
                events.strikes[date],
                events.lowers[date],
                events.uppers[date],
                later.lower,
                later.upper,
                self.corridor.lower.at(span.end),
            ]
        )
        prices = (levels - events.offsets[date] + events.amounts[date]) / max(1 - events.fractions[date], 1e-100)
        return list(np.log(np.unique(prices[(prices > 0) & (prices < math.inf)]) / period.spot))
