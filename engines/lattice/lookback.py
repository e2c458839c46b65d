"""Lookbacks on a binomial tree, each node carrying a value for every extreme so far (Hull and White 1993).

With u·d = 1 the extreme is either the one given or one of the tree's own price levels, so nothing is interpolated.
Levels count moves towards the extreme: upwards for a maximum, downwards for a minimum.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.engine import Estimate, Goal, Sample
from engines.lattice.driver import estimate, tree_engine
from engines.lattice.layout import Layout, lay_out
from engines.lattice.node_greeks import parabola
from engines.lattice.options import FIRST_STEPS
from engines.lattice.period import normal_reach
from engines.lattice.plan import Plan
from engines.lattice.rolls import ON_NODE
from engines.lattice.spans import drift_steps, steps_on_dates
from engines.numerics.jit import Array, kernel
from engines.terms.curves import NO_TIMES, merge_times
from engines.terms.models import BlackScholes
from engines.terms.paths import Lookback
from engines.terms.problem import Problem

_TREES = ("crr", "crr_exact", "trigeorgis")
_AWAY, _TOWARD, _WATCHED, _LOW, _HIGH = range(5)
"""The columns of a table with a row for each layer: discounted probabilities, a flag, and the barriers' levels."""


class _Terms(NamedTuple):
    """Column j of layer i is at level 2(j − `centre`) + i mod 2; row r has the extreme of level `first_level` + r."""

    centre: int
    first_level: int
    continuous: bool
    american: bool
    smooth: bool


@kernel
def _knock(row: Array, low: float, high: float, terms: _Terms) -> None:
    """Knock out the columns at or past the places `low` and `high`; a smooth tree feels them between two columns."""
    if terms.smooth and not terms.continuous:
        for j in range(row.size):
            row[j] *= min(max(j - low + 0.5, 0.0), 1.0) * min(max(high - j + 0.5, 0.0), 1.0)
        return
    first, last = math.floor(low + ON_NODE) + 1, math.ceil(high - ON_NODE) - 1
    for j in range(row.size):
        row[j] = row[j] if first <= j <= last else 0.0
    if terms.smooth and first < last and not terms.american:
        for node, way, gap in ((first, 1, first - low), (last, -1, high - last)):
            if gap < 0.5 and 0 < node < row.size - 1:
                row[node] = row[node + way] * gap / (gap + 1)


@kernel
def _roll(
    values: Array, layers: Array, stocks: Array, extremes: Array, terms: _Terms, later: int, earlier: int
) -> Array:
    """The values at layer `earlier`. Exercise pays a column's `stocks` plus a row's `extremes`, if that is above 0."""
    spare, width = np.zeros_like(values), values.shape[1]
    for layer in range(later - 1, earlier - 1, -1):
        odd, away, toward = layer % 2, layers[layer, _AWAY], layers[layer, _TOWARD]
        low = min(max((layers[layer, _LOW] - odd) / 2 + terms.centre, -2.0), width + 1.0)
        high = min(max((layers[layer, _HIGH] - odd) / 2 + terms.centre, -2.0), width + 1.0)
        # A row takes over values from the rows above it, so those come first.
        for r in range(min(values.shape[0] - 1, max(layer + 6 - terms.first_level, 0)), -1, -1):
            passed = min(max((terms.first_level + r - odd) // 2 + terms.centre + 1, 0), width)
            used = min(passed + 2, width) if terms.continuous else width
            old, new, paid = values[r], spare[r, :used], stocks[odd]
            inner = new[1 - odd : used - odd]
            for j in range(inner.size):
                inner[j] = away * old[j] + toward * old[j + 1]
            new[(used - 1) * odd] = old[(used - 1) * odd]
            for j in range(used if terms.american or layer == layers.shape[0] - 1 else 0):
                new[j] = max(new[j], paid[j] + extremes[r])
            if layers[layer, _WATCHED]:
                for j in range(passed, used):
                    new[j] = spare[min(2 * (j - terms.centre) + odd - terms.first_level, values.shape[0] - 1), j]
        if layers[layer, _WATCHED] and (low > -2 or high < width + 1):
            for r in range(values.shape[0]):
                _knock(spare[r], low, high, terms)
        values, spare = spare, values
    return values


def _layers(problem: Problem[Lookback], layout: Layout, dates: Array, move: float) -> Array:
    """The table of layers. The last one has no branches: values roll into it from zeros, and the payoff is taken."""
    contract, counts = problem.contract, [period.steps for period in layout.periods]
    layers = np.zeros((sum(counts) + 1, 5))
    chances = np.repeat([(p.discount * p.down, p.discount * p.up) for p in layout.periods], counts, axis=0)
    layers[:-1, [_AWAY, _TOWARD]] = chances if move > 0 else chances[:, ::-1]
    times = np.concatenate([[0.0], *(np.linspace(span.start, span.end, span.steps + 1)[1:] for span in layout.spans)])
    layers[:, _WATCHED] = contract.monitoring is None
    if contract.monitoring is not None:
        for layer, span in zip(np.cumsum(counts), layout.spans, strict=True):
            watched = [date for date in span.dates if date < contract.monitoring.size]
            if watched:
                layers[layer, _WATCHED], times[layer] = 1.0, dates[watched[-1]]
    with np.errstate(divide="ignore"):
        levels = [np.log(level.at_each(times) / problem.market.spot) / move for level in contract.corridor]
    layers[:, _LOW], layers[:, _HIGH] = levels if move > 0 else levels[::-1]
    return layers


def _run(problem: Problem[Lookback], plan: Plan) -> Sample:
    contract, spot, expiry = problem.contract, problem.market.spot, problem.contract.expiry
    dates = merge_times(NO_TIMES if contract.monitoring is None else contract.monitoring, [expiry])
    layout = lay_out(problem, plan._replace(steps=plan.total, split=1, smooth=False), dates, is_binomial=True)
    move = layout.periods[0].spacing / (2 if contract.on_maximum else -2)
    reach = normal_reach(problem.model.typical_variance(spot, expiry))[0]
    reach += sum(abs(period.carry) * period.steps for period in layout.periods)
    centre = min(math.ceil(reach / abs(2 * move)), plan.total // 2) + 4
    # A walk's highest level falls short of the continuous path's by half a move on average.
    continuous = contract.monitoring is None
    bias = 0.5 if plan.smooth and continuous else 0.0
    extreme = contract.extreme_now(spot)
    first_level = min(max(math.floor(math.log(extreme / spot) / move - bias + ON_NODE), -2 * centre - 1), 2 * centre)
    plan.budget.check_memory(2 * (2 * centre + 2 - first_level) * (2 * centre + 1))
    extremes = spot * np.exp(move * (np.arange(first_level, 2 * centre + 2) + bias))
    extremes = np.maximum(extremes, extreme) if move > 0 else np.minimum(extremes, extreme)
    extremes[0] = extreme
    stocks = spot * np.exp(move * (2.0 * np.arange(-centre, centre + 1) + np.array([[0.0], [1.0]])))
    if contract.strike is None:
        paid = contract.sign * stocks, -contract.sign * extremes
    else:
        paid = np.zeros_like(stocks), contract.sign * (extremes - contract.strike)
    terms = _Terms(centre, first_level, continuous, contract.american, plan.smooth)
    layers, values = _layers(problem, layout, dates, move), np.zeros((extremes.size, 2 * centre + 1))
    for later, earlier in plan.budget.chunks(plan.total + 1, 0, values.size):
        values = _roll(values, layers, *paid, terms, later, earlier)
    greeks = {}
    if plan.greeks and not contract.overtaken(spot) and not contract.corridor.exists:
        is_near = contract.watched_now and first_level < 2
        near = slice(centre - 1 - is_near, centre + 2 - is_near)
        # Where the row's extreme is half a move past the true one, the spot is moved with it.
        row = max(-first_level, 0) if continuous else 0
        at = spot * float(extremes[row]) / extreme
        _, greeks["delta"], greeks["gamma"] = parabola(stocks[0, near].tolist(), values[row, near].tolist(), at)
    return Sample(float(values[0, centre]), greeks, settings=layout.settings)


def _refuses(problem: Problem[Lookback], method: Any) -> str | None:
    if not isinstance(problem.model, BlackScholes) or problem.market.dividends:
        return "needs the Black–Scholes model and no discrete dividend for a lookback"
    return None if method.tree in (None, *_TREES) else f"has the trees {', '.join(_TREES)} for a lookback"


def _solve(problem: Problem[Lookback], method: Any, goal: Goal) -> Estimate:
    contract = problem.contract
    variance = problem.model.typical_variance(problem.market.spot, contract.expiry)
    least = max(FIRST_STEPS, drift_steps(problem.market.carry(contract.expiry), variance, 1.0))
    plan = Plan(method.tree or "crr", steps_on_dates(contract.dates(), contract.expiry, least))
    return estimate(problem, method, goal, _run, plan, growth=4.0)


ENGINES = (
    tree_engine(
        "binomial_lookback", "binomial", (Lookback,), _refuses, _solve, order=0.5, variants=({"tree": "trigeorgis"},)
    ),
)
