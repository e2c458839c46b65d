"""A function of one variable held as a polynomial on each of a row of panels, known by its values at nine nodes.

Both ends of a panel are nodes. With interior nodes alone, a step much shorter than a panel would carry nothing across
its edges.
"""

from typing import cast

import numpy as np

from engines.numerics.jit import Array, borrowing, inline, kernel

ZERO = cast(int, np.int64(0))
"""Starts a count. Numba would compile each kernel that is passed a literal 0 a second time."""

NODES = 9
PLACES, WEIGHTS, FIT = 0, 1, 2
"""The rows of a rule: its nodes on [−1, 1], their weights, then for each node the powers of its Lagrange polynomial."""


def _rule(places: Array, weights: Array) -> Array:
    return np.vstack([places, 2 * weights / weights.sum(), np.linalg.inv(np.vander(places, increasing=True)).T])


def _gauss_lobatto() -> Array:
    legendre = np.polynomial.Legendre.basis(NODES - 1)
    places = np.concatenate([[-1.0], legendre.deriv().roots(), [1.0]])
    places = (places - places[::-1]) / 2
    return _rule(places, legendre(places) ** -2.0)


RULES = {
    "gauss": _gauss_lobatto(),
    "simpson": _rule(np.linspace(-1, 1, NODES), np.array([1.0, 4, 2, 4, 2, 4, 2, 4, 1])),
    "trapezoid": _rule(np.linspace(-1, 1, NODES), np.array([1.0, 2, 2, 2, 2, 2, 2, 2, 1])),
}


@borrowing
@inline
def place_nodes(rule: Array, edges: Array, count: int, inset: float, nodes: Array) -> None:
    """The nodes of `count` panels. End nodes are moved `inset` inwards, to read one side of a jump."""
    for panel in range(count):
        middle, half = 0.5 * (edges[panel + 1] + edges[panel]), 0.5 * (edges[panel + 1] - edges[panel])
        for j in range(NODES):
            nodes[panel * NODES + j] = middle + half * rule[PLACES, j]
        nodes[panel * NODES] += min(inset, 0.1 * half)
        nodes[panel * NODES + NODES - 1] -= min(inset, 0.1 * half)


@borrowing
@inline
def fit(rule: Array, values: Array, panel: int) -> tuple[float, ...]:
    """One panel's polynomial on [−1, 1], lowest power first. A constant is fitted exactly."""
    middle = values[panel * NODES + NODES // 2]
    c1 = c2 = c3 = c4 = c5 = c6 = c7 = c8 = 0.0
    for j in range(NODES // 2):
        left, right = values[panel * NODES + j] - middle, values[panel * NODES + NODES - 1 - j] - middle
        odd, even, row = left - right, left + right, FIT + j
        c1, c3, c5, c7 = (
            c1 + odd * rule[row, 1],
            c3 + odd * rule[row, 3],
            c5 + odd * rule[row, 5],
            c7 + odd * rule[row, 7],
        )
        c2, c4, c6, c8 = (
            c2 + even * rule[row, 2],
            c4 + even * rule[row, 4],
            c6 + even * rule[row, 6],
            c8 + even * rule[row, 8],
        )
    return middle, c1, c2, c3, c4, c5, c6, c7, c8


@borrowing
@inline
def value_and_slope(powers: tuple[float, ...], place: float) -> tuple[float, float]:
    """A fitted polynomial and its derivative at a `place` in [−1, 1]."""
    value, slope = powers[NODES - 1], 0.0
    for k in range(NODES - 2, -1, -1):
        value, slope = value * place + powers[k], slope * place + value
    return value, slope


@borrowing
@inline
def end_derivatives(powers: tuple[float, ...], side: float) -> tuple[float, float]:
    """The first and second derivatives of a fitted polynomial at −1 or +1."""
    slope = curvature = 0.0
    for k in range(1, NODES):
        slope += k * powers[k] * (1.0 if k & 1 else side)
        curvature += k * (k - 1) * powers[k] * (side if k & 1 else 1.0)
    return slope, curvature


@borrowing
@inline
def end_slope(rule: Array, edges: Array, values: Array, panel: int, side: float) -> float:
    """The derivative at a panel's left (`side` −1) or right (+1) end."""
    slope: float = end_derivatives(fit(rule, values, panel), side)[0] * 2 / (edges[panel + 1] - edges[panel])
    return slope


@borrowing
@kernel
def resample(
    rule: Array, edges: Array, count: int, values: Array, new_edges: Array, new_count: int, out: Array
) -> None:
    """The same function at the nodes of other panels over the same range."""
    old = 0
    for panel in range(new_count):
        left, right = new_edges[panel], new_edges[panel + 1]
        while old < count - 1 and edges[old + 1] <= left:
            old += 1
        if edges[old] == left and edges[old + 1] == right:
            for j in range(NODES):
                out[panel * NODES + j] = values[old * NODES + j]
            continue
        powers = fit(rule, values, old)
        for j in range(NODES):
            node = min(left + 0.5 * (right - left) * (1 + rule[PLACES, j]), right)
            while old < count - 1 and edges[old + 1] < node:
                old += 1
                powers = fit(rule, values, old)
            place = (2 * node - edges[old] - edges[old + 1]) / (edges[old + 1] - edges[old])
            out[panel * NODES + j] = value_and_slope(powers, place)[0]
