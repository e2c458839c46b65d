"""Runs a function in a worker process, with a deadline.

The standard pools cannot stop one compiled kernel without failing or stalling the other tasks. Here each worker has a
socket of its own on the event loop, so one can be killed, or die, at the cost of its own call alone.
"""

import asyncio
import math
import pickle
from collections.abc import Callable
from time import monotonic
from typing import Any, Literal, Self, TypeVar

from app import logs, metrics
from app.pool.crew import Crew
from app.pool.lane import Lane
from app.pool.worker import WorkerDied
from app.problems import RETRY_SOON, Problem
from app.settings import Settings

LaneName = Literal["request", "batch", "background"]
Value = TypeVar("Value")

_TICK_SECONDS = 0.05
# A tenth of a core when the others want all of it: enough that steady traffic cannot stall a job for good.
_BACKGROUND_NICENESS = 10


class Pool:
    """Three lanes, each `size` calls wide, so that no kind of work ever queues behind another.

    Single requests and batches share the standing workers, and more are forked while both are busy. Background work
    has workers of its own, forked on demand, to which the operating system gives a low priority.
    Use it as an async context manager, from one event loop. A pool that is not `standing_by` keeps no standing workers.
    """

    def __init__(self, settings: Settings, standing_by: bool = True) -> None:
        self.size = settings.workers
        self._longest_queue = settings.max_queue
        self._foreground = Crew(settings, minimum=self.size if standing_by else 0, niceness=0)
        self._background = Crew(settings, minimum=0, niceness=_BACKGROUND_NICENESS)
        self._lanes: dict[LaneName, Lane] = {
            "request": Lane(self._foreground, self.size),
            "batch": Lane(self._foreground, self.size),
            "background": Lane(self._background, self.size),
        }
        self._stood_still = 0.0

    async def __aenter__(self) -> Self:
        self._foreground.replenish()
        self._watchdog = asyncio.create_task(self._watch())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._watchdog.cancel()
        await asyncio.gather(self._foreground.close(), self._background.close())

    @property
    def ready_workers(self) -> int:
        """How many workers there are for requests and batches."""
        return len(self._foreground.workers)

    def publish_metrics(self) -> None:
        """Make this the pool that the queue metrics describe."""
        for name, lane in self._lanes.items():
            metrics.QUEUE_DEPTH.labels(name).set_function(lane.count_waiting)
            metrics.BUSY_WORKERS.labels(name).set_function(lane.count_running)

    def now(self) -> float:
        """Seconds on a clock that stands still while requests may be held up by compiling."""
        return monotonic() - self._stood_still

    def admit(self, lane: LaneName) -> None:
        """Refuse new work with a 503 if this lane's queue is full. Work that was admitted is never refused later."""
        if self._lanes[lane].is_full(self._longest_queue):
            raise Problem(503, "The service is overloaded: its queue is full. Try again.", headers=RETRY_SOON)

    async def run(
        self, function: Callable[..., Value], *arguments: Any, seconds: float = math.inf, lane: LaneName = "request"
    ) -> Value:
        """`function(*arguments)` in a worker. The function must be importable, and the rest must pickle.

        After `seconds` and a moment's grace the worker is killed and OutOfTime is raised. Queueing counts, except in
        the background; the function can ask `seconds_left()`. Cancelling the caller kills the worker too. If the worker
        dies the call is repeated once, then WorkerDied is raised. Refusal, OutOfTime and Problem come back as they
        are; any other exception is logged, and comes back as a Problem.
        """
        call = pickle.dumps((function, arguments, logs.request_id.get()), pickle.HIGHEST_PROTOCOL)
        queue = self._lanes[lane]
        deadline = math.inf if lane == "background" else self.now() + seconds
        await queue.enter(deadline)
        try:
            outcome = await self._attempt(queue.crew, call, seconds, deadline)
        except WorkerDied:
            # Whatever killed it may have killed idle workers too; let the loop notice before one of those is chosen.
            await asyncio.sleep(_TICK_SECONDS)
            outcome = await self._attempt(queue.crew, call, seconds, deadline)
        finally:
            queue.leave()
        value: Value
        value, failure = pickle.loads(outcome)
        if failure is None:
            return value
        try:
            raise failure
        finally:
            del failure  # Or this frame and the traceback would keep each other, and the request's body, alive.

    async def _attempt(self, crew: Crew, call: bytes, seconds: float, deadline: float) -> bytearray:
        worker = await crew.take()
        try:
            return await worker.call(call, min(seconds, deadline - self.now()))
        except asyncio.CancelledError:
            worker.stop("cancelled")
            raise
        finally:
            crew.give_back(worker)

    async def _watch(self) -> None:
        while True:
            before, was_empty = monotonic(), not self._foreground.workers
            await asyncio.sleep(_TICK_SECONDS)
            if was_empty or any(worker.compiling for worker in self._foreground.workers):
                self._stood_still += monotonic() - before
            for lane in self._lanes.values():
                lane.expire(self.now())
            self._foreground.inspect()
            self._background.inspect()
