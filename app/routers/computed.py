"""Routes that are typed in the schema, but whose bodies are parsed in a worker and not on the event loop."""

import asyncio
import inspect
import re
from collections.abc import Awaitable, Callable, Coroutine
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Body, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from app.answers import Computation, answer, prepare
from app.json_body import read_json_body
from app.metrics import count_prices
from app.pool import Pool
from app.problems import problem_responses
from app.settings import Settings
from engines.errors import Refusal

Handler = Callable[[Request], Coroutine[Any, Any, Response]]
Value = TypeVar("Value")

_TIME_LIMIT = re.compile(rb'"time_limit"\s*:\s*(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)')
# Watching for a hang-up takes a task, which only a request that lasts this long is worth.
_WATCH_AFTER_SECONDS = 0.05


class _RawRoute(APIRoute):
    """Calls its endpoint with the bare request; the endpoint's signature only informs the schema."""

    def get_route_handler(self) -> Handler:
        return self.endpoint

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        # There are no dependencies to open and close, and the gateway turns failures into problems.
        if scope["method"] != "POST":
            return await super().handle(scope, receive, send)
        response = await self.endpoint(Request(scope, receive))
        await response(scope, receive, send)


def add_raw_route(
    router: APIRouter,
    path: str,
    handler: Handler,
    *,
    request: type[BaseModel],
    response: type[BaseModel],
    example: dict[str, Any],
    operation_id: str,
    **options: Any,
) -> None:
    """Add a POST route whose handler reads the body itself. `options` are FastAPI's, such as `summary`."""

    async def endpoint(incoming: Request) -> Response:
        return await handler(incoming)

    body = Annotated[request, Body(openapi_examples={"example": {"summary": "An example", "value": example}})]  # type: ignore[valid-type]
    parameter = inspect.Parameter("body", inspect.Parameter.KEYWORD_ONLY, annotation=body)
    endpoint.__signature__ = inspect.Signature([parameter])  # type: ignore[attr-defined]
    responses = problem_responses(400, 413, 415, 422, 503, 504) | options.pop("responses", {})
    router.add_api_route(
        path,
        endpoint,
        methods=["POST"],
        name=operation_id,
        operation_id=operation_id,
        response_model=response,
        responses=responses,
        route_class_override=_RawRoute,
        **options,
    )


def add_computed_route(
    router: APIRouter,
    path: str,
    compute: Computation,
    *,
    request: type[BaseModel],
    seconds: float = 10.0,
    **options: Any,
) -> None:
    """Add a POST route that answers with `compute(parsed request, limits, seconds left)`, run in the pool.

    `compute` must be importable, and is best kept in a module that does not import FastAPI. The time allowed is the
    request's `time_limit`, or `seconds` if its type has none. The other arguments are those of `add_raw_route`.
    """
    field = request.model_fields.get("time_limit")
    default_seconds = field.default if field else seconds

    async def handler(incoming: Request) -> Response:
        if incoming.scope["query_string"]:
            raise Refusal("", "this route takes nothing after `?` in its address; put every field in the body")
        body = await read_json_body(incoming)
        return json_response(await run_computation(incoming, compute, request, body, default_seconds))

    add_raw_route(router, path, handler, request=request, **options)


async def run_computation(
    incoming: Request, compute: Computation, spec: type[BaseModel], body: bytes, default_seconds: float
) -> bytes:
    """The JSON that `compute` makes of the JSON `body`, in the pool's lane for single requests."""
    settings: Settings = incoming.app.state.settings
    pool: Pool = incoming.app.state.pool
    seconds = glance_at_time_limit(body, default_seconds, settings.max_time_limit)
    pool.admit("request")
    prepared = prepare(compute, spec, settings.limits, settings.json_limits)
    call = pool.run(answer, prepared, body, seconds, seconds=seconds)
    result, notes = await unless_hung_up(incoming, call)
    count_prices(notes)
    return result


def json_response(content: bytes) -> Response:
    """A 200 whose JSON is made already."""
    return Response(content, media_type="application/json")


async def unless_hung_up(request: Request, work: Awaitable[Value]) -> Value:
    """Await `work`, but cancel it, and so free its workers, if the client goes away. The body must have been read."""
    task = asyncio.current_task()
    assert task is not None
    watchers: list[asyncio.Task[None]] = []

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        task.cancel()

    timer = task.get_loop().call_later(_WATCH_AFTER_SECONDS, lambda: watchers.append(asyncio.create_task(watch())))
    try:
        return await work
    except asyncio.CancelledError:
        if watchers and watchers[0].done() and task.uncancel() == 0:
            raise ClientDisconnect from None
        raise
    finally:
        timer.cancel()
        for watcher in watchers:
            watcher.cancel()


def glance_at_time_limit(body: bytes, default: float, longest: float) -> float:
    """How long the request may queue, found without parsing it. The worker then reads the field properly."""
    found = _TIME_LIMIT.search(body)
    asked = float(found[1]) if found else 0.0
    return min(asked or default, longest)
