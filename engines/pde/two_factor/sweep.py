"""The backward sweep that every two-factor contract shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from engines import clock
from engines.errors import TooSlow
from engines.numerics.jit import Array, IntArray
from engines.pde.two_factor.driver import Grid
from engines.pde.two_factor.scheme import Operator, advance
from engines.terms.curves import Curve

Window = tuple[slice, slice]
"""The rows and columns that are alive, the barriers' own among them."""

Walls = tuple[bool, bool, bool, bool]
"""Whether a window's first row, last row, first column and last column lie on a barrier."""

_NO_OBSTACLE = np.empty((0, 0))


class Plane(ABC):
    """One value function on the grid. Period k runs from date k to date k + 1."""

    values: Array
    is_american: bool
    ageing: Array | None = None
    """Each node's rate of change in time at valuation, once swept in two steps or more."""

    @abstractmethod
    def window(self, period: int) -> tuple[Window, Walls]:
        """Where no continuous barrier has been hit."""

    @abstractmethod
    def operator(self, period: int, window: Window) -> Operator:
        """The generator on the window, without discounting."""

    @abstractmethod
    def exercised(self, time: float, window: Window) -> Array:
        """What exercise pays on the window; one row if all are alike."""

    @abstractmethod
    def knocked(self, time: float) -> Array | float:
        """The value once a barrier is hit."""

    @abstractmethod
    def observe(self, date: int) -> None:
        """Go back through the holder's decision, then the barrier's observation; at the last date, set the payoff."""

    def go_ex(self, date: int) -> None:  # noqa: B027
        """Go back through the date's dividend, if there can be one."""


class _Stage:
    """A plane's window during one period."""

    def __init__(self, plane: Plane, period: int) -> None:
        self.plane = plane
        self.window, walls = plane.window(period)
        self.values = np.ascontiguousarray(plane.values[self.window])
        self.operator = plane.operator(period, self.window)
        rows, columns = self.values.shape
        self.scratch, self.dt = (np.zeros((3, rows, columns)), np.zeros((5, columns + 2, rows))), math.inf
        self.pins: IntArray = np.empty((2, 0), np.int64)
        if any(walls):
            pinned = np.zeros((rows, columns), bool)
            for wall, edge in zip(walls, (pinned[0], pinned[-1], pinned[:, 0], pinned[:, -1]), strict=True):
                edge |= wall
            self.pins = np.array(pinned.nonzero())
            self.operator.across[:, [end for end, wall in zip((0, -1), walls[2:], strict=True) if wall]] = 0.0
        self.targets = np.empty(self.pins.shape[1])
        self.later: list[tuple[float, Array]] = []
        """(time, values) before each of the sweep's last two steps."""

    def step(self, time: float, dt: float, discount: float) -> None:
        plane = self.plane
        if self.targets.size:
            knocked = plane.knocked(time)
            self.targets[:] = knocked[self.window][tuple(self.pins)] if isinstance(knocked, np.ndarray) else knocked
        obstacle = plane.exercised(time, self.window) if plane.is_american else _NO_OBSTACLE
        stretch, self.dt = dt / self.dt, dt
        advance(*self.operator, self.values, dt, stretch, discount, self.pins, self.targets, obstacle, *self.scratch)

    def finish(self, time: float) -> None:
        if self.values.shape != self.plane.values.shape:
            # A fresh array, because a window of whole rows is a view of the old one.
            self.plane.values = np.zeros_like(self.plane.values) + self.plane.knocked(time)
            self.plane.values[self.window] = self.values
        if len(self.later) == 2:
            (far, first), (near, second) = self.later
            self.plane.ageing = np.zeros_like(self.plane.values)
            slopes = (second - self.values) * (far / near) - (first - self.values) * (near / far)
            self.plane.ageing[self.window] = slopes / (far - near)


def sweep(planes: Sequence[Plane], grid: Grid, rate: Curve) -> None:
    """Take the planes from the grid's last date to its first.

    A plane may read those before it. Steps start short after each date and lengthen evenly, which follows the √t
    spreading of a kink and damps it without a change of scheme.
    """
    dates, steps = grid.dates, grid.steps
    for period in range(dates.size - 2, -1, -1):
        for plane in planes:
            plane.observe(period + 1)
        for plane in reversed(planes):
            plane.go_ex(period + 1)
        start, end, count = float(dates[period]), float(dates[period + 1]), int(steps[period])
        stages, forward, unit = [_Stage(plane, period) for plane in planes], rate.at(start), (end - start) / count**2
        for step in range(1, count + 1):
            if clock.now() > grid.deadline:
                raise TooSlow("/time_limit", "ran out; raise it")
            dt = unit * (2 * step - 1)
            for stage in stages:
                if not period and step >= count - 1:
                    stage.later.append((end - unit * (step - 1) ** 2, stage.values.copy()))
                stage.step(end - unit * step**2 if step < count else start, dt, math.exp(-forward * dt))
        for stage in stages:
            stage.finish(start)
