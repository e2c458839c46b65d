"""Requests on several assets, and a plain reference for them."""

import numpy as np
from scipy.stats import norm, qmc

from engines import price

ALL_GREEKS = ["delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga"]
PAYOFFS = [
    {"payoff": "basket", "strike": 101.0},
    {"payoff": "basket", "strike": -20.0, "weights": [-1.0, 0.7, 0.1]},
    {"payoff": "geometric_basket", "strike": 98.0},
    {"payoff": "max", "strike": 108.0},
    {"payoff": "min", "strike": 92.0},
    {"payoff": "multi_strike", "strike": 4.0, "strikes": [95.0, 105.0, 110.0]},
    {"payoff": "best_of_cash", "strike": 105.0},
    {"payoff": "binary_max", "strike": 110.0, "cash": 100.0},
    {"payoff": "pyramid", "strike": 25.0, "strikes": [95.0, 105.0, 110.0]},
    {"payoff": "madonna", "strike": 20.0, "strikes": [95.0, 105.0, 110.0]},
]
"""For three assets; `several` drops what a smaller market does not need."""


def several(terms, spot=(100.0, 96.0), volatility=(0.2, 0.3, 0.25), correlation=0.5, rate=0.05, yields=0.02, **rest):
    """A request, price only unless `greeks` says otherwise."""
    count = len(spot)
    terms = {name: value[:count] if name in ("weights", "strikes") else value for name, value in terms.items()}
    return {
        "contract": {"type": "multi_asset", "expiry": 1.0} | terms,
        "market": {"spot": list(spot), "rate": rate, "dividend_yield": yields},
        "model": {"volatility": list(volatility[:count]), "correlation": correlation},
        "greeks": [],
        **rest,
    }


def priced(terms, **rest):
    return price(several(terms, **rest))


def payoff_of(contract, prices):
    """The table of payoffs, written out again."""
    count, strike = prices.shape[1], contract["strike"]
    weights, gaps = np.array(contract.get("weights", [1 / count] * count)), prices - contract.get("strikes", 0.0)
    sign = -1 if contract.get("right") == "put" else 1
    if contract["payoff"] == "best_of_cash":
        return np.maximum(prices.max(axis=1), strike)
    if contract["payoff"] == "binary_max":
        return contract["cash"] * (sign * (prices.max(axis=1) - strike) > 0)
    level = {
        "basket": prices @ weights,
        "geometric_basket": (prices**weights).prod(axis=1),
        "max": prices.max(axis=1),
        "min": prices.min(axis=1),
        "multi_strike": gaps.max(axis=1),
        "pyramid": np.abs(gaps).sum(axis=1),
        "madonna": np.linalg.norm(gaps, axis=1),
    }[contract["payoff"]]
    return np.maximum(sign * (level - strike), 0.0)


def simulated(request, power=14):
    """(value, a bound on its error) of a European in a flat market, from eight scrambles of SciPy's Sobol points."""
    contract, market, model = request["contract"], request["market"], request["model"]
    spots, expiry = np.array(market["spot"]), contract["expiry"]
    deviations, correlation = np.array(model["volatility"]) * expiry**0.5, np.array(model["correlation"], float)
    if not correlation.ndim:
        correlation = correlation + (1 - correlation) * np.eye(spots.size)
    variances, directions = np.linalg.eigh(correlation * np.outer(deviations, deviations))
    loadings = (directions * np.sqrt(np.maximum(variances, 0.0)))[:, ::-1]
    medians = spots * np.exp((market["rate"] - np.array(market["dividend_yield"])) * expiry - deviations**2 / 2)
    means = [
        payoff_of(contract, medians * np.exp(norm.ppf(points) @ loadings.T)).mean() * np.exp(-market["rate"] * expiry)
        for points in (qmc.Sobol(spots.size, bits=52, rng=seed).random_base2(power) for seed in range(8))
    ]
    # The outermost of the points' cells holds an unbounded payoff, whose skew eight scrambles may not show.
    return np.mean(means), 5 * np.std(means, ddof=1) / 8**0.5 + deviations.max() * spots.max() / 2**power / 4


def assert_greeks_agree(first, second):
    for name, value in first.greeks.items():
        gap = np.abs(np.subtract(value, second.greeks[name]))
        assert np.all(gap <= np.add(first.greek_errors[name], second.greek_errors[name])), (name, first, second)
