"""The step counts that put a layer of a tree on the barrier, or just beyond it (Boyle and Lau 1994)."""

import math
from typing import Any

from engines.errors import Refusal
from engines.lattice.layout import log_levels, watched_corridor
from engines.lattice.plan import DEFAULT_STRETCH
from engines.terms.models import BlackScholes
from engines.terms.problem import AnyProblem, Problem

_FITTED_TREES = ("ritchken", "binomial_trinomial")
_LEVEL_TREES = ("crr", "crr_exact", "trigeorgis", "kamrad_ritchken", "boyle")


def preferred_steps(problem: AnyProblem, method: Any, first: int, last: int) -> list[int]:
    """The step counts from `first` to `last` that put a layer of `method`'s tree on the barrier nearest to the spot.

    In a binomial tree the barrier's layer is also one of the last layer's nodes, as in Lyuu (1998).
    """
    if method.type not in ("binomial", "combinatorial", "trinomial"):
        raise Refusal("/method", f"{method.type} has no layers to put on a barrier; use a tree, or sweep every count")
    is_binomial = method.type != "trinomial"
    tree = getattr(method, "tree", None) or ("crr" if is_binomial else "kamrad_ritchken")
    distance = barrier_distance(problem)
    if tree in _FITTED_TREES:
        return list(range(max(first, math.ceil(distance**-2) if tree == "ritchken" else 1), last + 1))
    if tree not in _LEVEL_TREES:
        raise Refusal("/method/tree", f"{tree} keeps no layer on a barrier; use one of {', '.join(_LEVEL_TREES)}")
    distance /= 1.0 if is_binomial else method.stretch or DEFAULT_STRETCH
    lowest, highest = math.floor(distance * math.sqrt(first)), math.ceil(distance * math.sqrt(last + 2))
    counts = (steps_for(distance, layer, is_binomial) for layer in range(max(lowest, 1), min(highest, last) + 1))
    return sorted({count for count in counts if first <= count <= last})


def steps_for(distance: float, layer: int, is_binomial: bool) -> int:
    """The most steps with which `layer` moves reach a barrier that is `distance` moves of a one-step tree away."""
    steps = math.floor((layer / distance) ** 2 * (1 + 1e-14))
    return steps - (steps - layer) % 2 if is_binomial else steps


def barrier_distance(problem: AnyProblem) -> float:
    """To the nearest barrier, in standard deviations of the log price at expiry."""
    if isinstance(problem, Problem) and isinstance(problem.model, BlackScholes) and not problem.market.dividends:
        variance, corridor = problem.model.variance.integral(problem.contract.expiry), watched_corridor(problem)
        levels = log_levels(problem, tuple(level.values[0] for level in corridor if level.is_constant), 0.0)
        if levels and variance and min(map(abs, levels)):
            return min(map(abs, levels)) / math.sqrt(variance)
    raise Refusal(
        "/contract",
        "has no preferred step counts: they need a constant barrier, watched continuously, on a Black–Scholes stock "
        "with no discrete dividend; sweep every count",
    )
