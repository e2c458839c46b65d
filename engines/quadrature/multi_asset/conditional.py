"""Averages a European's conditional value over the factors that are left, by whichever rule gets there first."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines import clock
from engines.numerics.cubature import Rules, SobolRules, SparseRules, Summed, TensorRules, product_grid, product_rule
from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.special import EPSILON
from engines.record import Record
from engines.terms.multi_asset import MultiProblem
from engines.terms.terminal import Terminal

_HEAVY = 1.0
"""Above this variance of a log forward over the outer factors, its mean comes from where plain rules have no points."""
_SMALL_PRODUCT = 4096
_FROM_BENDS = frozenset({"gamma", "vega", "theta"})


class Conditional(Record, frozen=True):
    """An undiscounted value, given outer factors z that multiply forward i by e^(`loadings[i]`·z − ½|`loadings[i]`|²).

    `summed(shifts, weights, fineness, bends)` takes those exponents as `shifts[asset, n]`. It returns weighted sums, in
    one vector, of the value, its k slopes, the k multipliers and, if `bends`, its k² bends.
    """

    loadings: Array
    roughness: list[float]
    """Along each factor, as `TensorRules` takes it; infinite if the value has kinks."""
    summed: Callable[[Array, Array, int, bool], Array]
    scale: float
    """The size of the amounts that make up the value."""
    is_integral: bool = False
    """Whether the value is itself found by quadrature, so that `fineness` matters."""
    product: Callable[[IntArray, Array, Array, bool, float], Array] | None = None
    """A quicker way to `summed` over a small `product_grid`, from that, `bends` and how far off the value may be."""


Conditioner = Callable[[MultiProblem, Terminal], Conditional]


@kernel
def principal_loadings(covariance: Array, scale: float) -> Array:
    """Columns whose outer products sum to `covariance`, largest first, less those that are rounding beside `scale`."""
    variances, directions = np.linalg.eigh(covariance)
    size, kept = variances.size, 0
    while kept < size and variances[size - 1 - kept] > 8 * size * EPSILON * scale:
        kept += 1
    loadings = np.empty((size, kept))
    for i in range(size):
        for j in range(kept):
            loadings[i, j] = directions[i, size - 1 - j] * math.sqrt(variances[size - 1 - j])
    return loadings


@kernel
def _shifts(loadings: Array, points: Array) -> Array:
    out = np.empty((len(loadings), points.shape[1]))
    for i in range(len(loadings)):
        row, variance = out[i], 0.0
        for j in range(len(points)):
            variance += loadings[i, j] ** 2
        for n in range(row.size):
            row[n] = -variance / 2
        for j in range(len(points)):
            loading, own = loadings[i, j], points[j]
            for n in range(row.size):
                row[n] += loading * own[n]
    return out


def plain(conditional: Conditional, bends: bool) -> Summed:
    loadings = conditional.loadings
    return lambda points, weights, fineness: conditional.summed(_shifts(loadings, points), weights, fineness, bends)


def _tilted(conditional: Conditional, bends: bool) -> Summed:
    """Takes each point under the risk-neutral law and under each asset's own, which makes every summand bounded."""
    loadings = conditional.loadings
    tilts = np.vstack([np.zeros(len(loadings)), loadings @ loadings.T])

    def summed(points: Array, weights: Array, fineness: int) -> Array:
        shifts, total = _shifts(loadings, points), np.zeros(())
        for tilt in tilts:
            own = shifts + tilt[:, None]
            total = total + conditional.summed(own, weights / (1 + np.exp(own).sum(axis=0)), fineness, bends)
        return total

    return summed


def _tilted_in_turn(conditional: Conditional, bends: bool) -> Summed:
    """As `_tilted`, for points that are each normal by themselves: one law apiece is then enough."""
    loadings = conditional.loadings
    tilts = np.hstack([loadings @ loadings.T, np.zeros((len(loadings), 1))])

    def summed(points: Array, weights: Array, fineness: int) -> Array:
        laws = np.arange(weights.size) * tilts.shape[1] // weights.size
        shifts, shares = _shifts(loadings, points) + tilts.take(laws, axis=1), np.bincount(laws) / weights.size
        return conditional.summed(shifts, weights / (shares[:-1] @ np.exp(shifts) + shares[-1]), fineness, bends)

    return summed


@kernel
def controlled(row: Array, assets: int) -> float:
    """The value less its slopes times the rule's errors in the forwards (Choi 2018)."""
    value: float = row[0]
    for i in range(1, assets + 1):
        value -= row[i] - row[i] / row[assets + i]
    return value


@kernel
def _change(row: Array, earlier: Array, deviations: Array) -> float:
    """How far two rules differ, here or at forwards a quarter of a deviation away.

    A Gauss rule's error swings with the forwards, so two may agree by accident; their slopes then do not.
    """
    assets = deviations.size
    square = (controlled(row, assets) - controlled(earlier, assets)) ** 2
    for i in range(1, assets + 1):
        square += ((row[i] / row[assets + i] - earlier[i] / earlier[assets + i]) * deviations[i - 1] / 4) ** 2
    return math.sqrt(square)


def _judged(rules: Rules, deviations: Array) -> tuple[float, float]:
    """The value, and the error that the rules' own rows show."""
    if isinstance(rules, SobolRules):
        return rules.errors([controlled(row, deviations.size) for row in rules.rows])
    first, second, third = rules.rows
    seen = rules.bound(_change(third, second, deviations), _change(second, first, deviations))
    return controlled(third, deviations.size), seen


@kernel
def _extents(loadings: Array) -> tuple[float, float]:
    """The largest variance of a log forward, and the largest loading."""
    variance = loading = 0.0
    for i in range(len(loadings)):
        own = 0.0
        for j in range(loadings.shape[1]):
            own, loading = own + loadings[i, j] ** 2, max(loading, abs(loadings[i, j]))
        variance = max(variance, own)
    return variance, loading


def _entrants(conditional: Conditional, bends: bool, slack: float, is_heavy: bool) -> dict[Rules, float]:
    """The sequences worth trying, each with the values of the function that one of its points takes."""
    assets, dimensions = conditional.loadings.shape
    summed, runs = (_tilted if is_heavy else plain)(conditional, bends), assets + 1 if is_heavy else 1

    def product(counts: tuple[int, ...], fineness: int) -> Array:
        if conditional.product and not is_heavy and math.prod(counts) <= _SMALL_PRODUCT:
            return conditional.product(*product_grid(counts), bends, slack)
        return product_rule(summed, counts, fineness)

    entrants: dict[Rules, float] = {TensorRules(product, conditional.roughness): runs}
    if dimensions and is_heavy and assets > 6:
        entrants[SobolRules(_tilted_in_turn(conditional, bends), dimensions)] = 1
    elif dimensions:
        entrants[SobolRules(summed, dimensions)] = runs
    if dimensions > 4 and max(conditional.roughness) < 0.5 and not is_heavy:
        entrants[SparseRules(summed, dimensions)] = 1
    return entrants


class Standing(NamedTuple):
    error: float
    value: float
    unseen: float
    """The part of the error that the rule's own rows cannot show."""


def race(
    conditional: Conditional, deviations: Array, greeks: tuple[str, ...], allowed: float, deadline: float
) -> tuple[Rules, Standing]:
    """Advance whichever sequence is cheapest until one meets the tolerance; that one, or else the best."""
    assets, (variance, loading) = len(conditional.loadings), _extents(conditional.loadings)
    slack = min(allowed / 100, 1e-8 * conditional.scale) if conditional.product and not greeks else 0.0
    entrants = _entrants(conditional, not _FROM_BENDS.isdisjoint(greeks), slack, variance > _HEAVY)
    standings: dict[Rules, Standing] = {}
    rounding, started, spent = 64 * assets * EPSILON * conditional.scale, clock.now(), 0.0
    while entrants:
        # Early on Sobol gives way, since a Gauss rule that is a little dearer is far more accurate.
        rules = min(entrants, key=lambda own: own.cost * entrants[own] * (3 if own.statistical and spent < 1e5 else 1))
        now, cost = clock.now(), rules.cost * entrants[rules]
        if cost == math.inf or (standings and now + 1.3 * (now - started) * cost / spent > deadline):
            del entrants[rules]
            continue
        spent += cost
        rules.advance()
        value, seen = _judged(rules, deviations)
        floor = rounding * rules.magnification
        unseen = floor + slack
        # A Gauss rule's changes show its tail too, unless the whole value is in that tail.
        if rules.statistical or seen >= abs(value) / 5:
            unseen += conditional.scale * min(loading, 1.0) * rules.unreached()
        standing = standings[rules] = Standing(float(seen + unseen), float(value), unseen)
        if standing.error <= allowed or standing.error < 2 * rounding:
            return rules, standing
        if standing.error < 2 * floor:
            del entrants[rules]
    return min(standings.items(), key=lambda entry: entry[1])
