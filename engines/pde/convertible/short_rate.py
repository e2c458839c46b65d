"""The second direction of the grid: x, the Hull–White short rate less its mean, with dx = −a x dt + σ dW."""

import math

from engines.numerics.jit import Array, kernel
from engines.pde.convertible.obstacles import NODES, VARIANCE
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
def add_rate_terms(
    work: Array, state: Array, layer: int, out: int, terms: Array, rates: Array, is_discounted: bool
) -> None:
    """Add to layer `out` every term of the equation for `layer` that involves x."""
    rows, size = rates.size, work.shape[1]
    for row in range(rows):
        below, above = max(row - 1, 0), min(row + 1, rows - 1)
        down, up = _rate_stencil(terms, rates, row)
        rate = rates[row]
        cross = terms[CORRELATION] * terms[RATE_VOLATILITY] / (rates[above] - rates[below]) * (above - below - 1)
        decay = down + up + (rate if is_discounted else 0.0)
        for i in range(size):
            neighbours = down * state[layer, below, i] + up * state[layer, above, i]
            state[out, row, i] += neighbours - decay * state[layer, row, i]
        for i in range(1, size):
            right = min(i + 1, size - 1)
            slope = state[layer, row, right] - state[layer, row, i - 1]
            twist = state[layer, above, right] - state[layer, above, i - 1]
            twist -= state[layer, below, right] - state[layer, below, i - 1]
            mixed = cross * math.sqrt(work[VARIANCE, i]) * twist if right > i else 0.0
            state[out, row, i] += (rate * slope + mixed) * work[NODES, i] / (work[NODES, right] - work[NODES, i - 1])


@kernel
def correct_in_rate(
    state: Array, layer: int, guess: int, terms: Array, rates: Array, weight: float, ratios: Array
) -> None:
    """Douglas's stabilising correction: solve (1 − `weight` × the x operator)(new − guess) = `layer` − guess."""
    rows, size = rates.size, state.shape[2]
    ratio = 0.0
    for row in range(rows):
        down, up = _rate_stencil(terms, rates, row)
        pivot = 1 / (1 + weight * (down + up - down * ratio))
        ratios[row] = ratio = weight * up * pivot
        below = max(row - 1, 0)
        for i in range(size):
            change = state[layer, row, i] - state[guess, row, i]
            state[layer, row, i] = (change + weight * down * state[layer, below, i]) * pivot
    for row in range(rows - 2, -1, -1):
        for i in range(size):
            state[layer, row, i] += ratios[row] * state[layer, row + 1, i]
    for row in range(rows):
        for i in range(size):
            state[layer, row, i] += state[guess, row, i]
