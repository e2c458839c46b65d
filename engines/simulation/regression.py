"""Least squares on polynomials of a path's features: the estimate of what going on is worth (Longstaff–Schwartz)."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel

_CHUNK = 4096
_BATCH = 128


@cache
def recurrence(basis: str, degree: int) -> Array:
    """Rows (a, b, c) with Pₙ₊₁ = (a·x + b)·Pₙ − c·Pₙ₋₁, for x in [−1, 1] mapped to where the family is well scaled."""
    n, one = np.arange(degree, dtype=float), np.ones(degree)
    columns = {
        "monomial": (one, 0 * one, 0 * one),
        "chebyshev": (one + (n > 0), 0 * one, one),
        "hermite": (3 * one, 0 * one, n),  # In 3x.
        "laguerre": (-4 / (n + 1), (2 * n - 3) / (n + 1), n / (n + 1)),  # In 4(x + 1).
    }
    return np.column_stack(columns[basis])


@cache
def terms_of(features: int, degree: int) -> IntArray:
    """Each term as three rows of the table of polynomials, where row 0 is 1 and feature f's nth is f × degree + n.

    The first two features enter to the full degree and the third to one less; any other to second order, alone and
    with the first.
    """
    limits = [degree + 1 if features > f else 1 for f in range(3)]
    powers = [p for p in product(*map(range, limits)) if sum(p) <= (max(degree - 1, 1) if p[2] else degree)]
    terms = [[f * degree + n if n else 0 for f, n in enumerate(p)] for p in powers]
    for f in range(3, features):
        terms += [[f * degree + 1, 0, 0], *([[f * degree + 2, 0, 0], [f * degree + 1, 1, 0]] if degree > 1 else [])]
    return np.array(terms, np.int64)


@kernel
def _combine(features: Array, ranges: Array, steps: Array, terms: IntArray, weights: Array, out: Array) -> None:
    """Term t at each path goes to `out[t]`; or, if there are `weights`, the weighted sum goes to `out[0]`."""
    degree = steps.shape[0]
    table = np.ones((features.shape[0] * degree + 1, _BATCH))
    scaled = np.empty(_BATCH)
    for first in range(0, features.shape[1], _BATCH):
        size = min(_BATCH, features.shape[1] - first)
        for f in range(features.shape[0]):
            values, centre, scale = features[f, first:], ranges[0, f], ranges[1, f]
            for i in range(size):
                scaled[i] = min(max((values[i] - centre) * scale, -1.0), 1.0)
            for n in range(degree):
                row = f * degree + n
                new, last, before = table[row + 1], table[row if n else 0], table[row - 1 if n > 1 else 0]
                a, b, c = steps[n, 0], steps[n, 1], steps[n, 2] if n else 0.0
                for i in range(size):
                    new[i] = (a * scaled[i] + b) * last[i] - c * before[i]
        for t in range(terms.shape[0]):
            one, two, three = table[terms[t, 0]], table[terms[t, 1]], table[terms[t, 2]]
            target, weight = (out[0, first:], weights[t]) if weights.size else (out[t, first:], 1.0)
            for i in range(size):
                target[i] += weight * one[i] * two[i] * three[i]


@dataclass(frozen=True)
class Fit:
    """A polynomial in the features, held level outside the range that it was fitted on."""

    ranges: Array
    steps: Array
    terms: IntArray
    weights: Array

    def __call__(self, features: Array) -> Array:
        out = np.zeros((1, features.shape[1]))
        _combine(np.ascontiguousarray(features), self.ranges, self.steps, self.terms, self.weights, out)
        fitted: Array = out[0]
        return fitted


def fit(features: Array, targets: Array, basis: str, degree: int, noise: Array | None = None) -> Fit:
    """Least squares of `targets[path]` on `features[feature, path]`.

    `noise[row, path]` has mean 0 whatever the features. Regressing on it too soaks up much of the targets' scatter.
    """
    low, high = features.min(axis=1), features.max(axis=1)
    ranges = np.array([(low + high) / 2, 2 / np.where(high - low > 1e-12, high - low, np.inf)])
    steps, terms = recurrence(basis, degree), terms_of(len(features), degree)
    width = len(terms) + (0 if noise is None else len(noise))
    moments = np.zeros((width + 1, width + 1))
    for first in range(0, targets.size, _CHUNK):
        part = slice(first, first + _CHUNK)
        rows = np.zeros((width + 1, targets[part].size))
        _combine(np.ascontiguousarray(features[:, part]), ranges, steps, terms, np.empty(0), rows)
        rows[-1] = targets[part]
        if noise is not None:
            rows[len(terms) : -1] = noise[:, part]
        moments += rows @ rows.T
    sizes = np.sqrt(np.diag(moments)[:-1]) + 1e-150
    solution = np.linalg.lstsq(moments[:-1, :-1] / np.outer(sizes, sizes), moments[:-1, -1] / sizes, 1e-13)[0]
    return Fit(ranges, steps, terms, (solution / sizes)[: len(terms)])


@dataclass(frozen=True)
class Zoomed:
    """A fit, and a second one on the paths where the first was within `band` of zero: only the sign is needed."""

    wide: Fit
    band: float
    near: Fit

    def __call__(self, features: Array) -> Array:
        fitted = self.wide(features)
        close = np.flatnonzero(np.abs(fitted) <= self.band)
        fitted[close] = self.near(features.take(close, axis=1))
        return fitted


def zoomed_fit(features: Array, targets: Array, basis: str, degree: int, noise: Array | None = None) -> Fit | Zoomed:
    """`fit`, refined near its zeros if there are paths enough."""
    wide = fit(features, targets, basis, degree, noise)
    if targets.size < 200 * len(wide.terms):
        return wide
    distances = np.abs(wide(features))
    band = float(np.median(distances[:4096]))
    close = np.flatnonzero(distances <= band)
    return Zoomed(
        wide, band, fit(features[:, close], targets[close], basis, degree, noise if noise is None else noise[:, close])
    )
