"""The root of a rising function that is dear to evaluate, and known only to a tolerance that the caller names."""

import math
from collections.abc import Callable
from typing import NamedTuple

from engines import clock

Evaluate = Callable[[float, float], tuple[float, float]]
"""(x, tolerance) to the function's value and a bound on its error."""


class Point(NamedTuple):
    x: float
    value: float
    error: float


class Root(NamedTuple):
    """`error` is infinite if the function keeps one sign; `x` is then the end at which it is nearest to 0."""

    x: float
    error: float
    slope: float
    last: Point


def find_root(
    evaluate: Evaluate,
    guess: float,
    slope: float,
    ends: tuple[float, float],
    accuracy: float,
    deadline: float,
    is_measured: bool = False,
) -> Root:
    """Secant steps inside a bracket. Each value is asked for only as accurately as its step can use.

    `is_measured` says that `slope` is a secant from close to the root, so that one value there may be enough.
    """
    low, high = ends
    is_low_seen = is_high_seen = False
    points: list[Point] = []
    unsure: list[float] = []
    x, distance = min(max(guess, low), high), 0.0 if is_measured else 3e3 * accuracy
    for _ in range(60):
        tolerance = slope * max(accuracy, min(distance, 1.0) ** 2) / 4
        point = Point(x, *evaluate(x, tolerance))
        is_sharpest = distance**2 <= accuracy or point.error > tolerance
        if point.value > point.error:
            high, is_high_seen = x, True
        elif point.value < -point.error:
            low, is_low_seen = x, True
        elif is_sharpest:
            unsure.append(x)
        if low >= high:
            return Root(x, math.inf, slope, point)
        distinct = [p for p in points if p.x != x and abs(p.value - point.value) > 4 * (p.error + point.error)]
        nearest = min(distinct, key=lambda p: abs(p.x - x), default=None)
        if nearest and (secant := (nearest.value - point.value) / (nearest.x - x)) > 0:
            slope, is_measured = secant, abs(nearest.x - x) < max(1e4 * accuracy, 100 * point.error / secant)
        is_stuck = any(abs(p.x - x) < point.error / slope and p.error < 2 * point.error for p in points)
        points.append(point)
        distance, blur = abs(point.value) / slope, point.error / slope
        stepped = x - point.value / slope
        # The secant's slope may be off by half, which leaves half of this step's length.
        error = distance / 2 + 1.5 * blur if is_measured and low <= stepped <= high else math.inf
        is_straight = is_measured and blur < 1e3 * accuracy
        if error <= accuracy or (is_stuck and is_sharpest and is_straight and distance < blur):
            return Root(stepped, error, slope, point) if error < math.inf else _between(low, high, slope, point)
        if high - low < accuracy or clock.now() > deadline:
            break
        if len(unsure) > 2 and not is_straight:
            return _between(*_closed_in(evaluate, tolerance, low, high, unsure, deadline), slope, point)
        if not is_measured and distance < 10 * blur:
            stepped = x + math.copysign(10 * blur, (low + high) / 2 - x)
            distance = 0.0
        elif (
            len(points) > 1
            and abs(point.value) > 0.7 * abs(points[-2].value) > points[-2].error
            and distance > 10 * blur
        ):
            # No progress, as on an American's plateau: halve the bracket, or stride until there is one.
            stride = math.copysign(2 * abs(x - points[-2].x), -point.value)
            stepped = (low + high) / 2 if is_low_seen and is_high_seen else x + stride
        if stepped <= low:
            stepped = (low + x) / 2 if is_low_seen or x - low > (ends[1] - ends[0]) / 1e3 else low
        elif stepped >= high:
            stepped = (high + x) / 2 if is_high_seen else high
        x = stepped
    return Root(stepped, error, slope, point) if error < high - low else _between(low, high, slope, point)


def _closed_in(
    evaluate: Evaluate, tolerance: float, low: float, high: float, unsure: list[float], deadline: float
) -> tuple[float, float]:
    """Where the function is too flat for a slope: bisect towards the stretch on which it cannot be told from 0."""
    for _ in range(30):
        inside = [x for x in unsure if low <= x <= high] or [low]
        first, last = min(inside), max(inside)
        if last - first > 0.8 * (high - low) or clock.now() > deadline:
            break
        x = (low + first) / 2 if first - low > high - last else (last + high) / 2
        value, error = evaluate(x, tolerance)
        if abs(value) <= error:
            unsure = [*unsure, x]
        else:
            low, high = (low, x) if value > 0 else (x, high)
    return low, high


def _between(low: float, high: float, slope: float, last: Point) -> Root:
    return Root((low + high) / 2, (high - low) / 2, slope, last)
