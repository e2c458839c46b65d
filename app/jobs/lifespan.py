"""Starts and stops the jobs of one process."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from app.jobs.database import Database
from app.jobs.executor import Executor
from app.jobs.janitor import keep_tidy
from app.pool import Pool
from app.settings import Settings


class Jobs(NamedTuple):
    """What the job routes work with."""

    database: Database
    executor: Executor
    pool: Pool
    settings: Settings


@asynccontextmanager
async def lifespan(settings: Settings, pool: Pool) -> AsyncIterator[Jobs]:
    """Work on the stored jobs in the background. On the way out, unfinished pieces go back to the queue."""
    database = Database(settings)
    executor = Executor(database, pool, settings)
    loops = [executor.run, lambda: keep_tidy(database, settings)]
    tasks = [asyncio.create_task(_persist(loop)) for loop in loops]
    try:
        yield Jobs(database, executor, pool, settings)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await executor.stop()
        database.close()


async def _persist(loop: Callable[[], Awaitable[None]]) -> None:
    """A loop that ended would leave jobs waiting for ever, with nothing to show for it."""
    while True:
        try:
            await loop()
        except Exception:
            logging.getLogger("pricebound.jobs").exception("a job loop failed, and starts again")
            await asyncio.sleep(1)
