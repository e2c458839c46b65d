"""One axis of a two-factor grid, and reading values off two."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.numerics.grids import concentrated, read_off, share_cells, stretched
from engines.numerics.jit import Array, IntArray

_STENCIL = 5
_MOST_CENTRES = 6


class Mesh(NamedTuple):
    """Nodes that crowd round some centres and fall on some anchors. Each level halves every cell."""

    anchors: Array
    counts: IntArray
    centres: Array
    widths: Array

    @classmethod
    def over(
        cls,
        span: tuple[float, float],
        needed: Sequence[float],
        start: float,
        foci: Sequence[tuple[float, float]],
        stride: float,
        cells: int | None = None,
    ) -> "Mesh":
        """With nodes on those `needed` that are in the `span`, and on `start` unless that makes a sliver of a cell.

        `foci` are (centre, width), weightiest first. A cell is about `stride` × its distance from one, or there are
        `cells` in all.
        """
        low, high = span
        kept = [focus for focus in dict.fromkeys(foci) if low <= focus[0] <= high][:_MOST_CENTRES]
        centres, widths = np.array([centre for centre, _ in kept]), np.array([width for _, width in kept])
        length = stretched(high, centres, widths) - stretched(low, centres, widths)
        wanted = cells or max(math.ceil(length / stride / len(kept) ** 0.75), 8)
        places = {low, high, *(place for place in needed if low < place < high)}
        at_start = stretched(start, centres, widths)
        if all(abs(stretched(place, centres, widths) - at_start) > 0.3 * length / wanted for place in places):
            places.add(start)
        anchors = np.array(sorted(places))
        counts = share_cells(anchors, centres, widths, wanted)
        if cells:
            counts[counts.argmax()] = max(counts.max() + cells - counts.sum(), 1)
        elif len(places) > 3:  # Barriers close together would otherwise leave too few nodes between them.
            counts = np.maximum(counts, 2)
        return cls(anchors, counts, centres, widths)

    def size(self, level: int) -> int:
        return (int(self.counts.sum()) << level) + 1

    def nodes(self, level: int) -> Array:
        return concentrated(self.anchors, self.counts << level, self.centres, self.widths)


def between(nodes: Array, low: float, high: float) -> slice:
    """The nodes from `low` to `high`, each of which is a node or lies off the grid."""
    slack = 1e-12 * (nodes[-1] - nodes[0])
    return slice(int(nodes.searchsorted(low - slack)), int(nodes.searchsorted(high + slack)))


def around(nodes: Array, place: float, allowed: slice) -> slice:
    """Five of the `allowed` nodes round `place`, or all if there are fewer."""
    nearest = int(np.abs(nodes - place).argmin())
    first = max(min(nearest - _STENCIL // 2, allowed.stop - _STENCIL), allowed.start)
    return slice(first, min(first + _STENCIL, allowed.stop))


def derivatives(xs: Array, ys: Array, values: Array, x: float, y: float) -> Array:
    """Entry [m, n] is the derivative m times by x and n times by y, up to 2, of the polynomial through `values`."""
    by_row = np.array([read_off(xs, row, x, _STENCIL) for row in np.ascontiguousarray(values)]).T.copy()
    return np.array([read_off(ys, column, y, _STENCIL) for column in by_row])


def side_of(nodes: Array, creases: Sequence[float], place: float) -> slice:
    """The nodes that no crease parts from `place`."""
    low = max([crease for crease in creases if crease < place], default=-math.inf)
    return between(nodes, low, min([crease for crease in creases if crease >= place], default=math.inf))
