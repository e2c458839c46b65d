"""From a method's options to runs of a two-factor grid, and from those to an estimate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from engines import accuracy, clock
from engines.convergence import Envelope, Richardson, Rule, blended
from engines.engine import Bounded, Estimate, Goal, Sample
from engines.errors import Refusal, TooSlow
from engines.greeks import Run, bump_count, greeks_of
from engines.numerics.jit import Array, IntArray
from engines.pde.second_order import Blurred
from engines.pde.two_factor.bounds import wary
from engines.pde.two_factor.mesh import Mesh
from engines.pde.two_factor.smoothing import Smoother
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.curves import merge_times
from engines.terms.problem import AnyProblem

OPTIONS = frozenset({"time_steps", "space_steps", "scheme", "solver", "extrapolate"})

_TRUNCATION = 5e-8
"""What the edges of the domain may cost, as a fraction of the contract's size."""
_BYTES_A_NODE = 8 * 24
_SECONDS_A_NODE = 6e-9
_SECONDS_A_DATE = 1e-4
_FEWEST_CELLS = 8


class Grid(NamedTuple):
    """The nodes and steps of one run."""

    xs: Array
    ys: Array
    dates: Array
    steps: IntArray
    smoother: Smoother
    deadline: float = math.inf
    """A run that is still going then is given up."""


class Layout(NamedTuple):
    """How one problem is laid on a grid; bumped problems share it."""

    across: Mesh
    along: Mesh
    run: Callable[[Any, Grid], Sample]
    """Its `floor` is the blur of an exercise boundary near the spot, and nothing else."""
    steps: float
    """The time steps of level 0, if there were no dates before expiry."""
    guard: float = 0.6
    """The least share of Richardson's correction that the bound keeps."""
    is_regular: bool = True
    """Whether the error is of second order. If not, it is taken to be of the first, and erratic."""


def refuses_options(method: FiniteDifferenceMethod) -> str | None:
    if method.scheme not in (None, "adi") or method.solver == "sor":
        return "has only the adi scheme, with the lu solver, for two factors"
    return None


def _shared_steps(lengths: Array, total: int) -> IntArray:
    """`total` steps shared out in proportion to √length, at least one to each period."""
    spare = max(total - lengths.size, 0)
    marks = np.rint(np.cumsum(np.sqrt(lengths)) * (spare / np.sqrt(lengths).sum()))
    counts: IntArray = 1 + np.diff(marks, prepend=0.0).astype(np.int64)
    return counts


def _natural_steps(lengths: Array, steps: float) -> IntArray:
    counts: IntArray = np.maximum(np.ceil(steps * np.sqrt(lengths / lengths.sum())), 2).astype(np.int64)
    counts[0] = max(counts[0], math.ceil(steps / 2))  # Gamma shows whatever the last period leaves undamped.
    return counts


def solve_on_grid(
    lay_out: Callable[[Any, int | None], Layout], problem: AnyProblem, method: FiniteDifferenceMethod, goal: Goal
) -> Estimate:
    """`lay_out` takes the problem and the cells along x, or None to choose them."""
    dates, is_fixed = merge_times([0.0], problem.dates()), method.has_resolution()
    if dates.size < 2:
        raise Refusal("/contract/expiry", "is too near for a grid; use another method")
    if method.space_steps and method.space_steps < _FEWEST_CELLS:
        raise Refusal("/method/space_steps", f"must be {_FEWEST_CELLS} or more for a two-factor grid")
    cells = method.space_steps or (method.time_steps and max(2 * method.time_steps, _FEWEST_CELLS))
    field = "/method/space_steps" if method.space_steps else "/method/time_steps" if is_fixed else "/tolerance"
    goal.limits.check_memory(_BYTES_A_NODE * (cells or 0) ** 2 / 2, field)
    layout, lengths = lay_out(problem, cells), np.diff(dates)
    steps = _shared_steps(lengths, method.time_steps or cells // 2) if cells else _natural_steps(lengths, layout.steps)
    extrapolates = not is_fixed and layout.is_regular if method.extrapolate is None else method.extrapolate
    grids: dict[int, Grid] = {}
    samples: list[Sample] = []
    blurs: list[float] = []

    def check(level: int) -> None:
        nodes = layout.across.size(level) * layout.along.size(level)
        goal.limits.check_memory(_BYTES_A_NODE * nodes, field)
        seconds = _SECONDS_A_NODE * nodes * (int(steps.sum()) << level) + _SECONDS_A_DATE * dates.size
        if seconds > max(goal.deadline - clock.now(), 1.0):
            raise TooSlow(
                field if is_fixed else "/time_limit", f"this grid needs over {seconds:.0f} s; raise `time_limit`"
            )

    def run(bumped: AnyProblem, level: int) -> Sample:
        if bumped is problem and level < len(samples):
            return samples[level]
        if level not in grids:
            check(level)
            smoother = Smoother(extrapolates or not is_fixed)
            grids[level] = Grid(layout.across.nodes(level), layout.along.nodes(level), dates, steps << level, smoother)
        # A level beyond the first three is optional, until its result has been used.
        grid = grids[level]._replace(deadline=goal.deadline) if level > 2 and bumped is problem else grids[level]
        settings = {
            "scheme": "adi",
            "solver": "lu",
            "time_steps": int(grid.steps.sum()),
            "space_steps": grid.xs.size - 1,
            "second_space_steps": grid.ys.size - 1,
            "extrapolate": extrapolates,
        }
        found = layout.run(bumped, grid)
        size = max(problem.size, abs(found.price))
        jitter = 1e-8 if getattr(problem.contract, "exercise", None) == "american" else 1e-12
        sample = found._replace(floor=_TRUNCATION * size, noise=jitter * size, settings=settings)
        if bumped is problem:
            samples.append(sample)
            blurs.append(found.floor)
        return sample

    if is_fixed and extrapolates:
        return accuracy.fixed(problem, lambda bumped: blended(run(bumped, 0), run(bumped, 1), 4 / 3), goal)
    if is_fixed:
        return accuracy.fixed(problem, lambda bumped: run(bumped, 0), goal)
    check(2)
    rule: Rule = Richardson(safety=1.5, guard=layout.guard)
    if not (extrapolates and layout.is_regular):
        rule = Envelope(order=2.0 if layout.is_regular else 1.0, safety=1.0 if layout.is_regular else 2.0, levels=3)
    return _refined(problem, run, rule, samples, blurs, goal)


def _carried(blurs: list[float]) -> float:
    """The last level's blur, or what extrapolation carries along from the two before it."""
    return max(blur / 6.0**age for age, blur in enumerate(reversed(blurs[-3:])))


def _refined(
    problem: AnyProblem, run: Run, rule: Rule, samples: list[Sample], blurs: list[float], goal: Goal
) -> Estimate:
    """`run` appends each of the problem's own levels to `samples`, and its blur to `blurs`.

    Bumped runs stop a level short of the price, at a tenth of the cost, so that they do not take the price's time.
    """
    now, bumps = clock.now(), bump_count(problem, goal.greeks, run(problem, 0).greeks)
    alone = goal._replace(greeks=(), deadline=now + (goal.deadline - now) / (1 + bumps / 4))
    estimate = accuracy.refine(problem, run, Blurred(rule, lambda: _carried(blurs)), alone, growth=10.0)
    greeks: dict[str, Bounded | None] = {}
    for is_read in (True, False):
        names = tuple(name for name in goal.greeks if (name in samples[-1].greeks) == is_read)
        end = len(samples) if is_read else max(len(samples) - 1, rule.levels)
        used = {level: samples[level] for level in range(end - rule.levels, end)}
        found = greeks_of(problem, run, used, rule, goal._replace(greeks=names))
        greeks |= {
            name: wary(problem, name, own, list(used.values()), _carried(blurs[:end])) for name, own in found.items()
        }
    return estimate._replace(greeks=greeks)
