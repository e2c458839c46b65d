"""Reading today's value and its derivatives off a plane."""

from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.pde.two_factor.mesh import around, derivatives
from engines.pde.two_factor.sweep import Plane


class Reading(NamedTuple):
    """What the grid says at one point."""

    derivatives: Array
    """Entry [m, n] is the derivative m times along x and n times along y."""
    ageing: float | None
    """The value's rate of change in time at a node that stands there, if the sweep measured it."""
    is_exercised: bool
    blur: float
    """The error that may hide in an exercise boundary too near to resolve, which every level would misplace alike."""


def read(
    plane: Plane, xs: Array, ys: Array, point: tuple[float, float], smooth: tuple[slice, slice], is_digital: bool
) -> Reading:
    """At `point` (x, y), from those nodes in the rows and columns of `smooth` that are alive."""
    window, _ = plane.window(0)
    rows, columns = (
        around(nodes, place, slice(max(own.start, live.start), min(own.stop, live.stop)))
        for nodes, place, own, live in zip((ys, xs), point[::-1], smooth, window, strict=True)
    )
    values = plane.values[rows, columns]
    found = derivatives(xs[columns], ys[rows], values, *point)
    ageing = None
    if plane.ageing is not None:
        ageing = derivatives(xs[columns], ys[rows], plane.ageing[rows, columns], *point)[0, 0]
    if not plane.is_american:
        return Reading(found, ageing, False, 0.0)
    paid = plane.exercised(0.0, (rows, columns))
    if is_digital and not paid.all():  # Out of the money. Exercise starts at the strike, which is on a node.
        return Reading(found, ageing, False, 0.0)
    premiums = values - paid
    taken = (premiums <= 1e-13 * np.abs(paid)) & (paid != 0)
    j, i = int(np.abs(ys[rows] - point[1]).argmin()), int(np.abs(xs[columns] - point[0]).argmin())
    blur = 0.0
    for line, is_taken, own in ((premiums[j], taken[j], i), (premiums[:, i], taken[:, i], j)):
        others = np.flatnonzero(is_taken != is_taken[own])
        if others.size:  # The premium grows as the square of the distance from the boundary.
            blur = max(blur, float(np.abs(np.diff(line, 2)).max()) / (3 * int(np.abs(others - own).min())))
    return Reading(found, ageing, bool(taken[j, i]), blur)
