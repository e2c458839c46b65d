"""Refines a grid until its error is within the tolerance."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.engine import Bounded, Estimate, Goal, Sample
from engines.errors import OutOfTime, Refusal
from engines.greeks import INPUTS, bump_count, greeks_of
from engines.numerics.jit import Array
from engines.numerics.special import EPSILON
from engines.pde.options.layout import Layout
from engines.pde.options.periods import barrier_of
from engines.pde.options.reading import Reading, read
from engines.pde.options.sweep import Scheme, Swept, memory_needed, sweep
from engines.pde.options.systems import PASTING
from engines.terms.models import LognormalMixture
from engines.terms.problem import Problem

_GRACE = 0.5
"""Seconds by which the first levels may overrun, since without them there is no answer at all."""
_UNPASTED = 2.5
"""Times a Greek's bound where the boundary stays on nodes: its ripples then outweigh the regular error."""
_READ_OFF = ("delta", "gamma", "theta")


class SecondOrder(NamedTuple):
    """For levels that each quarter the error, but for a part that wanders, as an exercise boundary crosses nodes.

    Four levels give three extrapolations and two gaps between them. The last gap measures the error of the one before
    the best; it can vanish by accident, so a share of the earlier gap, and of the correction itself, is added.
    """

    extrapolates: bool = True
    has_first_order: bool = False
    """Whether a term that only halves must be taken out first, which takes one level more."""
    guard: float = 1 / 30
    """The share of the last change that the bound keeps."""

    @property
    def levels(self) -> int:
        return 4 + self.has_first_order

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        if self.has_first_order:
            values = [2 * later - earlier for earlier, later in pairwise(values)]
        first, second, third = (later - earlier for earlier, later in pairwise(values[-4:]))
        earlier_gap, gap = abs(4 * second - first) / 3, abs(4 * third - second) / 3
        # Gaps that shrink slowly have more to come: half as much again as their geometric series.
        shrink = min(gap / earlier_gap, 0.75) if earlier_gap else 0.75
        slowness = max(1.5 * shrink / (1 - shrink), 1.0)
        error = slowness * gap + earlier_gap / 8 + self.guard * abs(third)
        return (values[-1] + third / 3, error) if self.extrapolates else (values[-1], error + abs(third) / 3)


def value_scale(problem: Problem[Any]) -> float:
    """About the most that can be at stake on the paths that the grid leaves out."""
    contract, market, barrier = problem.contract, problem.market, barrier_of(problem)
    if hasattr(contract, "payoff"):
        strike = 0.0 if contract.payoff.kind == "cash_or_nothing" else contract.payoff.strike
        strike = (
            max(strike, float(contract.exercise_strikes.max())) if strike and contract.exercise_times.size else strike
        )
    else:
        strike = float(contract.strikes.max())
    growth = -min(*market.rate.forwards, *market.dividend_yield.forwards, 0.0) * contract.expiry
    return (problem.size + strike + (abs(barrier.rebate) if barrier else 0.0)) * math.exp(min(growth, 30.0))


def tail_for(scale: float, tolerance: float) -> float:
    """The `tail` at which cutting the domain costs a small share of the tolerance, and leaves the Greeks alone."""
    return min(max(math.log(100 * scale / tolerance), 14.0), 32.0)


class Runs:
    """Sweeps of one layout, for the problem and its bumped kin."""

    def __init__(self, layout: Layout, scheme: Scheme, deadline: float, truncation: float) -> None:
        self.layout, self.scheme, self.deadline, self.truncation = layout, scheme, deadline, truncation
        self.last: tuple[Swept, Reading]
        """Of the problem itself."""

    def __call__(self, problem: Problem[Any], level: int) -> Sample:
        swept = sweep(problem, self.layout, level, self.scheme, self.deadline)
        reading = read(problem, swept.now)
        if problem is self.layout.problem:
            self.last = swept, reading
        rounding = EPSILON * swept.stiffness * max(abs(reading.price), 0.01 * problem.size)
        # The mixture is rebuilt around a moved spot or date, so its grid does not hold the Greeks.
        greeks = {} if isinstance(problem.model, LognormalMixture) else dict(zip(_READ_OFF, reading[1:], strict=False))
        return Sample(reading.price, greeks, self.truncation + rounding, is_centred=self.layout.is_centred)

    def report(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The last run's resolution, and its details."""
        swept = self.last[0]
        resolution = {"time_steps": swept.time_steps, "space_steps": swept.now.ratios.size - 1}
        if not swept.edges[0].size:
            return resolution, {}
        return resolution, boundary_details(np.concatenate(swept.edges)[::-1])


def boundary_details(rows: Array) -> dict[str, Any]:
    """From rows of (time, stock price or NaN)."""
    times, spots = rows.T.tolist()
    times[0] = max(times[0], 0.0)
    return {"exercise_boundary": {"times": times, "spots": [spot if spot == spot else None for spot in spots]}}


def _greek_doubt(problem: Problem[Any], name: str, reading: Reading) -> float:
    """Next to an exercise boundary a Greek shares delta's doubt, or gamma's, times how fast its inputs move that."""
    _, delta, gamma, theta = reading.doubts
    contract, market, _ = problem
    # A boundary lies a few deviations from a level that is in proportion to the rate that exercise earns.
    earned = (market.dividend_yield if contract.payoff.sign > 0 else market.rate).forwards[0]
    by_rates = market.spot * (contract.expiry + 1 / max(abs(earned), 1e-4))
    speeds = {
        "spot": 1.0,
        "volatility": 3 * market.spot * math.sqrt(contract.expiry),
        "rate": by_rates,
        "yield": by_rates,
    }
    if name == "theta":
        return theta
    return (delta if len(INPUTS[name]) == 1 else gamma) * math.prod([speeds[moving] for moving in INPUTS[name]])


def _rippled(runs: Runs, name: str, greek: Bounded, samples: list[Sample]) -> Bounded:
    """An American's Greek, with what its boundary adds to the bound: each node that it crosses sends out a ripple."""
    (value, error), reading = greek, runs.last[1]
    if name in ("gamma", "theta") and name in samples[-1].greeks:  # It shows as changes that do not fall by four.
        first, second, _ = np.diff([sample.greeks[name] for sample in samples[-4:]])
        error += abs(second - first / 4)
    error *= 1.0 if runs.scheme.solver == PASTING else _UNPASTED
    return value, error + (_greek_doubt(runs.layout.problem, name, reading) if reading.doubts[2] else 0.0)


def climb(runs: Runs, rule: SecondOrder, goal: Goal) -> Estimate:
    """Like `accuracy.refine`, but it also refines away the doubt about a spot next to an exercise boundary."""
    problem, barrier = runs.layout.problem, barrier_of(runs.layout.problem)
    if runs.layout.periods[0]["snaps"]:  # A strike that slides between the nodes leaves no regular order.
        rule = rule._replace(guard=1.0)
    growth = 2.0 * runs.scheme.step_growth * (2 if barrier and barrier.parisian else 1)
    samples: dict[int, Sample] = {}
    price, error = 0.0, math.inf
    for level in range(30):
        started = clock.now()
        runs.deadline = goal.deadline + (_GRACE if level < rule.levels else 0.0)
        try:
            if level >= rule.levels or (barrier and barrier.parisian):
                goal.limits.check_memory(memory_needed(problem, runs.layout, level), "/tolerance")
            sample = samples[level] = runs(problem, level)
        except (Refusal, OutOfTime):
            if level < rule.levels:
                raise
            break
        samples.pop(level - rule.levels, None)
        if len(samples) < rule.levels:
            continue
        price, seen = rule.judge([earlier.price for earlier in samples.values()])
        seen += runs.last[1].doubts[0]
        error = seen + sample.floor
        if not error > goal.tolerance or seen < sample.floor:
            break
        ended, repeats = clock.now(), 1 + 1.5 * bump_count(problem, goal.greeks, sample.greeks)
        if ended + 1.25 * growth * (ended - started) * repeats > goal.deadline:
            break
    runs.deadline = math.inf  # The Greeks look at the clock between runs.
    greeks = greeks_of(problem, runs, samples, rule, goal)
    if runs.layout.periods[0]["is_american"]:
        greeks = {name: own and _rippled(runs, name, own, list(samples.values())) for name, own in greeks.items()}
    return Estimate(price, error, "discretisation", greeks, *runs.report())
