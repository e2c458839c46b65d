"""A set of workers of one priority, which grows on demand, replaces its losses and shrinks when idle."""

import asyncio
import contextvars
import logging
from collections import deque
from time import monotonic

from app.pool.worker import Worker
from app.problems import RETRY_SOON, Problem
from app.settings import Settings

IDLE_SECONDS = 300.0
# A call that is over sooner than this has neither compiled nor filled much memory, and is spared the check.
_SLOW_CALL_SECONDS = 0.02

_log = logging.getLogger("pricebound.pool")


class Crew:
    """Keeps at least `minimum` workers. The lanes that draw on it set the most."""

    def __init__(self, settings: Settings, minimum: int, niceness: int) -> None:
        self.workers: set[Worker] = set()
        self._settings = settings
        self._minimum = minimum
        self._niceness = niceness
        # A stack: the worker used last has the warmest caches, and those at the bottom come to be retired.
        self._idle: list[Worker] = []
        self._wanted: deque[asyncio.Future[Worker]] = deque()
        self._starting: set[asyncio.Task[None]] = set()
        self._closed = False

    async def take(self) -> Worker:
        """An idle worker, or a new one."""
        if self._idle:
            return self._idle.pop()
        if self._closed:
            raise _unavailable()
        wanted: asyncio.Future[Worker] = asyncio.get_running_loop().create_future()
        self._wanted.append(wanted)
        self.replenish()
        try:
            return await wanted
        except asyncio.CancelledError:
            if wanted in self._wanted:
                self._wanted.remove(wanted)
            elif not wanted.cancelled() and not wanted.exception():
                self._offer(wanted.result())
            raise

    def give_back(self, worker: Worker) -> None:
        """Return a worker whose call is over. One that has grown too large is replaced."""
        slow = monotonic() - worker.last_used > _SLOW_CALL_SECONDS
        if slow and worker.alive and worker.resident_bytes() > self._settings.max_worker_bytes:
            worker.stop("memory")
        self._offer(worker)

    def replenish(self) -> None:
        """Start the workers that are missing."""
        missing = max(len(self._wanted), self._minimum - len(self.workers)) - len(self._starting)
        for _ in range(0 if self._closed else missing):
            # In a context of its own, or the worker's log lines would carry the id of the request that started it.
            task = asyncio.create_task(self._start(), context=contextvars.Context())
            self._starting.add(task)
            task.add_done_callback(self._starting.discard)

    def inspect(self) -> None:
        """Kill workers that are past their deadline, retire one that has long been spare, and make up the numbers."""
        for worker in list(self.workers):
            worker.stop_if_late()
        if self._idle and len(self.workers) > self._minimum and monotonic() - self._idle[0].last_used > IDLE_SECONDS:
            self._idle[0].stop()
        self.replenish()

    async def close(self) -> None:
        """Kill every worker."""
        self._closed = True
        await asyncio.gather(*self._starting)
        while wanted := self._next_wanted():
            wanted.set_exception(_unavailable())
        for worker in list(self.workers):
            worker.stop()

    async def _start(self) -> None:
        try:
            worker = await Worker.start(self._niceness, self._settings.log_level, self._forget)
        except (OSError, EOFError):
            _log.exception("a worker did not start")
            if wanted := self._next_wanted():
                wanted.set_exception(_unavailable())
            await asyncio.sleep(0 if self._closed else 1)
            return
        if worker.alive:
            self.workers.add(worker)
            self._offer(worker)

    def _offer(self, worker: Worker) -> None:
        if not worker.alive:
            return
        if wanted := self._next_wanted():
            wanted.set_result(worker)
        else:
            self._idle.append(worker)

    def _next_wanted(self) -> "asyncio.Future[Worker] | None":
        while self._wanted:
            if not (wanted := self._wanted.popleft()).done():
                return wanted
        return None

    def _forget(self, worker: Worker) -> None:
        self.workers.discard(worker)
        if worker in self._idle:
            self._idle.remove(worker)
        self.replenish()


def _unavailable() -> Problem:
    return Problem(503, "No pricing process is available. Try again.", headers=RETRY_SOON)
