"""The options of the named method, checked against each other and against the contract."""

from typing import Any

from engines import clock
from engines.engine import Goal
from engines.errors import Refusal, TooSlow
from engines.pde.options.sweep import Scheme
from engines.pde.options.systems import DIRECT, PENALISED, RELAXED
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.options import Option
from engines.terms.problem import Problem

SCHEME_OPTIONS = frozenset({"time_steps", "scheme", "solver", "omega", "early_exercise", "extrapolate"})

_THETAS = {"explicit": 0.0, "implicit": 1.0, "crank_nicolson": 0.5}
_FEWEST_CELLS = 8
_QUICKEST_NODE = 1e-9
"""Seconds: no machine takes a node through a step sooner."""


def is_american(problem: Problem[Any]) -> bool:
    return isinstance(problem.contract, Option) and problem.contract.exercise == "american"


def scheme_of(problem: Problem[Any], method: FiniteDifferenceMethod) -> tuple[Scheme, dict[str, Any]]:
    """How to step, and the options in force. Refuses an option that would have no effect."""
    name, exercise = method.scheme or "crank_nicolson", method.early_exercise
    if name == "adi":
        raise Refusal("/method/scheme", "is for two factors; use explicit, implicit or crank_nicolson")
    if exercise and not is_american(problem):
        raise Refusal("/method/early_exercise", "applies only to American exercise; remove it")
    settings: dict[str, Any] = {"scheme": name}
    if name == "explicit":
        for option in ("solver", "omega", "early_exercise"):
            if getattr(method, option) is not None:
                raise Refusal(
                    f"/method/{option}", "does not apply to the explicit scheme, which solves no system; remove it"
                )
        return Scheme(0.0, smooths=not method.has_resolution()), settings
    solver = settings["solver"] = method.solver or ("sor" if exercise == "psor" else "lu")
    if is_american(problem):
        exercise = settings["early_exercise"] = exercise or ("psor" if solver == "sor" else "policy_iteration")
        if (exercise == "psor") != (solver == "sor"):
            raise Refusal("/method/solver", f"does not go with {exercise}: psor uses sor and the others lu; remove it")
    if method.omega:
        if solver != "sor":
            raise Refusal("/method/omega", "applies only when `solver` is sor or `early_exercise` is psor; remove it")
        settings["omega"] = method.omega
    kind = RELAXED if solver == "sor" else PENALISED if exercise == "penalty" else DIRECT
    return Scheme(_THETAS[name], kind, method.omega or 0.0, not method.has_resolution()), settings


def resolution_of(method: FiniteDifferenceMethod) -> tuple[int, int]:
    """(time steps, space steps) of a fixed resolution; one that is absent equals the other."""
    if method.space_steps is not None and method.space_steps < _FEWEST_CELLS:
        raise Refusal("/method/space_steps", f"must be {_FEWEST_CELLS} or more")
    steps = method.time_steps or method.space_steps or 1
    return steps, method.space_steps or max(steps, _FEWEST_CELLS)


def check_size(steps: float, cells: float, bytes_per_node: float, pointer: str, goal: Goal) -> None:
    """Refuse a grid that cannot fit in memory, or surely cannot finish in time."""
    goal.limits.check_memory(cells * bytes_per_node, pointer)
    if steps * (cells + 50) * _QUICKEST_NODE > max(goal.deadline - clock.now(), 0.01):
        raise TooSlow(
            pointer,
            f"gives a grid of {steps:,.0f} by {cells:,.0f} steps, which cannot finish within the time limit; "
            "ask for a lower resolution or another scheme, or raise `time_limit`",
        )


def resolution_pointer(method: FiniteDifferenceMethod) -> str:
    """The field that sets the grid's size."""
    return (
        "/method/space_steps" if method.space_steps else "/method/time_steps" if method.time_steps else "/method/scheme"
    )
