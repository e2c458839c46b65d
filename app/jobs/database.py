"""The connection to SQLite or PostgreSQL. Transactions run in threads, and an outage is a 503 until it is over."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError, IntegrityError

from app.jobs import metrics
from app.jobs.tables import METADATA
from app.problems import Problem
from app.settings import MEGABYTE, Settings

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_THREADS = 4
_PATIENCE_SECONDS = 15
_SCHEMA_LOCK = 0x7072696365  # Any number that all of our processes agree on.
# Without these, a server that vanishes from the network would hold each connection for many minutes.
_NOTICE_LOSS = {"connect_timeout": 3, "keepalives_idle": 5, "keepalives_interval": 2, "tcp_user_timeout": 10_000}

_log = logging.getLogger("pricebound.jobs")


class StoreDown(Problem):
    """The database cannot be reached, read or written."""

    def __init__(self) -> None:
        detail = "The job store is unavailable or full. Accepted jobs are safe, and prices are unaffected. Try again."
        super().__init__(503, detail, headers={"Retry-After": "5"})


class Database:
    """Connects, and makes the tables, on first use; so the service starts whether or not the database is there."""

    def __init__(self, settings: Settings) -> None:
        self._folder = None if settings.database_url else settings.data_dir
        self.engine = new_engine(settings)
        self._threads = ThreadPoolExecutor(_THREADS, "pricebound-jobs")
        self._making_tables = threading.Lock()
        self._has_tables = False
        self._is_down = False

    async def run(
        self,
        transaction: Callable[Concatenate[sa.Connection, Arguments], Value],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Value:
        """`transaction(connection, ...)`, committed. Raises StoreDown, and then it may or may not have taken effect."""
        call = self._threads.submit(self._run, lambda connection: transaction(connection, *arguments, **options))
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                value = await asyncio.wrap_future(call)
        except IntegrityError:
            raise
        except (DBAPIError, OSError) as failure:
            metrics.STORE_FAILURES.inc()
            # What comes back may be an empty database.
            self._has_tables = False
            if not self._is_down:
                cause = getattr(failure, "orig", failure)
                _log.error("the job store is unavailable", extra={"fields": {"cause": str(cause) or "no answer"}})
            self._is_down = True
            raise StoreDown from None
        if self._is_down:
            self._is_down = False
            _log.info("the job store answers again")
        return value

    async def insist(
        self,
        transaction: Callable[Concatenate[sa.Connection, Arguments], Value],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Value:
        """As `run`, but it waits out an outage. The transaction must be safe to repeat."""
        while True:
            try:
                return await self.run(transaction, *arguments, **options)
            except StoreDown:
                await asyncio.sleep(1)

    def close(self) -> None:
        """Drop the connections."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.engine.dispose()

    def _run(self, transaction: Callable[[sa.Connection], Value]) -> Value:
        if not self._has_tables:
            self._make_tables()
        with self.engine.begin() as connection:
            return transaction(connection)

    def _make_tables(self) -> None:
        if self._folder:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._making_tables, self.engine.begin() as connection:
            # Several processes may start at once.
            lock = "BEGIN IMMEDIATE" if self._folder else f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})"
            if not METADATA.tables.keys() <= set(sa.inspect(connection).get_table_names()):
                connection.exec_driver_sql(lock)
                METADATA.create_all(connection)
        self._has_tables = True


def new_engine(settings: Settings) -> sa.Engine:
    """A pool of connections to the store. It opens none yet."""
    return _postgresql(settings) if settings.database_url else _sqlite(settings)


def _sqlite(settings: Settings) -> sa.Engine:
    url = sa.URL.create("sqlite", database=str(settings.data_dir / "jobs.sqlite"))
    engine = sa.create_engine(url, connect_args={"timeout": _PATIENCE_SECONDS - 5, "isolation_level": "IMMEDIATE"})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        # Readers never wait for the writer, a commit survives a power cut, and deleting a job gives its space back.
        for pragma in (
            "auto_vacuum=FULL",
            "journal_mode=WAL",
            "synchronous=FULL",
            f"journal_size_limit={8 * MEGABYTE}",
        ):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgresql(settings: Settings) -> sa.Engine:
    assert settings.database_url is not None
    try:
        url = sa.make_url(settings.database_url.get_secret_value())
    except (ArgumentError, ValueError):
        url = sa.URL.create("unreadable")
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise SystemExit("pricebound: PRICEBOUND_DATABASE_URL: must look like postgresql://user:password@host/database")
    options = {name: value for name, value in _NOTICE_LOSS.items() if name not in url.query}
    engine = sa.create_engine(url.set(drivername="postgresql+psycopg"), connect_args=options, pool_pre_ping=True)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        # A host that freezes in the middle of a transaction must not keep its locks.
        connection.execute("SET idle_in_transaction_session_timeout = '10s'")
        connection.commit()

    return engine
