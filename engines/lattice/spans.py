"""A tree's time axis: spans of equal steps, between the layers on which anything happens."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engines.errors import Refusal
from engines.lattice.plan import Plan
from engines.numerics.jit import Array
from engines.terms.curves import SAME_TIME, Curve, merge_times
from engines.terms.problem import Problem

_ON_LAYER = 1e-6
"""In steps."""


class Span(NamedTuple):
    """`steps` equal steps from `start` to `end`. `dates` are the indices of the dates that fall due at `end`."""

    start: float
    end: float
    steps: int
    dates: Sequence[int]


def equal_spans(problem: Problem[Any], variance: Curve, dates: Array, steps: int) -> list[Span]:
    """The textbook's axis: `steps` steps of equal variance, so that the tree recombines under a volatility curve.

    Each of `dates`, which rise to expiry, goes to the nearest layer but the first; a dividend's, to the next layer.
    """
    expiry, market = problem.contract.expiry, problem.market
    knots = [*market.rate.knots(expiry), *market.dividend_yield.knots(expiry), *variance.knots(expiry)]
    if dates.size == 1 and not knots:
        return [Span(0.0, expiry, steps, (0,))]
    edges = np.array([0.0, *variance.knots(expiry), expiry])
    clock = variance.integrals(edges) * (steps / variance.integral(expiry))
    if np.diff(clock).min() <= _ON_LAYER * np.diff(edges).min() / expiry:
        raise Refusal(
            "/method",
            "takes steps of equal variance, which cannot cross a time with no volatility; use `auto`, or for an option "
            "the trinomial tree `binomial_trinomial`",
        )
    places = np.interp(dates, edges, clock)
    pays = market.paid_by(dates) > market.paid_by(dates, before=True)
    due: dict[int, list[int]] = {}
    for index, layer in enumerate(np.where(pays, np.ceil(places - _ON_LAYER), np.rint(places)).clip(1, steps)):
        due.setdefault(int(layer), []).append(index)
    # A step that straddles a curve's knot is a span of its own.
    bends = np.interp(knots, edges, clock).tolist()
    beside = [side for bend in bends for side in (math.floor(bend + _ON_LAYER), math.ceil(bend - _ON_LAYER))]
    layers = sorted({0, steps, *due, *beside})
    times = [0.0, *np.interp(layers[1:-1], clock, edges).tolist(), expiry]
    return [
        Span(start, end, last - first, due.get(last, ()))
        for (start, end), (first, last) in zip(pairwise(times), pairwise(layers), strict=True)
    ]


def dated_spans(problem: Problem[Any], variance: Curve, dates: Array, plan: Plan, drifts: bool) -> list[Span]:
    """An axis with a layer on each of `dates` and on each knot of a curve, the steps shared out by time.

    A smooth tree whose nodes do not drift gets as many more as keep its probabilities well above zero.
    """
    market, expiry = problem.market, problem.contract.expiry
    times = merge_times([0.0], dates, market.dates(expiry), problem.model.dates(expiry))
    counts = np.diff(np.rint(times * (plan.steps / expiry))).clip(1)
    if plan.smooth:
        # Equal spans get equal steps, and a short one enough to smooth what happens at its end.
        counts = np.ceil(np.diff(times) * (plan.steps / expiry) - _ON_LAYER).clip(2 if times.size > 2 else 1)
        carries, variances = np.diff(market.carries(times)), np.diff(variance.integrals(times))
        for i in () if drifts else np.flatnonzero(variances > still_variance(variance, expiry)):
            counts[i] = max(counts[i], drift_steps(carries[i], variances[i], plan.stretch))
    limits = plan.budget.limits
    if counts.sum() * plan.split > limits.tree_steps:
        raise Refusal(
            "/method",
            f"needs more than the {limits.tree_steps:,} steps allowed, for these dates or for a volatility so small "
            "beside the drift; use `auto`, or the tree `jarrow_rudd`",
        )
    firsts = np.searchsorted(dates, times + SAME_TIME).tolist()
    return [
        Span(start, end, int(count) * plan.split, range(*due))
        for (start, end), count, due in zip(pairwise(times.tolist()), counts, pairwise(firsts), strict=True)
    ]


def still_variance(variance: Curve, expiry: float) -> float:
    """A span with no more variance than this is crossed without branching."""
    return 1e-8 * variance.integral(expiry)


def drift_steps(carry: float, variance: float, stretch: float) -> int:
    """Twice the fewest steps that keep a level tree's probabilities positive, over a span with these totals."""
    return math.ceil(2 * (stretch * (abs(carry) + variance / 2)) ** 2 / variance)


def steps_on_dates(dates: Sequence[float], expiry: float, least: int) -> int:
    """The fewest equal steps, from `least` to a few times as many, that put a layer on every date; else `least`."""
    shares = np.unique(dates) / expiry
    least = max(least, shares.size)
    for steps in range(least, 2 * least + 400 if least < 2000 else least + 1):
        if np.abs(shares * steps - np.rint(shares * steps)).max() < _ON_LAYER:
            return steps
    return least
