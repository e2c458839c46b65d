"""Characteristic functions of the log return, with the forward taken out, along the line Im u = −½."""

import cmath
import math

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.terms.models import BlackScholes, Heston, Merton

FourierModel = BlackScholes | Merton | Heston

_JUMPS, _HESTON = 0.0, 1.0


def packed(model: FourierModel, expiry: float) -> Array:
    """The argument that `exponent` takes."""
    if isinstance(model, Heston):
        return np.array([_HESTON, expiry, *model])
    variance = model.variance.integral(expiry)
    if isinstance(model, BlackScholes):
        return np.array([_JUMPS, variance, 0.0, 0.0, 0.0, 0.0])
    jumps = model.jump_intensity * expiry
    return np.array([_JUMPS, variance, jumps, model.jump_mean, model.jump_volatility**2, model.mean_jump])


@kernel
def exponent(model: Array, u: complex) -> tuple[complex, complex]:
    """ln E[e^((iu + ½)·X)] for X = ln(S_T/forward); and under Heston its derivative by v0."""
    square = u * u + 0.25
    if model[0] == _JUMPS:
        z = 1j * u + 0.5
        jumps = cmath.exp(z * model[3] + z * z * model[4] / 2) - 1 - z * model[5]
        return complex(-square * model[1] / 2 + model[2] * jumps), 0j
    # The form of Albrecher and others (2007), which stays on one branch, rearranged so that nothing divides by sigma.
    expiry, v0, kappa, theta, sigma, rho = model[1], model[2], model[3], model[4], model[5], model[6]
    pull = kappa - rho * sigma * (1j * u + 0.5)
    d = cmath.sqrt(pull * pull + sigma * sigma * square)
    x = d * expiry
    if _norm(x) < 1e-3:
        mean_decay = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6 * (1 - x / 7 * (1 - x / 8))))))
    else:
        mean_decay = (1 - cmath.exp(-x)) * _inverse(x)
    memory = expiry * mean_decay
    if _norm(pull + d) < 1e-280:
        return complex(-square * memory / 2 * v0), complex(-square * memory / 2)
    level = -square * _inverse(pull + d)
    y = sigma * sigma * level * memory / 2
    if _norm(y) < 1e-4:
        mean_log = 1 - y * (1 / 2 - y * (1 / 3 - y * (1 / 4 - y * (1 / 5 - y * (1 / 6 - y * (1 / 7 - y / 8))))))
    else:
        mean_log = complex(math.log(_norm(1 + y)) / 2, math.atan2(y.imag, 1 + y.real)) * _inverse(y)
    by_variance = -square * memory / 2 * _inverse(1 + y)
    return complex(kappa * theta * level * (expiry - memory * mean_log) + v0 * by_variance), complex(by_variance)


@kernel
def exponent_by_expiry(model: Array, u: complex, by_variance: complex) -> complex:
    """The derivative of Heston's `exponent` by the expiry, from its Riccati equations."""
    v0, kappa, theta, sigma, rho = model[2], model[3], model[4], model[5], model[6]
    pull = kappa - rho * sigma * (1j * u + 0.5)
    riccati = (sigma * sigma * by_variance / 2 - pull) * by_variance - (u * u + 0.25) / 2
    return complex(kappa * theta * by_variance + v0 * riccati)


@kernel
def _norm(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _inverse(z: complex) -> complex:
    scale = 1 / _norm(z)
    return complex(z.real * scale, -z.imag * scale)
