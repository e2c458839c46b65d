"""Counting in shares, so that the stock and a statistic of its path make one state: their ratio."""

from typing import Any

import numpy as np

from engines.numerics.jit import Array
from engines.quadrature.layout import DISCOUNT, MEAN
from engines.quadrature.plan import Motion, Swept, steps, timeline
from engines.terms.problem import Problem


def steps_per_share(problem: Problem[Any], dates: Array, end: float) -> tuple[Array, Motion]:
    """The steps of ln(anything fixed / the diffusing stock) from valuation through `dates` to `end`."""
    times, market = timeline(dates, end), problem.market
    table, motion = steps(problem, times, per_share=True)
    if market.dividends:
        kept = np.append(0.0, np.cumsum(np.log1p(-market.dividends.fractions)))[market.paid_by(times)]
        table[MEAN, 1:] -= np.diff(kept)
        table[DISCOUNT, 1:] *= np.exp(np.diff(kept))
    return table, motion


def in_money(swept: Swept, spot: float, fixed_part: float) -> Swept:
    """A value in shares as a price with its Greeks. `fixed_part` of the statistic does not move with the spot."""
    value, derivatives, floor, points = swept
    if derivatives:
        slope, curvature, theta = derivatives
        derivatives = value - fixed_part * slope, fixed_part**2 * (curvature - slope) / spot, spot * theta
    return Swept(spot * value, derivatives, spot * floor, points)
