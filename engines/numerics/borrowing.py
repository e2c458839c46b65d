"""Spares a kernel the counting of references to its arrays."""

from typing import Any, cast

from engines.numerics.jit import Function


def borrowing(compiled: Function) -> Function:
    """Goes above `kernel` or `inline`, on a function that creates no array and returns none.

    Numba counts each array argument with an atomic instruction, and cannot drop the count from a function that
    branches. In one that is called for every node or every step, that costs more than the arithmetic.
    """
    cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled
