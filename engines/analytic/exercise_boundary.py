"""Kernels for the exercise boundary of an American put with strike 1, and for its early-exercise premium.

The method is the collocation of Andersen, Lake and Offengenden (2016) on Kim's (1990) integral equation, here in its
smooth-pasting form and solved by Newton's method. With τ the time left, the boundary is

    ln B(τ) = ln B(0) − σ·√τ*·tanh(a·ξ²)·Σ cₖ Tₖ(2ξ − 1),  where  √τ = √τ*·sinh(a·ξ²)  and  ξ runs from 0 to 1.

τ* is the time over which drift overtakes diffusion. The factor in front carries the square root at expiry and the
levelling off after τ*, so a few Chebyshev terms suffice from a day to decades, and at any volatility.
"""

import math

import numpy as np

from engines.numerics.jit import Array, inline, kernel, summing_kernel
from engines.numerics.special import INVERSE_ROOT_TWO_PI, ROOT_HALF, erfcx, exp, log, normal_cdf, normal_pdf

Put = tuple[float, float, float, float]
"""Rate, dividend yield, volatility and expiry."""

_LEVEL = 5.0
"""The boundary nears the perpetual one as e^(−τ/τ*), so past this √(τ/τ*) it is taken as level."""


@inline
def _asinh(x: float) -> float:
    large = log(x + math.sqrt(1 + x * x))
    return x - x * x * x / 6 if x < 1e-3 else large


@inline
def _sinh(x: float) -> float:
    grown = exp(x)
    return x + x * x * x / 6 if x < 1e-3 else (grown - 1 / grown) / 2


@kernel
def _scales(put: Put) -> tuple[float, float, float]:
    """ln B(0), √τ* and a."""
    r, q, sigma, expiry = put
    pace = ((r - q) / sigma - sigma / 2) ** 2 + 2 * r
    root = math.sqrt(min(2 / max(pace, 1e-300), 100 * expiry))
    return math.log(r / q) if q > r else 0.0, root, math.asinh(min(math.sqrt(expiry) / root, _LEVEL))


@kernel
def stiffness(put: Put) -> float:
    """From 0 to about 2.3: how far the boundary has gone towards levelling off, which asks for more points."""
    return _scales(put)[2]


@kernel
def _fill_basis(put: Put, times_left: Array, basis: Array) -> None:
    """Row k becomes what cₖ takes off ln B at each of `times_left`."""
    _, root, a = _scales(put)
    doubled = np.empty(times_left.size)
    for j in range(times_left.size):
        z = min(math.sqrt(times_left[j]) / root, _LEVEL)
        x = 2 * math.sqrt(_asinh(z) / a) - 1
        doubled[j] = 2 * x
        basis[0, j] = put[2] * root * z / math.sqrt(1 + z * z)
        basis[1, j] = basis[0, j] * x
    for k in range(2, basis.shape[0]):
        for j in range(times_left.size):
            basis[k, j] = doubled[j] * basis[k - 1, j] - basis[k - 2, j]


@kernel
def _fill_depths(coefficients: Array, basis: Array, depths: Array) -> None:
    for j in range(depths.size):
        depths[j] = 0.0
    for k in range(coefficients.size):
        coefficient = coefficients[k]
        for j in range(depths.size):
            depths[j] += coefficient * basis[k, j]


@kernel
def log_boundary(put: Put, coefficients: Array, times_left: Array) -> Array:
    basis, depths = np.empty((coefficients.size, times_left.size)), np.empty(times_left.size)
    _fill_basis(put, times_left, basis)
    _fill_depths(coefficients, basis, depths)
    top = _scales(put)[0]
    for j in range(depths.size):
        depths[j] = top - depths[j]
    return depths


@kernel
def _solve_in_place(system: Array) -> None:
    """Gauss–Jordan elimination with pivoting; the last column is the right side, and becomes the solution."""
    n = system.shape[0]
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            pivot = i if abs(system[i, k]) > abs(system[pivot, k]) else pivot
        scale = 1 / system[pivot, k]
        for j in range(k, n + 1):
            system[pivot, j], system[k, j] = system[k, j], system[pivot, j] * scale
        for i in range(n):
            if i != k:
                factor = system[i, k]
                for j in range(k + 1, n + 1):
                    system[i, j] -= factor * system[k, j]


@kernel
def _collocation(put: Put, points: Array, nodes: Array, weights: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The collocation times and their basis; and for each, its integral's basis, elapsed deviations and weights."""
    _, q, sigma, _ = put
    _, root, a = _scales(put)
    n, m = points.size, nodes.size
    times, own = np.empty(n), np.empty((n, n))
    left, deviations, masses = np.empty(n * m), np.empty(n * m), np.empty(n * m)
    for i in range(n):
        reach = a * points[i] ** 2
        times[i] = (root * _sinh(reach)) ** 2
        for j in range(m):
            # Squaring the distance from the far end smooths the boundary's own root there.
            gap, at = 1 - nodes[j], i * m + j
            left[at], deviations[at], masses[at] = times[i], reach * (1 - gap * gap), weights[j] * reach * gap
    for j in range(n * m):
        stretch = _sinh(deviations[j])
        elapsed = (root * stretch) ** 2
        left[j], deviations[j] = max(left[j] - elapsed, 0.0), sigma * root * stretch
        masses[j] *= 4 * root * root * stretch * math.sqrt(1 + stretch * stretch) * exp(-q * elapsed)
    basis = np.empty((n, n * m))
    _fill_basis(put, times, own)
    _fill_basis(put, left, basis)
    return times, own, basis, deviations, masses


@summing_kernel
def _add_products(slopes: Array, basis: Array, system: Array) -> None:
    """Add to entry (i, k) the sum over equation i's nodes of slope × basis function k."""
    n = system.shape[0]
    by_equation, by_function = slopes.reshape(n, -1), basis.reshape(n, n, -1)
    for i in range(n):
        for k in range(n):
            total = 0.0
            for j in range(by_equation.shape[1]):
                total += by_equation[i, j] * by_function[k, i, j]
            system[i, k] += total


@kernel
def _first_guess(put: Put, times: Array, own: Array) -> Array:
    """A boundary that leaves B(0) as a square root and levels off at the perpetual put's (Bjerksund–Stensland 1993)."""
    r, q, sigma, _ = put
    n, drift = times.size, r - q - sigma**2 / 2
    power = (drift + math.sqrt(drift**2 + 2 * r * sigma**2)) / sigma**2
    top = _scales(put)[0]
    deepest = max(top + math.log1p(1 / max(power, 1e-6)), 1e-14)
    system = np.empty((n, n + 1))
    for i in range(n):
        deviation = sigma * math.sqrt(times[i])
        free = math.sqrt(max(2 * math.log(sigma / (5 * math.sqrt(times[i]) * max(r - q, r * deviation, 1e-12))), 1.0))
        depth = max(free * deviation + top, 0.64 * deviation)
        system[i, n] = -deepest * math.expm1(-depth / deepest)
        for k in range(n):
            system[i, k] = own[k, i]
    _solve_in_place(system)
    return system[:, n].copy()


@kernel
def _fill_integrands(
    pull: float, q: float, tilt: float, gaps: Array, depths: Array, deviations: Array, masses: Array, parts: Array
) -> None:
    """Rows: the two sides of the equation, each with its slope in the gap; and the second's slope in the depth."""
    # Short loops vectorise; one long one has too many arrays that might overlap.
    for j in range(gaps.size):
        gaps[j] = gaps[j] / deviations[j] + tilt * deviations[j]
    held, bells, earned = parts[0], parts[1], parts[4]
    for j in range(gaps.size):
        bell = exp(-0.5 * gaps[j] * gaps[j])
        tail = 0.5 * bell * erfcx(abs(gaps[j]) * ROOT_HALF)
        held[j], bells[j] = tail if gaps[j] < 0 else 1 - tail, bell
    for j in range(gaps.size):
        earned[j] = pull * exp(depths[j])
    for j in range(gaps.size):
        inverse = 1 / deviations[j]
        density = masses[j] * INVERSE_ROOT_TWO_PI * bells[j] * inverse
        lost = density * (earned[j] - q)
        parts[2, j], parts[3, j] = lost, -lost * gaps[j] * inverse
        held[j], bells[j], earned[j] = q * masses[j] * held[j], q * density, density * earned[j]


@kernel
def solve_boundary(put: Put, points: Array, start: Array, nodes: Array, weights: Array) -> Array:
    """The coefficients that meet the equation at ξ = `points`, from those in `start` if any; none on failure."""
    r, q, sigma, _ = put
    top, n, m = _scales(put)[0], points.size, nodes.size
    pull, tilt = r * math.exp(-top), (r - q) / sigma**2 + 0.5
    times, own, basis, deviations, masses = _collocation(put, points, nodes, weights)
    coefficients = np.zeros(n) if start.size else _first_guess(put, times, own)
    for k in range(min(start.size, n)):
        coefficients[k] = start[k]
    here, depths, gaps, system = np.empty(n), np.empty(n * m), np.empty(n * m), np.empty((n, n + 1))
    parts = np.empty((5, n * m))
    held, held_slopes, lost, lost_slopes, direct = parts[0], parts[1], parts[2], parts[3], parts[4]
    for _ in range(40):
        _fill_depths(coefficients, own, here)
        _fill_depths(coefficients, basis, depths)
        for i in range(n):
            for j in range(i * m, i * m + m):
                gaps[j] = depths[j] - here[i]
        _fill_integrands(pull, q, tilt, gaps, depths, deviations, masses, parts)
        # Delta is −1 on the boundary when `held` = `lost`. Their difference over their sum is nearly linear.
        for i in range(n):
            deviation, decay = sigma * math.sqrt(times[i]), math.exp(-q * times[i])
            d = (top - here[i]) / deviation + tilt * deviation
            plus, minus, by_own = decay * normal_cdf(d), 0.0, 0.0
            for j in range(i * m, i * m + m):
                plus, minus = plus + held[j], minus + lost[j]
            by_plus, by_minus, residual = 1.0, 1.0, plus - minus
            if plus > 0 and minus > 0:
                by_plus, by_minus, residual = 1 / plus, 1 / minus, math.log(plus / minus)
            for j in range(i * m, i * m + m):
                slope = by_plus * held_slopes[j] - by_minus * lost_slopes[j]
                gaps[j], by_own = slope - by_minus * direct[j], by_own - slope
            by_own -= by_plus * decay * normal_pdf(d) / deviation
            for k in range(n):
                system[i, k] = by_own * own[k, i]
            system[i, n] = -residual
        _add_products(gaps, basis, system)
        _solve_in_place(system)
        largest = 0.0
        for i in range(n):
            change = 0.0
            for k in range(n):
                change += system[k, n] * own[k, i]
            largest = max(largest, abs(change / here[i]))
        for k in range(n):
            coefficients[k] += system[k, n] * min(1.0, 0.4 / largest)
        if largest < 1e-6:
            return coefficients if math.isfinite(coefficients[0]) else np.empty(0)
    return np.empty(0)


@summing_kernel
def premium(put: Put, coefficients: Array, log_spot: float, nodes: Array, weights: Array) -> tuple[float, float, float]:
    """The early-exercise premium, and its first two derivatives by ln S; NaN if the spot is in the exercise region."""
    r, q, sigma, expiry = put
    distance = log_spot - log_boundary(put, coefficients, np.full(1, expiry))[0]
    if distance <= 0:
        return math.nan, math.nan, math.nan
    # Panels in √(time) halve towards 0 until the boundary is out of reach; a strong drift asks for more in each.
    whole, falling = math.sqrt(expiry), max(q - r + sigma**2 / 2, 0.0)
    nearest = min(distance / (9 * sigma), math.sqrt(distance / max(4 * falling, 1e-300)), whole / 2)
    octaves = math.ceil(math.log2(whole / max(nearest, 1e-12 * whole)))
    splits = 1 + min(int(falling * whole / (4 * sigma)), 400)
    m = nodes.size
    panels = octaves * splits + 3
    count = panels * m
    left, deviations, masses = np.empty(count), np.empty(count), np.empty(count)
    ratio = 0.5 ** (1 / splits)
    edge = whole * (1 - ratio) / 2
    for panel in range(panels):
        end = (whole - edge) * ratio ** (panel - 3)
        for j in range(m):
            if panel < 3:  # Near expiry the boundary is smooth in the fourth root of the time left.
                x = (panel + nodes[j]) / 3
                elapsed, slope = whole - edge * x**4, edge * 4 / 3 * x**3
            else:
                elapsed, slope = end * (1 - (1 - ratio) * nodes[j]), end * (1 - ratio)
            left[panel * m + j] = (whole - elapsed) * (whole + elapsed)
            deviations[panel * m + j] = sigma * elapsed
            masses[panel * m + j] = 2 * elapsed * slope * weights[j]
    logs = log_boundary(put, coefficients, left)
    spot, tilt = math.exp(log_spot), (r - q) / sigma**2 - 0.5
    value = first = second = 0.0
    for j in range(count):
        inverse, elapsed = 1 / deviations[j], (deviations[j] / sigma) ** 2
        d = (log_spot - logs[j]) * inverse + tilt * deviations[j]
        money, level = masses[j] * exp(-r * elapsed), exp(logs[j])
        shares = masses[j] * q * spot * exp(-q * elapsed) * normal_cdf(-d - deviations[j])
        density = money * normal_pdf(d) * inverse
        value += r * money * normal_cdf(-d) - shares
        first += density * (q * level - r) - shares
        second += density * (q * level - (q * level - r) * d * inverse) - shares
    return value, first, second
