"""A lookback's value and slopes at the spot, read off a line of its grid. Places are as in the sweep."""

import math

import numpy as np

from engines.numerics.grids import read_off
from engines.numerics.jit import Array
from engines.numerics.tridiagonal import Flags
from engines.pde.paths.lookback_stage import CEILING, FLOOR
from engines.pde.paths.stock_line import DISCOUNT
from engines.terms.paths import Lookback

_POINTS = 5


def read_line(
    lookback: Lookback, places: Array, values: Array, spot: float, stage: Array, extreme: float, is_diagonal: bool
) -> tuple[float, float, float]:
    """From the living nodes and the barriers that end them. The line stops at `extreme`; the diagonal starts there."""
    side, barriers = 1.0 if lookback.on_maximum else -1.0, stage[[FLOOR, CEILING]]
    alive = (barriers[0] < places) & (places < barriers[1])
    ends = [barrier for barrier in barriers if math.isfinite(barrier) and (barrier > extreme) == is_diagonal]
    for barrier in ends:  # A node that nearly touches the barrier would magnify rounding.
        alive &= np.abs(places - barrier) > 0.1 * np.gradient(places)
    places, values = places[alive], values[alive]
    for barrier in ends:
        paid = lookback.pays(side * barrier, side * max(barrier, extreme)) if lookback.american else 0.0
        at = int(np.searchsorted(places, barrier))
        places, values = np.insert(places, at, barrier), np.insert(values, at, stage[DISCOUNT] * paid)
    return read_off(places, values, spot, _POINTS)


def near_boundary(places: Array, values: Array, exercised: Flags, spot: float) -> tuple[float, float]:
    """If the nodes that are read straddle a boundary of exercise, the jump in gamma there and the width of a cell."""
    middle = int(np.searchsorted(places, spot))
    near = slice(max(middle - 3, 0), middle + 4)
    if exercised[near].all() or not exercised[near].any():
        return 0.0, 0.0
    cells = np.diff(places[near])
    bends = 2 * np.diff(np.diff(values[near]) / cells) / (cells[1:] + cells[:-1])
    return float(np.abs(bends).max()), float(cells.max())
