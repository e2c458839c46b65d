"""A table of price requests, for /v1/batch, the batch job and the command. The service runs it in workers."""

import io
import marshal
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import orjson

from app.batch import failed_row, pack_row, price_row
from app.json_text import dump_json
from app.problems import Problem
from app.settings import Settings
from app.tables.options import TableOptions
from app.tables.reader import Json, Layout, Row, Table
from app.tables.writer import in_table_terms, price_table
from engines.limits import Limits
from engines.spec.request import PriceRequest
from engines.studies.csv_text import csv_text


class SplitBook(NamedTuple):
    """A table made ready for `price_rows`."""

    requests: list[bytes]
    """The packed request of each row that could be read."""
    rest: bytes
    """The layout and the rows, packed so that the event loop need not look at them."""


class BookJob(NamedTuple):
    """A table as a batch job."""

    setup: Json
    total: int
    items: Iterator[bytes]
    """Each row as a line of JSON, read from the file when it is asked for."""


def plan_book(file: BinaryIO, options: TableOptions, settings: Settings) -> BookJob:
    """Check the table as a whole."""
    table = Table(file, PriceRequest, options, settings.max_job_rows, settings.json_limits)
    return BookJob({"table": table.layout._asdict()}, table.count, (dump_json(tuple(row)) for row in table))


def answer_row(row: Row, layout: Layout, limits: Limits, seconds: float) -> Json:
    """The row's result, or its problem."""
    return in_table_terms(_unread(row) if row.faults else price_row(row.request, limits, seconds), row, layout)


def split_book(body: bytes, options: TableOptions, settings: Settings) -> SplitBook:
    """Read the table of a /v1/batch."""
    table = Table(io.BytesIO(body), PriceRequest, options, settings.max_batch_requests, settings.json_limits)
    rows = list(table)
    rest: Any = tuple(table.layout), [tuple(row) for row in rows]
    return SplitBook([pack_row(row.request) for row in rows if not row.faults], marshal.dumps(rest))


def join_book(rest: bytes, answers: list[bytes], as_csv: bool) -> bytes:
    """The body that answers a SplitBook, from the JSON answers to its requests."""
    names, rows = marshal.loads(rest)
    layout, priced = Layout(*names), map(orjson.loads, answers)
    outcomes = [
        in_table_terms(_unread(row) if row.faults else next(priced), row, layout) for row in map(Row._make, rows)
    ]
    return csv_text(price_table(outcomes, layout.kept)).encode() if as_csv else dump_json({"results": outcomes})


def answers_as_csv(answers: list[bytes]) -> bytes:
    """The table of a JSON batch's answers."""
    return csv_text(price_table(map(orjson.loads, answers), ())).encode()


def _unread(row: Row) -> Json:
    return failed_row(row.request, Problem(422, "", row.faults).document())
