"""The stored format. Documents are JSON text, and a run of items or outcomes is one JSON document to a line.

DBOS keeps its own tables beside these; they say who is computing what, and hold nothing that cannot be made again.
Times are seconds since 1970 by the database's clock, so the hosts' clocks need not agree.
"""

from typing import Any

from sqlalchemy import Boolean, Column, Double, Index, Integer, MetaData, String, Table, Text
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

FORMAT = 1
"""Stored with each job, and given to DBOS as the application's version. A process leaves later formats alone."""

ACTIVE = ("queued", "running")
FINISHED = ("succeeded", "failed", "cancelled")
VISIBLE = ACTIVE + FINISHED
"""Before these a job is `receiving`, and after them `deleted`; writing or purging one takes many transactions."""

METADATA = MetaData()

JOBS = Table(
    "pricebound_jobs",
    METADATA,
    Column("number", Integer, primary_key=True),
    Column("id", String(32), nullable=False, unique=True),
    Column("format", Integer, nullable=False),
    Column("kind", String(40), nullable=False),
    Column("owner", String(64), nullable=False),
    Column("idempotency_key", String(64)),
    Column("digest", String(64), nullable=False),
    Column("status", String(12), nullable=False),
    Column("is_prepared", Boolean, nullable=False),
    Column("total", Integer, nullable=False),
    Column("done", Integer, nullable=False, default=0),
    Column("failures", Integer, nullable=False, default=0),
    # How often its workflows were started, and whether DBOS has been cleared of them since it ended.
    Column("starts", Integer, nullable=False, default=0),
    Column("is_settled", Boolean, nullable=False, default=False, index=True),
    Column("time_limit", Double),
    Column("created_at", Double, nullable=False),
    Column("touched_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("problem", Text),
    Index("pricebound_jobs_by_owner", "owner", "number"),
    Index("pricebound_jobs_by_status", "status", "finished_at"),
    Index("pricebound_jobs_by_key", "owner", "idempotency_key", unique=True),
    sqlite_autoincrement=True,
)

# Apart from the job's row, which every slice rewrites, since a setup can be megabytes.
SETUPS = Table(
    "pricebound_setups",
    METADATA,
    Column("job", Integer, primary_key=True, autoincrement=False),
    Column("setup", Text, nullable=False),
)


def _runs(name: str) -> Table:
    """A table whose rows each hold the `length` consecutive lines of a job that start at index `first`."""
    return Table(
        name,
        METADATA,
        Column("job", Integer, primary_key=True),
        Column("first", Integer, primary_key=True),
        Column("length", Integer, nullable=False),
        Column("lines", Text, nullable=False),
    )


ITEMS = _runs("pricebound_items")
OUTCOMES = _runs("pricebound_outcomes")

# The heartbeat of each process that computes jobs.
EXECUTORS = Table(
    "pricebound_executors",
    METADATA,
    Column("id", String(32), primary_key=True),
    Column("workers", Integer, nullable=False),
    Column("alive_until", Double, nullable=False),
)


class _Now(FunctionElement[float]):
    type = Double()
    inherit_cache = True


@compiles(_Now, "postgresql")
def _now_on_postgresql(*unused: Any, **options: Any) -> str:
    return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)"


@compiles(_Now, "sqlite")
def _now_on_sqlite(*unused: Any, **options: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


NOW = _Now()
