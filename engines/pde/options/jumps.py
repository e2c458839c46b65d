"""Merton's jump integral on an uneven mesh.

The values are averaged exactly against hat functions on even bins of the log price, the averages are convolved with
the law of a jump, and the result is read back by cubics. The law is narrowed by what the hats add, which leaves an
error of fourth order in the bin's width.
"""

import math

import numpy as np

from engines.numerics.jit import Array, summing_kernel
from engines.numerics.special import log
from engines.terms.models import Merton


def jump_law(model: Merton, span: float, cells: int, fineness: float) -> Array:
    """[bin width, first bin, weights…] for a mesh of `cells` over `span` of the log price, cut `fineness` times."""
    width = max(min(model.jump_volatility / 2, 0.15, span / 4) * fineness**-0.6, span / (4 * cells))
    width = max(width, model.jump_volatility / 500, abs(model.jump_mean) * 1e-9)
    variance = (model.jump_volatility / width) ** 2 - 1 / 6
    mean = (model.jump_mean - math.log((1 + 2 * math.cosh(width)) / 3)) / width + width / 12
    # A bell narrower than a bin cannot be sampled: a wider one is, and a second difference takes the excess back.
    sampled = max(variance, 1.0)
    reach = 7 * math.sqrt(sampled) + sampled * width
    bins = np.arange(math.floor(mean - reach), math.ceil(mean + reach) + 1)
    weights, excess = np.exp(-((bins - mean) ** 2) / (2 * sampled)), (sampled - variance) / 2
    return np.concatenate(
        [[width, bins[0] - 1], np.convolve(weights / weights.sum(), [-excess, 1 + 2 * excess, -excess])]
    )


@summing_kernel
def fill_jump_gain(law: Array, nodes: Array, values: Array, tails: Array, out: Array) -> None:
    """E[V(S·e^jump)] − V(S) at each node; past the mesh V is the lines `tails`."""
    width, weights, last = law[0], law[2:], nodes.size - 1
    outputs = int(math.log(nodes[last] / nodes[0]) / width) + 5
    averages, ratio = np.zeros(outputs + weights.size + 1), math.exp(width)
    edge, passed = nodes[0] * math.exp((law[1] - 2) * width), 0
    for j in range(averages.size - 1):
        start, next_edge = edge, edge * ratio
        while start < next_edge:
            while passed <= last and nodes[passed] <= start:
                passed += 1
            end = min(next_edge, nodes[passed]) if passed <= last else next_edge
            if 0 < passed <= last:
                slope = (values[passed] - values[passed - 1]) / (nodes[passed] - nodes[passed - 1])
                middle = values[passed] + slope * ((start + end) / 2 - nodes[passed])
            else:
                slope = tails[min(passed, 1), 0]
                middle = slope * (start + end) / 2 + tails[min(passed, 1), 1]
            length = end - start
            rising = length * (middle * ((start + end) / 2 - edge) + slope * length * length / 12) / (next_edge - edge)
            averages[j] += length * middle - rising
            averages[j + 1] += rising
            start = end
        averages[j] *= 2 / (next_edge - edge / ratio)
        edge = next_edge
    expected = np.empty(outputs)
    for m in range(outputs):
        total, window = 0.0, averages[m + 1 :]
        for k in range(weights.size):
            total += weights[k] * window[k]
        expected[m] = total
    for i in range(last + 1):
        position = max(log(nodes[i] / nodes[0]) / width, 0.0)
        m = int(position)
        s = position - m
        outer = s * (s - 1) * ((s + 1) * expected[m + 3] - (s - 2) * expected[m]) / 6
        out[i] = outer + (s + 1) * (s - 2) * ((s - 1) * expected[m + 1] - s * expected[m + 2]) / 2 - values[i]
