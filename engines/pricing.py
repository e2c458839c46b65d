"""A request in, an answer out."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from engines import clock, dispatch
from engines.accuracy import DEFAULT_TOLERANCE, certified, measured
from engines.analytic.bond import bond_parts
from engines.engine import Estimate, Goal
from engines.errors import Refusal
from engines.identities import decided
from engines.limits import DEFAULT_LIMITS, Limits
from engines.magnitudes import TOO_EXTREME, explained
from engines.resolve import Resolved, resolve
from engines.spec.base import Spec
from engines.spec.methods import AUTO, Method
from engines.spec.parsing import parse
from engines.spec.request import AnyRequest, PriceRequest
from engines.spec.result import PriceResult, warning_documents
from engines.terms.convertible import Convertible
from engines.terms.options import Option
from engines.terms.problem import Problem

_TIME_TO_ANSWER = 0.03
"""The share of the time limit that is kept back from the engines."""


def price(request: AnyRequest | Mapping[str, Any], limits: Limits = DEFAULT_LIMITS) -> PriceResult:
    """Price one contract. A plain request is a price route's body, with `contract.type`. Raises a Refusal if bad."""
    parsed = request if isinstance(request, Spec) else parse(PriceRequest, request)
    return PriceResult(**price_document(parsed, limits))


def price_document(
    request: AnyRequest,
    limits: Limits = DEFAULT_LIMITS,
    seconds: float | None = None,
    reference: Estimate | None = None,
    resolved: Resolved | None = None,
) -> dict[str, Any]:
    """A PriceResult as plain JSON data.

    `seconds` is what is left of the time limit. A fixed resolution is measured against `reference`, if one is at hand.
    `resolved` spares resolving the request again.
    """
    started = clock.now()
    if request.time_limit > limits.time_limit and "time_limit" in request.model_fields_set:
        raise Refusal("/time_limit", f"must be {limits.time_limit:g} or less")
    allowed = min(request.time_limit, limits.time_limit) if seconds is None else seconds
    try:
        resolved = resolved or resolve(request, limits)
        tolerance = request.tolerance or DEFAULT_TOLERANCE * resolved.size
        deadline = started + allowed * (1 - _TIME_TO_ANSWER)
        goal = Goal(tolerance, request.greeks, deadline, limits, dispatch.best)
        estimate, tolerance = _estimate(resolved, request.method, goal, request.tolerance is None)
        if estimate.error == math.inf and request.method.type != "auto":
            best = partial(_best, resolved)
            estimate = measured(estimate, reference) if reference else certified(estimate, best, goal, resolved.size)
        document = _document(request, resolved, estimate, tolerance)
    except (ArithmeticError, ValueError, IndexError) as failure:
        raise explained(failure, request) from failure.__cause__
    document["elapsed_ms"] = (clock.now() - started) * 1e3
    return document


def _estimate(resolved: Resolved, method: Method, goal: Goal, is_default: bool) -> tuple[Estimate, float]:
    estimate, tolerance = dispatch.solve(resolved.problem, method, goal, is_default)
    if resolved.decision:
        estimate = decided(resolved.problem, resolved.decision, estimate, goal)
    return estimate, tolerance


def _best(resolved: Resolved, goal: Goal) -> Estimate:
    return _estimate(resolved, AUTO, goal, False)[0]


def _document(request: AnyRequest, resolved: Resolved, estimate: Estimate, tolerance: float) -> dict[str, Any]:
    problem, value, error = resolved.problem, float(estimate.price), float(estimate.error)
    if not math.isfinite(value + error):
        raise Refusal("", TOO_EXTREME)
    contract = problem.contract
    if value < 0 and not _may_owe(contract) and not request.method.has_resolution():
        value = 0.0  # Nearer to the exact value, so the bound still holds.
    notes, details = [*resolved.notes, *estimate.warnings], dict(estimate.details) if estimate.details else {}
    if isinstance(contract, Convertible) and isinstance(problem, Problem):
        details.update(bond_parts(problem, value))
    greeks: dict[str, Any] = {}
    errors: dict[str, Any] = {}
    for name in request.greeks:
        greeks[name], errors[name] = _greek(name, estimate, notes)
    if error > tolerance and not request.method.has_resolution() and estimate.kind != "approximation":
        notes.append(("not_converged", "the error is above the tolerance; loosen `tolerance` or raise `time_limit`"))
    return {
        "price": value + 0.0,
        "error": error,
        "error_kind": estimate.kind,
        "tolerance": tolerance,
        "converged": error <= tolerance,
        "greeks": greeks,
        "greek_errors": errors,
        "method": estimate.settings,
        "details": details,
        "warnings": warning_documents(dict.fromkeys(notes)) if notes else [],
        "elapsed_ms": 0.0,
        "id": request.id,
    }


def _may_owe(contract: object) -> bool:
    return isinstance(contract, Option) and contract.payoff.kind == "forward"


def _greek(name: str, estimate: Estimate, notes: list[tuple[str, str]]) -> tuple[Any, Any]:
    if name not in estimate.greeks:
        notes.append(("greek_out_of_time", f"there was no time left for {name}; raise `time_limit`"))
        return None, None
    found = estimate.greeks[name]
    if found is not None:
        value, error = found
        if not isinstance(value, np.ndarray) or not value.ndim:
            if math.isfinite(value + error):
                return float(value) + 0.0, float(error)
        elif np.isfinite(value + error).all():
            return (value + 0.0).tolist(), np.broadcast_to(error, value.shape).tolist()
    notes.append(("greek_undefined", f"{name} does not exist at this point"))
    return None, None
