"""Convertible bonds on a binomial or trinomial tree, under each credit model."""

import math
from functools import partial
from typing import Any

import numpy as np

from engines.engine import Estimate, Goal, Sample
from engines.lattice.bond_rolls import BLENDED, HAZARD, RISKLESS, SPREAD, Rights, decide, roll_bond
from engines.lattice.branching import STRETCHED_TREES
from engines.lattice.driver import STRETCHED_OPTIONS, estimate, tree_engine
from engines.lattice.joins import averaged, places_in, read
from engines.lattice.layout import Layout, lay_out, log_levels
from engines.lattice.node_greeks import around_spot
from engines.lattice.options import FIRST_STEPS, with_odd_steps
from engines.lattice.period import Period
from engines.lattice.plan import DEFAULT_STRETCH, Plan
from engines.lattice.spans import Span
from engines.lattice.sweep import Reader
from engines.numerics.jit import Array
from engines.terms.convertible import Convertible, Window
from engines.terms.curves import SAME_TIME, merge_times, positions
from engines.terms.models import BlackScholes
from engines.terms.problem import Problem


def _credit(problem: Problem[Convertible]) -> tuple[int, float, float, float]:
    """The last four credit fields of `Rights`."""
    credit: Any = problem.market.credit
    if credit is None:
        return RISKLESS, 0.0, 0.0, 1.0
    if credit.model == "hazard":
        return HAZARD, float(credit.hazard_rate), credit.recovery * problem.contract.face, 1.0 - credit.stock_drop
    return SPREAD if credit.model == "spread" else BLENDED, float(credit.spread), 0.0, 1.0


def _on_layers(bond: Convertible, dates: Array, spans: list[Span]) -> Convertible:
    """The bond with each of its dates moved to the layer that it falls due on."""
    layers = np.empty(dates.size)
    for span in spans:
        layers[list(span.dates)] = span.end

    def moved(window: Window) -> Window:
        start, end = (float(layers[positions(dates, [time])[0]]) if time else 0.0 for time in window[:2])
        return window._replace(start=start, end=max(start, end))

    return bond._replace(
        coupon_times=np.sort(layers[positions(dates, bond.coupon_times)]),
        conversion=bond.conversion and moved(bond.conversion),
        calls=tuple(map(moved, bond.calls)),
        puts=tuple(map(moved, bond.puts)),
    )


class _BondSweep:
    def __init__(self, problem: Problem[Convertible], plan: Plan, dates: Array, layout: Layout) -> None:
        self.problem, self.plan, self.dates, self.layout = problem, plan, dates, layout
        self.bond, self.credit = _on_layers(problem.contract, dates, layout.spans), _credit(problem)

    def run(self) -> Sample:
        plan, reader = self.plan, None
        plan.budget.check_memory(80 * max(period.width for period in self.layout.periods))
        for span, period in zip(reversed(self.layout.spans), reversed(self.layout.periods), strict=True):
            rights, calls = self._rights((span.start + span.end) / 2, self._accrued(span.start))
            rights = rights._replace(accrual=(self._accrued(span.end, True) - rights.accrued) / period.steps)
            due, logs = partial(self._through_dates, span, period, reader), period.logs(period.steps)
            values = averaged(due, logs, self._kinks(span.end)) if plan.smooth else due(logs)
            for later, earlier in plan.budget.chunks(period.steps, 0, 8 * period.width):
                values = roll_bond(values, period, rights, calls, later, earlier)
            reader = partial(self._read, period, values)
        assert reader
        greeks = around_spot(self.problem, period, lambda prices: reader(prices)[:1], True) if plan.greeks else {}
        return Sample(float(reader(np.array([period.spot]))[0, 0]), greeks, settings=self.layout.settings)

    def _accrued(self, time: float, before: bool = False) -> float:
        return float(self.bond.accrued(np.array([time]), before)[0])

    def _rights(self, time: float, accrued: float) -> tuple[Rights, Array]:
        bond = self.bond
        put = max((window.price for window in bond.puts if window.covers(time)), default=-math.inf)
        may_convert = bool(bond.conversion and bond.conversion.covers(time))
        calls = np.array([(call.price, call.trigger) for call in bond.calls if call.covers(time)], float).reshape(-1, 2)
        terms = float(bond.conversion_ratio), may_convert, float(put), accrued, 0.0
        return Rights(*terms, *self.credit, self.plan.smooth), calls

    def _decide(self, values: Array, stocks: Array, time: float, accrued: float) -> None:
        decide(values, stocks, *self._rights(time, accrued), accrued)

    def _read(self, period: Period, values: Array, prices: Array) -> Array:
        """The values at the period's start, once any coupon is paid, at any diffusing prices."""
        places = places_in(period, prices)
        found = np.array([read(row, 0, period.width - 1, places, period.spacing, 0.0) for row in values])
        self._decide(found, prices + period.offset, period.start, self._accrued(period.start))
        return found

    def _through_dates(self, span: Span, period: Period, reader: Reader | None, logs: Array) -> Array:
        """The values just before all that falls due at the end of `span`."""
        bond, market, is_blended = self.bond, self.problem.market, self.credit[0] == BLENDED
        prices = before = period.spot * np.exp(logs)
        if market.dividends:
            dividends, cash = market.dividends, market.has_cash_drops
            for paid in range(*market.paid_by(np.array([span.start, span.end]))):
                prices = np.maximum(prices * (1 - dividends.fractions[paid]) - cash * dividends.amounts[paid], 0.0)
        coupon = bond.coupon * int(np.count_nonzero(np.abs(bond.coupon_times - span.end) <= SAME_TIME))
        if reader:
            values = reader(prices)
            values[: 1 if is_blended else 2] += coupon
        else:
            values = np.full((2, prices.size), bond.redemption + coupon)
            values[1] *= not is_blended
            self._decide(values, prices + market.offsets(np.array([span.end]))[0], span.end, coupon)
        self._decide(
            values,
            before + period.offset_at(period.steps),
            (span.start + span.end) / 2,
            coupon or self._accrued(span.end, True),
        )
        return values

    def _kinks(self, time: float) -> list[float]:
        """The log prices at which the value is known to bend or jump."""
        bond = self.bond
        windows = [window for window in (*bond.calls, *bond.puts) if window.covers(time)]
        amounts = [bond.redemption + bond.coupon, *(w.price + self._accrued(time, True) for w in windows)]
        levels = [amount / bond.conversion_ratio for amount in amounts] if bond.conversion_ratio else []
        return log_levels(self.problem, (*levels, *(window.trigger for window in windows)), time)


def _run(is_binomial: bool, problem: Problem[Convertible], plan: Plan) -> Sample:
    market, (credit, hazard, _, kept) = problem.market, _credit(problem)
    dates = merge_times(problem.contract.dates(), market.dividends.times if market.dividends else ())
    # Until default the stock grows faster, by what it stands to lose then.
    surviving = market._replace(dividend_yield=market.dividend_yield.shifted(-hazard * (1 - kept) * (credit == HAZARD)))
    layout = lay_out(problem._replace(market=surviving), plan, dates, is_binomial)
    if credit == HAZARD and market.dividends:
        starts = market.offsets(np.array([span.start for span in layout.spans])).tolist()
        periods = [
            period._replace(
                spot=market.diffusing_spot, offset=offset, carry=period.carry - hazard * (1 - kept) * period.dt
            )
            for period, offset in zip(layout.periods, starts, strict=True)
        ]
        layout = layout._replace(periods=periods)
    return _BondSweep(problem, plan, dates, layout).run()


def _refuses(problem: Problem[Convertible], method: Any) -> str | None:
    if not isinstance(problem.model, BlackScholes) or problem.market.short_rate:
        return "needs the Black–Scholes model and no stochastic short rate"
    if not problem.model.variance.integral(problem.contract.expiry):
        return "needs a volatility above 0 to space its nodes"
    if method.type == "trinomial" and method.tree not in (None, *STRETCHED_TREES):
        return f"has the trees {', '.join(STRETCHED_TREES)} for a convertible"
    return None


def _solve(problem: Problem[Convertible], method: Any, goal: Goal) -> Estimate:
    if method.type == "binomial":
        plan = Plan(method.tree or "crr", 2 * FIRST_STEPS)
    else:
        plan = Plan(method.tree or "kamrad_ritchken", 2 * FIRST_STEPS, stretch=method.stretch or DEFAULT_STRETCH)
    return with_odd_steps(method, estimate(problem, method, goal, partial(_run, method.type == "binomial"), plan))


ENGINES = (
    tree_engine(
        "binomial_convertible", "binomial", (Convertible,), _refuses, _solve, variants=({"tree": "jarrow_rudd"},)
    ),
    tree_engine("trinomial_convertible", "trinomial", (Convertible,), _refuses, _solve, options=STRETCHED_OPTIONS),
)
