"""The pool's handle on one worker process: a socket on the event loop, and a deadline in shared memory."""

import asyncio
import logging
import os
import signal
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from ctypes import c_double
from time import monotonic
from typing import cast

import psutil

from app import metrics
from app.nursery import CONTEXT, start_nursery
from app.pool import child
from app.problems import RETRY_SOON, Problem
from engines.errors import OutOfTime

# An engine looks at the clock between refinements, so it may finish a little late; killing it would waste its answer.
GRACE_SECONDS = 1.0

_log = logging.getLogger("pricebound.pool")
# Starting a process blocks until the nursery has loaded, and is not safe from two threads at once.
_starter = ThreadPoolExecutor(1, "pricebound-starter")


class WorkerDied(Problem):
    """The process that ran a call is gone."""

    def __init__(self) -> None:
        super().__init__(
            503, "The process that computed this died, and so did its replacement. Try again.", headers=RETRY_SOON
        )


class Worker(asyncio.Protocol):
    """One process, which runs one call at a time."""

    def __init__(self, pid: int, deadline: c_double, on_exit: Callable[["Worker"], None]) -> None:
        self.pid = pid
        self.alive = True
        self.last_used = monotonic()
        self._deadline = deadline
        self._on_exit = on_exit
        self._buffer = bytearray()
        self._reply: asyncio.Future[bytearray] | None = None

    @classmethod
    async def start(cls, niceness: int, log_level: str, on_exit: Callable[["Worker"], None]) -> "Worker":
        """Fork a worker. `on_exit` is called once, when it is lost or stopped."""
        loop = asyncio.get_running_loop()
        ours, pid, deadline = await loop.run_in_executor(_starter, _fork, niceness, log_level)
        _, worker = await loop.create_unix_connection(lambda: cls(pid, deadline, on_exit), sock=ours)
        return worker

    @property
    def compiling(self) -> bool:
        """Whether it is compiling a kernel, or loading one from disk."""
        return self._deadline.value == child.COMPILING

    def resident_bytes(self) -> int:
        """The memory that the process holds."""
        try:
            return int(psutil.Process(self.pid).memory_info().rss)
        except psutil.Error:
            return 0

    async def call(self, pickled: bytes, seconds: float) -> bytearray:
        """Send a pickled call, and return its pickled outcome."""
        if not self.alive or self._transport.is_closing():
            raise WorkerDied
        self.last_used = monotonic()
        self._deadline.value = self.last_used + seconds
        self._transport.writelines((child.LENGTH.pack(len(pickled)), pickled))
        self._reply = asyncio.get_running_loop().create_future()
        try:
            return await self._reply
        finally:
            self._reply = None

    def stop_if_late(self) -> None:
        """Kill it if its call is past the deadline."""
        deadline = self._deadline.value
        is_late = deadline != child.COMPILING and monotonic() > deadline + GRACE_SECONDS
        if is_late and self._reply and not self._reply.done():
            advice = "raise `time_limit`, or ask for a looser tolerance or a lower resolution"
            self._reply.set_exception(OutOfTime(f"There was no answer within the time limit; {advice}."))
            self.stop("overran")

    def stop(self, reason: str | None = None) -> None:
        """Kill the process. A `reason` marks this as a loss, to be logged and counted."""
        if self.alive:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
            self._transport.abort()
            self._gone(reason)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        metrics.WORKERS.inc()

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        start = child.LENGTH.size
        if len(self._buffer) >= start and len(self._buffer) == start + child.LENGTH.unpack_from(self._buffer)[0]:
            outcome, self._buffer = self._buffer, bytearray()
            del outcome[:start]
            if self._reply and not self._reply.done():
                self._reply.set_result(outcome)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.alive:
            self._gone("died")

    def _gone(self, reason: str | None) -> None:
        self.alive = False
        metrics.WORKERS.dec()
        if reason:
            metrics.WORKER_RESTARTS.labels(reason).inc()
            level = logging.WARNING if reason in ("died", "overran") else logging.INFO
            _log.log(level, "worker lost", extra={"fields": {"pid": self.pid, "reason": reason}})
        if self._reply and not self._reply.done():
            self._reply.set_exception(WorkerDied())
        self._on_exit(self)


def _fork(niceness: int, log_level: str) -> tuple[socket.socket, int, c_double]:
    start_nursery()
    deadline = CONTEXT.RawValue(c_double, 0.0)
    ours, theirs = socket.socketpair()
    with theirs:
        process = CONTEXT.Process(target=child.serve, args=(theirs, deadline, niceness, log_level), daemon=True)
        process.start()
    assert process.pid is not None
    return ours, process.pid, deadline
