"""Sequences of rules for the mean of a vector-valued function of several standard normals.

A function is given as `summed(points[dimension, n], weights[n], fineness)`, its weighted sum over the points.
`fineness` rises from 0 with the level, for a function that is itself an integral. Each sequence offers `cost`, the
number of points before its next verdict; `advance`; and `errors`, which bounds any linear function of its `rows`.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from engines.numerics.gauss import hermite
from engines.numerics.inverse_normal import to_normals
from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.sobol import Sobol

Value = Any
"""A float or an array."""
Summed = Callable[[Array, Array, int], Array]
Product = Callable[[tuple[int, ...], int], Array]
"""(nodes along each dimension, fineness) to the sum over that product of Gauss–Hermite rules."""

_BLOCK = 1024
MOST_NODES = 300
_MULTIPLES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 29, 38, 50, 66, 88, 116, 154, 205, 273, 400, 400, 400)
_DOUBLING = (1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 512, 512)
ROUGH = 0.3
"""From this roughness on, the error of a Gauss rule falls erratically."""
_BRISK = 6
"""A function that needs more levels than this has shown itself to be rough."""
_SCRAMBLES = 16
_STANDARD_ERRORS = 4.6
"""Student's t with 15 degrees of freedom passes this 3 times in 10,000."""


class _Ladder:
    """Rules of rising degree, of which the last three are kept in `rows`."""

    statistical = False
    is_rough = False

    def __init__(self) -> None:
        self.rows: list[Array] = []
        self.level = self.points = 0
        self.magnification = 1.0
        """How much more rounding there is than in one value of the function."""

    def unreached(self) -> float:
        """About the share of a value's range that can lie beyond the outermost points."""
        return 0.01 * math.exp(-2.0 * self.level)

    def errors(self, values: Sequence[Value]) -> tuple[Value, Value]:
        """The last value, and its bound."""
        return values[2], self.bound(abs(values[2] - values[1]), abs(values[1] - values[0]))

    def bound(self, last: Value, before: Value) -> Value:
        """The last change, unless the one before suggests that it is small by accident, or that digits are slow."""
        doubtful = (3 * last > before) | (self.is_rough or self.level > _BRISK)
        return last + 0.1 * before + doubtful * (2 * last + 1.5 * before)


@lru_cache(maxsize=64)
def _tensor_block(counts: tuple[int, ...], first: int) -> tuple[Array, Array]:
    places = np.arange(first, min(first + _BLOCK, math.prod(counts)))
    points, weights = np.empty((len(counts), places.size)), np.ones(places.size)
    for dimension, count in enumerate(counts):
        nodes, own = hermite(count)
        places, node = np.divmod(places, count)
        points[dimension] = nodes[node]
        weights *= own[node]
    return points, weights


@lru_cache(maxsize=64)
def product_grid(counts: tuple[int, ...]) -> tuple[IntArray, Array, Array]:
    """The counts, each dimension's nodes in turn, and the points' weights; the first dimension runs fastest."""
    nodes, weights = np.empty(0), np.ones(1)
    for own_nodes, own_weights in map(hermite, counts):
        nodes, weights = np.append(nodes, own_nodes), np.outer(own_weights, weights).ravel()
    return np.array(counts, np.int64), nodes, weights


def product_rule(summed: Summed, counts: tuple[int, ...], fineness: int) -> Array:
    """The product of Gauss–Hermite rules with these numbers of nodes."""
    total = summed(*_tensor_block(counts, 0), fineness)
    for first in range(_BLOCK, math.prod(counts), _BLOCK):
        total += summed(*_tensor_block(counts, first), fineness)
    return total


@lru_cache(maxsize=1024)
def _tensor_plan(
    strides: tuple[int, ...], starts: tuple[int, ...], multiples: tuple[int, ...], done: int
) -> tuple[list[tuple[int, ...]], float]:
    """The rules that it takes to reach the next verdict, and their points in all."""
    planned = [
        tuple(stride * multiples[start + level] for stride, start in zip(strides, starts, strict=True))
        for level in range(done, max(done + 1, 3))
    ]
    fits = max(planned[-1], default=0) <= MOST_NODES and done < len(multiples) - 3
    return planned, sum(map(math.prod, planned)) if fits else math.inf


class TensorRules(_Ladder):
    """Products of Gauss–Hermite rules. Every dimension gains nodes at every level, the rougher ones more.

    `roughness` is r² for a dimension along which the function is about as smooth as Φ(r·z).
    """

    name = "gauss"

    def __init__(self, product: Product, roughness: Sequence[float]) -> None:
        super().__init__()
        self.product = product
        # On Φ(r·z) each node divides the error by 1 + 2/r², so a stride is worth a digit.
        self.strides = tuple([1 if r < 0.5 else round(2.3 / math.log1p(2 / min(r, 1e9))) for r in roughness])
        self.is_rough = max(roughness, default=0.0) >= ROUGH
        # Rules of nearly one size can share an error that swings slowly, so where it is affordable they double.
        self.multiples = _DOUBLING if self.is_rough and len(roughness) <= 2 else _MULTIPLES
        start = 2 if len(roughness) <= 4 else 1
        self.starts = tuple([start if rough > 0.01 else 0 for rough in roughness])
        self._plan()

    def _plan(self) -> None:
        self.planned, self.cost = _tensor_plan(self.strides, self.starts, self.multiples, self.level)

    def advance(self) -> None:
        for counts in self.planned:
            self.rows.append(self.product(counts, self.level))
            self.level += 1
        self.points, self.rows = math.prod(counts), self.rows[-3:]
        self._plan()


@cache
def _hermite_table(levels: int) -> Array:
    table = np.zeros((2, levels + 1, levels + 1))
    for level in range(levels + 1):
        table[:, level, : level + 1] = hermite(level + 1)
    return table


@kernel
def _sparse_block(symbols: IntArray, table: Array, points: Array, weights: Array) -> None:
    """The next points of all product rules whose levels sum to `symbols.size`; level l has l + 1 nodes.

    They match the multisets of that size from two symbols a dimension: a dimension's level is the count of both its
    symbols, and its node the count of the second. `symbols` is the current multiset, sorted, and is moved on.
    """
    size = symbols.size
    for n in range(weights.size):
        level, node, weights[n] = 0, 0, 1.0
        for k in range(size):
            level, node = level + 1, node + symbols[k] % 2
            if k == size - 1 or symbols[k + 1] // 2 != symbols[k] // 2:
                points[symbols[k] // 2, n] = table[0, level, node]
                weights[n] *= table[1, level, node]
                level = node = 0
        k = size - 1
        while k > 0 and symbols[k] == 2 * points.shape[0] - 1:
            k -= 1
        for later in range(size - 1, max(k, 0) - 1, -1):
            symbols[later] = symbols[k] + 1


class SparseRules(_Ladder):
    """Smolyak's (1963) combinations of Gauss–Hermite rules; level l is exact to total degree 2l + 1."""

    name = "sparse_gauss"
    fineness = 3

    def __init__(self, summed: Summed, dimensions: int) -> None:
        super().__init__()
        self.summed, self.dimensions = summed, dimensions
        self.shells: list[Array] = []
        self.cost: float = math.comb(2 * dimensions + 3, 3)

    def _shell(self, level: int) -> Array:
        symbols, count = np.zeros(level, np.int64), math.comb(2 * self.dimensions + level - 1, level)
        total = np.zeros(())
        for first in range(0, count, _BLOCK):
            weights = np.empty(min(_BLOCK, count - first))
            points = np.zeros((self.dimensions, weights.size))
            _sparse_block(symbols, _hermite_table(level), points, weights)
            total = total + self.summed(points, weights, self.fineness)
        self.points += count
        return total

    def advance(self) -> None:
        for level in range(self.level, max(self.level + 1, 4)):
            self.shells.append(self._shell(level))
            factors = [(-1) ** back * math.comb(self.dimensions - 1, back) for back in range(level, -1, -1)]
            self.rows = [*self.rows[-2:], np.array(factors, float) @ np.array(self.shells)]
            self.magnification = sum(abs(f) * math.comb(self.dimensions + m - 1, m) for m, f in enumerate(factors)) / 16
        self.level = len(self.shells)
        self.cost = math.comb(2 * self.dimensions + self.level - 1, self.level)


class SobolRules:
    """Independent scrambles of Sobol points, doubled at each level; `rows` are their means.

    In few dimensions the points are spread wider than the normal and weighted back, which reaches far into the tails.
    """

    name = "sobol"
    fineness = 0
    statistical = True
    magnification = 1.0

    def __init__(self, summed: Summed, dimensions: int) -> None:
        self.summed, self.dimensions = summed, dimensions
        self.scrambles: list[Sobol] = []
        self.rows: list[Array] = []
        self.masses = np.zeros(_SCRAMBLES)
        self.points = 0
        self.cost: float = 128 * _SCRAMBLES

    def advance(self) -> None:
        if not self.scrambles:
            generator = np.random.default_rng(1)
            self.scrambles = [Sobol(self.dimensions, generator) for _ in range(_SCRAMBLES)]
        done, more = self.points // _SCRAMBLES, int(self.cost) // _SCRAMBLES
        points = np.empty((self.dimensions, min(more, _BLOCK)))
        spread = 1 + 0.8 / self.dimensions if self.dimensions <= 4 else 1.0
        self.rows = self.rows or [np.zeros(())] * _SCRAMBLES
        for number, scramble in enumerate(self.scrambles):
            total, weights = self.rows[number] * self.masses[number], np.ones(points.shape[1])
            for first in range(done, done + more, _BLOCK):
                scramble.fill(first, points)
                to_normals(points.reshape(-1))
                if spread > 1:
                    weights = np.exp((1 - spread**2) / 2 * (points**2).sum(axis=0))
                    points *= spread
                total = total + self.summed(points, weights, self.fineness)
                self.masses[number] += weights.sum()
            self.rows[number] = total / self.masses[number]
        self.cost = self.points = (done + more) * _SCRAMBLES

    def unreached(self) -> float:
        """About the share of a value's range that can lie beyond the outermost points."""
        return 0.1 / math.sqrt(self.points) ** 3

    @staticmethod
    def errors(values: Sequence[Value]) -> tuple[Value, Value]:
        """The mean, and a multiple of its standard error."""
        stacked = np.asarray(values)
        return stacked.mean(axis=0), _STANDARD_ERRORS * stacked.std(axis=0, ddof=1) / math.sqrt(_SCRAMBLES)


Rules = TensorRules | SparseRules | SobolRules
