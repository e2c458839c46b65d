"""The range-bounded trinomial tree (Lok and Lyuu 2020) and the implied trinomial tree, for local volatilities."""

import math
from functools import partial
from typing import Any

import numpy as np

from engines.engine import Estimate, Goal, Sample
from engines.lattice.branching import Branching
from engines.lattice.driver import STRETCHED_OPTIONS, estimate, tree_engine
from engines.lattice.layout import Layout, next_anchor, smooth_anchor, watched_corridor
from engines.lattice.local_rolls import imply, roll_local
from engines.lattice.options import FIRST_STEPS, refuses_contract
from engines.lattice.period import Period, period_of
from engines.lattice.plan import DEFAULT_STRETCH, Plan
from engines.lattice.spans import dated_spans, equal_spans
from engines.lattice.sweep import Stepper, Sweep
from engines.numerics.jit import Array
from engines.terms.curves import Curve
from engines.terms.events import events_of
from engines.terms.local_variance import LocalModel, fill_local_variance, packed
from engines.terms.models import BlackScholes, Cev
from engines.terms.options import Compound, Option
from engines.terms.problem import Problem

_TREES = ("range_bounded", "implied")
_BOUNDED_DEVIATIONS = 2.0
"""The spacing allows for the largest volatility within this many deviations of the forward."""
_LARGEST_BOUND = 2.5
"""But for no more than this many times the volatility at the spot."""
_BAND_DEVIATIONS = 6.5
_LOWEST_LOG, _HIGHEST_LOG = -9.0, 40.0
_NOT_IMPLIED = np.empty((0, 0))


def _packed(problem: Problem[Any]) -> Array:
    model, market = problem.model, problem.market
    if isinstance(model, LocalModel):
        return packed(model, market)
    return packed(Cev(math.sqrt(model.spot_variance(market.spot)), 1.0, market.spot), market)


def _survey(problem: Problem[Any], model: Array) -> tuple[float, tuple[float, float]]:
    """The volatility bound, and how far below and above the forward the log price reaches.

    Distances are measured in the largest volatility that each price ever has, so they hold for a skew of any shape.
    """
    expiry, market = problem.contract.expiry, problem.market
    root, carry = math.sqrt(expiry), market.carry(expiry)
    bound, reach = 0.0, []
    for end, level in zip((_LOWEST_LOG, _HIGHEST_LOG), watched_corridor(problem), strict=True):
        logs = np.append(0.0, end * np.geomspace(1e-5, 1.0, 120))
        prices = market.diffusing_spot * np.exp(logs + (carry if carry * end > 0 else 0.0))
        largest, variances = np.full(logs.size, 1e-16), np.empty(logs.size)
        for time in (*np.linspace(0.0, expiry, 5).tolist(), *problem.model.dates(expiry)):
            for stocks in (prices, market.diffusing_spot * np.exp(logs)):
                fill_local_variance(model, time, stocks, variances)
                np.maximum(largest, variances, out=largest)
        volatilities = np.sqrt(largest)
        widest = np.maximum(volatilities[1:], volatilities[:-1])
        deviations = np.append(0.0, np.cumsum(np.abs(np.diff(logs)) / (widest * root)))
        # Beyond a barrier the volatility need not be bounded, and finer nodes are worth more.
        levels = level.at_each(np.array([0.0, *level.times, expiry]))
        stocks = market.spot * np.exp(logs)
        inside = stocks >= levels.min() if end < 0 else stocks <= levels.max()
        bound = max(
            bound, float(volatilities[(deviations <= _BOUNDED_DEVIATIONS) & inside].max(initial=volatilities[0]))
        )
        reach.append(float(np.interp(_BAND_DEVIATIONS, deviations, np.abs(logs))))
    typical = math.sqrt(problem.model.typical_variance(market.diffusing_spot, expiry) / expiry)
    bound = min(bound, _LARGEST_BOUND * typical) or bound
    skewness = bound**2 * expiry / 2
    return bound, (reach[0] + skewness, reach[1] + skewness)


def _lay_out(problem: Problem[Any], plan: Plan, dates: Array, model: Array) -> Layout:
    market, expiry = problem.market, problem.contract.expiry
    bound, reach = _survey(problem, model)
    variance = problem.model.typical_variance(market.diffusing_spot, expiry) / expiry or bound**2
    stretch = plan.stretch * bound / math.sqrt(variance)
    if plan.smooth:
        spans = dated_spans(problem, Curve((variance,)), dates, plan._replace(stretch=stretch), drifts=False)
    else:
        spans = equal_spans(problem, Curve((variance,)), dates, plan.steps)
    steps = sum(span.steps for span in spans)
    spacing = plan.stretch * bound * math.sqrt(max((span.end - span.start) / span.steps for span in spans))
    periods, anchor, level = [], 0.0, Branching(spacing, 0.0, 0.0, 1.0, 0.0)
    for span in spans:
        if plan.smooth and plan.tree == "range_bounded":
            anchor = smooth_anchor(problem, span, level, anchor)
        period = period_of(problem, span, level, anchor, reach)
        square = variance * period.dt + period.carry**2
        pull = abs(period.carry) * spacing / square
        cure = (
            f"use about {math.ceil(1.1 * steps * (abs(period.carry) * spacing / (variance * period.dt)) ** 2):,} steps"
        )
        plan.budget.check_probabilities((1 - pull) * square / (2 * spacing**2), f"{cure} or more")
        periods.append(period)
        anchor = next_anchor(problem, span, period)
    return Layout(spans, periods, {"tree": plan.tree, "steps": steps, "stretch": plan.stretch})


def _on_one_band(periods: list[Period]) -> list[Period]:
    origin, spacing = min(period.origin for period in periods), periods[0].spacing
    width = max(round((period.origin - origin) / spacing) + period.width for period in periods)
    return [period._replace(origin=origin, width=width) for period in periods]


def _implied_squares(model: Array, periods: list[Period], plan: Plan) -> list[Array]:
    """For each period, the mean square return of every node, by forward induction from today's one state price."""
    width, root = periods[0].width, round(-periods[0].origin / periods[0].spacing)
    plan.budget.check_memory(width * sum(period.steps for period in periods))
    state_prices, fine_prices = np.zeros(width), np.zeros(2 * width - 1)
    state_prices[root] = fine_prices[2 * root] = 1.0
    tables = []
    for period in periods:
        fine = period._replace(
            width=2 * width - 1,
            dt=period.dt / 4,
            spacing=period.spacing / 2,
            discount=period.discount**0.25,
            carry=period.carry / 4,
        )
        table = np.empty((period.steps, width))
        for left, after in plan.budget.chunks(period.steps, 0, 200 * width):
            imply(model, period, fine, state_prices, fine_prices, period.steps - left, period.steps - after, table)
        tables.append(table)
    return tables


def _run(problem: Problem[Any], plan: Plan) -> Sample:
    events, model = events_of(problem), _packed(problem)
    layout = _lay_out(problem, plan, events.times[1:], model)
    tables = [_NOT_IMPLIED] * len(layout.periods)
    if plan.tree == "implied":
        layout = layout._replace(periods=_on_one_band(layout.periods))
        tables = _implied_squares(model, layout.periods, plan)
    stepper = Stepper([partial(roll_local, model, table) for table in tables], cost=20.0)
    return Sweep(problem, events, plan, fitted=True).run(layout, stepper)


def _refuses(problem: Problem[Any], method: Any) -> str | None:
    model = problem.model
    is_flat = isinstance(model, BlackScholes) and model.variance.is_flat(problem.contract.expiry)
    if not (isinstance(model, LocalModel) or (is_flat and method.tree)) or method.tree not in (None, *_TREES):
        return "has the trees range_bounded and implied for a local or a constant volatility"
    if method.tree == "implied" and problem.market.dividends:
        return "takes no discrete dividend on the implied tree (range_bounded does)"
    return refuses_contract(problem)


def _solve(problem: Problem[Any], method: Any, goal: Goal) -> Estimate:
    plan = Plan(method.tree or "range_bounded", FIRST_STEPS, stretch=method.stretch or DEFAULT_STRETCH)
    return estimate(problem, method, goal, _run, plan)


ENGINES = (
    tree_engine(
        "local_volatility_tree",
        "trinomial",
        (Option, Compound),
        _refuses,
        _solve,
        options=STRETCHED_OPTIONS,
        knock_in=True,
        variants=({"tree": "implied"},),
    ),
)
