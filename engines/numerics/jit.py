"""The decorators that compile kernels, and the disk cache behind them.

Numba's own cache misses an edit to a callee in another file. Here each module's kernels are filed under a fingerprint
of its source, of the constants it imports and of the modules whose kernels it imports. The path of the installation
plays no part, so a moved or reinstalled copy finds its kernels again.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, config
from numpy.typing import NDArray
from platformdirs import user_cache_path

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_SAFE_MATH = {"contract"}
_SUMMING_MATH = {"contract", "reassoc", "nsz"}


@cache
def cache_folder() -> Path:
    """Where compiled kernels live: PRICEBOUND_CACHE_DIR, else the user's cache folder, else a temporary one."""
    folder = Path(os.environ.get("PRICEBOUND_CACHE_DIR") or user_cache_path("pricebound", appauthor=False))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        if not (folder.is_dir() and any(folder.iterdir())):
            return Path(tempfile.mkdtemp(prefix="pricebound-"))
    return folder


@cache
def fingerprint(module_name: str) -> str:
    """A hash of all that the module's kernels can depend on. Its imports must stand above its first kernel."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for file in (__file__, module.__file__):
        digest.update(Path(str(file)).read_bytes())
    for name, value in sorted(vars(module).items()):
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        if isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif isinstance(value, (int, float)):
            digest.update(f"{name}={value!r}".encode())
        elif _is_compiled(value) and str(home).startswith("engines.") and home != module_name:
            digest.update(fingerprint(str(home)).encode())
    return digest.hexdigest()[:16]


def _is_compiled(value: object) -> bool:
    """Whether a kernel could use this: another kernel, an intrinsic, or a module of kernels."""
    if isinstance(value, ModuleType):
        return any(type(member).__module__.startswith("numba.") for member in vars(value).values())
    return type(value).__module__.startswith("numba.")


class FingerprintLocator(caching._CacheLocator):  # type: ignore[misc]
    """Tells Numba where one kernel's machine code is filed."""

    def __init__(self, function: Any) -> None:
        self._module = function.__module__
        self._py_file = function.__code__.co_filename

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "FingerprintLocator":
        return cls(py_func)

    def get_cache_path(self) -> str:
        return str(cache_folder() / f"{self._module}-{fingerprint(self._module)}")

    def get_source_stamp(self) -> str:
        return fingerprint(self._module)

    def get_disambiguator(self) -> str:
        return "0"


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """On a full or read-only disk a kernel is compiled and used, but not kept."""

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _compile(function: Function, **options: Any) -> Function:
    # The locator is read when a function is decorated; putting it back leaves the host program's own kernels alone.
    theirs = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = f"{__name__}.FingerprintLocator"
    try:
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        compiled._cache = _ForgivingCache(function)
        return cast(Function, compiled)
    finally:
        config.CACHE_LOCATOR_CLASSES = theirs


def kernel(function: Function) -> Function:
    """Compile on first call. Multiplies and adds may fuse; otherwise IEEE rules hold, infinities and NaN included."""
    return _compile(function, fastmath=_SAFE_MATH)


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, which is what lets a dot product use vector instructions."""
    return _compile(function, fastmath=_SUMMING_MATH)


def inline(function: Function) -> Function:
    """As `kernel`, for a small function that LLVM must inline so that the caller's loop can vectorise."""
    return _compile(function, fastmath=_SAFE_MATH, forceinline=True)


def borrowing(compiled: Function) -> Function:
    """Goes above `kernel` or `inline`, on a function that creates no array and returns none.

    Numba counts each array argument with an atomic instruction, and cannot drop the count from a function that
    branches. In one that is called for every node or every step, that costs more than the arithmetic.
    """
    cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled
