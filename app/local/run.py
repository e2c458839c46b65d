"""Runs a planned job on a pool of its own, and tells the user how it is going."""

import asyncio
import logging
import math
import signal
import sys
from collections import deque
from collections.abc import Iterable
from itertools import islice
from time import monotonic
from typing import NamedTuple

from rich import progress
from rich.console import Console

from app.jobs import work
from app.pool import Pool
from app.problems import Problem, problem_for
from app.settings import Settings
from app.warm_up import is_compiled
from engines.errors import OutOfTime

_MOST_ITEMS_A_SLICE = 1000
_SLICES_A_WORKER = 4
_ROWS_A_CHUNK = 10_000
# Loading a kernel from the cache stops the pool's clock as well, but not for this long.
_COMPILING_SECONDS = 1.5
_COMPILING = "pricebound: compiling kernels, which is done once; `pricebound compile` does them all ahead of time"


class Work(NamedTuple):
    """A job as its kind has planned it. The setup and the items are JSON."""

    kind: str
    setup: str
    total: int
    items: Iterable[str]
    """Drawn on as workers need them, so that reading and pricing overlap."""
    is_prepared: bool = True
    time_limit: float | None = None
    needs_table: bool = False
    """Have the workers write the CSV too, which for a large book is a good part of the work."""


class Done(NamedTuple):
    """The completed setup and each item's outcome, as JSON."""

    setup: str
    outcomes: list[str]
    failures: int
    table: list[bytes]
    """The CSV in chunks, if it was needed."""


def run_here(job: Work, settings: Settings, unit: str) -> Done:
    """Compute every item. `unit` is what the progress bar calls them. Raises if the job cannot be prepared."""
    settings = settings.model_copy(update={"workers": max(1, min(settings.workers, job.total))})
    # A lost worker shows in its item's problem; the pool's log line would only puzzle.
    logging.getLogger("pricebound.pool").setLevel(logging.ERROR)
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn(f"{{task.completed:,}}/{{task.total:,}} {unit}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    with progress.Progress(*columns, console=console, transient=True, disable=not sys.stderr.isatty()) as bar:
        return asyncio.run(_Run(job, settings, bar).finish())


class _Run:
    """The state of one job, which a task for each worker draws on."""

    def __init__(self, job: Work, settings: Settings, bar: progress.Progress) -> None:
        self._job = job
        self._settings = settings
        self._pool = Pool(settings)
        self._bar = bar
        self._task = bar.add_task("pricing" if job.is_prepared else "finding the reference", total=job.total)
        self._pending = deque(range(job.total))
        self._outcomes = [""] * job.total
        self._failures = 0
        self._unread = iter(job.items)
        self._items: list[str] = []

    async def finish(self) -> Done:
        async with self._pool:
            watcher = asyncio.create_task(self._watch_compiling())
            try:
                return await self._compute()
            except asyncio.CancelledError:
                # Ctrl-C. Closing the pool can take a moment, and a second one is to end that without a traceback.
                self._bar.stop()
                signal.signal(signal.SIGINT, signal.SIG_DFL)
                raise
            finally:
                watcher.cancel()

    async def _compute(self) -> Done:
        setup = self._job.setup
        if not self._job.is_prepared:
            setup = await self._pool.run(work.prepare, self._job.kind, setup, self._settings)
            self._bar.update(self._task, description="pricing")
        deadline = self._pool.now() + (self._job.time_limit or math.inf)
        await asyncio.gather(*(self._work(setup, deadline) for _ in range(self._pool.size)))
        table, pool = [], self._pool
        for start in range(0, len(self._outcomes) if self._job.needs_table else 0, _ROWS_A_CHUNK):
            outcomes = self._outcomes[start : start + _ROWS_A_CHUNK]
            table.append(await work.table_by_parts(pool.run, pool.size, self._job.kind, setup, outcomes, start == 0))
        return Done(setup, self._outcomes, self._failures, table)

    async def _work(self, setup: str, deadline: float) -> None:
        # A lost worker takes its whole slice with it; those items then go singly, so that only the culprit fails.
        kind, singly = self._job.kind, 0
        while self._pending:
            share = math.ceil(len(self._pending) / (_SLICES_A_WORKER * self._pool.size))
            indices = [self._pending.popleft() for _ in range(1 if singly else min(share, _MOST_ITEMS_A_SLICE))]
            self._items += islice(self._unread, max(0, max(indices) + 1 - len(self._items)))
            items, singly = [self._items[index] for index in indices], max(0, singly - 1)
            try:
                done = await self._pool.run(
                    work.compute, kind, setup, items, deadline - self._pool.now(), self._settings
                )
            except (OutOfTime, Problem) as failure:
                if len(items) > 1:
                    done, singly = work.Slice([], []), len(items)
                else:
                    done, singly = work.give_up(kind, setup, items[0], problem_for(failure).document()), 0
            for index, outcome in zip(indices, done.outcomes, strict=False):
                self._outcomes[index] = outcome
            self._pending.extendleft(reversed(indices[len(done.outcomes) :]))
            self._failures += sum(done.have_failed)
            self._bar.advance(self._task, len(done.outcomes))

    async def _watch_compiling(self) -> None:
        """Speak up once the pool's clock has stood still for a while, as it does while a worker compiles."""
        while True:
            started, on_its_clock = monotonic(), self._pool.now()
            await asyncio.sleep(_COMPILING_SECONDS)
            if self._pool.now() - on_its_clock < 0.2 * (monotonic() - started) and not is_compiled():
                self._bar.console.print(_COMPILING)
                return
