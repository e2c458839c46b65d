"""The transactions of a workflow's steps. Each is safe to repeat, and to run in two processes at once."""

import math
from typing import NamedTuple

import sqlalchemy as sa

from app.jobs.records import setup_of
from app.jobs.tables import ACTIVE, EXECUTORS, ITEMS, JOBS, NOW, OUTCOMES, SETUPS
from app.jobs.work import Slice

# Pieces for each worker at the start, so that uneven ones even out. Slow ones are split further as they run.
_PIECES_A_WORKER = 3
_MOST_PIECES = 500


class Task(NamedTuple):
    """What a worker needs to compute some of a job."""

    kind: str
    setup: str
    is_prepared: bool
    seconds_left: float
    items: list[str]


# Every slice runs these, and building a statement takes longer than running it.
_ACTIVE_JOB = sa.and_(JOBS.c.number == sa.bindparam("job"), sa.or_(*(JOBS.c.status == status for status in ACTIVE)))
_STATE = sa.select(JOBS.c.kind, JOBS.c.status, JOBS.c.is_prepared, JOBS.c.time_limit, NOW - JOBS.c.started_at)
_STATE = _STATE.where(_ACTIVE_JOB)
_ITEMS_AT = (
    sa.select(ITEMS.c.first, ITEMS.c.lines)
    .where(ITEMS.c.job == sa.bindparam("job"), ITEMS.c.first <= sa.bindparam("index"))
    .order_by(ITEMS.c.first.desc())
    .limit(1)
)
_LOCK = JOBS.update().where(_ACTIVE_JOB).values(touched_at=NOW)
_LAST_RUN_BEFORE = (
    sa.select(OUTCOMES.c.first, OUTCOMES.c.first + OUTCOMES.c.length)
    .where(OUTCOMES.c.job == sa.bindparam("job"), OUTCOMES.c.first < sa.bindparam("index"))
    .order_by(OUTCOMES.c.first.desc())
    .limit(1)
)
_DONE = JOBS.c.done + sa.bindparam("more")
_ADVANCE = (
    JOBS.update()
    .where(_ACTIVE_JOB)
    .values(
        done=_DONE,
        failures=JOBS.c.failures + sa.bindparam("more_failures"),
        status=sa.case((JOBS.c.total == _DONE, "succeeded"), else_="running"),
        finished_at=sa.case((JOBS.c.total == _DONE, NOW)),
    )
)


def task(connection: sa.Connection, job: int, first: int = 0, end: int = 0) -> Task | None:
    """The job's setup, with its items from `first` up to at most `end`. None if the job is over."""
    state = connection.execute(_STATE, {"job": job}).first()
    if state is None:
        return None
    kind, status, is_prepared, time_limit, spent = state
    if status == "queued":
        start = JOBS.update().where(JOBS.c.number == job, JOBS.c.status == "queued")
        connection.execute(start.values(status="running", started_at=NOW))
    items = []
    if first < end:
        if (run := connection.execute(_ITEMS_AT, {"job": job, "index": first}).first()) is None:
            return None
        items = run.lines.split("\n")[first - run.first : end - run.first]
    seconds_left = time_limit - (spent or 0.0) if time_limit else math.inf
    return Task(kind, setup_of(connection, job), is_prepared, seconds_left, items)


def record(connection: sa.Connection, job: int, first: int, done: Slice) -> int | None:
    """Store outcomes from index `first` on, but for those stored already. How many were new; None if the job is over.

    An item may be computed twice, when a process goes silent and another takes over. This is why it is stored once.
    """
    # Holding the job's row makes writers take turns.
    if not connection.execute(_LOCK, {"job": job}).rowcount:
        return None
    end, added, failures = first + len(done.outcomes), 0, 0
    while end > first:
        run_first, run_end = connection.execute(_LAST_RUN_BEFORE, {"job": job, "index": end}).first() or (0, 0)
        if (start := max(first, run_end)) < end:
            gap = slice(start - first, end - first)
            run = {"job": job, "first": start, "length": end - start, "lines": "\n".join(done.outcomes[gap])}
            connection.execute(OUTCOMES.insert(), run)
            added, failures = added + end - start, failures + sum(done.have_failed[gap])
        end = run_first
    connection.execute(_ADVANCE, {"job": job, "more": added, "more_failures": failures})
    return added


def record_setup(connection: sa.Connection, job: int, setup: str) -> None:
    """Store the completed setup, unless another process was first: all the points must share one reference."""
    update = JOBS.update().where(JOBS.c.number == job, JOBS.c.is_prepared == sa.false()).values(is_prepared=True)
    if connection.execute(update).rowcount:
        connection.execute(SETUPS.update().where(SETUPS.c.job == job).values(setup=setup))


def record_failure(connection: sa.Connection, job: int, problem: str) -> None:
    """End a job with a problem document."""
    update = JOBS.update().where(JOBS.c.number == job, JOBS.c.status.in_(ACTIVE))
    connection.execute(update.values(status="failed", problem=problem, finished_at=NOW))


def pieces_left(connection: sa.Connection, job: int) -> list[tuple[int, int]]:
    """The items that have no outcome, as (first, end) ranges of a size that keeps all the live workers busy."""
    total = connection.scalar(sa.select(JOBS.c.total).where(_ACTIVE_JOB), {"job": job})
    if total is None:
        return []
    stored = sa.select(OUTCOMES.c.first, OUTCOMES.c.length).where(OUTCOMES.c.job == job).order_by(OUTCOMES.c.first)
    gaps, position = [], 0
    for first, length in [*connection.execute(stored), (total, 0)]:
        if first > position:
            gaps.append((position, first))
        position = first + length
    workers = connection.scalar(sa.select(sa.func.sum(EXECUTORS.c.workers)).where(EXECUTORS.c.alive_until > NOW)) or 1
    size = math.ceil(sum(end - first for first, end in gaps) / min(_PIECES_A_WORKER * workers, _MOST_PIECES))
    return [(at, min(at + size, end)) for first, end in gaps for at in range(first, end, size)]
