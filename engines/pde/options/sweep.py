"""One pass over the grid, from expiry back to valuation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.errors import OutOfTime, Refusal
from engines.numerics.jit import Array
from engines.pde.options.clocks import first_ticks, routes_of, running_window, tick
from engines.pde.options.crossing import cross
from engines.pde.options.jumps import jump_law
from engines.pde.options.layout import Layout, Mesh
from engines.pde.options.march import ACCRUING, EVEN, INNER, RESETTING, march
from engines.pde.options.mesh import refined
from engines.pde.options.periods import Periods, barrier_of
from engines.pde.options.stages import TWO_STAGE
from engines.pde.options.systems import DIRECT, ROWS
from engines.terms.curves import SAME_TIME
from engines.terms.local_variance import LocalModel, packed
from engines.terms.models import Merton
from engines.terms.problem import Problem

UNSETTLED = ("/method/solver", "did not settle; take more time steps, leave `omega` out, or use lu")

_NO_VALUES: Array = np.empty(0)
_NO_ROWS: Array = np.empty((0, 2))
_BOUNDARY_POINTS = 48
_WORK_BETWEEN_LOOKS = 5_000_000
"""Node steps between two looks at the clock."""
_LAST_TICK = {ACCRUING: 0.5, RESETTING: 0.6306}
"""A clock that fills exactly at expiry lies on a jump in the value. These shares of it cancel the first-order error;
the second is (1 − γ)² / (γ + (1 − γ)²) for the two-stage step."""


class Scheme(NamedTuple):
    """How to step. One that `smooths` corrects the nodes at each break and damps the start of a θ-scheme."""

    theta: float = TWO_STAGE
    solver: int = DIRECT
    omega: float = 0.0
    smooths: bool = True

    @property
    def step_growth(self) -> int:
        """The factor on the steps that quarters the error in time."""
        return 2 if self.theta in (TWO_STAGE, 0.5) else 4


class Slice(NamedTuple):
    """The value across the mesh as one period starts; `bounds` and `law` are as `march` takes them."""

    periods: Periods
    period: int
    ratios: Array
    values: Array
    tails: Array
    bounds: tuple[int, int, int]
    law: Array


class Swept(NamedTuple):
    """The slice at valuation, the stiffness that scales its rounding, the steps taken and (time, boundary) rows."""

    now: Slice
    stiffness: float
    time_steps: int
    edges: list[Array]


def local_model(problem: Problem[Any]) -> Array:
    """The local variance as kernels take it; empty if the variance does not depend on the stock."""
    return packed(problem.model, problem.market) if isinstance(problem.model, LocalModel) else _NO_VALUES


def memory_needed(problem: Problem[Any], layout: Layout, level: int) -> float:
    """In bytes."""
    barrier, layers = barrier_of(problem), 2
    if barrier and barrier.parisian:
        ticks = first_ticks(barrier.parisian, problem.contract.expiry) << level
        layers = max([len(route) for route in routes_of(problem, layout.periods, ticks)])
    return 8.0 * (max([mesh.logs.size for mesh in layout.meshes]) << level) * (ROWS + 12 + 5 * layers)


def sweep(
    problem: Problem[Any],
    layout: Layout,
    level: int,
    scheme: Scheme,
    deadline: float,
    keep: Callable[[Slice], None] | None = None,
) -> Swept:
    """Solve with every cell of the layout cut in 2^`level`. `keep` sees each period's first slice, latest first."""
    periods, model, barrier = layout.periods_for(problem), problem.model, barrier_of(problem)
    parts, growth = 1 << level, scheme.step_growth**level
    local = local_model(problem)
    parisian = barrier.parisian if barrier and barrier.monitoring is None else None
    ticks = first_ticks(parisian, problem.contract.expiry) * parts if parisian else 0
    window, elapsed = running_window(parisian, problem.contract.expiry) if parisian else (0.0, 0.0)
    routes = routes_of(problem, periods, ticks)
    tails = np.zeros((int(routes[-1].max()) + 1 if barrier else 2, 2, 2))
    if barrier:
        tails[slice(1, None) if barrier.knock_in else 0, :, 1] = barrier.rebate
    values, ratios, law = _NO_ROWS, _NO_VALUES, _NO_VALUES
    mesh: Mesh | None = None
    bounds, low, high = (0, 0, 0), 0, 0
    stiffness, taken, edges = 0.0, 0, []
    is_american, total = bool(periods["is_american"][0]), sum(layout.steps)
    for index in range(periods.size - 1, -1, -1):
        later, later_low, later_high = ratios, low, high
        if layout.meshes[index] is not mesh:
            mesh = layout.meshes[index]
            ratios = refined(mesh.logs, parts)
            bounds = (mesh.kind, max(mesh.low * parts, -1), max(mesh.high * parts, -1))
            low, high = (max(bounds[1], 0), bounds[2] % ratios.size) if mesh.kind == INNER else (0, ratios.size - 1)
            if isinstance(model, Merton) and model.jump_intensity:
                law = jump_law(model, float(mesh.logs[-1] - mesh.logs[0]), ratios.size, parts)
        if layout.eventful[index]:
            values, tails = cross(
                periods, index, later, later_low, later_high, values, tails, routes[index], ratios, scheme.smooths
            )
        state = (periods, index, ratios, bounds, values, tails, local, law)
        if ticks:
            # When the clock has barely time to fill, the paths that fill it at expiry are all that there are.
            is_open = index == periods.size - 1 and problem.contract.expiry - window + elapsed > window / ticks
            met, steps, rows = _run_clock(state, window / ticks, _LAST_TICK[mesh.kind] if is_open else 1.0, deadline)
        else:
            steps = layout.steps[index] * growth
            points = min(steps, _BOUNDARY_POINTS * layout.steps[index] // total + 1)
            rows = np.empty((points, 2)) if is_american else _NO_ROWS
            damps = scheme.smooths and scheme.theta == 0.5 and layout.eventful[index]
            met = _run(state, steps, layout.gradings[index], scheme, damps, rows, deadline)
        stiffness, taken = stiffness + met, taken + steps
        edges.append(rows)
        if keep:
            keep(Slice(periods, index, ratios, values[1], tails[1], bounds, law))
    if math.isnan(stiffness):
        raise Refusal(*UNSETTLED)
    row = values[1]
    if elapsed:
        whole, share = divmod(elapsed / window * ticks, 1.0)
        row = (1 - share) * values[int(whole) + 1] + share * values[(int(whole) + 2) % (ticks + 1)]
    return Swept(Slice(periods, 0, ratios, row, tails[1], bounds, law), stiffness, taken, edges)


def _run(
    state: tuple[Any, ...], steps: int, grading: int, scheme: Scheme, damps: bool, rows: Array, deadline: float
) -> float:
    stiffness, first, solver = 0.0, 0, scheme[:3]
    if damps:  # Rannacher (1984): the first two steps are taken as four implicit ones.
        first = min(2, steps)
        stiffness = march(*state, _NO_ROWS, (0, 2 * first, 2.0 * steps, grading), (1.0, *solver[1:]), rows[:first])
    run = max(_WORK_BETWEEN_LOOKS // (state[4].size * (20 if scheme.solver or state[7].size else 1)), 1)
    if steps - first <= run and not first:
        _look(deadline)
        return march(*state, _NO_ROWS, (0, steps, float(steps), grading), solver, rows)
    for start in range(first, steps, run):
        _look(deadline)
        end = min(start + run, steps)
        part = rows[start * len(rows) // steps : end * len(rows) // steps]
        stiffness += march(*state, _NO_ROWS, (start, end, float(steps), grading), solver, part)
    return stiffness


def _run_clock(state: tuple[Any, ...], length: float, last_share: float, deadline: float) -> tuple[float, int, Array]:
    """Steps of one tick each, and what is left of the period as the last."""
    periods, index, ratios, bounds, values, tails = state[:6]
    steps, gaps, stiffness = float(periods["length"][index]) / length, np.zeros(values.shape), 0.0
    count = max(math.ceil(steps - SAME_TIME / length), 1)
    rows = np.empty((min(count, _BOUNDARY_POINTS // periods.size + 1) if periods["is_american"][0] else 0, 2))
    for k in range(count):
        _look(deadline)
        tick(
            periods,
            index,
            k * length,
            ratios,
            bounds,
            min(steps - k, 1.0),
            1.0 if k else last_share,
            values,
            tails,
            gaps,
        )
        part = rows[k * len(rows) // count : (k + 1) * len(rows) // count]
        stiffness += march(*state, gaps, (k, k + 1, steps, EVEN), Scheme()[:3], part)
    return stiffness, count, rows


def _look(deadline: float) -> None:
    if clock.now() > deadline:
        raise OutOfTime("the grid did not finish within the time limit; lower the resolution or raise `time_limit`")
