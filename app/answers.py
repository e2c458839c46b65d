"""Turns a request's bytes into its answer's bytes. This runs in a worker, so the event loop parses nothing."""

import pickle
from collections.abc import Callable
from functools import cache
from typing import Any

from pydantic import BaseModel

from app.json_text import dump_json, load_json
from app.metrics import PriceNote, notes_on
from app.pool import allow, seconds_left
from app.settings import JsonLimits
from engines.errors import Refusal
from engines.limits import Limits
from engines.magnitudes import explained
from engines.spec.parsing import parse

# Takes the parsed request, the limits, and the seconds left; gives JSON-ready data or a wire type.
Computation = Callable[[Any, Limits, float], Any]

_unpickle_once = cache(pickle.loads)


def time_limit_of(request: BaseModel, limits: Limits, default: float) -> float:
    """The request's `time_limit` if it gives one, which must be within the service's; else the default, held to it."""
    if "time_limit" not in request.model_fields_set:
        return min(default, limits.time_limit)
    asked: float = vars(request)["time_limit"]
    if asked > limits.time_limit:
        raise Refusal("/time_limit", f"must be {limits.time_limit:g} seconds or less, the limit of this service")
    return asked


@cache
def prepare(compute: Computation, spec: type[BaseModel], limits: Limits, json_limits: JsonLimits) -> bytes:
    """What is the same for every request on a route, pickled once: functions and classes are slow to pickle."""
    return pickle.dumps((compute, spec, limits, json_limits))


def answer(prepared: bytes, body: bytes, expected_seconds: float) -> tuple[bytes, list[PriceNote]]:
    """Parse `body` and compute. The call was given `expected_seconds`, before its time limit was known."""
    compute, spec, limits, json_limits = _unpickle_once(prepared)
    request = parse(spec, load_json(body, json_limits))
    spent = expected_seconds - seconds_left()
    seconds = max(0.0, time_limit_of(request, limits, expected_seconds) - spent)
    allow(seconds)
    try:
        result = compute(request, limits, seconds)
    except (ArithmeticError, ValueError, IndexError) as failure:
        raise explained(failure, request) from failure.__cause__
    return dump_json(result), notes_on((result,))
