"""From a request's body to a queued job. The body goes by way of the disk, so its size costs no memory."""

import asyncio
import hashlib
import logging
import shutil
import tempfile
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy.exc import IntegrityError

from app.jobs import metrics, records, work
from app.jobs.database import StoreDown
from app.jobs.kind import Upload
from app.jobs.lifespan import Jobs
from app.jobs.records import Record, Run
from app.problems import Problem
from app.settings import MEGABYTE

_MOST_ITEMS_A_RUN = 1000
_MOST_BYTES_A_RUN = MEGABYTE // 2
_BYTES_A_TRANSACTION = 4 * MEGABYTE


class Submission(NamedTuple):
    """A request to start a job."""

    kind: str
    owner: str
    idempotency_key: str | None
    media_type: str
    query: Mapping[str, str]
    body: AsyncIterator[bytes]


async def submit(jobs: Jobs, submission: Submission) -> Record:
    """Check the job and store it for good; or find the one that its idempotency key has made already."""
    settings = jobs.settings
    jobs.pool.admit("batch")
    try:
        folder = await asyncio.to_thread(_new_folder, settings.uploads_dir)
    except OSError as failure:
        raise work.no_room(failure) from None
    try:
        upload, items = Upload(folder / "body", submission.media_type, submission.query), folder / "items"
        await _spool(submission.body, upload.path)
        arguments = submission.kind, upload, items, settings
        planned = await jobs.pool.run(work.plan, *arguments, seconds=max(settings.max_time_limit, 300), lane="batch")
        return await _store(jobs, submission, planned, items)
    finally:
        await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)


def _new_folder(parent: Path) -> Path:
    parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    parent.mkdir(exist_ok=True)
    return Path(tempfile.mkdtemp(dir=parent))


async def _spool(body: AsyncIterator[bytes], path: Path) -> None:
    def append(data: bytearray) -> None:
        try:
            with path.open("ab") as file:
                file.write(data)
        except OSError as failure:
            raise work.no_room(failure) from None

    buffer = bytearray()
    async for chunk in body:
        buffer += chunk
        if len(buffer) >= MEGABYTE:
            await asyncio.to_thread(append, buffer)
            buffer = bytearray()
    await asyncio.to_thread(append, buffer)


async def _store(jobs: Jobs, submission: Submission, planned: work.Planned, items: Path) -> Record:
    database, kind, owner = jobs.database, submission.kind, submission.owner
    key = hashlib.sha256(submission.idempotency_key.encode()).hexdigest() if submission.idempotency_key else None
    if key and (earlier := await database.run(records.find_by_key, owner, key)):
        return _same_job(earlier, planned)
    number = await database.run(records.begin, kind, owner, planned, jobs.settings.max_active_jobs)
    try:
        groups = _grouped_runs(items)
        while runs := await asyncio.to_thread(next, groups, None):
            await database.run(records.add_items, number, runs)
        job = await database.run(records.publish, number, key, planned.total == 0)
    except (StoreDown, IntegrityError) as failure:
        with suppress(StoreDown):
            await database.run(records.discard, number)
        if key and isinstance(failure, IntegrityError):
            return _same_job(await database.run(records.find_by_key, owner, key), planned)
        raise
    jobs.executor.wake()
    metrics.SUBMITTED.labels(kind).inc()
    fields = {"job": job.id, "kind": kind, "total": job.total}
    logging.getLogger("pricebound.jobs").info("job accepted", extra={"fields": fields})
    return job


def _same_job(earlier: Record | None, planned: work.Planned) -> Record:
    if earlier is None or earlier.digest != planned.digest:
        raise Problem(409, "This Idempotency-Key belongs to a different request. Use a new key for a new job.")
    return earlier


def _grouped_runs(items: Path) -> Iterator[list[Run]]:
    """The file's lines, in lists that each suit one transaction."""
    first = 0
    with items.open("rb") as file:
        while lines := file.readlines(_BYTES_A_TRANSACTION):
            size = max(1, min(_MOST_ITEMS_A_RUN, len(lines) * _MOST_BYTES_A_RUN // sum(map(len, lines))))
            parts = [(first + at, lines[at : at + size]) for at in range(0, len(lines), size)]
            yield [Run(start, len(part), b"".join(part)[:-1].decode()) for start, part in parts]
            first += len(lines)
