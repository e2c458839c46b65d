"""Options on the largest or smallest of any number of assets.

The correlation is split into common factors and as much independent noise as it allows. Given the factors the assets
are independent, and the option is one integral. Equal or one-factor correlation leaves a single outer factor.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from engines.engine import Engine
from engines.errors import Refusal
from engines.numerics.cubature import ROUGH
from engines.numerics.gauss import legendre
from engines.numerics.jit import Array
from engines.numerics.special import INVERSE_ROOT_TWO_PI
from engines.quadrature.multi_asset.conditional import Conditional, principal_loadings
from engines.quadrature.multi_asset.european import OPTIONS, solve_conditionally
from engines.quadrature.multi_asset.extreme_kernel import extreme_sums
from engines.spec.methods import Method
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.terminal import Terminal

_PAYOFFS = ("max", "min", "multi_strike", "best_of_cash", "binary_max")
_LEAST_EIGENVALUE = 1e-4
_LEAST_DEVIATION = 1e-7
_MOST_FACTORS = 4
"""With more that matter, plain simulation is the quicker."""


def _independent_shares(correlation: Array) -> Array:
    """The share of each variance that can be taken out as independent noise; exact for a one-factor matrix."""
    if np.linalg.eigvalsh(correlation)[0] < _LEAST_EIGENVALUE:
        raise Refusal("/model/correlation", "is too near singular for quadrature of this payoff; use monte_carlo")
    most, off = 1 / np.linalg.inv(correlation).diagonal(), correlation - np.eye(len(correlation))
    squares = (off * off).sum(axis=1)
    # Spearman's triads: under one factor, ρᵢⱼ·ρᵢₗ/ρⱼₗ is asset i's common share for every other pair j, l.
    common = (off @ off * off).sum(axis=1) / np.maximum(squares.sum() - 2 * squares, 1e-12)
    shares = np.clip(1 - common, most / 4, most)
    roots = np.sqrt(shares)
    result: Array = shares * np.linalg.eigvalsh(correlation / np.outer(roots, roots))[0]
    return result


def _binary_sums(law: Array, contract: Rainbow, shifts: Array, weights: Array, fineness: int, bends: bool) -> Array:
    medians, deviations = law[0, :, None] + shifts, law[1, :, None]
    level = np.log(contract.strike) if contract.strike > 0 else -1e4
    steepness = np.divide(1.0, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    scores = np.clip(
        np.where(deviations > 0, (level - medians) * steepness, 40 * np.sign(level - medians + 1e-15)), -40, 40
    )
    chances = log_ndtr(scores)
    hazards = INVERSE_ROOT_TWO_PI * np.exp(-(scores**2) / 2 - chances) * steepness
    below = contract.sign * contract.cash * weights * np.exp(chances.sum(axis=0))
    value = (contract.cash * weights.sum() if contract.sign > 0 else 0.0) - below.sum()
    parts = [[value], hazards @ below, np.exp(shifts) @ weights]
    if bends:
        matrix = -(hazards * below) @ hazards.T
        np.fill_diagonal(matrix, (hazards * (scores * steepness - 1)) @ below)
        parts.append(matrix.ravel())
    return np.concatenate(parts)


def _option_sums(law: Array, contract: Rainbow, shifts: Array, weights: Array, fineness: int, bends: bool) -> Array:
    side = -1.0 if contract.payoff == "min" else 1.0
    terms = (side, side * contract.sign, side * contract.strike + float(contract.strikes.min()))
    sums = extreme_sums(law, terms, np.array(legendre(8 + 2 * min(fineness, 6))), shifts, weights, bends)
    if np.isnan(sums[0]):
        raise Refusal("/model/volatility", "differs too much between assets for quadrature; use monte_carlo")
    if contract.payoff == "best_of_cash":
        sums[0] += contract.strike * weights.sum()
    return sums


def _condition(problem: MultiProblem, law: Terminal) -> Conditional:
    contract, moving = problem.contract, np.flatnonzero(law.deviations)
    if law.deviations[moving].min() < _LEAST_DEVIATION:
        raise Refusal("/model/volatility", "is too small for quadrature of this payoff; give 0, or use monte_carlo")
    correlation = law.correlation[np.ix_(moving, moving)]
    shares, own = _independent_shares(correlation), np.zeros_like(law.deviations)
    own[moving] = law.deviations[moving] * np.sqrt(shares)
    # In units of each asset's own noise, a factor's length says how sharply it moves the conditional value.
    relative = principal_loadings((correlation - np.diag(shares)) / np.sqrt(np.outer(shares, shares)), 8 / shares.min())
    loadings = np.zeros((own.size, relative.shape[1]))
    loadings[moving] = relative * own[moving, None]
    roughness = (relative**2).max(axis=0) * (1 + np.log(own.size))
    if roughness.size > _MOST_FACTORS and roughness[_MOST_FACTORS] > ROUGH:
        raise Refusal("/model/correlation", "has too many factors for quadrature of this payoff; use monte_carlo")
    rows = np.array([np.log(law.forwards) - own**2 / 2, own, contract.strikes - contract.strikes.min()])
    is_binary = contract.payoff == "binary_max"
    sums: Callable[..., Array] = _binary_sums if is_binary else _option_sums
    scale = contract.cash if is_binary else law.forwards.max() + abs(contract.strike) + np.abs(contract.strikes).max()
    # Rounding of a level is magnified by a narrow density, and the tails that are cut off weigh 3e-14.
    scale *= 4 + 0.1 / own[moving].min()
    return Conditional(loadings, roughness.tolist(), partial(sums, rows, contract), float(scale), not is_binary)


def _refuses(problem: MultiProblem, method: Method) -> str | None:
    if problem.contract.is_plain and problem.contract.payoff in _PAYOFFS:
        return None
    return f"takes European {', '.join(_PAYOFFS)} without barriers"


_solve = partial(solve_conditionally, _condition)
ENGINES = (Engine("extreme_quadrature", "quadrature", (Rainbow,), _refuses, _solve, 22, OPTIONS, reach=1e-10),)
