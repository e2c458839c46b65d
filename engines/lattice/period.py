"""The nodes of a tree over one span.

Only a band of nodes is kept: those that the stock reaches often enough to count in double precision. A tree of n steps
thus costs n^1.5 and not n², and gives the same number.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.errors import Refusal
from engines.lattice.branching import Branching
from engines.lattice.plan import STEPS
from engines.lattice.spans import Span
from engines.numerics.jit import Array, inline
from engines.terms.problem import Problem

DEVIATIONS = 7.5
"""The band's half-width. A few steps have fatter tails than the normal law, which `SPARE_NODES` covers."""
SPARE_NODES = 10
_LARGEST_LOG = 690.0
_LEAST_LEFT = 1e-3
"""Below this share of what it would be worth without cash dividends, a value is taken to be linear in the stock."""


class Period(NamedTuple):
    """Layers 0 to `steps`, the first at time `start`, each with `width` nodes.

    Node j of layer i has the diffusing price `spot` × exp(`layer_origin(i)` + j × `spacing`), and the stock is that
    plus `offset` × exp(i × `carry`). `down`, `middle` and `up` are probabilities; `discount` and `carry` are per step.
    """

    steps: int
    width: int
    binomial: bool
    start: float
    dt: float
    spot: float
    origin: float
    spacing: float
    shift: float
    down: float
    middle: float
    up: float
    discount: float
    carry: float
    offset: float
    taper: float = 0.0
    """How many nodes at each end of layer 0 count for nothing, because the stock has had no time to spread."""
    lead: float = 0.0
    """The length of a trinomial step that joins any price to layer 0, in the binomial-trinomial tree."""

    def logs(self, layer: int) -> Array:
        """The nodes of a layer, as ln(diffusing price / `spot`)."""
        return np.arange(self.width) * self.spacing + layer_origin(self, layer)

    def offset_at(self, layer: int) -> float:
        return self.offset * math.exp(layer * self.carry)


@inline
def layer_origin(period: Period, layer: int) -> float:
    """A binomial tree's odd layers lie midway between its even ones."""
    return period.origin + layer * period.shift + (0.5 * period.spacing if period.binomial and layer % 2 else 0.0)


@inline
def layer_weights(period: Period, layer: int) -> tuple[float, float, float]:
    """The discounted weights of nodes j − 1, j and j + 1 of the next layer, for node j of this one."""
    down, up = period.discount * period.down, period.discount * period.up
    if not period.binomial:
        return down, period.discount * period.middle, up
    return (0.0, down, up) if layer % 2 else (down, up, 0.0)


def root_node(period: Period) -> int | None:
    """The node of layer 0 that is today's spot, if the period starts today from one."""
    place = -period.origin / period.spacing
    return round(place) if not period.start and abs(place - round(place)) < 1e-9 else None


def normal_reach(variance: float) -> tuple[float, float]:
    """How far below and above its forward a lognormal price counts, in logarithms: for a put, and for a call."""
    reach = DEVIATIONS * math.sqrt(variance) + variance / 2
    return reach, reach


def period_of(
    problem: Problem[Any], span: Span, branching: Branching, anchor: float, reach: tuple[float, float]
) -> Period:
    """The period with a node of its first layer at the log price `anchor`, reaching this far from the forward."""
    market, steps, spacing = problem.market, span.steps, branching.spacing
    before, after = market.carry(span.start), market.carry(span.end)
    moved = branching.shift * steps
    lowest, highest = min(before, after - moved) - reach[0], max(before, after - moved) + reach[1]
    offset, spot, dividends = 0.0, market.diffusing_spot, market.dividends
    if dividends is not None:
        start = np.array([span.start])
        paid, offset = int(market.paid_by(start)[0]), float(market.offsets(start)[0])
        kept = float(np.log(np.maximum(1 - dividends.fractions[:paid], 1e-30)).sum())
        lowest, highest = lowest + kept, highest + kept
        if dividends.model == "spot":
            cash = float(dividends.amounts[:paid] @ np.exp(-market.carries(dividends.times[:paid]))) / spot
            lowest += math.log(max(1 - cash * math.exp(min(reach[0] - kept, 600.0)), _LEAST_LEFT))
    if max(highest, 0.0) - lowest + (2 * SPARE_NODES + 4) * spacing > _LARGEST_LOG:
        raise Refusal(STEPS, "gives moves too large for floating point; raise it, or lower the volatility or `stretch`")
    below = math.ceil((anchor - lowest) / spacing) + SPARE_NODES
    width = below + math.ceil((highest - anchor) / spacing) + SPARE_NODES + 1
    discount = math.exp((market.rate.integral(span.start) - market.rate.integral(span.end)) / steps)
    return Period(
        steps,
        width,
        branching.middle is None,
        span.start,
        (span.end - span.start) / steps,
        spot,
        anchor - below * spacing,
        spacing,
        branching.shift,
        branching.down,
        branching.middle or 0.0,
        branching.up,
        discount,
        (after - before) / steps,
        offset,
        0.0 if span.start else min(reach) / spacing,
    )
