"""Delta, gamma and theta from a tree's own nodes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from engines.greeks import theta_from_equation
from engines.lattice.period import Period, layer_origin
from engines.numerics.jit import Array
from engines.terms.models import LognormalMixture, Merton
from engines.terms.options import Compound, Option
from engines.terms.problem import Problem


def parabola(prices: Sequence[float], values: Sequence[float], at: float) -> tuple[float, float, float]:
    """The value, slope and curvature at `at` of the parabola through three points."""
    (low, middle, high), (first, second, third) = prices, values
    slope = (second - first) / (middle - low)
    bend = ((third - second) / (high - middle) - slope) / (high - low)
    return first + (at - low) * (slope + bend * (at - middle)), slope + bend * (2 * at - low - middle), 2 * bend


def from_first_layers(problem: Problem[Any], period: Period, root: int, rows: Sequence[Array]) -> dict[str, float]:
    """The textbook's: delta across the first layer; gamma and theta from the first layer that has three nodes."""
    if isinstance(problem.model, LognormalMixture):
        return {}
    layer = 2 if period.binomial else 1

    def prices(at: int) -> list[float]:
        return [period.spot * math.exp(layer_origin(period, at) + (root + j) * period.spacing) for j in (-1, 0, 1)]

    top = 1 if period.binomial else 2
    delta = (rows[1][root - 1 + top] - rows[1][root - 1]) / (prices(1)[top] - prices(1)[0])
    same_stock = problem.market.spot - period.offset_at(layer)
    later, _, gamma = parabola(prices(layer), rows[layer][root - 1 : root + 2].tolist(), same_stock)
    return {"delta": float(delta), "gamma": gamma, "theta": (later - float(rows[0][root])) / (layer * period.dt)}


def around_spot(
    problem: Problem[Any], period: Period, reader: Callable[[Array], Array], is_held: bool
) -> dict[str, float]:
    """From a tree widened to three nodes today (Pelsser and Vorst 1994), on one side if a barrier is near."""
    if isinstance(problem.model, LognormalMixture):
        return {}
    down, up = problem.contract.spot_room(problem.market.spot)
    gap = period.spot * math.expm1(period.spacing)
    centre = 0 if min(down, up) > gap else 1 if up > down else -1
    prices = period.spot * np.exp(period.spacing * np.arange(centre - 1, centre + 2))
    price, delta, gamma = parabola(prices.tolist(), reader(prices)[-1].tolist(), period.spot)
    greeks = {"delta": delta, "gamma": gamma}
    if isinstance(problem.contract, Option | Compound) and not isinstance(problem.model, Merton):
        greeks["theta"] = theta_from_equation(problem, price, delta, gamma) if is_held else 0.0
    return greeks
