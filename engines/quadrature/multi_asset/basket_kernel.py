"""A basket option in closed form along one normal factor z, at many values of the others.

The basket less its strike is Σ termᵢ·e^(Vᵢ·z) − K. The option is a sum of normal masses between the roots of that.
"""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel, summing_kernel
from engines.numerics.special import exp, log, normal_cdf, normal_pdf
from engines.quadrature.multi_asset.basket_series import product_growths, series_sums

_TINY = 1e-280
_REACH = 8.5


@kernel
def _balance(terms: Array, direction: Array, strike: float, z: float) -> tuple[float, float]:
    """ln(gains/losses), which has the basket's roots but is nearly straight, and its slope."""
    gains, losses, gaining, losing = max(-strike, _TINY), max(strike, _TINY), 0.0, 0.0
    for i in range(terms.size):
        term = terms[i] * exp(direction[i] * z)
        if term > 0:
            gains, gaining = gains + term, gaining + term * direction[i]
        else:
            losses, losing = losses - term, losing - term * direction[i]
    return log(gains) - log(losses), gaining / gains - losing / losses


@kernel
def _all_roots(terms: Array, direction: Array, strike: float, reach: float, roots: Array) -> tuple[int, bool]:
    """Fill `roots` with those within ±`reach`: (their count, whether the basket is above its strike before the first).

    The balance bends by at most a quarter of the squared range of V, so each step is known to pass no root.
    """
    top = bottom = 0.0 if strike else direction[0]
    for i in range(direction.size):
        top, bottom = max(top, direction[i]), min(bottom, direction[i])
    bend, count, z = (top - bottom) ** 2 / 4 + 1e-30, 0, -reach
    value, slope = _balance(terms, direction, strike, z)
    starts_above = value > 0
    while z < reach and count < roots.size:
        closing = -slope if value > 0 else slope
        radical = math.sqrt(closing * closing + 2 * bend * abs(value))
        step = 2 * abs(value) / (closing + radical) if closing > 0 else (radical - closing) / bend
        after = min(z + max(step, 1e-3), reach)
        later, slope = _balance(terms, direction, strike, after)
        if (later > 0) != (value > 0):
            root = z + (after - z) * value / (value - later)
            miss, there = _balance(terms, direction, strike, root)
            roots[count] = min(max(root - miss / there, z), after) if there else root
            count += 1
        z, value = after, later
    return count, starts_above


@summing_kernel
def _first_roots(terms: Array, direction: Array, strike: float, reach: float, roots: Array) -> None:
    """For positive terms and strike: Halley's step from z = 0, which takes no exponential."""
    moments = np.zeros((3, roots.size))
    total, first, second = moments[0], moments[1], moments[2]
    for i in range(direction.size):
        speed = direction[i]
        for n in range(roots.size):
            total[n] += terms[i, n]
            first[n] += terms[i, n] * speed
            second[n] += terms[i, n] * speed * speed
    for n in range(roots.size):
        inverse = 1 / (total[n] + _TINY)
        miss, slope = log(min(max(strike * inverse, _TINY), 1e280)), first[n] * inverse + 1e-100
        root = 2 * miss * slope / max(2 * slope * slope + miss * (second[n] * inverse - slope * slope), slope * slope)
        roots[n] = min(max(root, -reach), reach)


@summing_kernel
def _rising_roots(
    terms: Array, direction: Array, strike: float, reach: float, roots: Array, weights: Array, slack: float
) -> bool:
    """Newton's method at every point at once, when each term rises with z.

    Returns whether the sum of step⁴, weighted by what each point is worth, fell below `slack`.
    """
    if strike > 0 and terms[:, 0].min() >= 0:
        _first_roots(terms, direction, strike, reach, roots)
    work = np.empty((4, roots.size))
    for _ in range(12):
        for n in range(roots.size):
            work[0, n], work[1, n], work[2, n], work[3, n] = max(-strike, _TINY), 0.0, max(strike, _TINY), 0.0
        for i in range(direction.size):
            speed, own, row = direction[i], terms[i], 0 if terms[i, 0] > 0 else 2
            sums, slopes = work[row], work[row + 1]
            for n in range(roots.size):
                term = abs(own[n]) * exp(speed * roots[n])
                sums[n] += term
                slopes[n] += term * speed
        moved = 0.0
        for n in range(roots.size):
            gains, losses = work[0, n], work[2, n]
            step = log(min(max(gains / losses, _TINY), 1e280)) / (work[1, n] / gains - work[3, n] / losses + _TINY)
            root = min(max(roots[n] - step, -reach), reach)
            moved += abs(weights[n]) * (gains + losses) * (root - roots[n]) ** 4
            roots[n] = root
        if moved < slack:
            return True
    return False


@summing_kernel
def _add_crossings(terms: Array, direction: Array, roots: Array, weights: Array, bends: Array) -> None:
    """Add each root's part of the bends: the normal density there, over the basket's slope."""
    assets, count = direction.size, roots.size
    values, slopes = np.empty((assets, count)), np.zeros(count)
    for i in range(assets):
        for n in range(count):
            values[i, n] = terms[i, n] * exp(direction[i] * roots[n])
            slopes[n] += values[i, n] * direction[i]
    for n in range(count):
        density = weights[n] * normal_pdf(roots[n])
        slopes[n] = density / abs(slopes[n]) if slopes[n] else 0.0
    for i in range(assets):
        for j in range(i + 1):
            total = 0.0
            for n in range(count):
                total += values[i, n] * values[j, n] * slopes[n]
            bends[i * assets + j] += total
            bends[j * assets + i] = bends[i * assets + j]


@summing_kernel
def _sums(
    amounts: Array, direction: Array, strike: float, sign: float, growths: Array, weights: Array, bends: bool
) -> Array:
    """`growths[asset, n]` multiplies the forward at point n; it is overwritten."""
    assets, count = growths.shape
    out = np.zeros(2 * assets + 1 + (assets * assets if bends else 0))
    terms, roots = np.empty((assets, count)), np.zeros(count)
    reach, rises, paid, scale = _REACH, True, 0.0, abs(strike)
    for i in range(assets):
        reach, scale = max(reach, _REACH + abs(direction[i])), scale + abs(amounts[i])
        rises = rises and amounts[i] * direction[i] >= 0
        median, total = amounts[i] * exp(-(direction[i] ** 2) / 2), 0.0
        for n in range(count):
            growth = growths[i, n]
            growths[i, n], terms[i, n] = weights[n] * growth, median * growth
            total += weights[n] * growth
        out[assets + 1 + i] = total
    # The value is stationary in a root, so its error goes as the fourth power of the last step; a bend's as the square.
    if rises and _rising_roots(terms, direction, strike, reach, roots, weights, scale * (1e-24 if bends else 1e-13)):
        for n in range(count):
            paid += weights[n] * normal_cdf(-sign * roots[n])
        for i in range(assets):
            total, speed = 0.0, direction[i]
            for n in range(count):
                total += growths[i, n] * normal_cdf(sign * (speed - roots[n]))
            out[1 + i] = total
        if bends:
            _add_crossings(terms, direction, roots, weights, out[2 * assets + 1 :])
    else:
        own, found = np.empty((assets, 1)), np.empty(assets + 1)
        for n in range(count):
            for i in range(assets):
                own[i, 0] = terms[i, n]
            crossings, above = _all_roots(own.reshape(assets), direction, strike, reach, found)
            for k in range(crossings + 1):
                low, high = found[k - 1] if k else -40.0, found[k] if k < crossings else 40.0
                if above == (sign > 0):
                    paid += weights[n] * (normal_cdf(high) - normal_cdf(low))
                    for i in range(assets):
                        out[1 + i] += growths[i, n] * (normal_cdf(high - direction[i]) - normal_cdf(low - direction[i]))
                if bends and k:
                    _add_crossings(own, direction, found[k - 1 : k], weights[n : n + 1], out[2 * assets + 1 :])
                above = not above
    out[0] = -sign * strike * paid
    for i in range(assets):
        out[1 + i] *= sign * amounts[i]
        out[0] += out[1 + i]
    return out


@kernel
def basket_sums(
    amounts: Array, direction: Array, strike: float, sign: float, shifts: Array, weights: Array, bends: bool
) -> Array:
    """`Conditional.summed` for a basket of these weighted forwards, whose log prices load `direction` on z."""
    growths = np.empty(shifts.shape)
    for i in range(len(shifts)):
        for n in range(weights.size):
            growths[i, n] = exp(shifts[i, n])
    return _sums(amounts, direction, strike, sign, growths, weights, bends)


@kernel
def basket_product(
    amounts: Array, direction: Array, strike: float, sign: float, loadings: Array, counts: IntArray, nodes: Array,
    weights: Array, bends: bool, slack: float,
) -> Array:  # fmt: skip
    """As `basket_sums` on a `product_grid`. With a `slack`, only the value is vouched for, and only to within that."""
    growths = product_growths(loadings, counts, nodes, weights.size)
    if slack and min(strike, amounts.min(), direction.min()) > 0:
        out, error = series_sums(amounts, direction, strike, sign, growths, weights)
        if error < slack:
            return out
    return _sums(amounts, direction, strike, sign, growths, weights, bends)
