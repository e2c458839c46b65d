"""The pool, with real processes."""

import asyncio
import math
import os

import psutil
import pytest

from app.pool import Pool, WorkerDied
from app.problems import Problem
from app.settings import MEGABYTE, Settings
from engines.errors import OutOfTime, Refusal
from tests.app.pool import tasks
from tests.service import wait_for

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def pool():
    async with Pool(Settings(workers=1, max_queue=1)) as running:
        yield running


async def occupy(pool, pid_file, **options):
    """A call that never ends, and the process that it holds."""
    call = asyncio.create_task(pool.run(tasks.hang, pid_file, math.inf, **options))
    pid = await asyncio.to_thread(wait_for, lambda: pid_file.exists() and pid_file.read_text())
    return call, psutil.Process(int(pid))


async def until_gone(process):
    await asyncio.to_thread(wait_for, lambda: not process.is_running())


async def test_a_worker_is_another_process_and_is_kept(pool):
    assert await pool.run(os.getpid) == await pool.run(os.getpid) != os.getpid()


async def test_large_values_cross_whole(pool):
    text = os.urandom(5 * MEGABYTE)
    assert await pool.run(bytes.swapcase, text) == text.swapcase()


async def test_expected_failures_come_back_as_they_are(pool):
    with pytest.raises(Refusal) as refusal:
        await pool.run(tasks.fail, Refusal("/a", "is wrong", [("/b", "too")]))
    assert refusal.value.errors == [("/a", "is wrong"), ("/b", "too")]
    with pytest.raises(Problem) as problem:
        await pool.run(tasks.fail, Problem(409, "clash"))
    assert (problem.value.status, problem.value.detail) == (409, "clash")


async def test_a_bug_is_a_500_that_tells_nothing_of_it(pool):
    with pytest.raises(Problem) as problem:
        await pool.run(tasks.fail, KeyError("innards"))
    assert problem.value.status == 500
    assert "innards" not in problem.value.detail


async def test_a_call_that_overruns_is_killed_and_its_worker_replaced(pool, tmp_path):
    with pytest.raises(OutOfTime):
        await pool.run(tasks.hang, tmp_path / "pid", 0.1)
    await asyncio.to_thread(wait_for, lambda: not psutil.pid_exists(int((tmp_path / "pid").read_text())))
    assert await pool.run(abs, -1) == 1


async def test_cancelling_kills_the_worker_and_frees_its_place(pool, tmp_path):
    call, worker = await occupy(pool, tmp_path / "pid")
    call.cancel()
    await until_gone(worker)
    assert await pool.run(abs, -1) == 1


async def test_a_call_is_repeated_once_when_its_worker_dies(pool, tmp_path):
    assert await pool.run(tasks.die, tmp_path / "once", 1) == "survived"
    with pytest.raises(WorkerDied):
        await pool.run(tasks.die, tmp_path / "always", 100)
    assert (tmp_path / "always").read_text() == "xx"
    assert await pool.run(abs, -1) == 1


async def test_compiling_is_charged_neither_to_the_call_nor_to_those_behind_it(pool):
    await pool.run(tasks.compile_for, 0)
    left, behind = await asyncio.gather(pool.run(tasks.compile_for, 5, seconds=4), pool.run(abs, -1, seconds=4))
    assert left > 0
    assert behind == 1


async def test_the_queue_is_bounded_and_waiting_uses_up_the_time(pool, tmp_path):
    call, _ = await occupy(pool, tmp_path / "pid")
    pool.admit("request")
    waiting = asyncio.create_task(pool.run(abs, -1, seconds=0.1))
    await asyncio.sleep(0)
    with pytest.raises(Problem, match="overloaded"):
        pool.admit("request")
    with pytest.raises(OutOfTime, match="waited"):
        await waiting
    pool.admit("request")
    call.cancel()


async def test_a_cancelled_waiter_gives_its_turn_to_the_next(pool, tmp_path):
    call, _ = await occupy(pool, tmp_path / "pid")
    first, second = (asyncio.create_task(pool.run(abs, number)) for number in (-1, -2))
    await asyncio.sleep(0)
    call.cancel()
    await asyncio.sleep(0)
    first.cancel()
    assert await second == 2


async def test_requests_pass_full_batch_and_background_lanes(pool, tmp_path):
    batch, _ = await occupy(pool, tmp_path / "batch", lane="batch")
    background, worker = await occupy(pool, tmp_path / "background", lane="background")
    assert worker.nice() > os.nice(0)
    assert await pool.run(os.nice, 0) == os.nice(0)
    batch.cancel()
    background.cancel()


async def test_a_worker_that_grew_too_large_is_replaced(pool):
    small = await pool.run(tasks.hoard, 1)
    assert await pool.run(tasks.hoard, 400 * MEGABYTE) == small
    assert await pool.run(os.getpid) != small


async def test_closing_leaves_no_worker(tmp_path):
    async with Pool(Settings(workers=1)) as pool:
        call, worker = await occupy(pool, tmp_path / "pid")
    with pytest.raises(Problem):
        await call
    await until_gone(worker)
