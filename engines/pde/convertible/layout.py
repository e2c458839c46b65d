"""Where a convertible's grid puts its nodes and time steps. Bumped problems reuse the layout."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.special import exp
from engines.pde.convertible.short_rate import convexity
from engines.pde.convertible.timeline import (
    CARRY,
    DECAY,
    DROP,
    FRACTION,
    FRAME,
    KINKS,
    RATE_VOLATILITY,
    REVERSION,
    SPREAD,
    TIME,
    Timeline,
)
from engines.pde.spike import SPIKE_STEPS
from engines.pde.stock_reach import chance_beyond, deviations_for, log_reach
from engines.terms.convertible import Convertible
from engines.terms.models import LognormalMixture
from engines.terms.problem import Problem

_CELL = 0.19
"""The coarsest level's step in asinh(log price / width)."""
_TIME_STEPS = 5
"""The coarsest level's steps over the bond's life, before dates add theirs."""
_SPIKE_WIDTH = 0.04
"""Of the usual width: how closely nodes crowd round the mixture's spike."""
_LEAST_DEVIATION = 1e-6
FAINT_DEVIATION = 0.03
"""Where the stock hardly diffuses, bumps are sized as if the deviation of its logarithm were at least this."""
_NO_RATES = np.zeros(1)


class Layout(NamedTuple):
    """Nodes are 0, then e^(width × sinh(u)) as a multiple of the forward, for u in equal steps through 0."""

    width: float
    cells_below: int
    cells_above: int
    steps: IntArray
    """In each interval between dates, at level 0."""
    rate_cells: int
    """On each side of the mean short rate, at level 0."""
    rate_reach: float
    truncation: float
    """A bound on what the ends of the grid cost, in money per bond."""
    is_faint: bool
    """Whether the stock diffuses too little to blur the time steps, so that the grid's own curvature means nothing."""

    def nodes(self, level: int) -> Array:
        return _nodes(self.width, _CELL / 2**level, self.cells_below << level, self.cells_above << level)

    def even_nodes(self, cells: int) -> Array:
        """The textbook grid: equal steps in the log price over the same range."""
        below, above = (self.width * math.sinh(_CELL * count) for count in (self.cells_below, self.cells_above))
        step = (below + above) / (cells - 1)
        nodes: Array = np.exp(step * (np.arange(cells + 1) - 1 - min(max(round(below / step), 1), cells - 2)))
        nodes[0] = 0.0
        return nodes

    def rates(self, cells: int) -> Array:
        return np.linspace(-self.rate_reach, self.rate_reach, 2 * cells + 1) if self.rate_cells else _NO_RATES


@kernel
def _nodes(width: float, cell: float, below: int, above: int) -> Array:
    """0, and then e^(width·sinh) of even steps; one is exactly 1."""
    nodes = np.zeros(below + above + 2)
    for i in range(below + above + 1):
        grown = exp((i - below) * cell)
        nodes[i + 1] = exp(width * (grown - 1 / grown) / 2)
    return nodes


def layout_of(problem: Problem[Convertible], timeline: Timeline, tolerance: float) -> Layout:
    bond, market, model = problem
    dated, terms = timeline.dated, timeline.terms
    times, kinks, spot = dated[TIME].tolist(), dated[KINKS].tolist(), market.diffusing_spot
    # No claim on the stock is worth more than this beyond its straight-line part.
    stake = max([bond.redemption, bond.face, *(right.price for right in bond.windows)]) + bond.coupon * len(times)
    stake = (stake + bond.conversion_ratio * market.spot) * math.exp(max(-float(dated[DECAY, -1]), 0.0))
    deviations = deviations_for(tolerance / 3000 / stake)
    below, above = log_reach(problem, deviations)
    rate_variance = 2 * convexity(terms, bond.expiry) if market.short_rate else 0.0
    rate_deviation = math.sqrt(rate_variance)
    deviation = max(math.sqrt(model.typical_variance(spot, bond.expiry)) + rate_deviation, _LEAST_DEVIATION)
    # A martingale seldom grows by a large factor, and seldom comes back from having shrunk by one.
    is_faint = deviation < max(1e-3, 0.3 * _sweep_of_boundaries(bond, dated))
    least, most = FAINT_DEVIATION if is_faint else 0.0, deviations**2 / 2 + 1 + deviations * rate_deviation
    below, above = (min(max(side + deviations * rate_deviation, least), most) for side in (below, above))
    if market.has_cash_drops:
        below, above = _through_drops(dated, below, above, most)
    # A coupon leaves no kink, but it does move the boundary of conversion.
    soon = min(times[kinks.index(1.0)], 4 * times[1])
    first = math.sqrt(model.typical_variance(spot, soon)) + rate_deviation * (soon / bond.expiry) ** 1.5
    width = max(min(0.7 * deviation, 3 * first, 1.0), 1e-3 * deviation)
    has_spike = isinstance(model, LognormalMixture)
    width *= _SPIKE_WIDTH if has_spike else 1.0
    pace = _TIME_STEPS / bond.expiry + 4 * float(terms[SPREAD]) + 3 * rate_deviation / bond.expiry
    steps = [
        math.ceil(min((end - start) * max(pace, (2.9 if is_kinked or has_spike else 0.9) / end), 1e5) * (1 - 1e-9))
        for (start, end), is_kinked in zip(pairwise(times), kinks[1:], strict=True)
    ]
    steps[0] += SPIKE_STEPS * has_spike
    cells = [max(math.ceil(math.asinh(side / width) / _CELL), 4) for side in (below, above)]
    rate_cells, rate_reach = _rate_range(terms, bond.expiry, deviations)
    if not bond.conversion_ratio and not any(call.trigger for call in bond.calls):
        cells, rate_cells = [1, 1], 4 * rate_cells
    truncation = stake * chance_beyond(deviations) * (2 if rate_cells else 1)
    return Layout(width, cells[0], cells[1], np.array(steps), rate_cells, rate_reach, truncation, is_faint)


def _sweep_of_boundaries(bond: Convertible, dated: Array) -> float:
    """How far, in the log price, the drift carries the stock relative to any boundary that is watched continuously."""
    is_watched = any(window.end > window.start for window in bond.windows)
    return float(max(map(abs, dated[CARRY].tolist()))) if is_watched else 0.0


def _through_drops(dated: Array, below: float, above: float, most: float) -> tuple[float, float]:
    """Cash dividends spread the stock further, relative to what is left of it."""
    ends = dated[FRAME, 0] * np.exp([-below, above])
    for i in np.flatnonzero(dated[DROP] + dated[FRACTION]):
        ends = np.maximum(ends * (1 - dated[FRACTION, i]) - dated[DROP, i] * math.exp(-dated[CARRY, i]), 1e-300)
        low, high = np.log(ends / dated[FRAME, i])
        below, above = max(below, min(-low, most)), max(above, min(high, 3 * most))
    return below, above


def _rate_range(terms: Array, expiry: float, deviations: float) -> tuple[int, float]:
    volatility, reversion = float(terms[RATE_VOLATILITY]), float(terms[REVERSION])
    if not volatility:
        return 0, 0.0
    memory = -math.expm1(-reversion * expiry) / reversion if reversion else expiry
    deviation = volatility * math.sqrt(memory * (1 + math.exp(-reversion * expiry)) / 2)
    # Discounting favours low rates, and a rate that reverts has many tries at reaching an end.
    reach = (deviations + 0.3 * math.log1p(reversion * expiry)) * deviation + (volatility * memory) ** 2
    return min(math.ceil(reach / deviation * max(0.8, 3 * deviation * memory)), 64), reach
