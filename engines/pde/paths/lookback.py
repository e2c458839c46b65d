"""Lookbacks by finite differences: American, knock-out, with curves and dividends, and under local volatility."""

import math

import numpy as np

from engines.convergence import Rule
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.grids import concentrated, share_cells, stretched
from engines.numerics.jit import Array, IntArray
from engines.numerics.special import EPSILON
from engines.pde.gamma_jump import with_gamma_jump
from engines.pde.paths.lookback_reading import near_boundary, read_line
from engines.pde.paths.lookback_stage import CEILING, FLOOR
from engines.pde.paths.lookback_sweep import DATED_CEILING, DATED_DISCOUNT, DATED_FLOOR, OBSERVED, sweep
from engines.pde.paths.solving import OPTIONS, solve_on, unoffered
from engines.pde.paths.stepping import TR_BDF2, Scheme, Steps, coarsest_counts, steps_between
from engines.pde.paths.stock_line import CASH, KEPT, dividends_on, local_model_of, stages_of, stock_range
from engines.pde.second_order import SmoothSecondOrder
from engines.pde.stock_reach import chance_beyond, deviations_for
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.curves import Corridor, merge_times, positions
from engines.terms.models import BlackScholes, Heston, LognormalMixture, Merton
from engines.terms.paths import Lookback
from engines.terms.problem import Problem

_CELL = 0.4
"""The coarsest level's step in the stretched coordinate, for each centre."""
_MOST_LEVELS_ON_NODES = 8


def _struck(lookback: Lookback, extreme: float) -> float:
    """A fixed strike that the extreme has not passed acts as the extreme."""
    return extreme if lookback.strike is None else (max if lookback.on_maximum else min)(extreme, lookback.strike)


def _is_homogeneous(problem: Problem[Lookback]) -> bool:
    """Whether the value, less a sure strike, scales with the stock and the extreme together."""
    lookback, market, model = problem
    scales = isinstance(model, BlackScholes) and not market.has_cash_dividends and not lookback.corridor.exists
    return scales and not (lookback.american and lookback.strike) and _struck(lookback, lookback.extreme) > 0


class LookbackGrid:
    """Nodes lie on the extreme and on barriers that stand still, and crowd around the extreme and the spot."""

    def __init__(self, problem: Problem[Lookback], tolerance: float) -> None:
        lookback, market, model = problem
        self.problem, self.side = problem, 1.0 if lookback.on_maximum else -1.0
        self.has_state = not _is_homogeneous(problem)
        self.dates = dates = merge_times([0.0], problem.dates())
        self.extreme = _struck(lookback, lookback.extreme if self.has_state else lookback.extreme_now(market.spot))
        totals = np.array([model.typical_variance(market.spot, date) for date in dates])
        deviation, variances = math.sqrt(totals[-1]) or 0.1, np.maximum(np.diff(totals), 0.0)
        growth = float((market.growths(dates) * np.exp(-market.rate.integrals(dates))).max())
        stake = market.spot * (1 + totals[-1]) * max(growth, market.discount(lookback.expiry))
        deviations = deviations_for(tolerance / 3000 / stake)
        self.truncation = stake * chance_beyond(deviations)
        self.shift, low, high = stock_range(problem, dates, deviations)
        spot, extreme = (
            math.log(max(price + self.shift, 1e-12 * market.spot)) for price in (market.spot, self.extreme)
        )
        carry = float(np.abs(np.log(np.maximum(market.growths(dates), 1e-3))).max())
        width = max(min(0.6 * deviation + 0.1 * carry, 1.0), 1e-6)
        # An observation leaves a kink that has only until the one before to spread.
        soonest = variances[0] if self.has_state or lookback.monitoring is None else variances.min()
        near = min(width, max(3 * math.sqrt(soonest), 0.1 * width))
        if isinstance(model, LognormalMixture):
            near *= max(0.5 * float(model.volatilities.min() / model.volatilities.max()), 0.2)
        if not self.has_state:  # The stock falls back from each new extreme, not only from today's.
            rise = (high - spot) if self.side > 0 else (spot - low)
            low, high = (low - min(rise, carry), high) if self.side > 0 else (low, high + min(rise, carry))
        self.anchors = self._anchors(low, high, spot, extreme, width)
        is_apart = abs(spot - extreme) > near
        self.centres = np.array([spot, extreme] if is_apart else [extreme])
        self.widths = np.full(self.centres.size, near)
        extent = np.diff([stretched(end, self.centres, self.widths) for end in self.anchors[[0, -1]]])[0]
        self.cells = max(math.ceil(extent / _CELL / math.sqrt(self.centres.size)), 12)
        self.counts = coarsest_counts(dates, variances, 4 + deviation + min(carry / deviation, 10.0))
        is_rough = lookback.american or market.dividends or lookback.corridor.exists or local_model_of(problem).size
        self.rule: Rule = SmoothSecondOrder(guard=0.15 if is_rough else 0.0)
        self.gamma_jump = self.cell = 0.0
        """From the last unbumped run: gamma beside a boundary of exercise that is near the spot, and the cell's width."""

    def _anchors(self, low: float, high: float, spot: float, extreme: float, width: float) -> Array:
        """The ends, the extreme and the barriers, in the log of the shifted stock."""
        lookback = self.problem.contract
        lower, upper = lookback.corridor
        if lookback.monitoring is None:  # Nothing lives beyond a continuous barrier.
            floor, ceiling = lower.at_each(self.dates), upper.at_each(self.dates)
            if floor.min() > 0:
                low = max(low, math.log(floor.min() + self.shift) - 0.3 * width)
            high = min(high, math.log(ceiling.max() + self.shift) + 0.3 * width)
            if not self.has_state:
                low, high = (low, extreme) if self.side > 0 else (extreme, high)
        low, high = min(low, min(spot, extreme) - width), max(high, max(spot, extreme) + width)
        if self.shift and not self.problem.market.offsets(self.dates).any():  # The stock stops at 0.
            low = max(low, math.log(self.shift) - 1e-6 * (extreme <= math.log(self.shift)))
        still = {
            value for level in (lower, upper) if not level.growth for value in level.values if 0 < value < math.inf
        }
        anchors = [low, extreme, high]
        for level in sorted(still) if len(still) <= _MOST_LEVELS_ON_NODES else ():
            place = math.log(level + self.shift)
            if low < place < high and min(abs(place - anchor) for anchor in anchors) > 0.1 * width:
                anchors.append(place)
        return np.array(sorted(anchors))

    def run(self, problem: Problem[Lookback], cells: int, split: int, counts: IntArray, scheme: Scheme) -> Sample:
        lookback, market, model = problem
        shares = share_cells(self.anchors, self.centres, self.widths, cells)
        shares[[0, -1]] = np.maximum(shares[[0, -1]], 3)
        stocks = np.exp(concentrated(self.anchors, shares * split, self.centres, self.widths)) - self.shift
        places = stocks if self.side > 0 else -stocks[::-1]
        first = int(np.abs(places - self.side * self.extreme).argmin())
        dates = self.dates if problem is self.problem else merge_times([0.0], problem.dates())
        grading = "none" if scheme is not TR_BDF2 else "dates" if lookback.american or dates.size == 2 else "today"
        steps = steps_between(dates, counts[counts.size + 1 - dates.size :], scheme, grading)
        strike = math.nan if lookback.strike is None else self.side * lookback.strike
        # A homogeneous grid values the extreme alone; the strike is then a sure payment.
        sure = 0.0 if self.has_state or lookback.strike is None else strike * market.discount(lookback.expiry)
        terms = np.array(
            [self.side, strike * self.has_state, lookback.american, lookback.monitoring is None, steps.repeat]
        )
        lines = places.size - first if self.has_state else 1
        stages, dated = self._stages(problem, dates, steps), self._dated(problem, dates)
        found, exercised = sweep(places, first, lines, terms, stages, steps.intervals, dated, local_model_of(problem))

        spot, end = self.side * market.spot, first + 1 if lookback.monitoring is None else places.size
        extreme = _struck(lookback, lookback.extreme_now(market.spot))
        is_overtaken = extreme != self.extreme or (extreme == market.spot and lookback.overtaken(market.spot))
        nodes, later = slice(first, None) if is_overtaken else slice(end), float(steps.weights[0, 0] / scheme.reach)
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
        floor = self.truncation + rounding + jump * cell**2 / 2
        return Sample(value - sure, greeks, floor, 1e-7 * market.spot * is_rebuilt, settings)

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
