"""A process that computes jobs and serves nothing."""

import asyncio
import logging
import signal

from app.jobs.lifespan import lifespan
from app.logs import configure_logs
from app.pool import Pool
from app.settings import Settings


def work_on_jobs(settings: Settings) -> int:
    """Work until SIGTERM or SIGINT, and return the exit status."""
    configure_logs(settings.log_level)
    asyncio.run(_work(settings))
    return 0


async def _work(settings: Settings) -> None:
    log, stopping = logging.getLogger("pricebound"), asyncio.Event()
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, stopping.set)
    async with Pool(settings, standing_by=False) as pool, lifespan(settings, pool):
        store = "PostgreSQL" if settings.database_url else str(settings.data_dir)
        log.info("working on jobs", extra={"fields": {"workers": settings.workers, "store": store}})
        await stopping.wait()
    log.info("stopped")
