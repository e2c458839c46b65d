"""From a path grid to an estimate: refined to the tolerance, or at the caller's resolution."""

from typing import Any, Protocol

import numpy as np

from engines import clock
from engines.accuracy import fixed, refine
from engines.convergence import Rule
from engines.engine import Estimate, Goal, Sample
from engines.errors import Refusal, TooSlow
from engines.numerics.jit import Array, IntArray
from engines.pde.paths.stepping import TEXTBOOK, TR_BDF2, Scheme
from engines.pde.second_order import SecondOrder
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.problem import Problem

OPTIONS = frozenset({"time_steps", "space_steps", "scheme", "solver", "extrapolate"})

_FEWEST_CELLS = 12
_NODE_STEPS_A_SECOND = 3e8
"""No core does more, so a resolution that needs longer than the time limit at this pace is refused unrun."""
_BYTES_A_STEP, _BYTES_A_NODE = 300, 32


class PathGrid(Protocol):
    """One request's layout, which its bumped problems share."""

    dates: Array
    counts: IntArray
    """Time steps in each interval at level 0."""
    cells: int
    """In the stock, at level 0."""
    dimensions: float
    """The nodes number about the cells to this power."""
    rule: Rule

    def run(self, problem: Any, cells: int, split: int, counts: IntArray, scheme: Scheme) -> Sample:
        """On about `cells` cells, each split into `split`."""
        ...


def unoffered(method: FiniteDifferenceMethod) -> str | None:
    """Why a path grid cannot honour these options, if it cannot."""
    if method.scheme not in (None, *TEXTBOOK):
        return "steps Asians and lookbacks by the crank_nicolson or implicit scheme"
    if method.solver == "sor" or method.early_exercise not in (None, "policy_iteration"):
        return "solves Asians and lookbacks by lu and policy_iteration only"
    return None


def solve_on(grid: PathGrid, problem: Problem[Any], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    name = method.scheme or "crank_nicolson"
    finer = 4 if name == "implicit" else 2  # So that halving the cells quarters the error.

    def run(moved: Problem[Any], cells: int, split: int, counts: IntArray, scheme: Scheme) -> Sample:
        nodes, steps = (cells * split) ** grid.dimensions, int(counts.sum())
        goal.limits.check_memory(_BYTES_A_NODE * nodes + _BYTES_A_STEP * steps, "/method")
        return grid.run(moved, cells, split, counts, scheme)

    def at_level(moved: Problem[Any], level: int) -> Sample:
        scheme = TEXTBOOK[name] if name == "implicit" else TR_BDF2
        return run(moved, grid.cells, 2**level, grid.counts * finer**level, scheme)

    if method.has_resolution():
        cells, counts = _resolution(grid, method, goal)

        def textbook(moved: Problem[Any]) -> Sample:
            sample = run(moved, cells, 1, counts, TEXTBOOK[name])
            if method.extrapolate:
                fine = run(moved, cells, 2, finer * counts, TEXTBOOK[name])
                greeks = {greek: (4 * fine.greeks[greek] - value) / 3 for greek, value in sample.greeks.items()}
                sample = sample._replace(price=(4 * fine.price - sample.price) / 3, greeks=greeks)
            return sample

        estimate, extrapolates = fixed(problem, textbook, goal), bool(method.extrapolate)
    else:
        extrapolates = method.extrapolate is not False
        rule = grid.rule if extrapolates else SecondOrder(1.0, extrapolates=False)
        estimate = refine(problem, at_level, rule, goal, growth=finer * 2**grid.dimensions)
    return estimate._replace(
        settings={"scheme": name, **estimate.settings, "solver": "lu", "extrapolate": extrapolates}
    )


def _resolution(grid: PathGrid, method: FiniteDifferenceMethod, goal: Goal) -> tuple[int, IntArray]:
    """The cells, and the steps in each interval between dates: at least one, however few were asked for."""
    cells = method.space_steps or max(method.time_steps or 0, _FEWEST_CELLS)
    if cells < _FEWEST_CELLS:
        raise Refusal("/method/space_steps", f"must be at least {_FEWEST_CELLS}")
    steps = method.time_steps or cells
    work = float(cells) ** grid.dimensions * steps * (5 if method.extrapolate else 1)
    if work > _NODE_STEPS_A_SECOND * max(goal.deadline - clock.now(), 0.1):
        raise TooSlow(
            f"/method/{'space' if method.space_steps else 'time'}_steps",
            f"this grid takes {work:.2g} node steps, more than the time allows; lower it, or raise `time_limit`",
        )
    return cells, np.maximum(np.diff(np.rint(grid.dates / grid.dates[-1] * steps)), 1).astype(np.int64)
