"""The explicit, implicit and Crank–Nicolson schemes, at a given resolution or refined to the tolerance."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from engines.accuracy import fixed
from engines.convergence import blended
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.pde.options import general
from engines.pde.options.choices import SCHEME_OPTIONS, check_size, resolution_of, resolution_pointer, scheme_of
from engines.pde.options.frames import strike_slides
from engines.pde.options.ladder import Runs, SecondOrder, climb, tail_for, value_scale
from engines.pde.options.layout import Layout, layout_of
from engines.pde.options.march import EVEN
from engines.pde.options.mesh import fill_weights
from engines.pde.options.periods import barrier_of
from engines.pde.options.sweep import Scheme, local_model, memory_needed
from engines.pde.options.systems import ROWS
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.options import Compound, Option
from engines.terms.problem import Problem

_TAIL = 12.0
"""A fixed grid spans about five deviations either way."""
_MORE_STEPS = 3
"""On the layout's steps: a θ-step is less accurate than the two-stage one, and damps less."""
_FIRST_EXPLICIT_CELLS = 24
_STABILITY_MARGIN = 1.15
"""On the fewest stable steps, where the service chooses: it leaves room for finer levels and for the Greeks' bumps."""


def refuses(problem: Problem[Any], method: FiniteDifferenceMethod) -> str | None:
    barrier = barrier_of(problem)
    if barrier and barrier.parisian and barrier.monitoring is None:
        return "ties a continuous Parisian's steps to its clock, and so takes no options for one"
    if method.early_exercise == "body_fitted":
        return "fits the grid to the boundary only for an American call or put in a flat market"
    return general.refuses(problem, method)


def solve(problem: Problem[Any], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    scheme, settings = scheme_of(problem, method)
    if method.has_resolution():
        estimate, extrapolates = _at_resolution(problem, method, scheme, goal), bool(method.extrapolate)
    else:
        scale, extrapolates = value_scale(problem), method.extrapolate is not False
        tail = tail_for(scale, goal.tolerance)
        layout = layout_of(problem, tail, 0 if scheme.theta else _FIRST_EXPLICIT_CELLS)
        if scheme.theta:
            layout = layout._replace(steps=[_MORE_STEPS * steps for steps in layout.steps])
        elif strike_slides(problem, layout.periods):
            raise Refusal("/method/scheme", "cannot follow this digital's strike between nodes; use crank_nicolson")
        else:
            layout = _with_steps(layout, math.ceil(_STABILITY_MARGIN * _fewest_stable_steps(layout)) + 4)
            check_size(64 * sum(layout.steps), 8 * _FIRST_EXPLICIT_CELLS, 0, "/method/scheme", goal)
        estimate = climb(Runs(layout, scheme, goal.deadline, scale * math.exp(-tail)), SecondOrder(extrapolates), goal)
    return estimate._replace(settings={**settings, "extrapolate": extrapolates, **estimate.settings})


def _at_resolution(problem: Problem[Any], method: FiniteDifferenceMethod, scheme: Scheme, goal: Goal) -> Estimate:
    """The textbook's own number: even steps in time and in the log price, no smoothing and no damping."""
    (steps, cells), pointer = resolution_of(method), resolution_pointer(method)
    if not scheme.theta and not method.space_steps:
        cells = _most_stable_cells(problem, steps)
    check_size(steps, cells, 8 * ROWS, pointer, goal)
    layout = layout_of(problem, _TAIL, cells)
    if not scheme.theta:
        fewest = _fewest_stable_steps(layout)
        steps = method.time_steps or math.ceil(_STABILITY_MARGIN * fewest)
        if steps < fewest:
            raise Refusal(
                "/method/time_steps",
                f"is too few for the explicit scheme, which would be unstable with {cells:,} space steps; take "
                f"{fewest:,} or more, or fewer space steps, or the implicit or crank_nicolson scheme",
            )
    check_size(steps, cells, memory_needed(problem, layout, 0) / cells, pointer, goal)
    runs = Runs(_with_steps(layout, steps), scheme, goal.deadline, 0.0)
    coarse = None
    if method.extrapolate:
        half = layout_of(problem, _TAIL, max(cells // 2, 4))
        fewer = max(steps // scheme.step_growth, 1 if scheme.theta else _fewest_stable_steps(half))
        coarse = Runs(_with_steps(half, fewer), scheme, goal.deadline, 0.0)

    def run(bumped: Problem[Any]) -> Sample:
        sample = runs(bumped, 0)
        return extrapolated(coarse(bumped, 0), sample) if coarse else sample

    estimate = fixed(problem, run, goal)
    settings, details = runs.report()
    return estimate._replace(settings=settings, details=details)


def extrapolated(coarse: Sample, fine: Sample) -> Sample:
    """Richardson's extrapolation, when the fine grid has a quarter of the coarse one's error."""
    return blended(fine, coarse, -1 / 3)


def _with_steps(layout: Layout, steps: int) -> Layout:
    """Steps as even as the dates allow; where they must be stable, no period's are longer than its share."""
    ends = layout.periods["end"].tolist()
    marks = [0, *(round(end / ends[-1] * steps) for end in ends)]
    counts = [max(later - earlier, 1) for earlier, later in pairwise(marks)]
    return layout._replace(steps=counts, gradings=[EVEN] * len(ends))


def _stable_counts(layout: Layout) -> np.ndarray:
    """For each period, the fewest explicit steps that give no node a negative weight."""
    model, counts = local_model(layout.problem), []
    for index, (period, mesh) in enumerate(zip(layout.periods, layout.meshes, strict=True)):
        weights, fastest = np.empty((4, mesh.logs.size)), 0.0
        for share in (0.0, 0.5, 1.0):
            fill_weights(layout.periods, index, share * period["length"], np.exp(mesh.logs), model, weights)
            fastest = max(fastest, (weights[0] + weights[1]).max() + period["rate"] + period["intensity"])
        counts.append(min(max(fastest * period["length"], 1.0), 1e15))
    return np.ceil(counts)


def _fewest_stable_steps(layout: Layout) -> int:
    # Rounding the steps to the dates can cost a period one.
    lengths = layout.periods["length"]
    counts = _stable_counts(layout)
    return math.ceil(((counts + (lengths.size > 1)) * (counts > 1) / lengths).max() * lengths.sum() - 1e-9) or 1


def _most_stable_cells(problem: Problem[Any], steps: int) -> int:
    cells = 64
    for _ in range(20):
        room = steps / (_STABILITY_MARGIN * _fewest_stable_steps(layout_of(problem, _TAIL, cells)))
        if 1 <= room < 1.2 or (room < 1 and cells == 8) or (room > 1 and cells > 50_000):
            break
        cells = max(int(cells * min(math.sqrt(room), 4.0)), 8)
    return cells


ENGINES = (
    Engine(
        "textbook_grid",
        "finite_difference",
        (Option, Compound),
        refuses,
        solve,
        rank=39,
        options=SCHEME_OPTIONS | {"space_steps"},
        order=2.0,
        auto=False,
        knock_in=True,
        variants=(
            {"scheme": "explicit"},
            {"scheme": "implicit"},
            {"solver": "sor"},
            {"early_exercise": "penalty"},
        ),
    ),
)
