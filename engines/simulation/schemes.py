"""One time step of the log price under each kind of model. Every scheme keeps the forward exact."""

import math

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.numerics.special import exp, log, normal_cdf

ABSORBED = -1e9
"""Stands for the logarithm of a stock that has reached zero."""


@kernel
def _exponentials(logs: Array) -> Array:
    values = np.empty_like(logs)
    for i in range(logs.size):
        values[i] = exp(logs[i])
    return values


def exponentials(logs: Array) -> Array:
    """`np.exp`, which has vector instructions only under AVX-512 and elsewhere takes longer than the rest of a step."""
    return _exponentials(logs.ravel()).reshape(logs.shape)


@kernel
def lognormal_step(logs: Array, drifts: Array, deviations: Array, normals: Array) -> Array:
    """The exact step of `logs[asset, path]`."""
    ends = np.empty_like(logs)
    for asset in range(logs.shape[0]):
        drift, deviation = drifts[asset], deviations[asset]
        for i in range(logs.shape[1]):
            ends[asset, i] = logs[asset, i] + drift + deviation * normals[asset, i]
    return ends


@kernel
def flanking_stocks(stocks: Array, variances: Array, dt: float, out: Array) -> None:
    """The stocks one deviation of a step above, and then those one below."""
    lower = out[stocks.size :]
    for i in range(stocks.size):
        factor = exp(min(math.sqrt(variances[i] * dt), 1.0))
        out[i], lower[i] = stocks[i] * factor, stocks[i] / factor


@kernel
def local_step(
    logs: Array, variances: Array, flanks: Array, dt: float, carry: float, floor: float, normals: Array, out: Array
) -> None:
    """The simplified weak Taylor scheme of order two (Kloeden and Platen), with differences for derivatives.
    `out` takes the logs, which count as zero below `floor`, the variances along the step, and their slopes.

    The step is a·z + b·z², less the constant that makes its exponential a martingale. Near a zero that absorbs, the
    volatility has no bound. There a and b are capped, which slows the path's clock and fades as the steps shorten.
    """
    lower, ends, spans, leans = flanks[logs.size :], out[0], out[1], out[2]
    for i in range(logs.size):
        s, up, down = math.sqrt(variances[i] * dt), math.sqrt(flanks[i] * dt), math.sqrt(lower[i] * dt)
        slope = (up - down) / (2.0 * min(max(s, 1e-150), 1.0))
        b = min(max(0.5 * s * slope, -0.2), 0.2)
        a = min(max((up + down + 2.0 * s) / 4.0 + slope * carry / 2.0 - 1.5 * s * b, 0.5 * s), 2.0 * s + up + down, 1.0)
        z = normals[i]
        move = carry + a * z + b * z * z - a * a / (2.0 - 4.0 * b) + 0.5 * log(1.0 - 2.0 * b)
        ends[i] = logs[i] + move if logs[i] + move > floor else ABSORBED
        deviation = max(a + b * z, 0.5 * a)
        spans[i], leans[i] = deviation * deviation, 4.0 * b * deviation / max(s, 1e-150)


@kernel
def leaning_spans(start: Array, end: Array, spans: Array, leans: Array, levels: Array) -> Array:
    """A bridge's distance to a level is ∫dx/σ (Lamperti), so for a variance linear in x its deviation is the mean of
    those on the path and at the level. Without this, a spot next to a barrier leaves a bias of the step's square root.
    """
    out = np.empty_like(spans)
    for i in range(out.size):
        at_level = max(spans[i] + leans[i] * (levels[i] - (start[i] + end[i]) / 2), 0.0)
        out[i] = (spans[i] + at_level + 2.0 * math.sqrt(spans[i] * at_level)) / 4.0
    return out


@kernel
def heston_step(
    logs: Array, variances: Array, terms: Array, dt: float, carry: float, normals: Array, out: Array
) -> None:
    """Andersen's (2008) QE step with his martingale correction; `out` takes the logs, variances and integrals of v.

    It is written in y = (v' − E v')/σ, which stays finite as σ tends to 0, where the step is exact. Factor 0 drives the
    stock, so that the stock's path between nodes can be tied to it.
    """
    kappa, theta, sigma, rho = terms[0], terms[1], terms[2], terms[3]
    decay, other = math.exp(-kappa * dt), math.sqrt(1.0 - rho * rho)
    memory = -math.expm1(-kappa * dt) / kappa if kappa > 0.0 else dt
    weight = memory / (1.0 + decay)
    ends, nexts, spans, own, second = out[0], out[1], out[2], normals[0], normals[1]
    per_sigma = 1.0 / max(sigma, 1e-100)
    for i in range(logs.size):
        v, z, apart = variances[i], rho * own[i] + other * second[i], other * own[i] - rho * second[i]
        mean = max(v * decay + theta * kappa * memory, 1e-100)
        spread = max(memory * (v * decay + 0.5 * theta * kappa * memory), 1e-200)
        floor = weight * v + theta * max(dt - 2.0 * weight, 0.0)
        expected = floor + weight * mean
        psi = sigma * sigma * spread / (mean * mean)
        tilt = rho * math.sqrt(expected / spread) - 0.5 * rho * rho * sigma * weight
        # Quadratic: v' = mean·(1 + cz)²/(1 + c²).
        rest = 2.0 - min(psi, 1.5)
        unit = math.sqrt(spread / (rest + math.sqrt(2.0 * rest)))
        c = sigma * unit / mean
        linear = 2.0 * unit / (1.0 + c * c)
        square = 0.5 * c * linear
        room = 1.0 - 2.0 * tilt * square
        # Exponential: v' is 0, or with probability `moving` an exponential variable of mean `scale`.
        moving, scale = 2.0 / (psi + 1.0), 0.5 * mean * (psi + 1.0)
        drawn = scale * max(log(moving / normal_cdf(-z)), 0.0)
        is_quadratic = psi <= 1.5
        y = linear * z + square * (z * z - 1.0) if is_quadratic else (drawn - mean) * per_sigma
        room = room if is_quadratic else 1.0 - tilt * per_sigma * scale
        inverse = 1.0 / max(room, 0.05)
        grown = log(inverse if is_quadratic else 1.0 - moving + moving * inverse)
        quadratic = 0.5 * ((tilt * linear) ** 2 * inverse + grown) - tilt * square
        compensator = quadratic if is_quadratic else grown - tilt * per_sigma * mean
        compensator = compensator if room > 0.05 else 0.5 * rho * rho * expected
        after = max(mean + sigma * y, 0.0)
        span = floor + weight * after
        free = other * other * span
        ends[i] = logs[i] + carry + tilt * y - compensator - 0.5 * free + math.sqrt(free) * apart
        nexts[i], spans[i] = after, span
