"""Jobs as DBOS workflows. Importing this loads DBOS, which takes a second or two.

`job` prepares a job and queues a `piece` for each range of its items. Neither waits for its children, so one queue
serves both and cannot deadlock. Workflows pass only numbers around; items and outcomes stay in our own tables.
A change to the order of a workflow's steps needs a new FORMAT.
"""

import asyncio
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from dbos import DBOS, DBOSPortableJSONSerializer, SetEnqueueOptions, SetWorkflowID
from sqlalchemy import Engine

from app.jobs.steps import Steps
from app.jobs.tables import FORMAT

QUEUE = "pricebound"
MOST_RECOVERIES = 10
_POLL_SECONDS = 0.5
# A piece that has computed for this long goes to the back of the queue, in halves. So slow items spread over every
# worker there is, and other jobs get a turn.
_TURN_SECONDS = 2.0

running: set[str] = set()
"""The workflows whose code is under way in this process."""

_steps: Steps


def launch(engine: Engine, executor_id: str, workers: int, steps: Steps) -> None:
    """Start DBOS. Call it from a thread with no event loop, so that it runs its own and leaves the service's alone."""
    global _steps
    _steps = steps
    _quieten(logging.getLogger("dbos"))
    try:
        DBOS(
            config={
                "name": "pricebound",
                "application_version": str(FORMAT),
                "executor_id": executor_id,
                "system_database_engine": engine,
                "serializer": DBOSPortableJSONSerializer(),
                "use_listen_notify": False,
                "log_level": "WARNING",
            }
        )
        DBOS.launch()
        size_queue(workers, replace=False)
    except Exception:
        DBOS.destroy()
        raise


def shut_down() -> None:
    """Stop DBOS. The workflows in hand stay pending, for another process to take over."""
    DBOS.destroy()


def size_queue(workers: int, replace: bool = True) -> None:
    """Let each process run this many workflows at a time. DBOS keeps one such number for all processes."""
    DBOS.register_queue(
        QUEUE,
        worker_concurrency=workers,
        polling_interval_sec=_POLL_SECONDS,
        on_conflict="always_update" if replace else "never_update",
    )


def start(job_id: str, job: int, attempt: int) -> None:
    """Queue the job's first workflow. Every workflow of a job has an id that begins with the job's."""
    with SetWorkflowID(f"{job_id}-start{attempt}"), SetEnqueueOptions(priority=1):
        DBOS.enqueue_workflow(QUEUE, _job, job)
    DBOS.wake_queue(QUEUE)


@DBOS.workflow(name="job", max_recovery_attempts=MOST_RECOVERIES)
async def _job(job: int) -> None:
    with _under_way():
        # Lower priorities go first, so a new job's first pieces overtake the later ones of a job that is under way.
        for priority, (first, end) in enumerate(await _prepare(job), 1):
            await _enqueue_piece(job, first, end, priority)
            DBOS.wake_queue(QUEUE)


@DBOS.workflow(name="piece", max_recovery_attempts=MOST_RECOVERIES)
async def _piece(job: int, first: int, end: int, priority: int) -> None:
    with _under_way():
        spent, is_searching = 0.0, False
        while first < end and spent < _TURN_SECONDS:
            count, seconds = await _compute(job, first, first + 1 if is_searching else end)
            if count is None:
                return
            # Once a worker is lost the items go one at a time, for a fresh turn, so that the one at fault fails alone.
            first, spent, is_searching = first + count, spent + seconds if count else 0.0, is_searching or not count
        middle = math.ceil((first + end) / 2)
        for half in ((first, middle), (middle, end)):
            if half[0] < half[1]:
                await _enqueue_piece(job, *half, priority + 10)


@DBOS.step(name="prepare", preemptible=True)
async def _prepare(job: int) -> list[tuple[int, int]]:
    return await _steps.prepare(job)


@DBOS.step(name="compute", preemptible=True)
async def _compute(job: int, first: int, end: int) -> tuple[int | None, float]:
    started = monotonic()
    return await _steps.compute(job, first, end), monotonic() - started


async def _enqueue_piece(job: int, first: int, end: int, priority: int) -> None:
    job_id, attempt, *_ = str(DBOS.workflow_id).split("-")
    with SetWorkflowID(f"{job_id}-{attempt}-{first}-{end}"), SetEnqueueOptions(priority=priority):
        await DBOS.enqueue_workflow_async(QUEUE, _piece, job, first, end, priority)


@contextmanager
def _under_way() -> Iterator[None]:
    workflow_id, task = str(DBOS.workflow_id), asyncio.current_task()
    assert task is not None
    # Its place is free once its task is done. Without this the next piece would wait for the next poll.
    task.add_done_callback(lambda done: done.cancelled() or DBOS.wake_queue(QUEUE))
    running.add(workflow_id)
    try:
        yield
    finally:
        running.discard(workflow_id)


def _quieten(logger: logging.Logger) -> None:
    """Have DBOS write to our log, and at most once in a few seconds: in an outage each of its polls complains."""
    last = -math.inf

    def is_due(record: logging.LogRecord) -> bool:
        nonlocal last
        if monotonic() - last < 5:
            return False
        last = monotonic()
        return True

    # It adds a handler of its own unless it finds one.
    logger.handlers, logger.filters = [logging.NullHandler()], [is_due]
