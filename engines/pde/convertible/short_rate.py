"""The second direction of the grid: x, the Hull–White short rate less its mean, with dx = −a x dt + σ dW."""

import math

from engines.numerics.jit import Array, kernel
from engines.pde.convertible.obstacles import AT_LOWER, AT_UPPER, NODES, STATUS, VARIANCE
from engines.pde.convertible.timeline import CORRELATION, RATE_VOLATILITY, REVERSION


@kernel
def convexity(terms: Array, time: float) -> float:
    """Half the variance of ∫x up to `time`: what the mean rate must add to the forward curve to fit it."""
    volatility, reversion = terms[RATE_VOLATILITY], terms[REVERSION]
    if volatility == 0:
        return 0.0
    u = reversion * time
    if u < 1e-2:
        shape = 1 / 3 - u * (1 / 4 - u * (7 / 60 - u * (1 / 24 - u * 31 / 2520)))
    else:
        shape = (u + 2 * math.expm1(-u) - math.expm1(-2 * u) / 2) / u**3
    return float(volatility**2 * time**3 * shape / 2)


@kernel
def _rate_stencil(terms: Array, rates: Array, row: int) -> tuple[float, float]:
    """The weights of the rows below and above. At either end only the pull towards the mean is left."""
    step = rates[1] - rates[0]
    pull = terms[REVERSION] * rates[row] / step
    if row == 0 or row == rates.size - 1:
        return max(pull, 0.0), max(-pull, 0.0)
    diffusion = (terms[RATE_VOLATILITY] / step) ** 2
    return (diffusion + pull) / 2, (diffusion - pull) / 2


@kernel
def add_rate_terms(work: Array, state: Array, layer: int, out: int, terms: Array, rates: Array) -> None:
    """Add to layer `out` the terms of the equation for `layer` that have a derivative by x."""
    rows, size = rates.size, work.shape[1]
    for row in range(rows):
        below, above = max(row - 1, 0), min(row + 1, rows - 1)
        down, up = _rate_stencil(terms, rates, row)
        for i in range(size):
            here = state[layer, row, i]
            state[out, row, i] += down * (state[layer, below, i] - here) + up * (state[layer, above, i] - here)
        cross = terms[CORRELATION] * terms[RATE_VOLATILITY] / (rates[above] - rates[below])
        for i in range(1, size - 1 if below < row < above else 0):
            twist = state[layer, above, i + 1] - state[layer, above, i - 1]
            twist -= state[layer, below, i + 1] - state[layer, below, i - 1]
            reach = math.sqrt(work[VARIANCE, i]) * work[NODES, i] / (work[NODES, i + 1] - work[NODES, i - 1])
            state[out, row, i] += cross * reach * twist


@kernel
def correct_in_rate(
    state: Array, layer: int, guess: int, ratios: int, terms: Array, rates: Array, weight: float
) -> None:
    """Douglas's stabilising correction: solve (1 − `weight` × the x operator)(new − guess) = `layer` − guess.

    Nodes on an obstacle stay there. Layer `ratios` is scratch.
    """
    rows, size = rates.size, state.shape[2]
    for row in range(rows):
        (down, up), below = _rate_stencil(terms, rates, row), max(row - 1, 0)
        for i in range(size):
            free = 0.0 if state[STATUS + layer, row, i] in (AT_LOWER, AT_UPPER) else weight
            pivot = 1 / (1 + free * (down + up - down * state[ratios, below, i]))
            change = state[layer, row, i] - state[guess, row, i]
            state[layer, row, i] = (change + free * down * state[layer, below, i]) * pivot
            state[ratios, row, i] = free * up * pivot
    for row in range(rows - 2, -1, -1):
        for i in range(size):
            state[layer, row, i] += state[ratios, row, i] * state[layer, row + 1, i]
    for row in range(rows):
        for i in range(size):
            state[layer, row, i] += state[guess, row, i]
