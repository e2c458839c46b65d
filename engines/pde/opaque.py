"""Passing a constant to a kernel without compiling it again."""

from engines.numerics.jit import inline


@inline
def opaque(number: int) -> int:
    """The same number, but not a literal: Numba compiles a kernel afresh for each literal that it is called with."""
    return number + 0
