"""The variance rate σ²(t, S) of CEV, a volatility table or the lognormal mixture, in one form that kernels can call.

A model is packed into one array, so that a sweep is compiled once for them all. S is the diffusing part of the stock.
"""

import math

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.numerics.special import exp, log
from engines.terms.market import Market
from engines.terms.models import Cev, LocalVolatility, LognormalMixture

LocalModel = Cev | LocalVolatility | LognormalMixture

_CEV, _TABLE, _MIXTURE = 0.0, 1.0, 2.0
_TINY = 1e-300


def packed(model: LocalModel, market: Market) -> Array:
    """The argument that `fill_local_variance` takes."""
    if isinstance(model, Cev):
        return np.array([_CEV, model.volatility**2, 2 * (model.beta - 1), model.reference_spot])
    if isinstance(model, LocalVolatility):
        head = [_TABLE, model.times.size, model.spots.size]
        return np.concatenate([head, model.times, model.spots, model.values.ravel()])
    # The components are centred on the diffusing part's forward: linear in its logarithm between these starts.
    starts = np.unique([0.0, *market.dates(math.inf)])
    forwards = np.log(market.diffusing_spot * market.growths(starts))
    if market.dividends and market.has_cash_drops:
        cash = np.cumsum(market.dividends.amounts / market.growths(market.dividends.times)) / market.spot
        forwards += np.log(np.maximum(1 - np.append(0.0, cash)[market.paid_by(starts)], 1e-6))
    drifts = [market.rate.at(start) - market.dividend_yield.at(start) for start in starts]
    head = [_MIXTURE, model.weights.size, starts.size]
    return np.concatenate([head, model.weights, np.maximum(model.volatilities, 1e-8), starts, forwards, drifts])


@kernel
def fill_local_variance(model: Array, time: float, stocks: Array, out: Array) -> None:
    """Set `out[i]` to σ²(`time`, `stocks[i]`). The stocks may come in any order, but rising ones are quickest."""
    if model[0] == _CEV:
        for i in range(stocks.size):
            out[i] = model[1] * exp(min(model[2] * log(max(stocks[i] / model[3], _TINY)), 200.0))
    elif model[0] == _TABLE:
        _fill_from_table(model, time, stocks, out)
    else:
        _fill_from_mixture(model, time, stocks, out)


@kernel
def _fill_from_table(model: Array, time: float, stocks: Array, out: Array) -> None:
    rows, columns = int(model[1]), int(model[2])
    spots, row = 3 + rows, 0
    while row < rows - 1 and model[4 + row] <= time:
        row += 1
    later = min(row + 1, rows - 1)
    share = max(time - model[3 + row], 0.0) / (model[3 + later] - model[3 + row]) if later > row else 0.0
    early, late = spots + (row + 1) * columns, spots + (later + 1) * columns
    j = 0
    for i in range(stocks.size):
        stock = min(max(stocks[i], model[spots]), model[spots + columns - 1])
        while j > 0 and stock < model[spots + j]:
            j -= 1
        while j < columns - 2 and stock > model[spots + j + 1]:
            j += 1
        volatility = model[early + j] + share * (model[late + j] - model[early + j])
        if columns > 1:
            right = model[early + j + 1] + share * (model[late + j + 1] - model[early + j + 1])
            volatility += (right - volatility) * (stock - model[spots + j]) / (model[spots + j + 1] - model[spots + j])
        out[i] = volatility * volatility


@kernel
def _fill_from_mixture(model: Array, time: float, stocks: Array, out: Array) -> None:
    """Brigo and Mercurio (2002): the components' variances, weighted by their densities at (time, stock)."""
    parts, pieces = int(model[1]), int(model[2])
    starts, piece = 3 + 2 * parts, 0
    while piece < pieces - 1 and model[starts + piece + 1] <= time:
        piece += 1
    centre = model[starts + pieces + piece] + model[starts + 2 * pieces + piece] * (time - model[starts + piece])
    time, widest = max(time, 1e-12), 0.0
    for k in range(parts):
        widest = max(widest, model[3 + parts + k] ** 2)
    total = np.zeros(stocks.size)
    for i in range(stocks.size):
        out[i] = 0.0
    for k in range(parts):
        # Densities are relative to the widest one's, which keeps the far tails from 0/0.
        variance = model[3 + parts + k] ** 2
        weight = model[3 + k] / math.sqrt(variance) * math.exp(min((widest - variance) * time / 8, 600.0))
        decay = (1 / widest - 1 / variance) / (2 * time)
        for i in range(stocks.size):
            density = weight * exp(decay * (log(max(stocks[i], _TINY)) - centre) ** 2)
            total[i] += density
            out[i] += density * variance
    for i in range(stocks.size):
        out[i] /= total[i]
