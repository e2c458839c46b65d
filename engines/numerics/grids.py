"""Grids in one coordinate: where the nodes go, differences on them, and values between them."""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, inline, kernel


@kernel
def stretched(place: float, centres: Array, widths: Array) -> float:
    """Σ asinh((place − centre)/width): a rising coordinate whose equal steps crowd within a width of each centre."""
    total = 0.0
    for k in range(centres.size):
        total += math.asinh((place - centres[k]) / widths[k])
    return total


@kernel
def share_cells(anchors: Array, centres: Array, widths: Array, cells: int) -> IntArray:
    """How many of about `cells` cells fall between each two rising `anchors`; at least one.

    Multiply the result by 2, 4… for finer levels: their nodes then nest, which extrapolation relies on.
    """
    counts = np.empty(anchors.size - 1, np.int64)
    whole = stretched(anchors[-1], centres, widths) - stretched(anchors[0], centres, widths)
    for k in range(counts.size):
        part = stretched(anchors[k + 1], centres, widths) - stretched(anchors[k], centres, widths)
        counts[k] = max(int(cells * part / whole + 0.5), 1)
    return counts


@kernel
def concentrated(anchors: Array, counts: IntArray, centres: Array, widths: Array) -> Array:
    """Nodes on every anchor, both ends among them, with `counts[k]` equal steps of `stretched` after anchor k."""
    nodes = np.empty(counts.sum() + 1)
    filled = 0
    for k in range(counts.size):
        start, end = stretched(anchors[k], centres, widths), stretched(anchors[k + 1], centres, widths)
        nodes[filled] = anchors[k]
        for j in range(1, counts[k]):
            target = start + (end - start) * j / counts[k]
            nodes[filled + j] = _unstretched(target, nodes[filled + j - 1], anchors[k + 1], centres, widths)
        filled += counts[k]
    nodes[-1] = anchors[-1]
    return nodes


@kernel
def _unstretched(target: float, low: float, high: float, centres: Array, widths: Array) -> float:
    """Newton's method from `low`, kept inside a shrinking bracket."""
    place = low
    for _ in range(100):
        miss, slope = stretched(place, centres, widths) - target, 0.0
        for k in range(centres.size):
            slope += 1.0 / math.hypot(place - centres[k], widths[k])
        if abs(miss) < 1e-8:
            return place - miss / slope
        low, high = (place, high) if miss < 0 else (low, place)
        place -= miss / slope
        if not low < place < high:
            place = (low + high) / 2
    return place


@inline
def neighbour_weights(below: float, above: float, diffusion: float, drift: float) -> tuple[float, float]:
    """(a, c) with diffusion·V″ + drift·V′ ≈ a·(V₋ − V) + c·(V₊ − V), for neighbours `below` and `above` away.

    Central, and of second order on a smooth grid. Where that would make a weight negative, just enough diffusion is
    added to keep it at 0, and the order falls to one.
    """
    twice = max(2 * diffusion, drift * above, -drift * below)
    shared = 1.0 / (below * above * (below + above))
    return (twice - drift * above) * above * shared, (twice + drift * below) * below * shared


@kernel
def read_off(nodes: Array, values: Array, place: float, points: int) -> tuple[float, float, float]:
    """The value, slope and curvature at `place` of the polynomial through the `points` nodes around it."""
    points = min(points, nodes.size)
    first = min(max(int(np.searchsorted(nodes, place)) - points // 2, 0), nodes.size - points)
    differences = values[first : first + points].copy()
    for order in range(1, points):
        for j in range(points - 1, order - 1, -1):
            differences[j] = (differences[j] - differences[j - 1]) / (nodes[first + j] - nodes[first + j - order])
    value = slope = curvature = 0.0
    for j in range(points - 1, -1, -1):
        offset = place - nodes[first + j]
        curvature = curvature * offset + 2 * slope
        slope = slope * offset + value
        value = value * offset + differences[j]
    return value, slope, curvature


@inline
def cubic(nodes: Array, values: Array, first: int, place: float) -> float:
    """The cubic through the four nodes from `first`, at `place`."""
    a, b, c, d = nodes[first], nodes[first + 1], nodes[first + 2], nodes[first + 3]
    left, middle = (values[first + 1] - values[first]) / (b - a), (values[first + 2] - values[first + 1]) / (c - b)
    right = (values[first + 3] - values[first + 2]) / (d - c)
    bend = (middle - left) / (c - a)
    twist = ((right - middle) / (d - b) - bend) / (d - a)
    value: float = values[first] + (place - a) * (left + (place - b) * (bend + (place - c) * twist))
    return value


@kernel
def resample(nodes: Array, values: Array, places: Array, out: Array) -> None:
    """Cubic interpolation at rising `places`, continued by straight lines past the ends; four nodes at least."""
    last, cell = nodes.size - 1, 0
    for i in range(places.size):
        while cell < last - 1 and nodes[cell + 1] < places[i]:
            cell += 1
        if nodes[0] <= places[i] <= nodes[last]:
            out[i] = cubic(nodes, values, min(max(cell - 1, 0), last - 3), places[i])
        else:
            slope = (values[cell + 1] - values[cell]) / (nodes[cell + 1] - nodes[cell])
            out[i] = values[cell] + slope * (places[i] - nodes[cell])
