"""Baskets and spreads on any number of assets, after Choi (2018).

The factor that moves the basket most is integrated in closed form. What is left is smooth and nearly flat.
"""

import math

import numpy as np

from engines.engine import Engine, Estimate, Goal
from engines.numerics.jit import Array
from engines.quadrature.multi_asset.basket_kernel import basket_sums
from engines.quadrature.multi_asset.checks import check_rule
from engines.quadrature.multi_asset.conditional import Conditional, principal_loadings, solve_conditionally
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


def _condition(problem: MultiProblem, law: Terminal) -> Conditional:
    contract = problem.contract
    amounts, deviations = contract.weights * law.forwards, law.deviations * (contract.weights != 0)
    covariance, sizes = law.correlation * deviations * deviations[:, None], np.abs(amounts)
    direction = covariance @ amounts
    variance, gross = float(amounts @ direction), float(sizes @ deviations)
    largest = max(deviations.tolist()) ** 2
    if variance > 1e-8 * gross * gross:
        direction /= math.sqrt(variance)
    else:  # Hedged to first order, so no direction is better than the widest.
        direction = np.hstack([principal_loadings(covariance, largest), np.zeros((amounts.size, 1))])[:, 0].copy()
    rises = min((amounts * direction).tolist()) >= 0
    if not rises:
        direction = _turned(covariance, amounts, direction, deviations)
        rises = min((amounts * direction).tolist()) >= 0
    loadings = principal_loadings(covariance - direction * direction[:, None], largest)
    move = abs(float(amounts @ direction)) + 1e-300
    roughness = (np.minimum(np.abs(amounts @ loadings) / move, 1e9) ** 2 + sizes @ loadings**2 / move).tolist()
    strike, sign = float(contract.strike), contract.sign

    def summed(shifts: Array, weights: Array, fineness: int, bends: bool) -> Array:
        return basket_sums(amounts, direction, strike, sign, shifts, weights, bends)

    scale = sum(sizes.tolist()) + abs(strike)
    return Conditional(loadings, roughness if rises else [math.inf] * len(roughness), summed, scale)


def _refuses(problem: MultiProblem, method: Method) -> str | None:
    contract = problem.contract
    return None if contract.is_plain and contract.payoff == "basket" else "takes European baskets without barriers"


def _solve(problem: MultiProblem, method: Method, goal: Goal) -> Estimate:
    check_rule(method)
    return solve_conditionally(_condition, problem, goal)


ENGINES = (
    Engine("basket_quadrature", "quadrature", (Rainbow,), _refuses, _solve, 21, frozenset({"rule"}), reach=1e-11),
)
