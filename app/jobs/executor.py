"""This process as one of those that compute jobs: its heartbeat, and the thread that launches and supervises DBOS."""

import asyncio
import logging
import threading
import uuid
from contextlib import suppress

import sqlalchemy as sa

from app.jobs.database import Database, StoreDown, new_engine
from app.jobs.steps import Steps
from app.jobs.tables import EXECUTORS, NOW
from app.pool import Pool
from app.settings import Settings

_ROUND_SECONDS = 1.5
_STOP_SECONDS = 5.0

_log = logging.getLogger("pricebound.jobs")


class Executor:
    """DBOS loads in the background, so the service is ready at once. A job that comes sooner is stored, and waits."""

    def __init__(self, database: Database, pool: Pool, settings: Settings) -> None:
        self._id = uuid.uuid4().hex
        self._database = database
        self._settings = settings
        self._steps = Steps(database, pool, settings)
        self._dbos_engine = new_engine(settings)
        self._woken = threading.Event()
        self._is_stopping = False
        self._thread = threading.Thread(target=self._supervise, name="pricebound-supervisor", daemon=True)

    def wake(self) -> None:
        """Act on a change to a job now, and not at the next round."""
        self._woken.set()

    async def run(self) -> None:
        """Beat until cancelled. The first beat that the store takes starts DBOS."""
        while True:
            await self._database.insist(self._beat)
            if self._thread.ident is None:
                self._thread.start()
            await asyncio.sleep(self._settings.job_takeover_seconds / 5)

    async def stop(self) -> None:
        """Stop computing, and let the other processes take over at once."""
        self._is_stopping = True
        self.wake()
        if self._thread.ident is not None:
            await asyncio.to_thread(self._thread.join, _STOP_SECONDS)
            sa.event.listen(self._dbos_engine, "do_connect", _refuse_to_connect)
            with suppress(StoreDown):
                await self._database.run(self._leave)

    def _beat(self, connection: sa.Connection) -> None:
        until = NOW + self._settings.job_takeover_seconds
        if not connection.execute(
            EXECUTORS.update().where(EXECUTORS.c.id == self._id).values(alive_until=until)
        ).rowcount:
            connection.execute(EXECUTORS.delete().where(EXECUTORS.c.alive_until < NOW))
            connection.execute(
                EXECUTORS.insert().values(id=self._id, workers=self._settings.workers, alive_until=until)
            )

    def _leave(self, connection: sa.Connection) -> None:
        connection.execute(EXECUTORS.delete().where(EXECUTORS.c.id == self._id))

    def _supervise(self) -> None:
        from app.jobs import supervision, workflows

        supervisor, is_launched, is_failing = supervision.Supervisor(self._database.engine, self._id), False, False
        while not self._is_stopping:
            self._woken.clear()
            try:
                if not is_launched:
                    workflows.launch(self._dbos_engine, self._id, self._settings.workers, self._steps)
                    is_launched = True
                    _log.info("computing jobs", extra={"fields": {"executor": self._id}})
                supervisor.round()
                is_failing = False
            except Exception as failure:
                if not is_failing:
                    _log.warning("jobs are held up", exc_info=not isinstance(failure, sa.exc.DBAPIError))
                is_failing = True
            if not self._is_stopping:
                self._woken.wait(_ROUND_SECONDS)
        workflows.shut_down()


def _refuse_to_connect(*unused: object) -> None:
    """DBOS retries a lost connection for ever, in threads that would block the exit; this error ends that."""
    raise RuntimeError("the process is stopping")
