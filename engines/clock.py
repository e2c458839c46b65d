"""A clock that stands still while Numba compiles or loads a kernel, so that compiling is never charged to a request."""

import threading
from collections.abc import Callable
from time import perf_counter

from numba.core import event


class _Pauses(threading.local):
    depth = 0
    since = 0.0
    total = 0.0


_pauses = _Pauses()
_watchers: list[Callable[[bool], None]] = []


def now() -> float:
    """Seconds from an arbitrary origin, compile time left out. Only differences within one thread mean anything."""
    return perf_counter() - _pauses.total


def watch_compiling(watcher: Callable[[bool], None]) -> None:
    """Call `watcher(True)` whenever compiling starts and `watcher(False)` when it ends."""
    _watchers.append(watcher)


class _CompilerListener(event.Listener):  # type: ignore[misc]
    # The compiler lock is re-entrant and is held for reads of the disk cache too.

    def on_start(self, event: object) -> None:
        _pauses.depth += 1
        if _pauses.depth == 1:
            _pauses.since = perf_counter()
            for watcher in _watchers:
                watcher(True)

    def on_end(self, event: object) -> None:
        _pauses.depth -= 1
        if _pauses.depth == 0:
            for watcher in _watchers:
                watcher(False)
            _pauses.total += perf_counter() - _pauses.since


event.register("numba:compiler_lock", _CompilerListener())
