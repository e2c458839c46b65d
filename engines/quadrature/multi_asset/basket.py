"""Baskets and spreads on any number of assets, after Choi (2018).

The factor that moves the basket most is integrated in closed form. What is left is smooth and nearly flat.
"""

import math
from functools import partial

import numpy as np

from engines.engine import Engine
from engines.numerics.cubature import ROUGH
from engines.numerics.jit import Array, kernel
from engines.quadrature.multi_asset.basket_kernel import basket_product, basket_sums
from engines.quadrature.multi_asset.conditional import Conditional, principal_loadings
from engines.quadrature.multi_asset.european import OPTIONS, solve_conditionally
from engines.spec.methods import Method
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.terminal import Terminal

_LEAST_LOADING = 0.05
"""As a fraction of the asset's own deviation."""


def _turned(covariance: Array, amounts: Array, direction: Array, deviations: Array) -> Array:
    """A direction near this one along which every term rises, if there is one that keeps most of the basket's move."""
    signs = np.sign(amounts)
    wanted = signs * np.maximum(signs * direction, _LEAST_LOADING * deviations)
    mix = np.linalg.lstsq(covariance, wanted, rcond=1e-10)[0]
    if np.abs(covariance @ mix - wanted).max() > 1e-13 * deviations.max():
        return direction
    turned: Array = wanted / math.sqrt(mix @ wanted)
    return turned if amounts @ turned > 0.5 * amounts @ direction else direction


@kernel
def _steepest(correlation: Array, deviations: Array, amounts: Array) -> tuple[Array, Array, bool, bool]:
    """The covariance of the assets held; their loadings on the factor that moves the basket most; whether the basket
    moves at all, to first order; and whether every term rises with that factor.
    """
    size = amounts.size
    covariance, direction, variance, gross = np.zeros((size, size)), np.zeros(size), 0.0, 0.0
    for i in range(size):
        for j in range(size):
            if amounts[i] and amounts[j]:
                covariance[i, j] = correlation[i, j] * deviations[i] * deviations[j]
                direction[i] += covariance[i, j] * amounts[j]
        variance, gross = variance + amounts[i] * direction[i], gross + abs(amounts[i]) * deviations[i]
    moves = rises = variance > 1e-8 * gross * gross
    for i in range(size if moves else 0):
        direction[i] /= math.sqrt(variance)
        rises = rises and amounts[i] * direction[i] >= 0
    return covariance, direction, moves, rises


@kernel
def _outer_factors(covariance: Array, amounts: Array, direction: Array, scale: float) -> tuple[Array, Array]:
    """Their loadings, and how far each moves the basket, at first and second order, beside the inner factor."""
    rest, move = np.empty_like(covariance), 1e-100
    for i in range(amounts.size):
        move += amounts[i] * direction[i]
        for j in range(amounts.size):
            rest[i, j] = covariance[i, j] - direction[i] * direction[j]
    loadings = principal_loadings(rest, scale)
    roughness = np.empty(loadings.shape[1])
    for j in range(roughness.size):
        slope = bend = 0.0
        for i in range(amounts.size):
            slope, bend = slope + amounts[i] * loadings[i, j], bend + abs(amounts[i]) * loadings[i, j] ** 2
        roughness[j] = (slope / move) ** 2 + bend / abs(move)
    return loadings, roughness


def _condition(problem: MultiProblem, law: Terminal) -> Conditional:
    contract = problem.contract
    amounts, largest = contract.weights * law.forwards, max(law.deviations.tolist()) ** 2
    covariance, direction, moves, rises = _steepest(law.correlation, law.deviations, amounts)
    if not moves:  # No direction is then better than the widest.
        direction = np.hstack([principal_loadings(covariance, largest), np.zeros((amounts.size, 1))])[:, 0].copy()
    if not rises:
        direction = _turned(covariance, amounts, direction, np.sqrt(covariance.diagonal()))
    loadings, along_each = _outer_factors(covariance, amounts, direction, largest)
    roughness = along_each.tolist()
    if not rises and roughness:  # An asset that barely loads on the factor brings a near kink; two roots, a true one.
        roughness[0] = max(roughness[0], ROUGH) if (amounts * direction).min() >= 0 else math.inf
    strike, sign = float(contract.strike), contract.sign

    def summed(shifts: Array, weights: Array, fineness: int, bends: bool) -> Array:
        return basket_sums(amounts, direction, strike, sign, shifts, weights, bends)

    scale = sum(map(abs, amounts.tolist())) + abs(strike)
    product = partial(basket_product, amounts, direction, strike, sign, loadings)
    return Conditional(loadings, roughness, summed, scale, False, product)


def _refuses(problem: MultiProblem, method: Method) -> str | None:
    contract = problem.contract
    return None if contract.is_plain and contract.payoff == "basket" else "takes European baskets without barriers"


_solve = partial(solve_conditionally, _condition)
ENGINES = (Engine("basket_quadrature", "quadrature", (Rainbow,), _refuses, _solve, 21, OPTIONS, reach=1e-11),)
