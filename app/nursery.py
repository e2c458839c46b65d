"""The process that workers are forked from. It has the engines loaded, so a new worker is ready in milliseconds.

Nothing heavy is imported here: a command starts the nursery first, and the two then load side by side.
"""

import multiprocessing
import os
import signal
import sys
from multiprocessing import forkserver, resource_tracker

CONTEXT = multiprocessing.get_context("forkserver")


def start_nursery() -> None:
    """Start it unless it is running, and do not wait for it."""
    # One thread each, as the pool is the parallelism.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # It must import what this process would, and not some `app` that lies in the current folder.
    os.environ["PYTHONSAFEPATH"] = "1"
    os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(os.path.abspath(folder) for folder in sys.path))
    CONTEXT.set_forkserver_preload(["app.pool.preload"])
    # It inherits the blocked signal, so Ctrl-C cannot break into its imports. Starting the tracker would unblock it.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        forkserver.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
