"""A large book as a job: each request is an item."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from app.batch import BatchEnvelope, failed_row, price_row
from app.jobs.json_stream import stream_list
from app.jobs.kind import JobKind, Json, Plan, Upload
from app.settings import Settings
from app.tables.book import answer_row, plan_book
from app.tables.options import MEDIA_TYPES, refuse_options, table_options
from app.tables.reader import Layout, Row
from app.tables.writer import in_table_terms, price_table
from engines.errors import Refusal
from engines.spec.base import Positive, Spec
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest

_EXAMPLE = {
    "requests": [
        {
            "id": f"put {strike}",
            "contract": {"type": "vanilla", "right": "put", "strike": strike, "expiry": 1, "exercise": "american"},
            "market": {"spot": 100, "rate": 0.05},
            "model": {"volatility": 0.2},
        }
        for strike in (95, 105)
    ]
}


class BatchJobRequest(Spec):
    """Requests to price in the background."""

    requests: list[PriceRequest]
    """The requests, of any families; each needs `contract.type`."""
    time_limit: Positive | None = None
    """Seconds for the whole job, from its start; no limit if absent. Each request has its own limit as well."""


class BatchCounts(Spec):
    """How a batch is going; its rows are under `results`."""

    priced: int
    """The number of requests that have a price."""
    failed: int
    """The number of requests that have a problem."""


def _plan(upload: Upload, settings: Settings, add_item: Callable[[bytes], object]) -> Plan:
    if upload.media_type in MEDIA_TYPES:
        options = table_options(upload.query)
        with upload.path.open("rb") as file:
            book = plan_book(file, options, settings)
            for item in book.items:
                add_item(item)
        return Plan(book.setup, time_limit=options.time_limit)
    refuse_options(upload.query)

    def add_row(index: int, row: bytes) -> None:
        if index >= settings.max_job_rows:
            raise Refusal("/requests", f"has more requests than the limit of {settings.max_job_rows:,}; split it")
        add_item(row)

    batch = parse(BatchEnvelope, stream_list(upload.path, "requests", add_row, settings))
    return Plan({}, time_limit=batch.time_limit if "time_limit" in batch.model_fields_set else None)


def _computer(setup: Json, settings: Settings) -> Callable[[Any, float], Json]:
    if "table" in setup:
        layout = Layout(**setup["table"])
        return lambda row, seconds: answer_row(Row(*row), layout, settings.limits, seconds)
    return lambda row, seconds: price_row(row, settings.limits, seconds)


def _failed(setup: Json, item: Any, problem: Json) -> Json:
    if "table" in setup:
        row = Row(*item)
        return in_table_terms(failed_row(row.request, problem), row, Layout(**setup["table"]))
    return failed_row(item, problem)


def _table(setup: Json, outcomes: Iterable[Json]) -> Iterator[list[Any]]:
    return price_table(outcomes, setup["table"]["kept"] if "table" in setup else ())


BATCH = JobKind(
    name="batch",
    summary="Price a large book",
    request=BatchJobRequest,
    result=BatchCounts,
    example=_EXAMPLE,
    plan=_plan,
    computer=_computer,
    failed=_failed,
    table=_table,
    media_types=MEDIA_TYPES,
)
