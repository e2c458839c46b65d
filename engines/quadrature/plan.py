"""A contract made ready for the sweep, and one run of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.engine import Goal
from engines.errors import TooSlow
from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.special import EPSILON
from engines.quadrature import layout
from engines.quadrature.layout import DISCOUNT, JUMPS, KNOCKED_OUT, MEAN, SCALE, VARIANCE, Resolution, Terms
from engines.quadrature.panels import NODES, RULES
from engines.quadrature.sweep import NO_ROOM, TOO_LONG, sweep
from engines.terms.curves import SAME_TIME, Curve
from engines.terms.models import BlackScholes, Merton
from engines.terms.problem import Problem

KNOCK_OUT: IntArray = np.array([[[0], [KNOCKED_OUT]]])
"""The moves of a contract with one layer."""

_GRACE = 0.1
"""Seconds past the deadline for which a run may go on, rather than leave no answer."""

_TERMS_A_SECOND = 7e7
_MOST_VARIANCE = 300.0
_MOST_JUMPS = 2000.0


class Motion(NamedTuple):
    """How the state moves, per year, just after valuation."""

    drift: float
    variance: float
    intensity: float
    rate: float
    jump_mean: float
    jump_variance: float


class Plan(NamedTuple):
    """The arguments of `sweep` that describe the contract."""

    table: Array
    terms: Terms
    motion: Motion
    moves: IntArray = KNOCK_OUT
    holders: int = 1


class Scheme(NamedTuple):
    """A rule at a resolution, and the goal whose limits it must keep to."""

    rule: str
    resolution: Resolution
    goal: Goal


class Swept(NamedTuple):
    """The value at the start, its derivatives by the state and by time, and the error that no level sees.

    The derivatives are None on a kink, and if no Greek is wanted.
    """

    value: float
    derivatives: tuple[float, float, float] | None
    floor: float
    points: int


def model_objection(problem: Problem[Any]) -> str | None:
    """Why the model has no transition density that the sweep can use, if so."""
    model, expiry = problem.model, problem.contract.expiry
    if not isinstance(model, BlackScholes | Merton):
        return "needs the black_scholes or the merton model"
    if model.typical_variance(problem.market.spot, expiry) > _MOST_VARIANCE:
        return f"needs a total variance below {_MOST_VARIANCE:g}"
    if isinstance(model, Merton) and model.most_jumps(expiry) > _MOST_JUMPS:
        return f"needs fewer than {_MOST_JUMPS:g} expected jumps"
    return None


@kernel
def _blank_table(times: Array, motion: tuple[float, ...]) -> Array:
    drift, variance, intensity, rate, _, _ = motion
    table = np.zeros((layout.ROWS, times.size))
    for i in range(times.size):
        step = times[i] - times[max(i - 1, 0)]
        table[MEAN, i], table[VARIANCE, i], table[JUMPS, i] = drift * step, variance * step, intensity * step
        table[DISCOUNT, i], table[SCALE, i], table[layout.STRIKE, i] = math.exp(-rate * step), 1.0, math.nan
        table[layout.LOWER, i], table[layout.UPPER, i] = -math.inf, math.inf
    return table


def timeline(dates: Array, end: float) -> Array:
    """Valuation, `dates`, and `end` unless the last of them is that."""
    times = np.empty(dates.size + (1 if dates.size and dates[-1] > end - SAME_TIME else 2))
    times[0], times[-1] = 0.0, end
    times[1 : 1 + dates.size] = dates
    return times


def _changes(curve: Curve, times: Array) -> Array:
    return np.diff(curve.integrals(times), prepend=0.0)


def steps(problem: Problem[Any], times: Array, per_share: bool = False) -> tuple[Array, Motion]:
    """A table with nothing but the steps of the log of the diffusing stock between `times`, which start at 0.

    With `per_share` the state is minus that logarithm and values are counted in shares, whose measure it then follows.
    """
    model: Any = problem.model
    earned, paid, variance = problem.market.rate, problem.market.dividend_yield, model.variance
    intensity = jump_mean = jump_variance = compensation = 0.0
    if isinstance(model, Merton):
        intensity, jump_mean, jump_variance = model.jump_intensity, model.jump_mean, model.jump_volatility**2
        compensation = intensity * model.mean_jump
    if per_share:
        earned, paid, intensity, compensation = paid, earned, intensity + compensation, -compensation
        jump_mean = -jump_mean - jump_variance
    rate, now = earned.forwards[0], variance.forwards[0]
    motion = Motion(rate - paid.forwards[0] - now / 2 - compensation, now, intensity, rate, jump_mean, jump_variance)
    table = _blank_table(times, tuple(motion))
    if earned.times or paid.times or variance.times or now < 1e-8:
        interest, variances = _changes(earned, times), _changes(variance, times)
        table[MEAN] = interest - _changes(paid, times) - variances / 2 - compensation * np.diff(times, prepend=0.0)
        # A flat stretch of total variance leaves rounding, which is no variance.
        table[VARIANCE] = np.where(variances > max(16 * EPSILON * variances.sum(), 1e-20), variances, 0.0)
        table[DISCOUNT] = np.exp(-interest)
    return table, motion


def out_of_time() -> TooSlow:
    return TooSlow("/time_limit", "is too short for quadrature on this many dates and points; raise it")


def give_up_at(goal: Goal) -> float:
    """When a run that starts now must stop."""
    return max(goal.deadline, clock.now()) + _GRACE


def run_plan(plan: Plan, scheme: Scheme) -> Swept:
    """Sweeps, with more room if it runs out. Raises a Refusal past the limits on memory and time."""
    rule, resolution, goal = scheme
    table, terms, motion, moves, holders = plan
    room, out = 96 + int(1.5 * resolution.panels * resolution.parts), np.zeros(5)
    pointer = "/method/points" if resolution.panels else "/tolerance"
    while True:
        budget = (max(goal.deadline - clock.now(), 0.0) + _GRACE) * _TERMS_A_SECOND
        goal.limits.check_memory(16 * NODES * room * (moves.shape[2] + 2), pointer)
        panels = sweep(table, moves, tuple(terms), tuple(resolution), RULES[rule], holders, room, budget, out)
        if panels != NO_ROOM:
            break
        room *= 4
    if panels == TOO_LONG:
        raise out_of_time()
    value, slope, curvature, jumped, half = out.tolist()
    derivatives = None
    if goal.greeks and half > 1e-10:
        generator = motion.drift * slope + motion.variance * curvature / 2 + motion.intensity * (jumped - value)
        derivatives = slope, curvature, motion.rate * value - generator
    rounding = 64 * EPSILON * (table.shape[1] + 16)
    floor = (math.exp(-0.5 * resolution.reach**2) + rounding) * (terms.size + abs(value)) + 16 * EPSILON * abs(slope)
    return Swept(value, derivatives, floor, panels * (NODES - 1) + 1)
