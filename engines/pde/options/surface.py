"""A contract's value over time and spot, from one sweep: what a hedge simulation looks its positions up in."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.pde.options.layout import layout_of
from engines.pde.options.mesh import offset_at
from engines.pde.options.periods import Periods, barrier_of
from engines.pde.options.reading import lay_out, read_at
from engines.pde.options.sweep import Scheme, State, sweep
from engines.terms.curves import SAME_TIME, positions
from engines.terms.problem import Problem

_TAIL = 14.0


class Surface(NamedTuple):
    """Each table is indexed [time, spot]."""

    values: Array
    deltas: Array
    gammas: Array


def value_surface(
    problem: Problem[Any], times: Array, spots: Array, level: int = 4, deadline: float = math.inf
) -> Surface:
    """Values, deltas and gammas at `times` in [0, expiry) and at stock prices `spots`, just after each time's events.

    For a barrier they are those of a contract that has not been hit: a continuous knock-out shows its rebate beyond the
    barrier, a knock-in the vanilla. Each `level` quarters the error, which at 4 is about 1e-5 of the spot. There is no
    extrapolation and no bound. Raises OutOfTime past the `deadline`.
    """
    barrier = barrier_of(problem)
    if barrier and barrier.parisian:
        raise ValueError("a Parisian's value depends on its clock as well as on time and spot")
    if times.min() < 0 or times.max() > problem.contract.expiry - 2 * SAME_TIME or spots.min() <= 0:
        raise ValueError("times must lie from 0 to before expiry, and spots above 0")
    margin = float(np.abs(np.log(spots / problem.market.spot)).max())
    layout = layout_of(problem, _TAIL, extra=tuple(times.tolist()), margin=margin)
    wanted = positions(layout.periods["end"] - layout.periods["length"], times)
    tables = np.empty((3, times.size, spots.size))

    def keep(found: State) -> None:
        for row in np.flatnonzero(wanted == found.period):
            tables[:, row] = _look_up(*found[:3], found.values[1], found.tails[1], found.bounds, np.array(spots, float))

    sweep(problem, layout, level, Scheme(), deadline, keep)
    return Surface(*tables)


@kernel
def _look_up(
    periods: Periods, index: int, ratios: Array, values: Array, tails: Array, bounds: tuple[int, int, int], spots: Array
) -> Array:
    period, nodes, found = periods[index], np.empty(ratios.size), np.zeros((3, spots.size))
    obstacle = lay_out(periods, index, ratios, nodes)
    for j in range(spots.size):
        part = spots[j] - offset_at(period, period.length)
        if nodes[0] < part < nodes[-1]:
            found[0, j], found[1, j], found[2, j] = read_at(periods, index, nodes, obstacle, values, bounds, part)[:3]
        else:
            side = int(part > nodes[0])
            found[0, j], found[1, j] = tails[side, 0] * part + tails[side, 1], tails[side, 0]
    return found
