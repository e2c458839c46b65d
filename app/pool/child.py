"""A worker's side of the pool: read a call, run it, write the outcome."""

import math
import multiprocessing
import os
import pickle
import signal
import socket
import struct
import threading
from contextlib import suppress
from ctypes import c_double
from time import monotonic

from app import logs
from app.problems import problem_for
from engines import clock
from engines.errors import OutOfTime, Refusal

LENGTH = struct.Struct("!Q")
COMPILING = -1.0

# When the present call's time is up, by `time.monotonic`, or COMPILING. In a worker it is memory shared with the pool.
_deadline = c_double(math.inf)
_left_when_paused = math.inf


def allow(seconds: float) -> None:
    """In a worker: give the present call this long from now, before the pool kills it."""
    _deadline.value = monotonic() + seconds


def seconds_left() -> float:
    """In a worker: what remains of the present call's time. Queueing has used some of it; compiling uses none."""
    return _deadline.value - monotonic()


def serve(connection: socket.socket, deadline: c_double, niceness: int, log_level: str) -> None:
    """Answer calls until the pool closes the connection."""
    global _deadline
    _deadline = deadline
    # These reach the whole process group, and the service wants to finish what is in flight.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.nice(niceness)
    logs.configure_logs(log_level)
    clock.watch_compiling(_pause)
    connection.setblocking(True)
    with connection.makefile("rb") as calls, suppress(ConnectionError):
        while header := calls.read(LENGTH.size):
            outcome = _run(calls.read(LENGTH.unpack(header)[0]))
            connection.sendall(LENGTH.pack(len(outcome)) + outcome)


def _run(call: bytes) -> bytes:
    try:
        function, arguments, request_id = pickle.loads(call)
        logs.request_id.set(request_id)
        return pickle.dumps((function(*arguments), None), pickle.HIGHEST_PROTOCOL)
    except (Refusal, OutOfTime) as failure:
        return pickle.dumps((None, failure))
    except Exception as failure:
        return pickle.dumps((None, problem_for(failure)))


def _pause(compiling: bool) -> None:
    global _left_when_paused
    if compiling:
        _left_when_paused = seconds_left()
        _deadline.value = COMPILING
    else:
        allow(_left_when_paused)


def _exit_with_parent() -> None:
    """Kernels release the interpreter lock, so this thread runs even in the middle of one."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
