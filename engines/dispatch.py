"""Gives a resolved problem to the engines that can price it, until one meets the tolerance."""

import math
from functools import partial

from engines import clock, registry
from engines.analytic import certain
from engines.engine import Engine, Estimate, Goal
from engines.errors import OutOfTime, Refusal
from engines.identities import by_parity, is_knock_in
from engines.magnitudes import TOO_EXTREME
from engines.spec.methods import AUTO, Method
from engines.terms.problem import AnyProblem

_NO_RANDOMNESS = ("method_not_needed", "nothing is left to chance, so the price is exact and the method was not run")


def best(problem: AnyProblem, goal: Goal) -> Estimate:
    """The problem priced as `auto` would."""
    return solve(problem, AUTO, goal)[0]


def solve(problem: AnyProblem, method: Method, goal: Goal, is_default: bool = False) -> tuple[Estimate, float]:
    """The estimate, and the tolerance in force, which an engine may loosen if it `is_default`."""
    if certain.applies(problem):
        estimate = certain.solve(problem, goal)
        if method.type == "auto":
            return estimate._replace(settings={"type": "analytic", "engine": "certain"}), goal.tolerance
        settings = {"type": method.type, "engine": "certain", **method.options()}
        return estimate._replace(settings=settings, warnings=(_NO_RANDOMNESS,)), goal.tolerance
    found: Estimate | None = None
    failure: Refusal | None = None
    tolerance = goal.tolerance
    for engine, named in registry.candidates(problem, method):
        if (found and found.error <= engine.reach * problem.size) or registry.objection(engine, problem, named):
            continue
        if is_default and not found and engine.loosening != 1:
            goal = goal._replace(tolerance=tolerance * engine.loosening)
        try:
            estimate = run(engine, named, problem, goal)
        except Refusal as refused:
            failure = failure or refused
            continue
        except OutOfTime:
            if found:
                break
            raise
        if not found or estimate.error < found.error:
            found = estimate
        if found.error <= goal.tolerance or method.type != "auto" or clock.now() > goal.deadline:
            break
    if found is None:
        raise failure or registry.refusal(problem, method)
    return found, goal.tolerance


def run(engine: Engine, method: Method, problem: AnyProblem, goal: Goal) -> Estimate:
    """One engine's estimate for a problem that it has no objection to."""
    try:
        if not engine.knock_in and is_knock_in(problem):
            estimate = by_parity(problem, partial(_part, engine, method), goal)
        else:
            estimate = engine.solve(problem, method, goal)
    except ArithmeticError:
        raise Refusal("", TOO_EXTREME) from None
    if not math.isfinite(estimate.price) or math.isnan(estimate.error):
        raise Refusal("", TOO_EXTREME)
    return estimate._replace(settings={"type": engine.method, "engine": engine.name, **estimate.settings})


def _part(engine: Engine, method: Method, problem: AnyProblem, goal: Goal) -> Estimate:
    """One leg of a parity. At a fixed resolution the vanilla is the method's own number too; else the quickest."""
    has_barrier = getattr(problem.contract, "barrier", None) is not None
    if has_barrier or (method.has_resolution() and engine.refuses(problem, method) is None):
        return engine.solve(problem, method, goal)
    return best(problem, goal)
