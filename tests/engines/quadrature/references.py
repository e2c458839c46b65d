"""Two slow, plain pricers that share no code with the engines: Sobol paths, and a dense grid for early exercise."""

import numpy as np
from scipy.stats import norm, poisson, qmc

from tests.requests import MARKET, priced

QUADRATURE = {"type": "quadrature"}
JUMPS = {"type": "merton", "volatility": 0.2, "jump_intensity": 0.8, "jump_mean": -0.1, "jump_volatility": 0.15}
DIVIDENDS = [{"time": 0.3, "amount": 3.0}, {"time": 0.75, "amount": 2.0, "fraction": 0.02}]
DATES = [0.1, 0.3, 0.55, 0.8, 1.0]


def by_quadrature(contract, market=None, model=0.25, tolerance=1e-6, **rest):
    return priced(contract, market, model, **{"method": QUADRATURE, "tolerance": tolerance} | rest)


def stock_paths(dates, market=None, model=0.25, power=17):
    """The stock on `dates`, a path a row, in a flat market."""
    market, model = MARKET | (market or {}), model if isinstance(model, dict) else {"volatility": model}
    paid = {dividend["time"]: dividend for dividend in market.get("dividends", [])}
    times, style = sorted({*dates, *paid}), market.get("dividend_model", "spot")
    carry, volatility = market["rate"] - market["dividend_yield"], model["volatility"]
    intensity, mean, deviation = (model.get(f"jump_{name}", 0.0) for name in ("intensity", "mean", "volatility"))
    draws = qmc.Sobol(2 * len(times), seed=1).random_base2(power).clip(1e-12)
    kept = np.cumprod([1 - paid.get(time, {}).get("fraction", 0.0) for time in times])
    amounts = np.array([paid.get(time, {}).get("amount", 0.0) for time in times])
    growths = kept * np.exp(carry * np.array(times))
    reserve = (amounts / growths).sum() * (style == "escrowed")
    offsets = (reserve - np.cumsum(amounts / growths)) * growths * (style != "spot")
    diffusing, found = market["spot"] - reserve, {}
    for i, step in enumerate(np.diff(times, prepend=0.0)):
        jumps = np.searchsorted(poisson.cdf(np.arange(30), intensity * step), draws[:, len(times) + i])
        drift = (carry - volatility**2 / 2 - intensity * np.expm1(mean + deviation**2 / 2)) * step + jumps * mean
        diffusing = diffusing * np.exp(
            drift + np.sqrt(volatility**2 * step + jumps * deviation**2) * norm.ppf(draws[:, i])
        )
        diffusing = np.maximum(diffusing * kept[i] / (kept[i - 1] if i else 1.0) - amounts[i] * (style == "spot"), 0.0)
        found[times[i]] = diffusing + offsets[i]
    return np.column_stack([found[time] for time in dates])


def present(payoffs, expiry=1.0):
    return np.exp(-MARKET["rate"] * expiry) * payoffs.mean()


class DenseGrid:
    """Steps back on a fine even grid in the log of the stock, which has the spot at its middle."""

    def __init__(self, market=None, volatility=0.25, spacing=1e-3):
        self.market, self.volatility, self.spacing = MARKET | (market or {}), volatility, spacing
        self.stocks = self.market["spot"] * np.exp(spacing * np.arange(-2500, 2501))

    def back(self, values, step):
        rate, deviation = self.market["rate"], self.volatility * np.sqrt(step)
        moves = self.spacing * np.arange(-int(8 * deviation / self.spacing), int(8 * deviation / self.spacing) + 1)
        drift = (rate - self.market["dividend_yield"] - self.volatility**2 / 2) * step
        chances = self.spacing * norm.pdf(moves, drift, deviation)
        return np.exp(-rate * step) * np.correlate(np.pad(values, moves.size // 2, "edge"), chances, "valid")

    def level(self, nodes):
        """A barrier half-way between nodes, which keeps the grid's error at second order."""
        return self.market["spot"] * np.exp(self.spacing * (nodes + 0.5))

    def today(self, values, step):
        return self.back(values, step)[self.stocks.size // 2]
