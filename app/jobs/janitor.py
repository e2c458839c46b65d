"""Expires old jobs, frees the space of deleted ones, and counts the rest. Every process does so."""

import asyncio
import shutil
import time
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from app.jobs import metrics
from app.jobs.database import Database, StoreDown
from app.jobs.records import DISCARD
from app.jobs.tables import FINISHED, ITEMS, JOBS, NOW, OUTCOMES, SETUPS, VISIBLE
from app.settings import Settings

_ROUND_SECONDS = 3.0
_DAY = 86_400
# An upload that has been silent this long lost its process, and was never answered with a 202.
_ABANDONED_SECONDS = 3600
# The most items' worth that one transaction deletes, so that it never holds up the others.
_PURGE_ITEMS = 10_000


async def keep_tidy(database: Database, settings: Settings) -> None:
    """Until cancelled."""
    await asyncio.to_thread(_remove_abandoned, settings.uploads_dir)
    while True:
        with suppress(StoreDown):
            await database.run(expire, settings.job_retention_days)
            while await database.run(purge):
                await asyncio.sleep(0.02)
            counts = await database.run(_count)
            for status in VISIBLE:
                metrics.JOBS.labels(status).set(counts.get(status, 0))
        await asyncio.sleep(_ROUND_SECONDS)


def expire(connection: sa.Connection, retention_days: float | None) -> None:
    """Mark as deleted the abandoned uploads, and the jobs that finished more than this long ago."""
    stale = sa.and_(JOBS.c.status == "receiving", JOBS.c.touched_at < NOW - _ABANDONED_SECONDS)
    if retention_days:
        stale |= sa.and_(JOBS.c.status.in_(FINISHED), JOBS.c.finished_at < NOW - retention_days * _DAY)
    if connection.scalar(sa.select(sa.exists().where(stale))):
        connection.execute(DISCARD.where(stale))


def purge(connection: sa.Connection) -> bool:
    """Delete a part of a deleted job, or of a finished one's items. False if there is nothing to delete."""
    for table, statuses in ((ITEMS, (*FINISHED, "deleted")), (OUTCOMES, ("deleted",))):
        spent = sa.select(JOBS.c.number).where(JOBS.c.status.in_(statuses))
        if table is ITEMS:
            spent = spent.where(JOBS.c.is_settled == sa.false())
        if job := connection.scalar(spent.where(sa.exists().where(table.c.job == JOBS.c.number)).limit(1)):
            first = sa.select(sa.func.min(table.c.first)).where(table.c.job == job)
            lowest = connection.scalar(first) or 0
            connection.execute(table.delete().where(table.c.job == job, table.c.first < lowest + _PURGE_ITEMS))
            return True
    gone = connection.scalar(sa.select(JOBS.c.number).where(JOBS.c.status == "deleted", JOBS.c.is_settled).limit(1))
    if gone:
        connection.execute(SETUPS.delete().where(SETUPS.c.job == gone))
        connection.execute(JOBS.delete().where(JOBS.c.number == gone))
    return bool(gone)


def _count(connection: sa.Connection) -> dict[str, int]:
    rows = connection.execute(sa.select(JOBS.c.status, sa.func.count()).group_by(JOBS.c.status))
    return {row[0]: row[1] for row in rows}


def _remove_abandoned(uploads: Path) -> None:
    with suppress(OSError):
        for folder in uploads.iterdir():
            if all(time.time() - path.stat().st_mtime > _ABANDONED_SECONDS for path in (folder, *folder.iterdir())):
                shutil.rmtree(folder)
