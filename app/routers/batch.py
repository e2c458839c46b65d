"""The prices of many contracts in one request."""

from fastapi import APIRouter, Request, Response

from app.answers import time_limit_of
from app.batch import DEFAULT_SECONDS, BatchEnvelope, price_rows, split_batch
from app.pool import Pool
from app.problems import ProblemDocument
from app.routers.computed import add_raw_route, glance_at_time_limit, unless_hung_up
from app.routers.examples import EXAMPLES
from app.routers.tabular import (
    BOOK_EXAMPLE,
    GIVES_A_TABLE,
    negotiated,
    query_of,
    sends_table,
    takes_a_table,
    wants_table,
)
from app.settings import Settings
from app.tables.book import answers_as_csv, join_book, split_book
from app.tables.options import TableOptions, refuse_options, table_options
from app.tables.wire import WithKept
from engines.spec.base import Spec
from engines.spec.request import PriceRequest
from engines.spec.result import PriceResult

router = APIRouter(tags=["price"])


class BatchRequest(BatchEnvelope):
    """Requests to price, answered together."""

    requests: list[PriceRequest]
    """The requests, of any families; each needs `contract.type`."""


class BatchRow(WithKept, PriceResult):
    """The answer to one request of a batch."""


class FailedRow(WithKept):
    """What stands in place of a result that could not be made."""

    problem: ProblemDocument
    """Why not; its pointers lead into this row's request."""
    id: str | None = None
    """The request's `id`."""


class BatchResult(Spec):
    """The answers to a batch."""

    results: list[BatchRow | FailedRow]
    """One for each request, in order."""


async def _price_batch(request: Request) -> Response:
    pool, settings, as_csv = request.app.state.pool, request.app.state.settings, wants_table(request)
    if sends_table(request):
        options = table_options(query_of(request))
        work = _price_table(pool, settings, await request.body(), options, as_csv)
    else:
        refuse_options(query_of(request))
        work = _price_json(pool, settings, await request.body(), as_csv)
    return negotiated(await unless_hung_up(request, work), as_csv)


async def _price_table(pool: Pool, settings: Settings, body: bytes, options: TableOptions, as_csv: bool) -> bytes:
    pool.admit("batch")
    seconds = time_limit_of(options, settings.limits, DEFAULT_SECONDS)
    deadline = pool.now() + seconds
    book = await pool.run(split_book, body, options, settings, seconds=seconds, lane="batch")
    answers = await price_rows(pool, book.requests, settings.limits, deadline)
    return await pool.run(join_book, book.rest, answers, as_csv, seconds=DEFAULT_SECONDS, lane="batch")


async def _price_json(pool: Pool, settings: Settings, body: bytes, as_csv: bool) -> bytes:
    pool.admit("batch")
    arrived = pool.now()
    around_the_rows = body[: body.find(b"[")] + body[body.rfind(b"]") :]
    patience = glance_at_time_limit(around_the_rows, DEFAULT_SECONDS, settings.max_time_limit)
    limits = (settings.max_batch_requests, settings.limits, settings.json_limits)
    rows, seconds = await pool.run(split_batch, body, *limits, seconds=patience, lane="batch")
    answers = await price_rows(pool, rows, settings.limits, arrived + seconds)
    if as_csv:
        return await pool.run(answers_as_csv, answers, seconds=DEFAULT_SECONDS, lane="batch")
    return b'{"results":[%b]}' % b",".join(answers)


add_raw_route(
    router,
    "/v1/batch",
    _price_batch,
    request=BatchRequest,
    response=BatchResult,
    example={"requests": [{"id": family, **EXAMPLES[family]} for family in ("vanilla", "barrier")]},
    operation_id="price_batch",
    summary="Price many contracts",
    description="The results come in the order of the requests. A bad request gets a `problem` in its place. "
    "The requests may be a table, a row each; with `Accept: text/csv` the answer is one.",
    responses=GIVES_A_TABLE,
    openapi_extra=takes_a_table(BOOK_EXAMPLE),
)
