"""The `pricebound` command with a gate before its engines, so that a test decides what is slow and what is fatal.

A method whose `steps` the gate holds waits until it is released, and one of FATAL steps kills its worker. No test then
needs an engine to take any particular time.
"""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

FATAL = 666


class Gate:
    """The gate of one process and its workers. Its state is the files in `folder`, which it makes."""

    def __init__(self, folder: Path, held: Iterable[int] = ()) -> None:
        folder.mkdir()
        self.command = [sys.executable, "-m", "tests.gate"]
        self.env = {"GATE": str(folder)}
        self._folder = folder
        self.hold(held)

    def hold(self, held: Iterable[int]) -> None:
        """Make methods with these step counts wait."""
        for steps in held:
            (self._folder / f"held-{steps}").touch()

    def release(self) -> None:
        """Let everything through."""
        for path in self._folder.glob("held-*"):
            path.unlink()

    def waiting(self) -> list[psutil.Process]:
        """The live workers that are held just now."""
        found = []
        for path in self._folder.glob("waiting-*"):
            _, steps, pid = path.name.split("-")
            with suppress(psutil.NoSuchProcess):
                worker = psutil.Process(int(pid))
                if (self._folder / f"held-{steps}").exists() and worker.status() != psutil.STATUS_ZOMBIE:
                    found.append(worker)
        return found


def _gated(solve: Callable[..., Any], folder: Path) -> Callable[..., Any]:
    def solve_when_released(problem: Any, method: Any, *others: Any) -> Any:
        steps = getattr(method, "steps", None)
        if steps == FATAL:
            os.kill(os.getpid(), signal.SIGKILL)
        held, waiting = folder / f"held-{steps}", folder / f"waiting-{steps}-{os.getpid()}"
        if held.exists():
            waiting.touch()
            while held.exists():
                time.sleep(0.02)
            waiting.unlink()
        return solve(problem, method, *others)

    return solve_when_released


if __name__ == "__main__":
    from app.cli import main

    sys.exit(main())
elif __name__ == "__mp_main__":  # The name under which a new worker runs its parent's main module.
    from engines import dispatch

    dispatch.solve = _gated(dispatch.solve, Path(os.environ["GATE"]))
