"""Reading today's value and its derivatives off a plane."""

from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.pde.two_factor.mesh import around, derivatives
from engines.pde.two_factor.scheme import add_generator
from engines.pde.two_factor.sweep import Plane


class Reading(NamedTuple):
    """What the grid says at one point."""

    derivatives: Array
    """Entry [m, n] is the derivative m times along x and n times along y."""
    generator: float
    """The generator applied to the value."""
    is_exercised: bool
    blur: float
    """The error that may hide in an exercise boundary too near to resolve, which every level would misplace alike."""


def read(plane: Plane, xs: Array, ys: Array, point: tuple[float, float], smooth: tuple[slice, slice]) -> Reading:
    """At `point` (x, y), from those nodes in the rows and columns of `smooth` that are alive."""
    window, _ = plane.window(0)
    rows, columns = (
        around(nodes, place, slice(max(own.start, live.start), min(own.stop, live.stop)))
        for nodes, place, own, live in zip((ys, xs), point[::-1], smooth, window, strict=True)
    )
    values, rates = plane.values[rows, columns], np.zeros_like(plane.values)
    applied = np.zeros_like(rates[window], order="C")
    add_generator(*plane.operator(0, window), np.ascontiguousarray(plane.values[window]), 1.0, 1.0, applied)
    rates[window] = applied
    found = derivatives(xs[columns], ys[rows], values, *point)
    generator = derivatives(xs[columns], ys[rows], rates[rows, columns], *point)[0, 0]
    if not plane.is_american:
        return Reading(found, generator, False, 0.0)
    paid = plane.exercised(0.0, (rows, columns))
    premiums = values - paid
    taken = (premiums <= 1e-13 * np.abs(paid)) & (paid != 0)
    j, i = int(np.abs(ys[rows] - point[1]).argmin()), int(np.abs(xs[columns] - point[0]).argmin())
    blur = 0.0
    for line, is_taken, own in ((premiums[j], taken[j], i), (premiums[:, i], taken[:, i], j)):
        others = np.flatnonzero(is_taken != is_taken[own])
        if others.size:  # The premium grows as the square of the distance from the boundary.
            blur = max(blur, float(np.abs(np.diff(line, 2)).max()) / (3 * int(np.abs(others - own).min())))
    return Reading(found, generator, bool(taken[j, i]), blur)
