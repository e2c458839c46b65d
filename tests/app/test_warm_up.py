"""The cache is marked complete only when every warm-up request has run."""

import asyncio

from app import warm_up
from app.settings import Settings
from tests.app.european import european
from tests.app.pool import tasks


class Fatal:
    """A value that fails the call that carries it: it unpickles as an error."""

    def __reduce__(self):
        return tasks.fail, (RuntimeError("a kernel did not compile"),)


def compile_for(requests, monkeypatch, folder):
    run = warm_up.Pool.run

    async def run_with_these_requests(pool, function, *arguments, **options):
        return requests if function is warm_up.warm_up_requests else await run(pool, function, *arguments, **options)

    monkeypatch.setattr(warm_up.Pool, "run", run_with_these_requests)
    monkeypatch.setattr(warm_up, "cache_folder", lambda: folder)
    assert not warm_up.is_compiled()
    return asyncio.run(warm_up.compile_kernels(Settings()))


def test_a_full_run_is_remembered_even_if_some_requests_are_refused(monkeypatch, tmp_path):
    assert compile_for([european(), european(-1)], monkeypatch, tmp_path)
    assert warm_up.is_compiled()


def test_a_run_with_a_failure_is_tried_again_at_the_next_start(monkeypatch, tmp_path):
    assert not compile_for([european(id=Fatal()), european()], monkeypatch, tmp_path)
    assert not warm_up.is_compiled()
