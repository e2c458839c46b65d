"""A quicker sum over a product rule, for a basket of long positions whose price alone is wanted, and not to rounding.

Two series replace the exponential and the normal distribution that `basket_kernel` takes for each asset at each point.
Both have a remainder that is bounded outright, so the sum says how far it can be from the exact one.
"""

import math

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.polynomial.hermite_e import herme2poly

from engines.numerics.jit import Array, IntArray, kernel, summing_kernel
from engines.numerics.special import INVERSE_ROOT_TWO_PI, ROOT_HALF, erfcx, exp, log, polynomial

_TERMS = 12
_HERMITE = np.array([np.pad(herme2poly(row), (0, _TERMS))[:_TERMS][::-1] for row in np.eye(_TERMS)])
"""Row k holds the coefficients of the Hermite polynomial Heₖ, highest power first."""
_REMAINDER = 0.4335 / ((_TERMS + 1) * math.sqrt(math.factorial(_TERMS)))
"""Times V^(_TERMS + 1), it bounds what is left of Φ(V − z)'s series in V, for every z (Cramér's inequality)."""


@kernel
def product_growths(loadings: Array, counts: IntArray, nodes: Array, points: int) -> Array:
    """What multiplies each forward at each point of a `product_grid`: a product of one factor for each dimension."""
    growths = np.empty((len(loadings), points))
    for i in range(len(loadings)):
        row, filled, first = growths[i], 1, 0
        row[0] = 1.0
        for j in range(counts.size):
            for k in range(counts[j] - 1, -1, -1):
                factor, part = exp(loadings[i, j] * (nodes[first + k] - loadings[i, j] / 2)), row[k * filled :]
                for n in range(filled):
                    part[n] = factor * row[n]
            filled, first = filled * counts[j], first + counts[j]
    return growths


@kernel
def _central_root(amounts: Array, direction: Array, strike: float) -> float:
    """Roughly where the basket meets its strike when every growth is 1."""
    z = 0.0
    for _ in range(2):
        total = slope = 0.0
        for i in range(amounts.size):
            term = amounts[i] * exp(direction[i] * (z - direction[i] / 2))
            total, slope = total + term, slope + term * direction[i]
        z -= math.log(total / strike) * total / slope
    return z


@summing_kernel
def _roots(amounts: Array, direction: Array, strike: float, growths: Array, weights: Array) -> tuple[Array, float]:
    """Each point's root, and a bound on the weighted value that their errors lose.

    The basket's logarithm is a cumulant function of z. Halley's step solves it, and its next term shows the miss; the
    fourth cumulant is at most an eighth of the range to the fourth. The value is stationary, so loses that squared.
    """
    centre, least = _central_root(amounts, direction, strike), direction.min()
    moments = np.zeros((4, weights.size))
    total, first, second, third = moments[0], moments[1], moments[2], moments[3]
    for i in range(amounts.size):
        speed, own = direction[i], growths[i]
        share = amounts[i] / strike * exp(speed * (centre - speed / 2))
        for n in range(weights.size):
            total[n] += own[n] * share
            first[n] += own[n] * (share * speed)
            second[n] += own[n] * (share * speed * speed)
            third[n] += own[n] * (share * speed * speed * speed)
    roots, fourth, lost = np.empty(weights.size), (direction.max() - least) ** 4 / 192, 0.0
    for n in range(weights.size):
        inverse, gap = 1 / total[n], log(total[n])
        mean = first[n] * inverse
        variance = second[n] * inverse - mean * mean
        skew = third[n] * inverse - mean * (3 * variance + mean * mean)
        z = -2 * gap * mean / max(2 * mean * mean - gap * variance, mean * mean)
        miss = abs(gap + z * (mean + z * (variance / 2 + z * skew / 6))) + fourth * (z * z) * (z * z)
        # A miss of a half or more is past this bound's reach; such a point is counted as wholly wrong.
        lost += weights[n] * (miss * miss if miss < 0.5 else 1e3)
        roots[n] = centre + z
    return roots, lost * strike * INVERSE_ROOT_TWO_PI / least


@summing_kernel
def series_sums(
    amounts: Array, direction: Array, strike: float, sign: float, growths: Array, weights: Array
) -> tuple[Array, float]:
    """As `basket_sums` without bends, and a bound on the error in its value. All inputs but `sign` must be positive."""
    assets, count = growths.shape
    roots, error = _roots(amounts, direction, strike, growths, weights)
    masses, densities, paid = np.empty(count), np.empty(count), 0.0
    for n in range(count):
        bell = exp(-0.5 * roots[n] * roots[n])
        tail = 0.5 * bell * erfcx(abs(roots[n]) * ROOT_HALF)
        masses[n] = weights[n] * (tail if sign * roots[n] > 0 else 1 - tail)
        densities[n] = weights[n] * bell * (sign * INVERSE_ROOT_TWO_PI)
        paid += masses[n]
    out, series = np.empty(2 * assets + 1), np.empty(_TERMS)
    out[0] = -sign * strike * paid
    for i in range(assets):
        # Φ(V − z) = Φ(−z) + φ(z)·Σ Vᵏ·Heₖ₋₁(z)/k!, and that sum is one polynomial in z.
        series[:], power = 0.0, 1.0
        for k in range(_TERMS):
            power *= direction[i] / (k + 1)
            for j in range(_TERMS):
                series[j] += power * _HERMITE[k, j]
        coefficients, own, share, total = to_fixed_tuple(series, _TERMS), growths[i], 0.0, 0.0
        for n in range(count):
            share += own[n] * (masses[n] + densities[n] * polynomial(coefficients, roots[n]))
            total += own[n] * weights[n]
        out[1 + i], out[assets + 1 + i] = sign * amounts[i] * share, total
        out[0] += out[1 + i]
        error += amounts[i] * total * _REMAINDER * direction[i] ** (_TERMS + 1)
    return out, error
