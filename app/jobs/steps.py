"""What the steps of a workflow do: fetch some of a job, compute it in the pool, and store the outcome."""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

from app.jobs import metrics, progress, work
from app.jobs.database import Database
from app.jobs.progress import Task
from app.json_text import dump_json
from app.pool import Pool, WorkerDied
from app.problems import Problem, problem_for
from app.settings import Settings
from engines.errors import OutOfTime, Refusal

Value = TypeVar("Value")

# The pool itself repeats a call whose worker died, so each try costs two workers.
_TRIES = 2
_GIVEN_UP = "Computing this killed its worker each time that it was tried, so it was given up."


class Steps:
    """Made on the pool's event loop, and used from the one that DBOS runs in a thread of its own."""

    def __init__(self, database: Database, pool: Pool, settings: Settings) -> None:
        self._database = database
        self._pool = pool
        self._pool_loop = asyncio.get_running_loop()
        self._settings = settings

    async def prepare(self, job: int) -> list[tuple[int, int]]:
        """Complete the job's setup if need be, and return the pieces that are left to compute."""
        task = await self._database.insist(progress.task, job)
        if task and not task.is_prepared:
            try:
                setup = await self._in_worker(_TRIES, work.prepare, task)
                await self._database.insist(progress.record_setup, job, setup)
            except Problem as problem:
                await self._database.insist(progress.record_failure, job, dump_json(problem.document()).decode())
        return await self._database.insist(progress.pieces_left, job)

    async def compute(self, job: int, first: int, end: int) -> int | None:
        """Give an outcome to as many items from `first` as fit in a slice, and say how many. None if the job is over.

        That is 0 if several items were tried and the worker was lost, since any of them may be at fault.
        """
        task = await self._database.insist(progress.task, job, first, end)
        if task is None or not task.items:
            return None
        is_alone = len(task.items) == 1
        try:
            done = await self._in_worker(_TRIES if is_alone else 1, work.compute, task, task.items, task.seconds_left)
        except Problem as problem:
            if not is_alone:
                return 0
            done = work.give_up(task.kind, task.setup, task.items[0], problem.document())
        added = await self._database.insist(progress.record, job, first, done)
        if added:
            metrics.ITEMS.labels(task.kind, "priced").inc(done.have_failed.count(False))
            metrics.ITEMS.labels(task.kind, "failed").inc(done.have_failed.count(True))
        return None if added is None else len(done.outcomes)

    async def _in_worker(self, tries: int, function: Callable[..., Value], task: Task, *arguments: Any) -> Value:
        """Raises a Problem if the work is at fault. Cancelling this kills the worker."""
        arguments = task.kind, task.setup, *arguments, self._settings
        while tries:
            call = self._pool.run(function, *arguments, seconds=self._settings.max_time_limit, lane="background")
            try:
                return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(call, self._pool_loop))
            except WorkerDied:
                tries -= 1
            except (Refusal, OutOfTime, Problem) as failure:
                if (problem := problem_for(failure)).status != 503:
                    raise problem from None
                await asyncio.sleep(1)  # No worker could be started.
        raise Problem(500, _GIVEN_UP)
