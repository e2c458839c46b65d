"""The parts of one stage of a time step: its known side, the ends of the mesh, and its solution for one layer.

The service's own step is the two-stage, L-stable, second-order Runge–Kutta scheme of Alexander (1977), with jumps
explicit as in Ascher, Ruuth and Spiteri (1997). It damps a kink by itself, and both stages share one factorisation.
The textbook θ-schemes are its alternative, with one corrector pass for jumps.
"""

import math

from engines.numerics.jit import Array, borrowing, inline
from engines.pde.options.periods import Period
from engines.pde.options.systems import ABOVE, BELOW, KNOWN, NODES, OBSTACLE, SCALE, SCRATCH

TWO_STAGE = -1.0
"""In place of a θ."""
GAMMA = 1 - math.sqrt(0.5)
"""The implicit share of each of the two stages."""

_DELTA = 1 - 1 / (2 * GAMMA)
_NORMAL = 1e-150
"""Added to every row, so that no value decays into the slow subnormal numbers."""


@borrowing
@inline
def fill_known(work: Array, values: Array, layer: int, explicit: float, rate: float) -> None:
    """The known side of a first stage, or of a θ-step whose explicit part takes the time `explicit`."""
    if not explicit:
        for i in range(work.shape[1]):
            work[KNOWN, i] = values[layer, i] * work[SCALE, i] + _NORMAL
        return
    for i in range(work.shape[1] - 2):
        old = values[layer, i + 1]
        change = work[BELOW, i + 1] * (values[layer, i] - old) + work[ABOVE, i + 1] * (values[layer, i + 2] - old)
        work[KNOWN, i + 1] = (old + explicit * (change - rate * old)) * work[SCALE, i + 1] + _NORMAL


@borrowing
@inline
def fill_second_known(work: Array, values: Array, staged: Array, layer: int) -> None:
    """The known side of the second stage, from the result of the first."""
    for i in range(work.shape[1]):
        old = values[layer, i]
        work[KNOWN, i] = (old + (1 - GAMMA) / GAMMA * (staged[layer, i] - old)) * work[SCALE, i] + _NORMAL


@borrowing
@inline
def add_jumps(work: Array, gains: Array, layer: int, stage: int, theta: float, expected_jumps: float) -> None:
    """Add the jump integral in SCRATCH to the known side. `gains` remembers the first stage's for the second."""
    if theta == TWO_STAGE:
        old, new = (_DELTA - 1 + GAMMA) / GAMMA, 1 - _DELTA if stage else GAMMA
    else:
        old, new = 1 - theta, theta if stage else 1.0
    for i in range(work.shape[1]):
        added = new * expected_jumps * work[SCRATCH, i]
        gains[layer, i] = added + old * gains[layer, i] if stage else added
        work[KNOWN, i] += gains[layer, i] * work[SCALE, i]


@borrowing
@inline
def join_clock(work: Array, gaps: Array, layer: int, low: int, high: int, implicit: float, stage: int) -> None:
    """Join the two sides of a Parisian barrier: beyond it a layer follows its clock, and inside it does not.

    At the first stage the clock beyond is still ahead by a share of the step's `gaps`, which each side allows for.
    """
    ahead = implicit * (1 - GAMMA) * (1 - stage)
    for node, beyond, outward, inward in ((low, low - 1, BELOW, ABOVE), (high, high + 1, ABOVE, BELOW)):
        if 0 < node < work.shape[1] - 1:
            running = work[inward, node] / (work[inward, node] + work[outward, node] + _NORMAL)
            pull = ahead * work[outward, node] * gaps[layer, beyond]
            work[KNOWN, node] += (GAMMA * running * gaps[layer, node] - pull) * work[SCALE, node]
            work[KNOWN, beyond] += ahead * work[inward, beyond] * gaps[layer, node] * work[SCALE, beyond]


@borrowing
@inline
def age_tails(period: Period, tails: Array, elapsed: float, low_knocks_out: bool, high_knocks_out: bool) -> None:
    """A line stays a line under the equation. Past a knock-out barrier it is the rebate."""
    shares, money = math.exp((period.carry - period.rate) * elapsed), math.exp(-period.rate * elapsed)
    for layer in range(int(period.rebate_at_hit), tails.shape[0]):
        for side in range(2):
            tails[layer, side, 0] *= shares
            tails[layer, side, 1] *= money
    for side in range(2):
        if high_knocks_out if side else low_knocks_out:
            tails[1, side, 0], tails[1, side, 1] = 0.0, tails[0, side, 1]


@borrowing
@inline
def set_ends(work: Array, tails: Array, layer: int, low: int, high: int, exercises: bool, row: Array) -> None:
    """Those of the nodes `low` and `high` that end the mesh take their tails' values, or exercise up to the last."""
    for side, node in ((0, low), (1, high)):
        if node == side * (row.size - 1):
            value = tails[layer, side, 0] * work[NODES, node] + tails[layer, side, 1]
            row[node] = max(value, work[OBSTACLE, node]) if exercises else value
