"""Values between nodes: reading a layer at any price, and averaging a kinked function onto a layer."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from engines.lattice.period import Period
from engines.numerics.jit import Array, kernel

_GAUSS = 0.5 + np.array([-0.5, 0.0, 0.5]) * math.sqrt(0.6)
_GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


@kernel
def read(row: Array, first: int, last: int, places: Array, spacing: float, spread: float) -> Array:
    """`row` at `places`, which are counted in nodes; linear in the stock beyond the band.

    Only nodes `first` to `last` are used. With no `spread` it is a cubic (Vellekoop and Nieuwenhuis 2006); otherwise
    a trinomial step with that variance, in nodes squared, about the nearest node (Lyuu and Wu's mean tracking).
    """
    found, end = np.empty(places.size), row.size - 1
    if last - first < 3:
        first, last = 0, end
    for i in range(places.size):
        place = places[i]
        if not 1 <= place <= end - 1:
            node = 1 if place < 1 else end - 2
            share = math.expm1(spacing * (place - node) + spread * spacing**2 / 2) / math.expm1(spacing)
            found[i] = row[node] + share * (row[node + 1] - row[node])
            continue
        node = int(place + 0.5)
        x = place - node
        if spread:
            node = min(max(node, first + 1), last - 1)
            x = place - node
            side = (spread + x * x) / 2
            found[i] = (side - x / 2) * row[node - 1] + (1 - 2 * side) * row[node] + (side + x / 2) * row[node + 1]
        elif abs(x) < 1e-8:
            found[i] = row[node]
        else:
            node = min(max(int(place), first + 1), last - 2)
            x = place - node
            outer = (x + 1) * row[node + 2] - (x - 2) * row[node - 1]
            inner = (x - 1) * row[node] - x * row[node + 1]
            found[i] = x * (x - 1) * outer / 6 + (x + 1) * (x - 2) * inner / 2
    return found


def places_in(period: Period, prices: Array) -> Array:
    """Where these diffusing prices lie in the period's first layer."""
    return (np.log(np.maximum(prices / period.spot, 1e-300)) - period.origin) / period.spacing


def averaged(function: Callable[[Array], Array], logs: Array, kinks: Sequence[float]) -> Array:
    """Rows of node values that stand for `function` of the log price, wherever its `kinks` fall between the nodes.

    Each node gets the mean under a hat one node wide on either side, less the variance that the hat adds.
    """
    spacing, count = (logs[-1] - logs[0]) / (logs.size - 1), logs.size
    inside = [place for kink in kinks if 0 < (place := (kink - logs[0]) / spacing) < count - 1]
    edges = np.sort(np.append(np.arange(-2.0, count + 2), inside))
    lengths = np.diff(edges)[:, None]
    places = (edges[:-1, None] + lengths * _GAUSS).ravel()
    weighted = function(logs[0] + spacing * places) * (lengths * _GAUSS_WEIGHTS).ravel()
    cells = np.floor(places)
    share, left = places - cells, cells.astype(np.int64) + 2
    means = np.array(
        [np.bincount(left, row * (1 - share), count + 4) + np.bincount(left + 1, row * share) for row in weighted]
    )
    sharpened: Array = means[:, 2:-2] - np.diff(means[:, 1:-1], 2) / 12
    return sharpened
