"""Time steps inside one period, for every layer.

The service's own step is the two-stage, L-stable, second-order Runge–Kutta scheme of Alexander (1977), with jumps
explicit as in Ascher, Ruuth and Spiteri (1997). It damps a kink by itself, and both stages share one factorisation.
The textbook θ-schemes are its alternative, with one corrector pass for jumps.
"""

import math

import numpy as np

from engines.numerics.jit import Array, inline, kernel
from engines.pde.options.jumps import fill_jump_gain
from engines.pde.options.mesh import fill_obstacle, fill_weights, offset_at, payoff_line, place
from engines.pde.options.periods import CASH, Period, Periods
from engines.pde.options.systems import (
    ABOVE, BELOW, DIRECT, KNOWN, NODES, OBSTACLE, PARTIAL, PENALISED, RELAXED, ROWS, SCALE, SCRATCH, WHOLE, factor,
    fill_bands, iterate, relax, solve_directly,
)  # fmt: skip

TWO_STAGE = -1.0
"""In place of a θ."""
EVEN, CROWD_END, CROWD_BOTH = range(3)
"""Where in a period the steps are shortest."""
# How barriers bound the waiting layers: not at all; as the mesh's ends; as nodes that take layer 0's value; or as the
# nodes beyond which a clock runs, and for RESETTING goes back to 0 inside.
FREE, ENDS, INNER, ACCRUING, RESETTING = range(5)

_GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 1 / (2 * _GAMMA)
_NORMAL = 1e-150
"""Added to every row, so that no value decays into the slow subnormal numbers."""


@inline
def back_at(length: float, share: float, grading: int) -> float:
    """The time before a period's end once `share` of its steps are taken."""
    share = min(share, 1.0)
    return length * (share if grading == EVEN else share * share * (3 - 2 * share if grading == CROWD_BOTH else 1.0))


@inline
def _age_tails(period: Period, tails: Array, elapsed: float, low_is_barrier: bool, high_is_barrier: bool) -> None:
    shares, money = math.exp((period.carry - period.rate) * elapsed), math.exp(-period.rate * elapsed)
    for layer in range(int(period.rebate_at_hit), tails.shape[0]):
        for side in range(2):
            tails[layer, side, 0] *= shares
            tails[layer, side, 1] *= money
    for side in range(2):
        if high_is_barrier if side else low_is_barrier:
            tails[1, side, 0], tails[1, side, 1] = 0.0, tails[0, side, 1]


@inline
def _join_clock(work: Array, gaps: Array, low: int, high: int, implicit: float, ahead: float) -> None:
    """Beyond a Parisian barrier a layer follows its clock, which is still `ahead` by a share of `gaps`; inside, not."""
    for node, beyond, outward, inward in ((low, low - 1, BELOW, ABOVE), (high, high + 1, ABOVE, BELOW)):
        if 0 < node < work.shape[1] - 1:
            running = work[inward, node] / (work[inward, node] + work[outward, node] + _NORMAL)
            pull = implicit * ahead * work[outward, node] * gaps[beyond]
            work[KNOWN, node] += (_GAMMA * running * gaps[node] - pull) * work[SCALE, node]
            work[KNOWN, beyond] += implicit * ahead * work[inward, beyond] * gaps[node] * work[SCALE, beyond]


@kernel
def _exercise_edge(period: Period, work: Array, row: Array, back: float) -> float:
    """The exercised stock price nearest to the strike, placed inside its cell by smooth pasting; NaN if none."""
    size, step = row.size, int(period.sign)
    for k in range(3, size - 1):
        i = k if step > 0 else size - 1 - k
        if row[i] <= work[OBSTACLE, i]:
            edge, near, far = work[NODES, i], i - step, i - 2 * step
            rise = math.sqrt((row[far] - work[OBSTACLE, far]) / (row[near] - work[OBSTACLE, near] + _NORMAL))
            if 1.4 < rise < 1e3:
                edge = work[NODES, near] + (work[NODES, near] - work[NODES, far]) / (rise - 1)
            return float(edge + offset_at(period, back))
    return math.nan


@kernel
def march(
    periods: Periods,
    index: int,
    ratios: Array,
    bounds: tuple[int, int, int],
    values: Array,
    tails: Array,
    model: Array,
    law: Array,
    gaps: Array,
    timing: tuple[int, int, float, int],
    scheme: tuple[float, int, float],
    edges: Array,
) -> float:
    """Step `values` and `tails` back in place. Returns the stiffness met, which scales rounding; NaN if SOR failed.

    `bounds` is (kind, low node, high node), a node of −1 being no barrier. `timing` is (first step, last step, steps in
    the period, grading), and `scheme` is (θ, solver, omega). Rows of `edges` get (time, exercise boundary), evenly.
    """
    period, layers, size = periods[index], values.shape[0], ratios.size
    kind, low, high = bounds[0], max(bounds[1], 0), size - 1 if bounds[2] < 0 else bounds[2]
    (first_step, last_step, steps, grading), (theta, solver, omega) = timing, scheme
    two_stage, step, whole = theta == TWO_STAGE, int(period.sign), np.int64(WHOLE)
    first_bounded = 1 if kind == INNER else 2 if kind == RESETTING else layers
    spans = ((low, high), (low, low)) if kind == INNER else ((0, low), (high, size - 1))
    moves = period.top != 0 or period.pins_stock * period.offset != 0
    is_still = not (moves or period.pin_growth or period.offset)
    work, staged, gains = np.empty((ROWS, size)), np.empty((layers, size)), np.empty((layers if law.size else 0, size))
    nodes, obstacle, scratch = work[NODES], work[OBSTACLE], work[SCRATCH]
    factored = stiffness = back = 0.0
    recorded = 0
    for k in range(first_step, last_step):
        start, end = back_at(period.length, k / steps, grading), back_at(period.length, (k + 1) / steps, grading)
        length, back = end - start, start
        implicit, is_new = length * (_GAMMA if two_stage else theta), k == first_step or moves or model.size > 0
        if is_new:
            fill_weights(periods, index, (start + end) / 2, ratios, model, work)
        if is_new or abs(implicit - factored) > 1e-10 * implicit:
            factored = implicit
            fill_bands(work, implicit, period.rate)
            factor(work, whole, np.int64(0), size - 1, step)
            for span in spans:
                factor(work, whole + PARTIAL - WHOLE, span[0], span[1] if first_bounded < layers else span[0], step)
        stiffness += 2 + length * min(work[BELOW, size // 2] + work[ABOVE, size // 2], 1e6 / length)
        for stage in range(0 if two_stage or law.size else 1, 2):
            target, earlier = staged if stage == 0 else values, back
            back = start + implicit if two_stage and stage == 0 else end
            if law.size:
                place(periods, index, earlier, ratios, nodes)
                for layer in range(0 if period.knocks_in else 1, layers):
                    fill_jump_gain(law, nodes, staged[layer] if stage else values[layer], tails[layer], scratch)
                    # What the jumps add to each stage's known side, all told.
                    old = (_DELTA - 1 + _GAMMA) / _GAMMA if two_stage else 1 - theta
                    new = (1 - _DELTA if stage else _GAMMA) if two_stage else (theta if stage else 1.0)
                    for i in range(size):
                        added = new * length * period.intensity * scratch[i]
                        gains[layer, i] = added + old * gains[layer, i] if stage else added
            _age_tails(period, tails, back - earlier, kind == ENDS and bounds[1] >= 0, kind == ENDS and bounds[2] >= 0)
            if not is_still or k == first_step:
                place(periods, index, back, ratios, nodes)
                if period.may_exercise:
                    fill_obstacle(periods, index, back, ratios, obstacle)
            lowest, highest = nodes[0], nodes[size - 1]
            for layer in range(0 if period.knocks_in else 1, layers):
                exercises, row = period.may_exercise and (layer == 0) == period.knocks_in, target[layer]
                _fill_known(
                    work, values, staged, layer, stage * two_stage, 0.0 if two_stage else length - implicit, period.rate
                )
                if law.size:
                    for i in range(size):
                        work[KNOWN, i] += gains[layer, i] * work[SCALE, i]
                if gaps.size and 0 < layer < first_bounded:
                    _join_clock(work, gaps[layer], low, high, implicit, (1 - _GAMMA) * (1 - stage))
                if layer >= first_bounded or solver != DIRECT:
                    for i in range(size):
                        row[i] = values[layer, i] if layer < first_bounded else target[first_bounded - 1, i]
                for part in range(2 if layer >= first_bounded else 1):
                    near, far = spans[part] if layer >= first_bounded else (0, size - 1)
                    if near == far:
                        continue
                    for side, node, stock in ((0, near, lowest), (1, far, highest)):
                        if node == side * (size - 1):
                            row[node] = tails[layer, side, 0] * stock + tails[layer, side, 1]
                            row[node] = max(row[node], obstacle[node]) if exercises else row[node]
                    if solver == RELAXED:
                        if not relax(
                            work, near, far, exercises, omega, period.cash if period.kind == CASH else period.pin, row
                        ):
                            return math.nan
                    elif solver == PENALISED and exercises:
                        iterate(work, near, far, exercises, row)
                    elif not solve_directly(
                        work, PARTIAL if layer >= first_bounded else whole, near, far, step, exercises, row
                    ):
                        iterate(work, near, far, not exercises, row)
        if (k + 1 - first_step) * edges.shape[0] >= (recorded + 1) * (last_step - first_step):
            place(periods, index, end, ratios, nodes)
            edges[recorded, 0] = period.end - end
            edges[recorded, 1] = (
                _exercise_edge(period, work, values[1 - period.knocks_in], end) if period.may_exercise else math.nan
            )
            recorded += 1
    if period.may_exercise:
        _exercise_tails(period, work, values, tails, back)
    return stiffness


@inline
def _fill_known(
    work: Array, values: Array, staged: Array, layer: int, second: int, explicit: float, rate: float
) -> None:
    if second:
        for i in range(work.shape[1]):
            old = values[layer, i]
            work[KNOWN, i] = (old + (1 - _GAMMA) / _GAMMA * (staged[layer, i] - old)) * work[SCALE, i] + _NORMAL
    elif explicit:
        for i in range(work.shape[1] - 2):
            old = values[layer, i + 1]
            change = work[BELOW, i + 1] * (values[layer, i] - old) + work[ABOVE, i + 1] * (values[layer, i + 2] - old)
            work[KNOWN, i + 1] = (old + explicit * (change - rate * old)) * work[SCALE, i + 1] + _NORMAL
    else:
        for i in range(work.shape[1]):
            work[KNOWN, i] = values[layer, i] * work[SCALE, i] + _NORMAL


@inline
def _exercise_tails(period: Period, work: Array, values: Array, tails: Array, back: float) -> None:
    """Where an end of the mesh is exercised, so is all that lies past it."""
    shares, money = payoff_line(period, period.strike)
    for layer in range(0 if period.knocks_in else 1, 1 if period.knocks_in else values.shape[0]):
        for side in range(2):
            node = side * (values.shape[1] - 1)
            if values[layer, node] <= work[OBSTACLE, node]:
                tails[layer, side, 0], tails[layer, side, 1] = shares, money + shares * offset_at(period, back)
