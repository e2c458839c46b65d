"""Failures as RFC 9457 problem documents."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from engines.errors import OutOfTime, Refusal
from engines.spec.base import Spec

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "1"}

_log = logging.getLogger("pricebound")
# Python renamed these two in 3.13; a title must not depend on the interpreter.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}
_MEANINGS = {
    400: "The body cannot be read: it is not JSON, or it holds NaN or a repeated key.",
    401: "The service wants a key, and this request has none or a wrong one.",
    404: "There is no such thing.",
    408: "The body stopped arriving.",
    409: "The request clashes with an earlier one, or with the state of the job.",
    413: "The body has too many bytes.",
    415: "The Content-Type header is missing or names a format that this route does not read.",
    422: "The request is invalid, unsupported or past a limit; `errors` points at each fault.",
    500: "A fault in the service.",
    503: "The service is overloaded or not ready; try again after `Retry-After` seconds.",
    504: "The time limit ran out before there was any answer.",
}


class FieldError(Spec):
    """One fault in a request."""

    pointer: str
    """A JSON Pointer into the request as sent; empty for the whole request."""
    message: str
    """What is wrong there, and the cure."""


class ProblemDocument(Spec):
    """Why a request failed (RFC 9457)."""

    type: str
    """Always `about:blank`: the status says what kind of failure this is."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    detail: str
    """What went wrong, in words."""
    errors: tuple[FieldError, ...] = ()
    """Each fault in the request; given with status 422."""


class Problem(Exception):
    """Raise it, in a route or in a worker, to answer with a problem document."""

    def __init__(
        self,
        status: int,
        detail: str,
        errors: Sequence[tuple[str, str]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.errors = list(errors)
        self.headers = dict(headers or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.status, self.detail, self.errors, self.headers)

    def document(self) -> dict[str, Any]:
        """The problem as JSON-ready data."""
        title = _TITLES.get(self.status) or HTTPStatus(self.status).phrase
        document = {"type": "about:blank", "title": title, "status": self.status, "detail": self.detail}
        if self.errors:
            document["errors"] = [{"pointer": pointer, "message": message} for pointer, message in self.errors]
        return document


def problem_for(failure: Exception) -> Problem:
    """What to tell the caller about an exception. One that is not the caller's doing is logged, and not described."""
    if isinstance(failure, Problem):
        return failure
    if isinstance(failure, Refusal):
        return Problem(422, str(failure), failure.errors)
    if isinstance(failure, OutOfTime):
        return Problem(504, str(failure) or _MEANINGS[504])
    if isinstance(failure, MemoryError):
        return problem_for(Refusal("", "this needs more memory than the service has; ask for less"))
    _log.error("unexpected failure", exc_info=failure)
    return Problem(500, "The service failed on this request. The cause is in its log; please report it.")


def problem_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` entries that document these failures of a route."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}
