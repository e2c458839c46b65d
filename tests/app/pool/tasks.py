"""Functions for the pool's tests to run in workers."""

import os
import signal
import time
from pathlib import Path

from numba.core.compiler_lock import global_compiler_lock

from app.pool import allow, seconds_left

_kept = []


def fail(failure):
    raise failure


def hang(pid_file: Path, seconds: float):
    pid_file.write_text(str(os.getpid()))
    allow(seconds)
    time.sleep(3600)


def die(tally: Path, times: int):
    """Kill this worker the first `times` calls."""
    with tally.open("a") as marks:
        marks.write("x")
    if len(tally.read_text()) <= times:
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def compile_for(seconds):
    with global_compiler_lock:
        time.sleep(seconds)
    return seconds_left()


def hoard(size):
    _kept.append(b"x" * size)
    time.sleep(0.05)
    return os.getpid()
