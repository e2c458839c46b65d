"""The joint law of several lognormal assets at expiry, and a European's Greeks from its derivatives in that law."""

import math
from collections.abc import Sequence

import numpy as np

from engines.numerics.jit import Array
from engines.record import Record
from engines.terms.multi_asset import MultiProblem


class Terminal(Record, frozen=True):
    """Forwards, and the deviations and correlation of the log prices, at expiry; and the discount factor to it."""

    forwards: Array
    deviations: Array
    correlation: Array
    discount: float

    @classmethod
    def of(cls, problem: MultiProblem) -> "Terminal":
        expiry = problem.contract.expiry
        deviations = np.array([math.sqrt(max(curve.integral(expiry), 0.0)) for curve in problem.variances])
        correlation = problem.correlation
        if not problem.has_steady_correlation():
            scales = np.where(deviations > 0, deviations, 1.0)
            correlation = np.clip(problem.covariance(0.0, expiry) / np.outer(scales, scales), -1.0, 1.0)
            np.fill_diagonal(correlation, 1.0)
        return cls(problem.forwards(expiry), deviations, correlation, math.exp(-problem.rate.integral(expiry)))


def european_greeks(
    problem: MultiProblem, names: Sequence[str], price: Array, slopes: Array, bends: Array
) -> dict[str, Array]:
    """Those of `names` but vanna and volga, from `slopes` Sᵢ·∂V/∂Sᵢ and `bends` Sᵢ·Sⱼ·∂²V/∂Sᵢ∂Sⱼ.

    A covariance entry moves the price by half its bend, which gives vega and theta. Leading axes are carried through.
    """
    spots, expiry = problem.spots, problem.contract.expiry
    found: dict[str, Array] = {}
    for name in names:
        if name == "delta":
            found[name] = slopes / spots
        elif name == "gamma":
            found[name] = bends / np.outer(spots, spots)
        elif name == "dividend_rho":
            found[name] = -expiry * slopes
        elif name == "rho":
            found[name] = expiry * (slopes.sum(axis=-1) - price)
        elif name == "vega":
            found[name] = (bends * _covariance_slopes(problem)).sum(axis=-1)
        elif name == "theta":
            found[name] = theta_from_equation(problem, price, slopes, bends)
    return found


def theta_from_equation(problem: MultiProblem, price: Array, slopes: Array, bends: Array) -> Array:
    """Theta wherever the value obeys the Black–Scholes equation now."""
    rate = problem.rate.at(0.0)
    carries = np.array([rate - curve.at(0.0) for curve in problem.dividend_yields])
    volatilities = problem.volatilities(0.0)
    spreading = (bends * np.outer(volatilities, volatilities) * problem.correlation).sum(axis=(-2, -1))
    theta: Array = rate * price - slopes @ carries - spreading / 2
    return theta


def _covariance_slopes(problem: MultiProblem) -> Array:
    """Entry (i, j) is ρᵢⱼ·∫ σⱼ·∂σᵢ dt, where ∂σᵢ is the move of a forward volatility as its implied ones move by 1."""
    edges = np.array(problem.variance_edges(0.0, problem.contract.expiry))
    volatilities = np.array([problem.volatilities(start) for start in edges[:-1]])
    moves = np.ones_like(volatilities)
    for asset, curve in enumerate(problem.variances):
        if curve.times:
            # A forward variance is quadratic in the shift, so this difference is its exact derivative.
            once, twice = curve.volatility_shifted(1.0), curve.volatility_shifted(2.0)
            for piece, start in enumerate(edges[:-1]):
                if volatilities[piece, asset] > 0:
                    slope = 2 * once.at(start) - 1.5 * curve.at(start) - twice.at(start) / 2
                    moves[piece, asset] = slope / (2 * volatilities[piece, asset])
    slopes: Array = (moves.T * np.diff(edges)) @ volatilities * problem.correlation
    for asset, curve in enumerate(problem.variances):
        if curve.times:  # A piece with no variance gains some at first order, which the sum above leaves out.
            totals = [curve.volatility_shifted(shift).integral(edges[-1]) for shift in (0.0, 1.0, 2.0)]
            slopes[asset, asset] = totals[1] - 0.75 * totals[0] - totals[2] / 4
    return slopes
