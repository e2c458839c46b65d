"""A stored job as its owner reads it: its document, its events, its pages of rows, its table and its picture."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from time import monotonic
from typing import Any

import orjson

from app.jobs import records, work
from app.jobs.kind import JobKind, Json
from app.jobs.kinds import KINDS
from app.jobs.lifespan import Jobs
from app.jobs.records import Record, Run
from app.jobs.tables import FINISHED, FORMAT
from app.json_text import dump_json
from app.problems import Problem

# A stream looks often at first, so that a quick job is seen to end at once, and less often as it goes on.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 0.25
_KEEP_ALIVE_SECONDS = 15.0
_ROWS_A_CHUNK = 5000
_MOST_CHUNKS = 4
_RENDER_SECONDS = 120.0


def summary(job: Record) -> Json:
    """The job without its `result`."""
    times = {name: _timestamp(getattr(job, name)) for name in ("created_at", "started_at", "finished_at")}
    progress = {"done": job.done, "total": job.total}
    problem = orjson.loads(job.problem) if job.problem else None
    return {"id": job.id, "kind": job.kind, "status": job.status, "progress": progress, **times, "problem": problem}


async def document(jobs: Jobs, job: Record) -> bytes:
    """The JSON of the job with its result so far, which is null until there is anything to tell."""
    result: Any = None
    if _kind_of(job).summarise is None:
        result = {"priced": job.done - job.failures, "failed": job.failures}
    elif job.status != "queued":
        result = orjson.Fragment(await _render(jobs, job, work.result))
    return dump_json(summary(job) | {"result": result})


async def events(jobs: Jobs, job: Record, is_stopping: Callable[[], bool]) -> AsyncIterator[bytes]:
    """A server-sent event now and at each change. It ends with the job, the service or the store."""
    told, told_at, pause = None, monotonic(), _SHORTEST_PAUSE
    with suppress(Problem):
        while not is_stopping():
            if (state := summary(job)) != told or monotonic() - told_at > _KEEP_ALIVE_SECONDS:
                yield b": waiting\n\n" if state == told else b"data: %b\n\n" % dump_json(state)
                told, told_at = state, monotonic()
            if job.status in FINISHED:
                return
            await asyncio.sleep(pause)
            pause = min(pause * 1.1, _LONGEST_PAUSE)
            job = await jobs.database.run(records.find, job.owner, job.id)


async def page(jobs: Jobs, job: Record, start: int, limit: int) -> bytes:
    """The JSON of up to `limit` rows from index `start`, each with its `index`."""
    if _kind_of(job).summarise:
        raise Problem(404, f"A {job.kind} job has no paged rows; read `result` in the job itself, or result.csv.")
    rows: list[tuple[int, str]] = []
    for run in await _runs(jobs, job, start, limit + 1):
        rows += [row for row in enumerate(run.lines.split("\n"), run.first) if row[0] >= start]
    has_more, rows = len(rows) > limit or job.status not in FINISHED, rows[:limit]
    cursor = str(rows[-1][0] + 1 if rows else start) if has_more else None
    items = ",".join(f'{{"index":{index},{line[1:]}' for index, line in rows)
    return b'{"items":[%b],"next_cursor":%b}' % (items.encode(), dump_json(cursor))


async def table(jobs: Jobs, job: Record) -> AsyncIterator[bytes]:
    """The result so far as CSV, in chunks."""
    if _kind_of(job).summarise:
        yield await _render(jobs, job, work.table, True)
        return
    setup, start = await jobs.database.run(records.setup_of, job.number), 0
    while (runs := await _runs(jobs, job, start, _ROWS_A_CHUNK * min(jobs.pool.size, _MOST_CHUNKS))) or start == 0:
        blocks = [run.lines for run in runs]
        yield await work.table_by_parts(partial(_in_worker, jobs), jobs.pool.size, job.kind, setup, blocks, start == 0)
        start = runs[-1].first + runs[-1].length if runs else job.total + 1
    # If the job was deleted meanwhile, the transfer must break rather than pass for a whole table.
    await jobs.database.run(records.find, job.owner, job.id)


async def plot(jobs: Jobs, job: Record) -> bytes:
    """The result so far as an SVG."""
    if _kind_of(job).plot is None:
        raise Problem(404, f"A {job.kind} job has no plot; read result.csv.")
    return await _render(jobs, job, work.plot)


def _kind_of(job: Record) -> JobKind:
    if job.format > FORMAT or job.kind not in KINDS:
        raise Problem(409, "This job was made by a later release of Pricebound; read it with that release.")
    return KINDS[job.kind]


async def _runs(jobs: Jobs, job: Record, start: int, enough: int) -> list[Run]:
    """Runs from `start` on. While the job runs they stop at the first gap, so that no reader ever passes a row by."""
    runs = await jobs.database.run(records.outcomes, job.number, start, enough)
    if job.status not in FINISHED:
        for position, run in enumerate(runs):
            if run.first > start:
                return runs[:position]
            start = run.first + run.length
    return runs


async def _render(jobs: Jobs, job: Record, function: Callable[..., bytes], *arguments: Any) -> bytes:
    # In this order, so that any outcome has its completed setup.
    runs = await jobs.database.run(records.outcomes, job.number, 0, job.total)
    setup = await jobs.database.run(records.setup_of, job.number)
    jobs.pool.admit("batch")
    return await _in_worker(jobs, function, job.kind, setup, [run.lines for run in runs], *arguments)


async def _in_worker(jobs: Jobs, function: Callable[..., bytes], *arguments: Any) -> bytes:
    return await jobs.pool.run(function, *arguments, seconds=_RENDER_SECONDS, lane="batch")


def _timestamp(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
