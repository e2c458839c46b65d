"""How far each model's stock lies out in its tails at expiry."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, pdtr

from engines.numerics.jit import Array
from engines.terms.models import Heston, LocalVolatility, LognormalMixture, Merton
from engines.terms.problem import Problem

_POWERS = np.geomspace(0.01, 1e5, 100)


class Tails(NamedTuple):
    """The two tails that have a given chance each, as multiples of the forward; numbers, or arrays by asset."""

    high: Any
    """Where the upper tail starts."""
    above: Any
    """The value of a call struck there."""
    below: Any
    """The value of a put struck where the lower tail starts, or more."""


def lognormal_tails(deviations: Any, chance: float) -> Tails:
    """The lower tail is bounded by that of a normal stock, which also covers a volatility that rises as it falls."""
    edge = -float(ndtri(chance))
    high = np.exp(deviations * edge - deviations**2 / 2)
    return Tails(high, ndtr(deviations - edge) - high * chance, chance * np.minimum(deviations / edge, 1.0))


def _mixed_tails(weights: Array, log_means: Array, variances: Array, chance: float) -> Tails:
    """Exact, for a mixture of lognormals."""
    deviations, centres = np.sqrt(np.maximum(variances, 1e-12)), log_means - variances / 2
    span = float((centres - 10 * deviations).min()), float((centres + 10 * deviations).max())

    def tail(side: float) -> tuple[float, float]:
        edge = brentq(lambda x: weights @ ndtr(side * (centres - x) / deviations) - chance, *span, xtol=1e-9)
        depths = (centres - edge) / deviations
        values = np.exp(log_means) * ndtr(side * (depths + deviations)) - math.exp(edge) * ndtr(side * depths)
        return math.exp(edge), side * float(weights @ values)

    return Tails(*tail(1.0), tail(-1.0)[1])


def _merton_tails(model: Merton, expiry: float, chance: float) -> Tails:
    mean, most = model.jump_intensity * expiry, model.most_jumps(expiry)
    counts = np.arange(math.ceil(most + 9 * math.sqrt(most)) + 12)
    weights = np.diff(pdtr(counts, mean), prepend=0.0)
    counts, weights = counts[weights > 0], weights[weights > 0]
    log_means = counts * math.log1p(model.mean_jump) - mean * model.mean_jump
    variances = model.variance.integral(expiry) + counts * model.jump_volatility**2
    found = _mixed_tails(weights, log_means, variances, chance)
    # Counts too rare to have a weight here may still carry much of the forward.
    return found._replace(above=found.above + max(1 - float(weights @ np.exp(log_means)), 0.0))


def _heston_log_moments(model: Heston, expiry: float, powers: Array) -> Array:
    """ln E[(S/F)^power], which is infinite once the moment has exploded (Andersen and Piterbarg 2007)."""
    sigma, source = (
        max(model.sigma, 0.02 * math.sqrt(max(model.v0, model.theta)) / expiry**0.5, 1e-6),
        powers * (powers - 1),
    )
    b = model.kappa - model.rho * sigma * powers
    d = np.sqrt(b * b - sigma**2 * source + 0j) + 1e-12
    memory = -np.expm1(-d * expiry) / (2 * d)
    g, turn = 1 + (b - d) * memory, d.imag * expiry / 2
    logs = 2 * model.kappa * model.theta / sigma**2 * ((b - d.real) * expiry / 2 - np.log(np.abs(g)))
    is_finite = (turn < math.pi) & ((g * np.exp(1j * turn)).real > 0)
    return np.where(is_finite, logs + model.v0 * source * (memory / g).real, np.inf)


def _heston_tail(model: Heston, expiry: float, chance: float, side: float) -> tuple[float, float]:
    """Where one tail starts, and the option struck there, by the saddlepoint approximation (Daniels 1954)."""
    powers, found = (1 + _POWERS if side > 0 else -_POWERS), (1 / chance, 1.0) if side > 0 else (0.0, chance)
    for _ in range(3):  # The chance falls steeply as a moment nears its explosion, so close in on it.
        step = 1e-4 * np.abs(powers)
        with np.errstate(all="ignore"):
            down, level, up = _heston_log_moments(model, expiry, powers + np.outer([-1, 0, 1], step))
            edges, bends = (up - down) / (2 * step), (up - 2 * level + down) / step**2
            chances = np.exp(level - powers * edges) / (np.abs(powers) * np.sqrt(2 * math.pi * bends))
        # Rounding can hide the bend at a low power, but that is far short of the tail.
        is_short = np.isfinite(up + down) & ~(chances <= chance)
        last = int(np.argmin(np.append(is_short[:-1], False))) - 1
        if last < 0:
            break
        start = math.exp(edges[last])
        found = start, float(np.fmin(chances[last] * start / abs(powers[last] - 1), 1.0))
        powers = np.linspace(powers[last], powers[last + 1], 16)
    return found


@lru_cache(maxsize=64)
def _heston_tails(model: Heston, expiry: float, chance: float) -> Tails:
    return Tails(*_heston_tail(model, expiry, chance, 1.0), _heston_tail(model, expiry, chance, -1.0)[1])


def _table_tails(model: LocalVolatility, spot: float, expiry: float, chance: float) -> Tails:
    """On each side of the spot, those of a lognormal with the highest volatility on that side."""
    times, sides = np.linspace(0, expiry, 33), []
    for spots in (np.maximum(model.spots, spot), np.minimum(model.spots, spot)):
        highest = [np.interp(spots, model.spots, row).max() for row in model.values]
        sides.append(math.sqrt(expiry * np.mean(np.interp(times, model.times, highest) ** 2)))
    return lognormal_tails(sides[0], chance)._replace(below=lognormal_tails(sides[1], chance).below)


def tails_of(problem: Problem[Any], chance: float) -> Tails:
    model, expiry, spot = problem.model, problem.contract.expiry, problem.market.diffusing_spot
    if isinstance(model, Merton):
        return _merton_tails(model, expiry, chance)
    if isinstance(model, LognormalMixture):
        return _mixed_tails(model.weights, 0 * model.weights, model.volatilities**2 * expiry, chance)
    if isinstance(model, Heston):
        return _heston_tails(model, expiry, chance)
    if isinstance(model, LocalVolatility):
        return _table_tails(model, spot, expiry, chance)
    return lognormal_tails(math.sqrt(model.typical_variance(spot, expiry)), chance)
