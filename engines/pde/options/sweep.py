"""One pass over the grid, from expiry back to valuation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.errors import OutOfTime, Refusal
from engines.numerics.jit import Array
from engines.pde.options.clocks import Clock, routes_of, running_clock, tick
from engines.pde.options.crossing import cross
from engines.pde.options.jumps import jump_law
from engines.pde.options.layout import Layout, Mesh
from engines.pde.options.march import EVEN, INNER, march
from engines.pde.options.mesh import refined
from engines.pde.options.periods import Periods, barrier_of
from engines.pde.options.stages import TWO_STAGE
from engines.pde.options.systems import DIRECT, PASTING, RELAXED, ROWS
from engines.terms.local_variance import LocalModel, packed
from engines.terms.models import Merton
from engines.terms.problem import Problem

UNSETTLED = ("/method/solver", "did not settle; take more time steps, leave `omega` out, or use lu")

_NO_VALUES: Array = np.empty(0)
_NO_ROWS: Array = np.empty((0, 2))
_BOUNDARY_POINTS = 48
_WORK_BETWEEN_LOOKS = 5_000_000
"""Node steps between two looks at the clock."""


class Scheme(NamedTuple):
    """How to step. One that `smooths` corrects the nodes at each break and damps the start of a θ-scheme."""

    theta: float = TWO_STAGE
    solver: int = PASTING
    omega: float = 0.0
    smooths: bool = True

    @property
    def step_growth(self) -> int:
        """The factor on the steps that quarters the error in time."""
        return 2 if self.theta in (TWO_STAGE, 0.5) else 4


class State(NamedTuple):
    """One period's mesh and its layers of values: the arguments that `march` starts with."""

    periods: Periods
    period: int
    ratios: Array
    bounds: tuple[int, int, int]
    values: Array
    tails: Array
    model: Array
    law: Array


class Swept(NamedTuple):
    """The state at valuation, its value in layer 1; the stiffness that scales rounding; (time, boundary) rows."""

    now: State
    stiffness: float
    time_steps: int
    edges: list[Array]


def local_model(problem: Problem[Any]) -> Array:
    """The local variance as kernels take it; empty if the variance does not depend on the stock."""
    return packed(problem.model, problem.market) if isinstance(problem.model, LocalModel) else _NO_VALUES


def memory_needed(problem: Problem[Any], layout: Layout, level: int) -> float:
    """In bytes."""
    running = running_clock(problem, level)
    layers = max([len(route) for route in routes_of(problem, layout.periods, running.ticks if running else 0)])
    return 8.0 * (max([mesh.logs.size for mesh in layout.meshes]) << level) * (ROWS + 12 + 5 * layers)


def sweep(
    problem: Problem[Any],
    layout: Layout,
    level: int,
    scheme: Scheme,
    deadline: float,
    keep: Callable[[State], None] | None = None,
) -> Swept:
    """Solve with every cell of the layout cut in 2^`level`. `keep` sees each period's start, latest first."""
    periods, model, barrier = layout.periods_for(problem), problem.model, barrier_of(problem)
    parts, growth, local = 1 << level, scheme.step_growth**level, local_model(problem)
    running = running_clock(problem, level)
    routes = routes_of(problem, periods, running.ticks if running else 0)
    tails = np.zeros((int(routes[-1].max()) + 1 if barrier else 2, 2, 2))
    if barrier:
        tails[slice(1, None) if barrier.knock_in else 0, :, 1] = barrier.rebate
    values, ratios, law = _NO_ROWS, _NO_VALUES, _NO_VALUES
    mesh: Mesh | None = None
    bounds, span = (0, 0, 0), (0, 0)
    stiffness, taken, edges = 0.0, 0, []
    is_american, total = bool(periods[0]["is_american"]), sum(layout.steps)
    for index in range(periods.size - 1, -1, -1):
        later, later_span = ratios, span
        if layout.meshes[index] is not mesh:
            mesh = layout.meshes[index]
            ratios = refined(mesh.logs, parts)
            bounds = (mesh.kind, max(mesh.low * parts, -1), max(mesh.high * parts, -1))
            span = (max(bounds[1], 0), bounds[2] % ratios.size) if mesh.kind == INNER else (0, ratios.size - 1)
            if isinstance(model, Merton) and model.jump_intensity:
                law = jump_law(model, float(mesh.logs[-1] - mesh.logs[0]), ratios.size, parts)
        if layout.eventful[index]:
            values, tails = cross(
                periods, index, later, *later_span, values, tails, routes[index], ratios, scheme.smooths
            )
        state = State(periods, index, ratios, bounds, values, tails, local, law)
        steps = running.steps_in(periods["length"][index]) if running else layout.steps[index] * growth
        points = min(steps, _BOUNDARY_POINTS * layout.steps[index] // total + 1)
        rows = np.empty((points, 2)) if is_american else _NO_ROWS
        if running:
            stiffness += _run_clock(state, running, steps, rows, deadline)
        else:
            damps = scheme.smooths and scheme.theta == 0.5 and layout.eventful[index]
            stiffness += _run(state, steps, layout.gradings[index], scheme, damps, rows, deadline)
        taken += steps
        edges.append(rows)
        if keep:
            keep(state)
    if math.isnan(stiffness):
        raise Refusal(*UNSETTLED)
    if running:
        values[1] = running.value_now(values)
    return Swept(state, stiffness, taken, edges)


def _run(state: State, steps: int, grading: int, scheme: Scheme, damps: bool, rows: Array, deadline: float) -> float:
    stiffness, first, (theta, solver, omega, _) = 0.0, min(2, steps) if damps else 0, scheme
    if damps:  # Rannacher (1984): the first two steps are taken as four implicit ones.
        timing = (0, 2 * first, 2.0 * steps, grading)
        stiffness = march(*state, _NO_ROWS, timing, (1.0, solver, omega), rows[: first * len(rows) // steps])
    run = max(_WORK_BETWEEN_LOOKS // (state.values.size * (20 if solver >= RELAXED or state.law.size else 1)), 1)
    for start in range(first, steps, run):
        _look(deadline)
        end = min(start + run, steps)
        part = rows if end - start == steps else rows[start * len(rows) // steps : end * len(rows) // steps]
        stiffness += march(*state, _NO_ROWS, (start, end, float(steps), grading), (theta, solver, omega), part)
    return stiffness


def _run_clock(state: State, running: Clock, steps: int, rows: Array, deadline: float) -> float:
    """Steps of one tick each, and what is left of the period as the last."""
    periods, index, ratios, bounds, values, tails = state[:6]
    ticks, gaps, stiffness = float(periods["length"][index]) / running.tick, np.zeros(values.shape), 0.0
    for k in range(steps):
        _look(deadline)
        last_share = running.share_at_expiry if not k and index == periods.size - 1 else 1.0
        tick(periods, index, k * running.tick, ratios, bounds, min(ticks - k, 1.0), last_share, values, tails, gaps)
        part = rows[k * len(rows) // steps : (k + 1) * len(rows) // steps]
        stiffness += march(*state, gaps, (k, k + 1, ticks, EVEN), (TWO_STAGE, DIRECT, 0.0), part)
    return stiffness


def _look(deadline: float) -> None:
    if clock.now() > deadline:
        raise OutOfTime("the grid did not finish within the time limit; lower the resolution or raise `time_limit`")
