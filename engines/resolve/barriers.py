"""Barrier levels and their monitoring, for every family that has them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.errors import Refusal
from engines.numerics.jit import Array
from engines.resolve.dates import Calendar
from engines.resolve.market import check_lengths
from engines.spec import blocks
from engines.terms.curves import SAME_TIME, Corridor, Level, merge_times

BREACHED = ("barrier_breached", "the spot is at or past a barrier that is watched now, so it counts as hit")


class Watch(NamedTuple):
    """Monitoring: `times` is None when continuous, else those after valuation; `now` says if the spot is watched."""

    times: Array | None
    now: bool


def resolve_monitoring(monitoring: blocks.Observation, calendar: Calendar, expiry: float) -> Watch:
    if isinstance(monitoring, str):
        return Watch(None, True)
    times = calendar.schedule(monitoring, expiry, "/contract/monitoring")
    if not isinstance(monitoring, blocks.EqualSteps):
        times = merge_times(times)
    return Watch(times[times > 0], times[0] <= 0 and 0.0 in times)


def _level(level: blocks.Level | None, absent: float, calendar: Calendar, pointer: str) -> Level:
    if isinstance(level, blocks.GrowingLevel):
        return Level((level.initial,), (), level.growth)
    if isinstance(level, blocks.SteppedLevel):
        check_lengths(len(level.values), len(level.times), f"{pointer}/values", "time")
        times = calendar.rising(level.times, f"{pointer}/times")
        return Level((*(absent if value is None else value for value in level.values), absent), tuple(times.tolist()))
    return Level((absent if level is None else level,))


def _trimmed(level: Level, expiry: float) -> Level:
    """Without the steps that are over or still to come at expiry, and without those that change nothing."""
    if not level.times:
        return level
    times = [time for time in level.times if 0 < time < expiry - SAME_TIME and level.at(time) != level.after(time)]
    return Level((level.after(0.0), *(level.after(time) for time in times)), tuple(times))


def resolve_corridor(
    lower: blocks.Level | None,
    upper: blocks.Level | None,
    watch: Watch,
    spot: float,
    calendar: Calendar,
    expiry: float,
    pointer: str = "/contract",
) -> tuple[Corridor, bool]:
    """The corridor still to be watched, and whether the spot is outside it at a time when it is watched now."""
    floor = _level(lower, 0.0, calendar, f"{pointer}/lower")
    ceiling = _level(upper, math.inf, calendar, f"{pointer}/upper")
    corridor = Corridor(_trimmed(floor, expiry), _trimmed(ceiling, expiry))
    if lower is not None and upper is not None:
        _check_order(corridor, (0.0, *corridor.knots, expiry) if watch.times is None else watch.times, pointer)
    hit = watch.now and not floor.at(0.0) < spot < ceiling.at(0.0)
    if watch.times is None and expiry > 0:
        hit = hit or min(corridor.room(spot)) <= 0
    elif watch.times is None or not watch.times.size:
        corridor = Corridor()
    return corridor, hit


def _check_order(corridor: Corridor, times: Array | Sequence[float], pointer: str) -> None:
    checked = np.array(times)
    for time in checked[corridor.lower.at_each(checked) >= corridor.upper.at_each(checked)]:
        raise Refusal(f"{pointer}/lower", f"is not below `upper` at {time:.6g} years; swap or move the levels")
