"""Transactions on jobs as their owners see them: create, find, list, read, cancel and delete."""

import uuid
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.jobs.tables import ACTIVE, FORMAT, ITEMS, JOBS, NOW, OUTCOMES, SETUPS, VISIBLE
from app.jobs.work import Planned
from app.problems import Problem

Record = sa.Row[*tuple[Any, ...]]
"""A row of the table of jobs."""

DISCARD = JOBS.update().values(
    status="deleted", idempotency_key=None, finished_at=sa.func.coalesce(JOBS.c.finished_at, NOW)
)


class Run(NamedTuple):
    """Consecutive items of a job, or their outcomes."""

    first: int
    length: int
    lines: str


def begin(connection: sa.Connection, kind: str, owner: str, planned: Planned, most_active: int) -> int:
    """Store a job without its items, unseen as yet, and return its number."""
    active = connection.scalar(sa.select(sa.func.count()).where(JOBS.c.status.in_(ACTIVE))) or 0
    if active >= most_active:
        detail = f"The service has {active:,} unfinished jobs, which is its limit. Try again, or cancel some."
        raise Problem(503, detail, headers={"Retry-After": "10"})
    row = {name: getattr(planned, name) for name in ("digest", "is_prepared", "total", "time_limit")}
    row |= {"id": uuid.uuid4().hex, "format": FORMAT, "kind": kind, "owner": owner, "status": "receiving"}
    insert = JOBS.insert().values(**row, created_at=NOW, touched_at=NOW).returning(JOBS.c.number)
    number: int = connection.execute(insert).scalar_one()
    connection.execute(SETUPS.insert().values(job=number, setup=planned.setup))
    return number


def add_items(connection: sa.Connection, number: int, runs: list[Run]) -> None:
    """Store some of a job's items."""
    connection.execute(ITEMS.insert(), [{"job": number, **run._asdict()} for run in runs])
    connection.execute(JOBS.update().where(JOBS.c.number == number).values(touched_at=NOW))


def publish(connection: sa.Connection, number: int, key: str | None, is_empty: bool) -> Record:
    """Queue a job whose items are all stored. Raises IntegrityError if its owner has used this key meanwhile."""
    state = {"status": "succeeded", "finished_at": NOW} if is_empty else {"status": "queued"}
    update = JOBS.update().values(**state, idempotency_key=key)
    return connection.execute(update.where(JOBS.c.number == number, JOBS.c.status == "receiving").returning(JOBS)).one()


def find(connection: sa.Connection, owner: str, job_id: str) -> Record:
    """The job, or a 404. Another owner's job is no different from none."""
    is_an_id = job_id.isascii() and job_id.isalnum()
    job = connection.execute(_visible(owner).where(JOBS.c.id == job_id)).first() if is_an_id else None
    if job is None:
        raise Problem(404, "There is no such job; it may have been deleted or have expired. GET /v1/jobs lists yours.")
    return job


def find_by_key(connection: sa.Connection, owner: str, key: str) -> Record | None:
    """The job that this owner made with this idempotency key."""
    return connection.execute(_visible(owner).where(JOBS.c.idempotency_key == key)).first()


def newest(connection: sa.Connection, owner: str, before: int | None, limit: int) -> list[Record]:
    """This owner's jobs with numbers below `before`, newest first."""
    query = _visible(owner).order_by(JOBS.c.number.desc()).limit(limit)
    return list(connection.execute(query if before is None else query.where(JOBS.c.number < before)))


def setup_of(connection: sa.Connection, number: int) -> str:
    """What the job's items share."""
    setup: str | None = connection.scalar(sa.select(SETUPS.c.setup).where(SETUPS.c.job == number))
    if setup is None:
        raise Problem(404, "The job has just been deleted.")
    return setup


def outcomes(connection: sa.Connection, number: int, start: int, enough: int) -> list[Run]:
    """The runs that hold the first `enough` outcomes with an index of `start` or more. There may be gaps."""
    mine = OUTCOMES.c.job == number
    holder = connection.scalar(sa.select(sa.func.max(OUTCOMES.c.first)).where(mine, OUTCOMES.c.first <= start)) or 0
    onward = sa.select(OUTCOMES.c.first, OUTCOMES.c.length).where(mine, OUTCOMES.c.first >= holder)
    onward = onward.where(OUTCOMES.c.first + OUTCOMES.c.length > start).order_by(OUTCOMES.c.first)
    # The lengths are read first, so that no more text is fetched than is wanted.
    last, found = -1, 0
    for last, length in connection.execute(onward.limit(enough)).all():
        found += length - max(0, start - last)
        if found >= enough:
            break
    return [
        Run(*row) for row in connection.execute(onward.add_columns(OUTCOMES.c.lines).where(OUTCOMES.c.first <= last))
    ]


def cancel(connection: sa.Connection, owner: str, job_id: str) -> Record:
    """Stop a job, unless it has finished."""
    update = JOBS.update().where(JOBS.c.number == find(connection, owner, job_id).number, JOBS.c.status.in_(ACTIVE))
    connection.execute(update.values(status="cancelled", finished_at=NOW))
    return find(connection, owner, job_id)


def discard(connection: sa.Connection, number: int) -> None:
    """Stop a job and hide it; the janitor then frees its space."""
    connection.execute(DISCARD.where(JOBS.c.number == number))


def _visible(owner: str) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(JOBS).where(JOBS.c.owner == owner, JOBS.c.status.in_(VISIBLE))
