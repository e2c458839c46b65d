"""The order and the limit of a series of prices, under the model price = limit + c × resolution^−order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

_ROUNDING = 1e-13
"""The relative size of a deviation that rounding alone may cause."""
_ORDERS = 0.25, 12.0


class Convergence(NamedTuple):
    """Either is None if the points cannot show it."""

    order: float | None
    limit: float | None


class _Line(NamedTuple):
    """The weighted least-squares fit of prices to resolution^−order."""

    limit: float
    unexplained: float
    """The share of the prices' variance that the fit leaves."""
    mean: float


def noise_floor(reference: float, reference_error: float) -> float:
    """The deviation below which a point says more about the reference, or about rounding, than about its method."""
    return 2 * reference_error + _ROUNDING * abs(reference)


def fit_convergence(
    resolutions: Sequence[int], prices: Sequence[float], reference: float, reference_error: float
) -> Convergence:
    """The order is minus the least-squares slope of log |deviation| on log resolution, over points above the noise.

    The limit is fitted to the prices, not to their deviations.
    """
    rising = np.argsort(resolutions, kind="stable")
    sizes, values = np.asarray(resolutions, float)[rising], np.asarray(prices, float)[rising]
    if sizes[0] == sizes[-1]:
        return Convergence(None, None)
    deviations = np.abs(values - reference)
    clear = deviations > noise_floor(reference, reference_error)
    order = None
    if len(np.unique(sizes[clear])) > 1:
        order = -float(np.polyfit(np.log(sizes[clear] / sizes[0]), np.log(deviations[clear]), 1)[0])
    return Convergence(order, _limit(sizes, values, order, is_settled=not clear[-1]))


def _limit(sizes: Vector, prices: Vector, order: float | None, is_settled: bool) -> float | None:
    finer = slice(-max(4, len(sizes) // 2), None)
    if len(np.unique(sizes[finer])) >= 4:
        line = _best_line(sizes[finer], prices[finer])
        if line.unexplained < 1e-4:
            return line.limit
    if is_settled:
        return float(prices[-1])
    if order is None or order < _ORDERS[0]:
        return None
    # Prices that oscillate show their trend only over the whole range. Their scatter shrinks as their deviation does,
    # so each is weighted by the inverse of its square.
    line = _line(sizes, prices, min(order, _ORDERS[1]), weights=(sizes / sizes[-1]) ** min(2 * order, 8))
    # Extrapolating magnifies scatter, so a trend must stand three standard errors clear of it to be followed.
    has_trend = len(sizes) == 2 or (1 - line.unexplained) * (len(sizes) - 2) > 9 * line.unexplained
    return line.limit if has_trend else line.mean


def _best_line(sizes: Vector, prices: Vector) -> _Line:
    """The fit whose order suits the prices best, found by narrowing a grid; it owes nothing to the reference."""
    low, high = _ORDERS
    for _ in range(8):
        orders = np.linspace(low, high, 13)
        lines = [_line(sizes, prices, order, weights=sizes) for order in orders]
        best = int(np.argmin([line.unexplained for line in lines]))
        low, high = orders[max(best - 1, 0)], orders[min(best + 1, 12)]
    return lines[best]


def _line(sizes: Vector, prices: Vector, order: float, weights: Vector) -> _Line:
    weights = weights / weights.sum()
    terms = (sizes[0] / sizes) ** order
    mean_term, mean = weights @ terms, prices[-1] + weights @ (prices - prices[-1])
    slope = weights @ ((terms - mean_term) * (prices - mean)) / (weights @ (terms - mean_term) ** 2)
    variance = weights @ (prices - mean) ** 2
    residual = weights @ (prices - mean - slope * (terms - mean_term)) ** 2
    return _Line(float(mean - slope * mean_term), float(residual / variance) if variance else 0.0, float(mean))
