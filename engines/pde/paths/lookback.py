"""Lookbacks by finite differences: American, knock-out, with curves and dividends, and under local volatility."""

import math

import numpy as np

from engines.convergence import Rule
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.jit import Array, IntArray
from engines.numerics.special import EPSILON
from engines.pde.gamma_jump import with_gamma_jump
from engines.pde.paths.lookback_layout import Layout, layout_of, struck
from engines.pde.paths.lookback_lines import sparse_lines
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


def _rule(problem: Problem[Lookback], layout: Layout) -> Rule:
    """Its guard is the share of the second-order error that may change from one level to the next."""
    lookback, market, model = problem
    # Boundaries of exercise, and kinks that dividends or a table move, fall between nodes.
    is_rough = market.dividends is not None or lookback.corridor.exists or not isinstance(model, BlackScholes)
    guard = 0.5 if lookback.american else 0.2 if is_rough else 0.0
    if lookback.monitoring is not None:
        return rule_for(problem, layout.dates, SmoothSecondOrder(guard))
    if not layout.has_state:  # One continuous line has no kink to smear.
        return SmoothSecondOrder(guard)
    # A drop leaves a bend that far above a minimum, and the error halves once the lines that set an end are nearer.
    # A barrier that moves changes which lines those are.
    ends_vary = (market.dividends and not lookback.on_maximum) or any(level.growth for level in lookback.corridor)
    return rule_for(problem, layout.dates, SecondAndThirdOrder(0.8 if ends_vary else max(guard, 0.3)))


class LookbackGrid:
    """The runs for one request. Nodes are prices, which bumped problems share."""

    def __init__(self, problem: Problem[Lookback], tolerance: float) -> None:
        layout = self.layout = layout_of(problem, tolerance)
        self.problem, self.side = problem, 1.0 if problem.contract.on_maximum else -1.0
        self.dates, self.counts, self.cells = layout.dates, layout.counts, layout.cells
        self.dimensions = 1.5 if layout.is_sparse else 1.0 + layout.has_state
        self.rule = _rule(problem, layout)
        self.gamma_jump = self.cell = 0.0
        """From the last unbumped run: see `near_boundary`."""

    def run(self, problem: Problem[Lookback], cells: int, split: int, counts: IntArray, scheme: Scheme) -> Sample:
        lookback, market, model = problem
        stocks, is_continuous = self.layout.line.stocks(cells, split), lookback.monitoring is None
        places = stocks if self.side > 0 else -stocks[::-1]
        lines = self._lines(places)
        first = int(lines[0])
        dates = self.dates if problem is self.problem else merge_times([0.0], problem.dates())
        steps = self._steps(dates, counts[counts.size + 1 - dates.size :], scheme)
        strike = math.nan if lookback.strike is None else self.side * lookback.strike
        # A homogeneous grid values the extreme alone; the strike is then a sure payment.
        sure = 0.0 if self.layout.has_state or lookback.strike is None else strike * market.discount(lookback.expiry)
        is_one_run = not is_continuous and not lookback.corridor[lookback.on_maximum].exists
        terms = np.array([self.side, strike * self.layout.has_state, lookback.american, is_continuous, is_one_run])
        stages, dated = self._stages(problem, dates, steps), self._dated(problem, dates)
        found, exercised = sweep(places, lines, terms, stages, steps.intervals, dated, local_model_of(problem))

        spot, end = self.side * market.spot, first + 1 if is_continuous else places.size
        extreme = struck(lookback, lookback.extreme_now(market.spot))
        is_overtaken = extreme != self.layout.extreme or (extreme == market.spot and lookback.overtaken(market.spot))
        nodes, later = slice(first, None) if is_overtaken else slice(end), float(steps.lengths[0])
        (value, slope, gamma), (aged, _, _) = (
            read_line(lookback, places[nodes], line[nodes], spot, stage, places[first], is_overtaken)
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
        settings |= {"extreme_steps": lines.size - 1} if self.layout.has_state else {}
        floor = self.layout.truncation + rounding + jump * cell**2 / 2
        return Sample(value - sure, greeks, floor, 1e-7 * market.spot * is_rebuilt, settings)

    def _lines(self, places: Array) -> IntArray:
        """The nodes whose places are the lines' extremes."""
        layout = self.layout
        first = int(np.abs(places - self.side * layout.extreme).argmin())
        if not layout.is_sparse:
            return np.arange(first, places.size if layout.has_state else first + 1)
        logs = np.log(np.maximum(self.side * places + layout.line.shift, 1e-300))
        lower, upper = (np.array(level.values) for level in self.problem.contract.corridor)
        return sparse_lines(logs, first, *(int(places.searchsorted(end[0])) for end in self._oriented(lower, upper)))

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
