"""The coarsest grid of a problem. Finer levels cut its cells and steps evenly, and bumped problems reuse it."""

import math
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.grids import concentrated, share_cells, stretched
from engines.numerics.jit import Array, kernel
from engines.pde.options.frames import Framed, Stretch, framed, is_digital
from engines.pde.options.march import ACCRUING, CROWD_BOTH, CROWD_END, ENDS, EVEN, FREE, INNER, RESETTING
from engines.pde.options.mesh import pin_at
from engines.pde.options.periods import FRAME, Periods, barrier_of, periods_of
from engines.pde.spike import SPIKE_STEPS
from engines.terms.models import LognormalMixture
from engines.terms.problem import Problem

_DENSITY = 2.2
"""Cells to a unit of the stretched coordinate."""
_STEPS = 3.0
"""Steps in a period that starts at valuation. A later one gets its share of the time up to its end."""
_MOST_DRIFT = 18.0
"""In deviations. More drift than this earns no more cells or steps; refinement has to see to it."""
_SPIKE_WIDTH = 0.015
"""In deviations: how closely nodes crowd round the mixture's spike."""
_MOST_BEND = 0.3
"""Of the room to the nearest pinned node. Bending further would fold the mesh."""
_LEAST_ROOM = 0.01
"""In deviations: enough to bend after the smallest bumps of the spot."""


class Mesh(NamedTuple):
    """Logarithms of the nodes' ratios to the pin; and the kind of barrier, with its low and high node or −1."""

    logs: Array
    kind: int
    low: int
    high: int


class Layout(NamedTuple):
    """For each period: its mesh, its steps, their grading, and whether anything happens as it ends."""

    problem: Problem[Any]
    periods: Periods
    extra: tuple[float, ...]
    meshes: list[Mesh]
    steps: list[int]
    gradings: list[int]
    eventful: list[bool]
    bumped: dict[tuple[Any, ...], Periods]
    """The tables that `periods_for` has made, by all that a bump can change in one."""
    is_centred: bool
    """Whether the first period's nodes bend after a moved spot. The mixture's spike would jitter between still ones."""

    def periods_for(self, problem: Problem[Any]) -> Periods:
        """The table of a slightly different problem, on the same meshes."""
        if problem is self.problem:
            return self.periods
        contract, market, model = problem
        key = (contract.expiry, market.rate, market.dividend_yield, getattr(model, "variance", None))
        if key not in self.bumped:
            aged = self.problem.contract.expiry - contract.expiry
            periods = self.bumped[key] = periods_of(problem, tuple([time - aged for time in self.extra]))
            for name in FRAME:
                periods[name] = self.periods[name]
        if not self.is_centred:
            return self.bumped[key]
        periods = self.bumped[key].copy()
        centre = periods["centre"][0] = _spot_place(self.problem, self.periods)
        shift = _spot_place(problem, periods) - centre
        if abs(shift) < _MOST_BEND * _room(self.problem, self.periods):
            periods["bend"][0] = shift / periods["length"][0]
        return periods


def _spot_place(problem: Problem[Any], periods: Periods) -> float:
    """The logarithm of the spot's ratio to the pin."""
    period = periods[0]
    return math.log(
        problem.market.diffusing_spot / pin_at(period, period["pin"], period["pin_growth"], period["length"])[0]
    )


def _room(problem: Problem[Any], periods: Periods) -> float:
    """From the spot to the nearest barrier or strike that is pinned at valuation, in the log price."""
    place, first = _spot_place(problem, periods), periods[0]
    return float(min(abs(place), abs(place - first["width"]))) if first["pins_stock"] else math.inf


def layout_of(
    problem: Problem[Any], tail: float, even_cells: int = 0, extra: tuple[float, ...] = (), margin: float = 0.0
) -> Layout:
    """`tail` and `margin` are as in `reach_of`. `even_cells` asks for a textbook grid, even in the log price."""
    frame = framed(problem, tail, extra, margin, not even_cells)
    periods, reach = frame.periods, frame.reach
    meshes: list[Mesh] = []
    for stretch in frame.stretches:
        meshes += [_mesh(problem, frame, stretch, even_cells)] * (stretch.last - stretch.first)
    barrier = barrier_of(problem)
    counts = _time_steps(periods, reach.deviations, barrier is not None and barrier.monitoring is not None)
    steps, gradings, eventful = counts.tolist()
    for stretch in frame.stretches:
        eventful[stretch.last - 1] = True
    is_centred = False
    if isinstance(problem.model, LognormalMixture):
        gradings[0], steps[0] = CROWD_BOTH, steps[0] + SPIKE_STEPS
        is_centred = not even_cells and _room(problem, periods) > _LEAST_ROOM * min(reach.deviations[-1], 1.0)
    return Layout(problem, periods, frame.extra, meshes, steps, gradings, eventful, {}, is_centred)


@kernel
def _time_steps(periods: Periods, deviations: Array, is_watched_on_dates: bool) -> np.ndarray:
    counts = np.empty((3, periods.size), np.int64)
    kink = math.inf
    for k in range(periods.size - 1, -1, -1):
        period, is_last = periods[k], k == periods.size - 1
        drops = period.fraction > 0 or period.amount > 0 or period.offset != period.offset_after
        is_watched = is_watched_on_dates and (period.lower > 0 or period.upper < math.inf)
        # An exercise boundary leaves a kink like a square root. A dividend only makes a put's holder wait.
        is_kinked = is_last or is_watched or (drops and (period.sign > 0 or period.kind > 0))
        if not is_last:
            is_kinked |= period.floor != periods[k + 1].floor or period.ceiling != periods[k + 1].ceiling
        drift = abs(period.drift - period.pin_growth) * period.length / deviations[k]
        pace = (abs(period.rate) + abs(period.carry) + period.variance / 4) * period.length
        wanted = _STEPS * period.length / period.end + 0.7 * min(drift, _MOST_DRIFT) + min(pace, 100.0)
        kink = period.end if is_kinked else kink
        # A kink is still fresh after a period or two that are short beside this one.
        is_graded = period.may_exercise and kink - period.end < period.length / 4
        fewest = 1 + (is_graded and kink == periods[-1].end)
        counts[0, k] = max(math.ceil(wanted + period.intensity * period.length - 0.4), fewest)
        counts[1, k] = CROWD_END if is_graded else EVEN
        counts[2, k] = drops or is_watched or not math.isnan(period.exercise_strike)
    return counts


def _mesh(problem: Problem[Any], frame: Framed, stretch: Stretch, even_cells: int) -> Mesh:
    periods, reach = frame.periods, frame.reach
    barrier, last = barrier_of(problem), periods[stretch.last - 1]
    kind = FREE
    if barrier and barrier.monitoring is None:
        kind = INNER if barrier.knock_in else ENDS
        if barrier.parisian:
            kind = ACCRUING if barrier.parisian.cumulative else RESETTING
    floor = 0.0 if stretch.floor == 1 else math.nan
    ceiling = float(last["width"]) if stretch.ceiling == 1 else math.nan
    window = barrier.parisian.window if barrier and barrier.parisian else math.inf
    anchors_strike = bool(even_cells or last["may_exercise"]) and (stretch.last == periods.size or is_digital(problem))
    spike = _SPIKE_WIDTH if isinstance(problem.model, LognormalMixture) and not stretch.first else math.inf
    bottom, top, strike, centres, widths, cells = _features(
        periods, stretch.first, stretch.last, *reach, floor, ceiling, kind == ENDS, anchors_strike, window, spike
    )
    fixed = {bottom, top, *(level for level in (floor, ceiling) if not math.isnan(level))}
    if bottom < strike < top and min([abs(strike - anchor) for anchor in fixed]) > 1e-9 * (top - bottom):
        fixed.add(strike)
    if even_cells:
        logs = _even_logs(sorted(fixed), even_cells)
    else:
        anchors = np.array(sorted(fixed))
        logs = concentrated(anchors, share_cells(anchors, centres, widths, cells), centres, widths)
    low, high = (-1 if math.isnan(level) else int(logs.searchsorted(level)) for level in (floor, ceiling))
    if kind >= ACCRUING and 2 in (stretch.floor, stretch.ceiling):  # The clock runs on the whole mesh.
        low, high = logs.size - 1, -1
    return Mesh(logs, kind if max(low, high) >= 0 or kind >= ACCRUING else FREE, low, high)


def _even_logs(anchors: list[float], cells: int) -> Array:
    """Nodes on the anchors, as evenly spaced as that allows."""
    counts = [max(round(cells * (high - low) / (anchors[-1] - anchors[0])), 1) for low, high in pairwise(anchors)]
    counts[counts.index(max(counts))] = max(max(counts) + cells - sum(counts), 1)
    logs: Array = np.interp(np.arange(sum(counts) + 1), [0, *accumulate(counts)], anchors)
    return logs


@kernel
def _features(
    periods: Periods,
    first: int,
    last: int,
    lows: Array,
    middles: Array,
    highs: Array,
    deviations: Array,
    floor: float,
    ceiling: float,
    ends_on_barriers: bool,
    anchors_strike: bool,
    window: float,
    spike: float,
) -> tuple[float, float, float, Array, Array, int]:
    """(low end, high end, strike, centres, widths, cells) of one mesh, in logs of ratios to its pin; NaN for none."""
    deviation, expiry = deviations[last - 1], periods[last - 1].end
    # The least and the most, over time, of: the reach, the forward, the lower and the upper barrier, the strike.
    ranges = np.empty((5, 2))
    for feature in range(5):
        ranges[feature, 0], ranges[feature, 1] = math.inf, -math.inf
    shortest, drift, pin = math.inf, 0.0, 0.0
    for k in range(first, last):
        period = periods[k]
        for row in range(2):
            pin = math.log(pin_at(period, period.pin, period.pin_growth, (1 - row) * period.length)[0])
            for feature, log in ((0, lows[row, k]), (0, highs[row, k]), (1, middles[row, k])):
                ranges[feature, 0], ranges[feature, 1] = (
                    min(ranges[feature, 0], log - pin),
                    max(ranges[feature, 1], log - pin),
                )
        strike = period.strike if period.is_american else math.nan if period.stage_sign else period.exercise_strike
        for feature, level in ((2, period.lower), (3, period.upper), (4, strike)):
            before = (level - period.offset_after + period.amount) / (1 - period.fraction)
            log = math.log(before) if before > 0 else math.nan
            if lows[1, k] < log < highs[1, k]:
                ranges[feature, 0], ranges[feature, 1] = (
                    min(ranges[feature, 0], log - pin),
                    max(ranges[feature, 1], log - pin),
                )
                if feature < 4 and level != period.floor and level != period.ceiling:
                    shortest = min(shortest, period.length)
        drift = max(drift, abs(period.drift - period.pin_growth))
    low, high = ranges[0, 0], ranges[0, 1]
    if not math.isnan(floor):
        low, high = floor if ends_on_barriers else min(low, floor - deviation), max(high, floor + deviation)
    if not math.isnan(ceiling):
        high = ceiling if ends_on_barriers else max(high, ceiling + deviation)
        low = min(low, ceiling - deviation) if math.isnan(floor) else low
    unit = min(deviation, 1.0, high - low)
    # Against a drift the value settles into a layer this thick; after a date it is sharp on the scale of one period.
    layer = max(deviation**2 / (expiry * drift + 1e-300), 1e-3 * unit)
    sharp = deviation * math.sqrt(min(shortest, window) / expiry)
    travel = ranges[1, 1] - ranges[1, 0]
    centres, widths, count = np.empty(5), np.empty(5), 0
    for feature in range(5):
        least, most, width = ranges[feature, 0], ranges[feature, 1], min(0.5 * unit, layer)
        if feature == 0:  # The spot has a centre of its own if it soon meets a date, or soon leaves the forward behind.
            period = periods[first]
            least = most = middles[0, first] - math.log(pin_at(period, period.pin, period.pin_growth, period.length)[0])
            width = max(deviations[first], 1e-3 * unit) if travel < 2 * unit else min(deviations[first], unit)
            width = min(width, spike * unit)
            if travel < 2 * unit and width > 0.2 * unit:
                continue
        elif feature == 1:
            width = unit
        elif feature < 4:
            pinned = floor if feature == 2 else ceiling
            least, most = (least, most) if math.isnan(pinned) else (pinned, pinned)
            width = min(width, max(sharp, 1e-3 * unit))
        if least <= most and low - unit < most and least < high + unit:
            centres[count], widths[count] = min(max((least + most) / 2, low), high), max(width, (most - least) / 2)
            count += 1
    if not count:
        centres[0], widths[0], count = (low + high) / 2, high - low, 1
    period = periods[last - 1]
    strike = (
        math.log(period.strike - period.offset) - pin if anchors_strike and period.strike > period.offset else math.nan
    )
    length = stretched(high, centres[:count], widths[:count]) - stretched(low, centres[:count], widths[:count])
    cells = _DENSITY * max(length, 8.0) * (1 + min(travel / deviation, _MOST_DRIFT) / 4)
    return low, high, strike, centres[:count], widths[:count], int(cells)
