"""Lookbacks by finite differences: American, knock-out, with curves and dividends, and under local volatility."""

import math

import numpy as np

from engines.convergence import Rule
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.jit import Array, IntArray
from engines.numerics.special import EPSILON
from engines.pde.gamma_jump import with_gamma_jump
from engines.pde.paths.lookback_layout import layout_of, struck
from engines.pde.paths.lookback_reading import near_boundary, read_line
from engines.pde.paths.lookback_stage import CEILING, FLOOR
from engines.pde.paths.lookback_sweep import DATED_CEILING, DATED_DISCOUNT, DATED_FLOOR, OBSERVED, sweep
from engines.pde.paths.solving import OPTIONS, solve_on, unoffered
from engines.pde.paths.stepping import TR_BDF2, Scheme, Steps, steps_between
from engines.pde.paths.stock_line import CASH, KEPT, dividends_on, local_model_of, rule_for, stages_of
from engines.pde.second_order import SecondAndThirdOrder, SmoothSecondOrder
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.curves import Corridor, merge_times, positions
from engines.terms.models import BlackScholes, Heston, LognormalMixture, Merton
from engines.terms.paths import Lookback
from engines.terms.problem import Problem


class LookbackGrid:
    """The runs for one request. Nodes are prices, which bumped problems share."""

    def __init__(self, problem: Problem[Lookback], tolerance: float) -> None:
        lookback, market, model = problem
        layout = self.layout = layout_of(problem, tolerance)
        self.problem, self.side = problem, 1.0 if lookback.on_maximum else -1.0
        self.dates, self.counts, self.cells, self.has_state = (
            layout.dates,
            layout.counts,
            layout.cells,
            layout.has_state,
        )
        # Boundaries of exercise, and kinks that dividends or a table move, fall between nodes.
        is_rough = market.dividends is not None or lookback.corridor.exists or not isinstance(model, BlackScholes)
        guard = 0.5 if lookback.american else 0.2 if is_rough else 0.0
        is_layered = layout.has_state and lookback.monitoring is None
        self.rule: Rule = SecondAndThirdOrder(max(guard, 0.3)) if is_layered else SmoothSecondOrder(guard)
        if layout.has_state or lookback.monitoring is not None:  # One continuous line has no kink to smear.
            self.rule = rule_for(problem, self.dates, self.rule)
        self.gamma_jump = self.cell = 0.0
        """From the last unbumped run: see `near_boundary`."""

    def run(self, problem: Problem[Lookback], cells: int, split: int, counts: IntArray, scheme: Scheme) -> Sample:
        lookback, market, model = problem
        stocks, is_continuous = self.layout.line.stocks(cells, split), lookback.monitoring is None
        places = stocks if self.side > 0 else -stocks[::-1]
        first = int(np.abs(places - self.side * self.layout.extreme).argmin())
        dates = self.dates if problem is self.problem else merge_times([0.0], problem.dates())
        steps = self._steps(dates, counts[counts.size + 1 - dates.size :], scheme)
        strike = math.nan if lookback.strike is None else self.side * lookback.strike
        # A homogeneous grid values the extreme alone; the strike is then a sure payment.
        sure = 0.0 if self.has_state or lookback.strike is None else strike * market.discount(lookback.expiry)
        terms = np.array([self.side, strike * self.has_state, lookback.american, is_continuous])
        lines = places.size - first if self.has_state else 1
        stages, dated = self._stages(problem, dates, steps), self._dated(problem, dates)
        found, exercised = sweep(places, first, lines, terms, stages, steps.intervals, dated, local_model_of(problem))

        spot, end = self.side * market.spot, first + 1 if is_continuous else places.size
        extreme = struck(lookback, lookback.extreme_now(market.spot))
        is_overtaken = extreme != self.layout.extreme or (extreme == market.spot and lookback.overtaken(market.spot))
        nodes, later = slice(first, None) if is_overtaken else slice(end), float(steps.lengths[0])
        (value, slope, gamma), (aged, _, _) = (
            read_line(lookback, places[nodes], line[nodes], spot, stage[FLOOR:], places[first], is_overtaken)
            for line, stage in zip(found[int(is_overtaken) :: 2], stages[[0, min(1, len(stages) - 1)], 1], strict=True)
        )
        theta = (aged / market.discount(later) - value) / later - market.rate.forwards[0] * sure
        jump, cell = (0.0, 0.0) if is_overtaken else near_boundary(places[:end], found[0, :end], exercised[:end], spot)
        if problem is self.problem:
            self.gamma_jump, self.cell = jump, cell
        is_rebuilt = isinstance(model, LognormalMixture)
        greeks = {} if is_rebuilt else {"delta": self.side * slope, "gamma": gamma, "theta": theta}
        rounding = EPSILON * (abs(value) + market.spot) * (16 + places.size * steps.intervals.size / 8)
        settings = {"time_steps": steps.intervals.size, "space_steps": places.size - 1}
        settings |= {"extreme_steps": lines - 1} if self.has_state else {}
        floor = self.layout.truncation + rounding + jump * cell**2 / 2
        return Sample(value - sure, greeks, floor, 1e-7 * market.spot * is_rebuilt, settings)

    def _steps(self, dates: Array, counts: IntArray, scheme: Scheme) -> Steps:
        lookback = self.problem.contract
        if scheme is not TR_BDF2:
            return steps_between(dates, counts, scheme)
        # Exercise would clip the overshoot at a barrier's jump, which costs an order.
        gentle = 2 if lookback.american and lookback.corridor.exists and lookback.monitoring is not None else 0
        grading = "dates" if lookback.american or dates.size == 2 else "today"
        return steps_between(dates, counts * max(gentle, 1), scheme, grading, gentle)

    def _oriented(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        lower = np.where(lower > 0, lower, -math.inf)
        return (lower, upper) if self.side > 0 else (-upper, -lower)

    def _stages(self, problem: Problem[Lookback], dates: Array, steps: Steps) -> Array:
        stages, lookback = stages_of(problem, dates, steps, spare=2), problem.contract
        ends = dates[steps.intervals + 1]
        lower, upper = (
            level.at_each(ends)[:, None] * np.exp(level.growth * (steps.times - ends[:, None]))
            for level in (lookback.corridor if lookback.monitoring is None else Corridor())
        )
        stages[..., FLOOR], stages[..., CEILING] = self._oriented(lower, upper)
        return stages

    def _dated(self, problem: Problem[Lookback], dates: Array) -> Array:
        lookback, dated = problem.contract, np.zeros((dates.size, DATED_DISCOUNT + 1))
        dated[:, :OBSERVED] = dividends_on(problem, dates)
        if lookback.monitoring is None:  # Steps watch the barriers, but for the instant after a dividend.
            dated[:, OBSERVED], watched = 1.0, (dated[:, KEPT] != 1) | (dated[:, CASH] != 0)
        else:
            dated[positions(dates, lookback.monitoring), OBSERVED] = 1.0
            watched = dated[:, OBSERVED] > 0
        lower, upper = (level.at_each(dates) for level in lookback.corridor)
        levels = self._oriented(np.where(watched, lower, 0.0), np.where(watched, upper, math.inf))
        dated[:, DATED_FLOOR], dated[:, DATED_CEILING] = levels
        dated[:, DATED_DISCOUNT] = np.exp(-problem.market.rate.integrals(dates))
        return dated


def refuses(problem: Problem[Lookback], method: FiniteDifferenceMethod) -> str | None:
    if isinstance(problem.model, (Heston, Merton)):
        return "prices lookbacks under black_scholes, cev, local_volatility and lognormal_mixture"
    if method.early_exercise and not problem.contract.american:
        return "takes `early_exercise` only for an American lookback"
    return unoffered(method)


def solve(problem: Problem[Lookback], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    grid = LookbackGrid(problem, goal.tolerance)
    estimate = solve_on(grid, problem, method, goal)
    return with_gamma_jump(problem, estimate, grid.gamma_jump, grid.cell)


ENGINES = (
    Engine(
        "lookback_grid",
        "finite_difference",
        (Lookback,),
        refuses,
        solve,
        rank=40,
        options=OPTIONS | {"early_exercise"},
        order=2.0,
    ),
)
