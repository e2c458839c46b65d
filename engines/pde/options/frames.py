"""What the mesh moves with in each period: the barriers that the stock can reach, else the forward, or nothing."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.pde.options.periods import Periods, barrier_of, periods_of
from engines.pde.options.reach import Reach, reach_of
from engines.terms.curves import SAME_TIME
from engines.terms.options import Option
from engines.terms.problem import Problem

_LONGEST_DRIFT = 25.0
"""In deviations. A period over which the stock drifts farther than this past a barrier's mesh is halved."""
_GENTLE_DRIFT = 2.0
"""In deviations. A mesh that stands still copes with this much."""


class Stretch(NamedTuple):
    """Periods `first` up to `last` share one mesh. Each barrier is out of reach (0), on it (1) or passed (2)."""

    first: int
    last: int
    floor: int = 0
    ceiling: int = 0


class Framed(NamedTuple):
    """Periods with their pins set, and the times at which they were split for the mesh's sake."""

    periods: Periods
    reach: Reach
    stretches: list[Stretch]
    extra: tuple[float, ...]


def framed(problem: Problem[Any], tail: float, extra: tuple[float, ...], margin: float, moves: bool) -> Framed:
    """Unless it `moves`, the mesh follows nothing but barriers."""
    barrier = barrier_of(problem)
    extra = (*extra, *_meetings(problem)) if moves else extra
    while True:
        periods = periods_of(problem, extra)
        reach = reach_of(problem, periods, tail, margin)
        if barrier is None or barrier.monitoring is not None:
            stretches = [Stretch(0, periods.size)]
            break
        growths = barrier.corridor.lower.growth, barrier.corridor.upper.growth
        floors = _standing(periods, reach, "floor", growths[0])
        ceilings = _standing(periods, reach, "ceiling", growths[1])
        past = np.maximum(
            *[(side == 1) * abs(periods["drift"] - g) for side, g in zip((floors, ceilings), growths, strict=True)]
        )
        halved = (past * periods["length"] > _LONGEST_DRIFT * reach.deviations) & (periods["length"] > 8 * SAME_TIME)
        if not (moves and halved.any()) or len(extra) > 1000:
            stretches = _stretches(periods, floors, ceilings, growths)
            break
        extra = (*extra, *(periods["end"] - periods["length"] / 2)[halved].tolist())
    for stretch in stretches:
        _pin(problem, periods[stretch.first : stretch.last], reach, stretch, moves)
    periods["snaps"] = moves and strike_slides(problem, periods)
    return Framed(periods, reach, stretches, extra)


def _meetings(problem: Problem[Any]) -> list[float]:
    """When a growing barrier passes an American digital's strike: what a hit is worth jumps then."""
    contract, barrier = problem.contract, barrier_of(problem)
    if not (barrier and is_digital(problem) and contract.exercise == "american" and contract.payoff.strike):
        return []
    growing = [level for level in barrier.corridor if level.exists and level.growth]
    times = [math.log(contract.payoff.strike / level.values[0]) / level.growth for level in growing]
    return [time for time in times if SAME_TIME < time < contract.expiry]


def level_logs(periods: Periods, levels: Any, growth: float = 0.0) -> Array:
    """The log of the diffusing part at a level of the stock, as each period starts and ends."""
    offsets, back = periods["offset"], -periods["length"]
    parts = np.array([levels * np.exp(growth * back) - offsets * np.exp(periods["carry"] * back), levels - offsets])
    logs: Array = np.log(np.maximum(parts, 1e-300))
    return logs


def _standing(periods: Periods, reach: Reach, side: str, growth: float) -> np.ndarray:
    logs = level_logs(periods, periods[side], growth)
    under, over = (logs <= reach.low).all(axis=0), (logs >= reach.high).all(axis=0)
    clear, passed = (under, over) if side == "floor" else (over, under)
    return np.where(clear | (periods[side] == 0), 0, np.where(passed, 2, 1))


def _stretches(
    periods: Periods, floors: np.ndarray, ceilings: np.ndarray, growths: tuple[float, float]
) -> list[Stretch]:
    changes = (floors[1:] != floors[:-1]) | (ceilings[1:] != ceilings[:-1])
    for side, standing, growth in (("floor", floors, growths[0]), ("ceiling", ceilings, growths[1])):
        if not growth:
            changes |= (standing[1:] == 1) & (periods[side][1:] != periods[side][:-1])
    starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
    ends = [*starts[1:], periods.size]
    return [
        Stretch(first, last, int(floors[first]), int(ceilings[first])) for first, last in zip(starts, ends, strict=True)
    ]


def _pin(problem: Problem[Any], part: Periods, reach: Reach, stretch: Stretch, moves: bool) -> None:
    contract, barrier = problem.contract, barrier_of(problem)
    if barrier and 1 in (stretch.floor, stretch.ceiling):
        lower, upper = barrier.corridor
        side, level = ("floor", lower) if stretch.floor == 1 else ("ceiling", upper)
        part["pin"], part["pin_growth"], part["pins_stock"] = part[side], level.growth, True
        if stretch.floor == stretch.ceiling:
            widths = level_logs(part, part["ceiling"], upper.growth) - level_logs(part, part["floor"], lower.growth)
            part["width"] = np.minimum(widths, 14.0).mean() if part["offset"].any() else widths.mean()
            if lower.growth != upper.growth or part["offset"].any():
                part["top"], part["top_growth"] = part["ceiling"], upper.growth
        return
    is_american = isinstance(contract, Option) and contract.exercise == "american"
    middle = reach.middle[:, stretch.first : stretch.last]
    if is_american and is_digital(problem) and contract.payoff.strike > 1.01 * max(part["offset"].max(), 0.0):
        # Exercise starts with a jump at the strike, which must therefore stay on a node.
        part["pin"], part["pins_stock"] = contract.payoff.strike, True
        return
    stands = not moves
    if moves and (is_american or barrier):
        # An exercise boundary or a barrier stays put. A drift out of the money holds the value in a layer next to it.
        is_gentle = middle.max() - middle.min() < _GENTLE_DRIFT * reach.deviations[stretch.last - 1]
        stands = is_gentle or (
            is_american
            and contract.payoff.sign * part["drift"][0] < 0 > contract.payoff.sign * (middle[1, -1] - middle[0, 0])
        )
    if stands:
        part["pin"] = math.exp(middle[0, 0])
    else:
        part["pin"], part["pin_growth"] = np.exp(middle[1]), part["drift"]


def strike_slides(problem: Problem[Any], periods: Periods) -> bool:
    """Whether an American digital's strike moves between the nodes."""
    if not (is_digital(problem) and periods["may_exercise"].any()):
        return False
    is_pinned = (periods["pins_stock"] != 0) & (periods["pin"] == periods["strike"]) & (periods["pin_growth"] == 0)
    return bool((~is_pinned & ((periods["pin_growth"] != 0) | (periods["top"] != 0) | (periods["offset"] != 0))).any())


def is_digital(problem: Problem[Any]) -> bool:
    contract = problem.contract
    return isinstance(contract, Option) and contract.payoff.kind in ("cash_or_nothing", "asset_or_nothing")
