"""Fills the disk cache of compiled kernels, so that workers only ever load them."""

import hashlib
import logging
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

import llvmlite.binding
import numba
import numpy as np

import engines
from app.batch import price_row
from app.pool import Pool
from app.problems import Problem, problem_for
from app.settings import Settings
from engines.capabilities import warm_up_requests
from engines.errors import OutOfTime
from engines.limits import DEFAULT_LIMITS
from engines.numerics.jit import cache_folder

_log = logging.getLogger("pricebound")


def is_compiled() -> bool:
    """Whether every kernel of this release is in the cache, for this kind of processor."""
    return _marker().exists()


async def compile_kernels(settings: Settings) -> bool:
    """Price a request of every kind, the commonest first, in one low-priority process. True if none failed."""
    started = monotonic()
    _log.info(
        "compiling kernels, once, in the background; a request that needs one sooner waits for it",
        extra={"fields": {"cache": str(cache_folder())}},
    )
    # A pool of its own, so that jobs do not queue behind it and the compiler's memory is given back at the end.
    async with Pool(settings, standing_by=False) as pool:
        requests = await pool.run(warm_up_requests, lane="background")
        priced = [await _price(pool, request) for request in requests]
    if all(priced):
        with suppress(OSError):
            _marker().touch()
        _log.info("kernels compiled", extra={"fields": {"seconds": round(monotonic() - started, 1)}})
    return all(priced)


async def _price(pool: Pool, request: dict[str, Any]) -> bool:
    try:
        # At its low priority it may take far longer than the request would.
        patient = {**request, "time_limit": 30.0}
        problem = (await pool.run(price_row, patient, DEFAULT_LIMITS, lane="background")).get("problem")
    except (OutOfTime, Problem) as failure:
        problem = problem_for(failure).document()
    if not problem or problem["status"] < 500:  # What is refused needs no kernel.
        return True
    _log.warning("a warm-up request failed", extra={"fields": {"request": request, "problem": problem}})
    return False


def _marker() -> Path:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version_info[:2]}".encode())
    digest.update(
        f"{llvmlite.binding.get_host_cpu_name()} {llvmlite.binding.get_host_cpu_features().flatten()}".encode()
    )
    for source in sorted(Path(engines.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return cache_folder() / f"complete-{digest.hexdigest()[:16]}"
