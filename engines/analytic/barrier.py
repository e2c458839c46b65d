"""European knock-outs on one or two continuous barriers, level or exponential, in a flat market.

The chance that a Brownian bridge stays between two lines is a sum of exponentials (Anderson 1960), and each integrates
against the normal law in closed form. That gives the formulas of Reiner–Rubinstein (1991) and Kunitomo–Ikeda (1992),
in a form whose exponents are never positive, so that it holds at any volatility.
"""

import cmath
import math
from typing import Any

import numpy as np
from scipy import special

from engines.accuracy import exact
from engines.analytic.terminal import rounding, terminal_claim
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.jit import kernel
from engines.numerics.special import erfcx
from engines.terms.options import Option
from engines.terms.problem import Problem

_FAR = 1e100
"""Stands in for the logarithm of a barrier that is not there."""
_NARROWEST = 1e6
"""The largest variance over squared width for which the series of a rebate at the hit is summed."""

Lines = tuple[float, float, float, float]
"""ln(level/spot) of the lower and the upper barrier at valuation, then at expiry."""


@kernel
def _image(
    p: float, q: float, mean: float, variance: float, start: float, end: float, lines: Lines
) -> tuple[float, float]:
    """∫ over [start, end] of the normal density × exp(−2(p·(upper − x) + q·(x − lower))/variance); and its size."""
    centre, root = mean + 2 * (p - q), math.sqrt(2 * variance)
    value = size = 0.0
    for x, side in ((start, 1.0), (end, -1.0), (centre, 0.0)):
        if abs(x) < _FAR and (side != 0.0 or start < centre < end):
            room = (lines[3] - x if p else 0.0) + (x - lines[2] if q else 0.0)
            height = math.exp(-((x - mean) ** 2 / 2 + 2 * (p * (lines[3] - x) + q * (x - lines[2]))) / variance)
            if side == 0.0:
                term = height
            else:
                is_past = x >= centre if side > 0 else x > centre
                term = (side if is_past else -side) * 0.5 * height * erfcx(abs(x - centre) / root)
                size += height * (1 + abs(x) + abs(mean)) / (8 * root)
            value += term
            size += abs(term) * (1 + abs(room) / (4 * variance))
    return value, size


@kernel
def _survival(mean: float, variance: float, start: float, end: float, lines: Lines) -> tuple[float, float]:
    """The chance of touching neither line and ending in (start, end), for a log return with this mean; and its size."""
    start, end = max(start, lines[2]), min(end, lines[3])
    above, below = lines[1], -lines[0]
    widths = (above + below) * (lines[3] - lines[2])
    if start >= end or variance > 200 * widths:
        return 0.0, 0.0
    value, size = _image(0.0, 0.0, mean, variance, start, end, lines)
    if max(above, below) >= _FAR:
        p, q = (above, 0.0) if above < _FAR else (0.0, below)
        hit, hit_size = _image(p, q, mean, variance, start, end, lines)
        return value - hit, size + hit_size
    for n in range(1, 3 + int(math.sqrt(20 * variance / widths))):
        first, second = n * above + (n - 1) * below, (n - 1) * above + n * below
        both = n * (above + below)
        for sign, p, q in (
            (-1.0, n * first, (n - 1) * first),
            (-1.0, (n - 1) * second, n * second),
            (1.0, n * (both + below), n * (both - above)),
            (1.0, n * (both - below), n * (both + above)),
        ):
            term, term_size = _image(p, q, mean, variance, start, end, lines)
            value, size = value + sign * term, size + term_size
    return value, size


def _paid_at_hit(level: float, width: float, mean: float, variance: float, interest: float) -> tuple[float, float]:
    """E[e^(−rτ)] over the paths that reach `level` first, before expiry; and its size. `interest` is r × expiry.

    The other barrier is `width` away. Under a negative rate the tilted drift can be imaginary; the sum stays real.
    """
    tilted, root, near = cmath.sqrt(mean**2 + 2 * interest * variance), math.sqrt(2 * variance), abs(level)
    count = 0 if width >= _FAR else 2 + int((9 * math.sqrt(variance) + abs(tilted)) / (2 * width))
    count = min(count, 2 + int(5 * math.sqrt(variance) / width))
    images = near + 2 * width * np.arange(-count, count + 1)
    distances = np.abs(images)
    heights = np.exp(-((level - mean) ** 2 + (distances - near) * (distances + near)) / (2 * variance) - interest)
    is_reached = distances < tilted.real
    flip = np.where(is_reached, -1.0, 1.0)
    tails = flip * special.erfcx(flip * (distances - tilted) / root) + special.erfcx((distances + tilted) / root)
    terms = heights * tails.real / 2
    if is_reached.any():
        drift = tilted.real
        lag = 2 * interest / (abs(mean) + drift) if mean * level > 0 else (abs(mean) + drift) / variance
        terms[is_reached] += np.exp(-near * lag - drift * (distances[is_reached] - near) / variance)
    return float(np.sign(images) @ terms), float(np.abs(terms).sum() + heights.sum() / (8 * root))


def _lines(problem: Problem[Option]) -> Lines:
    assert problem.contract.barrier
    spot, expiry = problem.market.spot, problem.contract.expiry
    lower, upper = problem.contract.barrier.corridor
    low = math.log(lower.values[0] / spot) if lower.exists else -_FAR
    high = math.log(upper.values[0] / spot) if upper.exists else _FAR
    return low, high, low + lower.growth * expiry, high + upper.growth * expiry


def knock_out_sample(problem: Problem[Option]) -> Sample:
    """The value with the barrier watched continuously, whatever its `monitoring` says."""
    option, market, barrier = problem.contract, problem.market, problem.contract.barrier
    assert barrier
    terms, lines = terminal_claim(problem), _lines(problem)
    variance = problem.model.typical_variance(market.spot, option.expiry)
    mean = market.carry(option.expiry) - variance / 2
    strike = math.log(terms.strike / market.spot) if terms.strike > 0 else -_FAR
    start, end = (strike, _FAR) if terms.sign > 0 else (-_FAR, strike)
    # (amount, (probability, its size))
    legs = [
        (terms.discount * terms.shares * terms.forward, _survival(mean + variance, variance, start, end, lines)),
        (terms.discount * terms.money, _survival(mean, variance, start, end, lines)),
    ]
    if barrier.rebate and barrier.rebate_at_hit:
        interest, width = market.rate.integral(option.expiry), lines[1] - lines[0]
        for now, later in ((lines[0], lines[2]), (lines[1], lines[3])):
            if abs(now) < _FAR:
                legs.append((barrier.rebate, _paid_at_hit(now, width, mean - (later - now), variance, interest)))
    elif barrier.rebate:
        alive, size = _survival(mean, variance, -_FAR, _FAR, lines)
        legs.append((barrier.rebate * terms.discount, (1 - alive, 1 + size)))
    floor = rounding(problem, sum([abs(amount) * size for amount, (_, size) in legs]))
    return Sample(sum([amount * chance for amount, (chance, _) in legs]), floor=floor, noise=floor / 64)


def why_no_formula(problem: Problem[Option]) -> str | None:
    """Why `knock_out_sample` cannot take this problem, its monitoring aside."""
    barrier = problem.contract.barrier
    if not barrier or barrier.parisian or problem.contract.exercise != "european":
        return "has no formula for these terms"
    if not problem.is_flat() or barrier.corridor.knots:
        return "has barrier formulas only for unstepped levels under Black–Scholes, with flat numbers and no dividends"
    lower, upper = barrier.corridor
    if barrier.rebate and barrier.rebate_at_hit and lower.exists and upper.exists:
        variance = problem.model.typical_variance(problem.market.spot, problem.contract.expiry)
        if lower.growth != upper.growth or variance > _NARROWEST * math.log(upper.values[0] / lower.values[0]) ** 2:
            return "has no formula for a rebate at the hit in this corridor"
    return None


def _refuses(problem: Problem[Option], method: Any) -> str | None:
    barrier = problem.contract.barrier
    return (
        "has no formula for discrete monitoring"
        if barrier and barrier.monitoring is not None
        else why_no_formula(problem)
    )


def _solve(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    return exact(problem, knock_out_sample, goal)


ENGINES = (Engine("barrier_formula", "analytic", (Option,), _refuses, _solve, rank=10, reach=1e-13),)
