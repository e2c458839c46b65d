"""The prices of many contracts in one request."""

from fastapi import APIRouter, Request, Response

from app.batch import DEFAULT_SECONDS, BatchEnvelope, price_rows, split_batch
from app.json_body import read_json_body
from app.pool import Pool
from app.problems import ProblemDocument
from app.routers.computed import add_raw_route, glance_at_time_limit, json_response, unless_hung_up
from app.routers.examples import EXAMPLES
from app.settings import Settings
from engines.spec.base import Spec
from engines.spec.request import PriceRequest
from engines.spec.result import PriceResult

router = APIRouter(tags=["price"])


class BatchRequest(BatchEnvelope):
    """Requests to price, answered together."""

    requests: list[PriceRequest]
    """The requests, of any families; each needs `contract.type`."""


class FailedRow(Spec):
    """What stands in place of a result that could not be made."""

    problem: ProblemDocument
    """Why not; its pointers lead into this row's request."""
    id: str | None = None
    """The request's `id`."""


class BatchResult(Spec):
    """The answers to a batch."""

    results: list[PriceResult | FailedRow]
    """One for each request, in order."""


async def _price_batch(request: Request) -> Response:
    body = await read_json_body(request)
    state = request.app.state
    answers = await unless_hung_up(request, _price_json(state.pool, state.settings, body))
    return json_response(b'{"results":[%b]}' % b",".join(answers))


async def _price_json(pool: Pool, settings: Settings, body: bytes) -> list[bytes]:
    pool.admit("batch")
    arrived = pool.now()
    around_the_rows = body[: body.find(b"[")] + body[body.rfind(b"]") :]
    patience = glance_at_time_limit(around_the_rows, DEFAULT_SECONDS, settings.max_time_limit)
    limits = (settings.max_batch_requests, settings.limits, settings.json_limits)
    rows, seconds = await pool.run(split_batch, body, *limits, seconds=patience, lane="batch")
    return await price_rows(pool, rows, settings.limits, arrived + seconds)


add_raw_route(
    router,
    "/v1/batch",
    _price_batch,
    request=BatchRequest,
    response=BatchResult,
    example={"requests": [{"id": family, **EXAMPLES[family]} for family in ("vanilla", "barrier")]},
    operation_id="price_batch",
    summary="Price many contracts",
    description="The results come in the order of the requests. A bad request gets a `problem` in its place.",
)
