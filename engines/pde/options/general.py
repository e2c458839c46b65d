"""The service's own grid, which takes every vanilla, barrier and compound option under every one-factor model."""

import math
from typing import Any

from engines import clock
from engines.engine import Engine, Estimate, Goal
from engines.pde.options.clocks import check_clock
from engines.pde.options.ladder import Runs, SecondOrder, climb, tail_for, value_scale
from engines.pde.options.layout import layout_of
from engines.pde.options.periods import barrier_of
from engines.pde.options.sweep import Scheme
from engines.terms.models import Heston, Merton
from engines.terms.options import Compound, Option
from engines.terms.problem import Problem


def refuses(problem: Problem[Any], method: Any) -> str | None:
    return "needs a model with one factor" if isinstance(problem.model, Heston) else None


def _has_first_order(problem: Problem[Any]) -> bool:
    """A running clock is off by a share of a tick if it keeps its reading inside the barrier, or jumps can start it."""
    barrier = barrier_of(problem)
    if barrier is None or barrier.parisian is None or barrier.monitoring is not None:
        return False
    return barrier.parisian.cumulative or isinstance(problem.model, Merton)


def solve(problem: Problem[Any], method: Any, goal: Goal) -> Estimate:
    rule = SecondOrder(has_first_order=_has_first_order(problem))
    check_clock(problem, rule.levels, goal.deadline - clock.now())
    scale = value_scale(problem)
    tail = tail_for(scale, goal.tolerance)
    runs = Runs(layout_of(problem, tail), Scheme(), goal.deadline, scale * math.exp(-tail))
    estimate = climb(runs, rule, goal)
    return estimate._replace(settings={"time_stepping": "sdirk2", "extrapolate": True, **estimate.settings})


ENGINES = (Engine("grid", "finite_difference", (Option, Compound), refuses, solve, 40, knock_in=True, reach=1e-10),)
