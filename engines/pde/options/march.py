"""Time steps inside one period, for every layer."""

import math

import numpy as np

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.pde.options import stages, systems
from engines.pde.options.jumps import fill_jump_gain
from engines.pde.options.mesh import fill_obstacle, fill_weights, offset_at, payoff_line, place
from engines.pde.options.periods import CASH, Period, Periods
from engines.pde.options.stages import GAMMA, TWO_STAGE
from engines.pde.options.systems import ABOVE, BELOW, NODES, OBSTACLE, PARTIAL, RELAXED, ROWS, SCRATCH, WHOLE
from engines.pde.spike import crowded_at_both_ends

EVEN, CROWD_END, CROWD_BOTH = range(3)
"""Where in a period the steps are shortest."""
FREE, ENDS, INNER, ACCRUING, RESETTING = range(5)
"""How barriers bound the waiting layers: not at all; as the mesh's ends; as nodes that take layer 0's value; or as the
nodes beyond which a clock runs, which for RESETTING goes back to 0 inside."""


@inline
def _back_at(length: float, share: float, grading: int) -> float:
    """The time before a period's end once `share` of its steps are taken."""
    share = min(share, 1.0)
    if grading == CROWD_BOTH:
        return length * crowded_at_both_ends(share)
    return length * (share if grading == EVEN else share * share)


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
    period, (layers, size) = periods[index], values.shape
    kind, low, high = bounds[0], max(bounds[1], 0), size - 1 if bounds[2] < 0 else bounds[2]
    (first_step, last_step, steps, grading), (theta, solver, omega) = timing, scheme
    two_stage, direction, first_layer = theta == TWO_STAGE, int(period.sign), 0 if period.knocks_in else 1
    # From this layer on, only `spans` are solved; elsewhere they copy the layer before it.
    first_partial = 1 if kind == INNER else 2 if kind == RESETTING else layers
    spans = ((low, high), (low, low)) if kind == INNER else ((0, low), (high, size - 1))
    deforms = period.top != 0 or period.bend != 0 or period.snaps != 0 or period.pins_stock * period.offset != 0
    moves = deforms or period.pin_growth != 0 or period.offset != 0
    work, staged, gains = np.empty((ROWS, size)), np.empty((layers, size)), np.empty((layers if law.size else 0, size))
    nodes, obstacle, scratch = work[NODES], work[OBSTACLE], work[SCRATCH]
    worth = period.cash if period.kind == CASH else period.pin
    factored = stiffness = back = 0.0
    recorded = 0
    for k in range(first_step, last_step):
        start, end = _back_at(period.length, k / steps, grading), _back_at(period.length, (k + 1) / steps, grading)
        length, back = end - start, start
        implicit, is_new = length * (GAMMA if two_stage else theta), k == first_step or deforms or model.size > 0
        if is_new:
            fill_weights(periods, index, (start + end) / 2, ratios, model, work)
        if is_new or abs(implicit - factored) > 1e-10 * implicit:
            factored = implicit
            systems.fill_bands(work, implicit, period.rate)
            for part in range(3 if first_partial < layers else 1):
                near, far = spans[part - 1] if part else (0, size - 1)
                systems.factor(work, PARTIAL if part else WHOLE, near, far, direction)
        stiffness += 2 + min(length * (work[BELOW, size // 2] + work[ABOVE, size // 2]), 1e6)
        for stage in range(0 if two_stage or law.size else 1, 2):
            target, source = (values, staged) if stage else (staged, values)
            earlier, back = back, start + implicit if two_stage and not stage else end
            stages.age_tails(
                period, tails, back - earlier, kind == ENDS and bounds[1] >= 0, kind == ENDS and bounds[2] >= 0
            )
            if moves or is_new:
                place(periods, index, back, ratios, nodes)
                if period.may_exercise:
                    # A snapped node must be the one that the weights were made for.
                    fill_obstacle(periods, index, (start + end) / 2 if period.snaps else back, ratios, obstacle)
            for layer in range(first_layer, layers):
                exercises, row = period.may_exercise and (layer == 0) == period.knocks_in, target[layer]
                is_partial = layer >= first_partial
                if two_stage and stage:
                    stages.fill_second_known(work, values, staged, layer)
                else:
                    stages.fill_known(work, values, layer, 0.0 if two_stage else length - implicit, period.rate)
                if law.size:
                    _fill_jumps(periods, index, earlier, ratios, law, source[layer], tails[layer], scratch)
                    stages.add_jumps(work, gains, layer, stage, theta, length * period.intensity)
                if gaps.size and layer and not is_partial:
                    stages.join_clock(work, gaps, layer, low, high, implicit, stage)
                for i in range(size if is_partial or solver >= RELAXED else 0):
                    row[i] = target[first_partial - 1, i] if is_partial else values[layer, i]
                for part in range(1 + is_partial):
                    near, far = spans[part] if is_partial else (0, size - 1)
                    if near < far:
                        stages.set_ends(work, tails, layer, near, far, exercises, row)
                        slot = PARTIAL if is_partial else WHOLE
                        if not systems.solve_by(solver, work, slot, near, far, direction, exercises, omega, worth, row):
                            return math.nan
        if (k + 1 - first_step) * edges.shape[0] >= (recorded + 1) * (last_step - first_step):
            edge = exercise_edge(work, values[first_layer], direction) if period.may_exercise else math.nan
            edges[recorded, 0], edges[recorded, 1] = period.end - end, edge + offset_at(period, end)
            recorded += 1
    if period.may_exercise:
        _exercise_tails(period, work, values, tails, back)
    return stiffness


@inline
def _fill_jumps(
    periods: Periods, index: int, back: float, ratios: Array, law: Array, row: Array, tails: Array, out: Array
) -> None:
    nodes = np.empty(ratios.size)
    place(periods, index, back, ratios, nodes)
    fill_jump_gain(law, nodes, row, tails, out)


@borrowing
@kernel
def exercise_edge(work: Array, row: Array, direction: int) -> float:
    """The exercised node nearest to the strike, moved inside its cell by smooth pasting; NaN if there is none."""
    for k in range(3, row.size - 1):
        i = k if direction > 0 else row.size - 1 - k
        if row[i] <= work[OBSTACLE, i]:
            near, far = i - direction, i - 2 * direction
            rise = math.sqrt((row[far] - work[OBSTACLE, far]) / (row[near] - work[OBSTACLE, near]))
            if 1.4 < rise < 1e3:
                return float(work[NODES, near] + (work[NODES, near] - work[NODES, far]) / (rise - 1))
            return float(work[NODES, i])
    return math.nan


@inline
def _exercise_tails(period: Period, work: Array, values: Array, tails: Array, back: float) -> None:
    """Where an end of the mesh is exercised, so is all that lies past it."""
    shares, money = payoff_line(period, period.strike)
    for layer in range(0 if period.knocks_in else 1, 1 if period.knocks_in else values.shape[0]):
        for side in range(2):
            node = side * (values.shape[1] - 1)
            if values[layer, node] <= work[OBSTACLE, node]:
                tails[layer, side, 0], tails[layer, side, 1] = shares, money + shares * offset_at(period, back)
