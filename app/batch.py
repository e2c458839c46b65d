"""Prices many requests in order, spread over the pool in short slices."""

import asyncio
import marshal
import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from time import monotonic
from typing import Annotated, Any

from pydantic import Field

from app.answers import time_limit_of
from app.json_text import dump_json, load_json
from app.metrics import PriceNote, count_prices, notes_on
from app.pool import Pool, allow, seconds_left
from app.problems import Problem, problem_for
from app.settings import JsonLimits
from engines import clock
from engines.errors import OutOfTime, Refusal
from engines.limits import Limits
from engines.pricing import price_document
from engines.resolve import Resolved, resolve
from engines.spec.base import Positive, Spec
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest

DEFAULT_SECONDS = 60.0
# A worker hands back the rest of its rows after this long, so that other workers and other batches get their share.
_SLICE_SECONDS = 0.05
_MOST_ROWS_A_SLICE = 500
_ROWS_READ_AHEAD = 32
_BYTES_READ_AHEAD = 2**16

Read = tuple[PriceRequest, Resolved | None]


class BatchEnvelope(Spec):
    """A batch whose requests are not looked at yet, since a bad one must not fail the others."""

    requests: Annotated[list[Any], Field(strict=True)]
    """The requests, of any families; each needs `contract.type`."""
    time_limit: Positive = DEFAULT_SECONDS
    """Seconds for the whole batch. Requests that it leaves no time for get a problem with status 504."""


def price_row(data: Any, limits: Limits, seconds: float = math.inf, read: Read | None = None) -> dict[str, Any]:
    """The result for one request given as plain data, or `{"problem": ...}` with pointers into that request.

    It gets its own time limit or `seconds`, whichever is less; in a worker, that becomes the deadline.
    """
    try:
        request, resolved = read or (parse(PriceRequest, data), None)
        seconds = min(time_limit_of(request, limits, request.time_limit), seconds)
        allow(seconds)
        return price_document(request, limits, seconds, None, resolved)
    except Exception as failure:
        return failed_row(data, problem_for(failure).document())


def pack_row(data: Any) -> bytes:
    """One request's plain data, as `price_rows` takes it. Unlike JSON, this keeps a number that overflowed."""
    return marshal.dumps(data)


def split_batch(body: bytes, most_rows: int, limits: Limits, json_limits: JsonLimits) -> tuple[list[bytes], float]:
    """In a worker: a JSON batch's packed rows, and its time limit."""
    batch = parse(BatchEnvelope, load_json(body, json_limits))
    if len(batch.requests) > most_rows:
        raise Refusal(
            "/requests",
            f"has {len(batch.requests):,} requests and the limit is {most_rows:,}; split it, or use /v1/jobs/batch",
        )
    return [pack_row(row) for row in batch.requests], time_limit_of(batch, limits, DEFAULT_SECONDS)


async def price_rows(pool: Pool, rows: list[bytes], limits: Limits, deadline: float) -> list[bytes]:
    """The JSON answer to each packed row, in order. `deadline` is a time by `pool.now()`."""
    run = _Run(pool, rows, limits, deadline)
    async with asyncio.TaskGroup() as group:
        for _ in range(min(pool.size, len(rows))):
            group.create_task(run.work())
    return run.answers


class _Run:
    """The state of one batch, which one task for each worker draws on."""

    def __init__(self, pool: Pool, rows: list[bytes], limits: Limits, deadline: float) -> None:
        self.answers = [b""] * len(rows)
        self._pool = pool
        self._rows = rows
        self._limits = limits
        self._deadline = deadline
        self._pending = deque(range(len(rows)))

    async def work(self) -> None:
        # A slice that is killed takes its finished rows with it. They are then sent one at a time until the row at
        # fault is found, which is the only one to fail.
        singly = 0
        while self._pending and self._pool.now() < self._deadline:
            share = 1 if singly else min(_MOST_ROWS_A_SLICE, -(-len(self._pending) // self._pool.size))
            indices = [self._pending.popleft() for _ in range(share)]
            singly = max(0, singly - 1)
            try:
                done = await self._price(indices)
            except (OutOfTime, Problem) as failure:
                if len(indices) == 1:
                    self._fail(indices[0], failure)
                    done, singly = 1, 0
                else:
                    done, singly = 0, len(indices)
            self._pending.extendleft(reversed(indices[done:]))
        late = OutOfTime("The batch's time limit ran out first; raise its `time_limit`, or use /v1/jobs/batch.")
        while self._pending:
            self._fail(self._pending.popleft(), late)

    async def _price(self, indices: list[int]) -> int:
        rows = [self._rows[index] for index in indices]
        seconds = self._deadline - self._pool.now()
        answers, notes = await self._pool.run(_price_slice, rows, self._limits, seconds=seconds, lane="batch")
        count_prices(notes)
        for index, answer in zip(indices, answers, strict=False):
            self.answers[index] = answer
        return len(answers)

    def _fail(self, index: int, failure: Exception) -> None:
        self.answers[index] = dump_json(failed_row(marshal.loads(self._rows[index]), problem_for(failure).document()))


def _price_slice(rows: list[bytes], limits: Limits) -> tuple[list[bytes], list[PriceNote]]:
    """In a worker: answer the first row, and as many more as fit in a slice."""
    batch_ends, slice_ends = clock.now() + seconds_left(), monotonic() + _SLICE_SECONDS
    results = []
    for data, read in _read_ahead(rows, limits, batch_ends):
        results.append(price_row(data, limits, max(0.0, batch_ends - clock.now()), read))
        if monotonic() > slice_ends:
            break
    return [dump_json(result) for result in results], notes_on(results)


def _read_ahead(rows: list[bytes], limits: Limits, batch_ends: float) -> Iterator[tuple[Any, Read | None]]:
    """Each row's data, parsed and resolved a group at a time unless the group is large or has a bad row.

    A stage that runs many times over stays in the processor's caches, which saves a sixth of a quick price's time.
    """
    for first in range(0, len(rows), _ROWS_READ_AHEAD):
        group = rows[first : first + _ROWS_READ_AHEAD]
        allow(max(0.0, batch_ends - clock.now()))
        found: Iterable[tuple[Any, Read | None]] = ((marshal.loads(row), None) for row in group)
        if sum(map(len, group)) <= _BYTES_READ_AHEAD:
            with suppress(Exception):
                plain = [marshal.loads(row) for row in group]
                requests = [parse(PriceRequest, data) for data in plain]
                found = zip(plain, [(request, resolve(request, limits)) for request in requests], strict=True)
        yield from found


def failed_row(data: Any, problem: dict[str, Any]) -> dict[str, Any]:
    """What stands in place of the result for the request `data`."""
    row: dict[str, Any] = {"problem": problem}
    if isinstance(data, dict) and isinstance(data.get("id"), str):
        row["id"] = data["id"]
    return row
