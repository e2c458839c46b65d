"""Gauss rules, computed once. The arrays are shared: do not write to them."""

from functools import cache

import numpy as np

from engines.numerics.jit import Array


@cache
def legendre(points: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


@cache
def hermite(points: int) -> tuple[Array, Array]:
    """Nodes and weights for an expectation over a standard normal variable; at most 300 points."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()
