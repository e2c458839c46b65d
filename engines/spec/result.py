"""The answer to a request for a price."""

from collections.abc import Iterable
from typing import Any, Literal

from engines.spec.base import Spec

ErrorKind = Literal["rounding", "discretisation", "statistical", "approximation"]
GreekValue = float | list[float] | list[list[float]] | None


class ResultWarning(Spec):
    """Something about the request or the answer that the caller should know."""

    code: str
    """A stable name, such as `barrier_breached`."""
    message: str
    """The same in words."""


def warning_documents(notes: Iterable[tuple[str, str]]) -> list[dict[str, str]]:
    """Each (code, message) as a ResultWarning in plain data."""
    return [{"code": code, "message": message} for code, message in notes]


class PriceResult(Spec):
    """A price, its Greeks, and how wrong each can be."""

    price: float
    """The value at valuation, in price units."""
    error: float
    """A bound on the distance from the exact value under the model, in price units; it holds 99 times in 100."""
    error_kind: ErrorKind
    """What dominates the error."""
    tolerance: float
    """The tolerance in force, in price units."""
    converged: bool
    """Whether `error` is within `tolerance`."""
    greeks: dict[str, GreekValue]
    """Partial derivatives: vega and rho per 1.00, theta per year; lists and matrices for several assets."""
    greek_errors: dict[str, GreekValue]
    """A bound on each Greek's error, in that Greek's units."""
    method: dict[str, Any]
    """What ran: its `type`, its `engine`, every option in force and the final resolution."""
    details: dict[str, Any]
    """By method and contract: `standard_error`, `lower_bound`, `upper_bound`, `exercise_boundary`, a bond's parts."""
    warnings: list[ResultWarning]
    """Things to know about the request or the answer."""
    elapsed_ms: float
    """Compute time, in milliseconds."""
    id: str | None = None
    """The request's `id`."""
