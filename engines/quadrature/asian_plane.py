"""Discrete Asians on a stock that pays cash dividends, arithmetic or geometric, which need two dimensions."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from engines import accuracy, clock
from engines.convergence import Spectral
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.numerics.gauss import hermite, legendre
from engines.numerics.jit import Array
from engines.quadrature import asian
from engines.quadrature.layout import AMOUNT, DISCOUNT, FULL_REACH, JUMPS, MEAN, OFFSET, VARIANCE
from engines.quadrature.options import escrow_growth, plan_of
from engines.quadrature.plan import Plan, give_up_at, model_objection, out_of_time
from engines.quadrature.plane import STENCIL, Move, last_step, lay_out, step_back
from engines.quadrature.reach import ranges
from engines.spec.methods import QuadratureMethod
from engines.terms.curves import NO_TIMES, positions
from engines.terms.events import events_of
from engines.terms.options import Option, Payoff
from engines.terms.paths import Asian
from engines.terms.problem import Problem

_RATIO = 1.4
_MOST_VARIANCE = 6.0
_MOST_NORMALS = 2000
_FIVE = np.arange(-2.0, 3.0)
_SLOPE, _CURVATURE = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12

_Outcome = tuple[tuple[float, ...], tuple[Array, Array]]
"""A `Move` as a plain tuple, and the normals and chances to integrate it with."""


class _Path(NamedTuple):
    """The steps, and the sum to come less the strike as a linear function round the stock's central path."""

    plan: Plan
    moves: Array
    """A `Move` to a row."""
    centres: list[float]
    to_come: list[float]
    slopes: list[float]
    variances: list[float]
    exposures: list[float]
    """The derivative of the sum to come by the log of the stock, on arriving at each date."""


def _refuses(problem: Problem[Asian], method: object) -> str | None:
    contract, market, model = problem
    if contract.fixings is None or not contract.fixings.size or market.dividends is None:
        return "needs discrete fixings still to come, and cash dividends"
    if not market.has_cash_dividends or asian.refuses(problem, method) is None:
        return "needs cash dividends that call for a second dimension"
    if why := model_objection(problem):
        return why
    if model.typical_variance(market.spot, contract.expiry) > _MOST_VARIANCE:
        return f"needs a total variance below {_MOST_VARIANCE:g} for an Asian with cash dividends"
    if market.cash_dividend_value() > 0.5 * market.spot:
        return "needs an Asian's dividends to be worth less than half the spot"
    if contract.geometric and problem.may_pay_out_all(3.0 if market.has_cash_drops else 5.0):
        return "needs a stock that stays clear of 0, which ends a geometric average"
    return None


def _path_of(problem: Problem[Asian]) -> _Path:
    contract, market, model = problem
    fixings = NO_TIMES if contract.fixings is None else contract.fixings
    claim = Problem(Option(Payoff("forward", 1.0, 0.0), contract.expiry), market, model)
    events = events_of(claim, fixings)
    plan, fixed = plan_of(claim, events), positions(events.times, fixings)
    table, weights = plan.table, np.bincount(fixed, minlength=events.times.size) * contract.weight
    if contract.strike is not None:  # Nothing after the last fixing matters but interest.
        table[DISCOUNT, fixed[-1]] = table[DISCOUNT, fixed[-1] :].prod()
        plan = plan._replace(table=table[:, : fixed[-1] + 1].copy())
    rows = table[MEAN], np.sqrt(table[VARIANCE]), table[DISCOUNT], table[AMOUNT], table[OFFSET], weights
    stacked = np.column_stack(rows)[: plan.table.shape[1]]
    moves = [Move(*move) for move in stacked.tolist()]
    growths, centres = [math.exp(move.mean + move.deviation**2 / 2) for move in moves], [market.diffusing_spot]
    for move, growth in zip(moves[1:], growths[1:], strict=True):
        centres.append(centres[-1] * growth - move.amount)
    if contract.strike is not None:
        to_come, slopes = [-_counted(contract, _strike(problem))[0]], [0.0]
    else:
        value, slope = _counted(contract, centres[-1] + moves[-1].offset)
        to_come, slopes = [-value], [-slope]
    variances, exposures = [0.0], []
    for move, growth, centre in zip(moves[:0:-1], growths[:0:-1], centres[:0:-1], strict=True):
        value, slope = _counted(contract, centre + move.offset)
        slope = slopes[-1] + move.weight * slope
        to_come.append(to_come[-1] + move.weight * value)
        slopes.append(slope * growth)
        exposures.append(slope * (centre + move.amount))
        variances.append(variances[-1] + (exposures[-1] * move.deviation) ** 2)
    if variances[1] <= 1e-24 * (1.0 if contract.geometric else market.spot**2):
        raise Refusal("/method", "quadrature needs some variance left in the last fixing; use monte_carlo")
    return _Path(plan, stacked, centres, to_come[::-1], slopes[::-1], variances[::-1], [0.0, *exposures[::-1]])


def _strike(problem: Problem[Asian]) -> float:
    """NaN if it floats. A logarithm needs it positive, and this little is lost in rounding."""
    strike = problem.contract.strike
    return math.nan if strike is None else max(strike, 1e-14 * problem.market.spot)


def _counted(contract: Asian, stock: float) -> tuple[float, float]:
    """What a fixing of `stock` adds to the sum, per unit of weight, and its derivative."""
    return (math.log(stock), 1 / stock) if contract.geometric else (stock, 1.0)


def _outcomes(path: _Path, digits: float) -> list[list[_Outcome]]:
    """For each date, the step to it with each number of jumps that matters; the chance is in the move's discount."""
    table, motion, dates = path.plan.table, path.plan.motion, len(path.moves)
    smooth = np.minimum(np.array(path.variances) / np.maximum(np.square(path.exposures), 1e-300), 0.1)
    smooth[-1] = 0.1  # The last step integrates the payoff by a rule of its own.
    found: list[list[_Outcome]] = [[] for _ in range(dates)]
    for jumps in range(int(2 * table[JUMPS].max()) + 40 if table[JUMPS].any() else 1):
        chances = np.exp(xlogy(jumps, table[JUMPS]) - table[JUMPS] - math.lgamma(jumps + 1))
        which = 1 + np.flatnonzero(chances[1:] * dates > 10 ** -(digits + 1))
        means, deviations, discounts, *rest = path.moves[which].T
        deviations = np.sqrt(deviations**2 + jumps * motion.jump_variance)
        moves = np.array([means + jumps * motion.jump_mean, deviations, discounts * chances[which], *rest]).tolist()
        own_digits = np.maximum(digits + np.log10(np.minimum(chances[which] * dates, 1.0)), 2.0)
        rules = _normals(smooth[which], deviations, own_digits)
        for date, move, rule in zip(which.tolist(), zip(*moves, strict=True), rules, strict=True):
            found[date].append((move, rule))
    return found


def _normals(smooth: Array, deviations: Array, digits: Array) -> Iterator[tuple[Array, Array]]:
    """A rule for each step: Gauss–Hermite, or the trapezoid if it is long beside the `smooth` variance after it."""
    smoothness = smooth / np.maximum(deviations**2, 1e-200)
    points = np.where(deviations > 0, np.ceil(2.3 * digits / np.log1p(2 * smoothness)).clip(2), 1)
    spacings = math.pi * np.sqrt(smoothness / (1 + smoothness) / (1.15 * digits))
    sides = np.ceil((np.sqrt(4.6 * digits) + deviations) / spacings)
    for count, side, spacing in zip(points.tolist(), sides.tolist(), spacings.tolist(), strict=True):
        if count <= min(2 * side, 200):
            yield hermite(int(count))
        elif side > _MOST_NORMALS:
            raise Refusal("/contract/fixings", "end too close together for quadrature with dividends; use monte_carlo")
        else:
            normals = spacing * np.arange(-side, side + 1)
            chances = np.exp(-0.5 * normals**2)
            yield normals, chances / chances.sum()


def _frames(path: _Path, geometric: bool, reach: float, fineness: float) -> tuple[list[Any], list[int], int]:
    """Each date's `Frame` as a plain tuple, and its number of rows; then the columns. The last date needs none."""
    table = path.plan.table
    extent = ranges(table, path.plan.terms, reach)
    jump_reach = float(extent[2, -1] - extent[1, -1]) + abs(path.plan.motion.jump_mean) * reach / 2
    leap, cushion = min(jump_reach, 12.0) if table[JUMPS].any() else 0.0, 0.5 * float(table[AMOUNT].sum())
    lows, _, highs = np.log(np.maximum(np.exp(extent) - table[AMOUNT], 0.0) + cushion)[:, :-1]
    spreads = np.sqrt(table[VARIANCE].sum() - table[VARIANCE].cumsum()[:-1] + 1e-14)
    centres, to_come, slopes, variances = np.array([path.centres, path.to_come, path.slopes, path.variances])[:, :-1]
    squeezes = 2.5 / (1 + spreads)
    widths = squeezes * np.sqrt(variances)
    if geometric:
        slopes, tails = slopes * (centres + cushion), reach * (1 + spreads) + leap / spreads
        bases = to_come - slopes * np.log(centres + cushion)
    else:
        widths, tails = widths / (centres + cushion), np.expm1(np.maximum(reach * spreads, leap)) / spreads
        bases = to_come - slopes * centres
    spans, heights = 2 * np.arcsinh(tails / squeezes), highs - lows
    rows = STENCIL + (fineness * (2 + 1.5 * heights)).astype(int)
    # Every date interpolates afresh, and the errors add up.
    columns = STENCIL + int(4 * max(spans.size / 12, 1.0) ** 0.15 * fineness * spans.max())
    frames = np.broadcast_arrays(cushion, lows, heights / (rows - 1), spans / (columns - 1), bases, slopes, widths)
    return list(zip(*np.array(frames).tolist(), strict=True)), rows.tolist(), columns


def _run(problem: Problem[Asian], path: _Path, level: int, wanted: float, deadline: float) -> Sample:
    contract, market, _ = problem
    geometric, digits, fineness = contract.geometric, 6.3 + 1.1 * level, _RATIO**level
    places = max(digits - 0.5, wanted + 1.0)
    reach, last = min(math.sqrt(4.6 * places), FULL_REACH), len(path.moves) - 1
    (frames, rows, columns), values = _frames(path, geometric, reach, fineness), NO_TIMES
    outcomes = _outcomes(path, digits)
    # At valuation: five spots, each with the sum as it moves with the spot and as it stands.
    step = (
        0.1
        / fineness
        * market.diffusing_spot
        * min(math.sqrt(path.variances[0]) / (1.0 if geometric else market.spot), 0.3)
    )
    for date in range(last - 1, -1, -1):
        if date:
            stocks, units, sums = lay_out(frames[date], geometric, rows[date], columns)
        else:
            stocks, units = market.diffusing_spot + step * _FIVE, np.ones(5)
            sums = np.array([[contract.known(market.spot + step * k), contract.known(market.spot)] for k in _FIVE])
        later, values = values, np.zeros(sums.shape)
        for move, rule in outcomes[date + 1]:
            if date + 1 == last:
                payoff = geometric, contract.sign, _strike(problem)
                values += last_step(move, *payoff, *legendre(28 + 8 * level), stocks, sums) / units[:, None]
            else:
                step_back(later, frames[date + 1], move, geometric, *rule, stocks, units, sums, values)
        if clock.now() > deadline:
            raise out_of_time()
    price, motion, stock = float(values[2, 0]), path.plan.motion, market.diffusing_spot
    (delta, slope), (gamma, curvature) = (_SLOPE @ values / step).tolist(), (_CURVATURE @ values / step**2).tolist()
    carried = (motion.drift + motion.variance / 2) * stock + escrow_growth(market)
    greeks = {"delta": delta, "gamma": gamma}
    if not motion.intensity:
        greeks["theta"] = motion.rate * price - carried * slope - motion.variance * stock**2 * curvature / 2
    floor = (math.exp(-0.5 * reach**2) + 1e-11) * (market.spot + abs(price))
    settings = {"rule": "gauss", "points": max(rows) * columns, "extrapolate": False}
    return Sample(price, greeks, floor, 0.0, settings)


def _solve(problem: Problem[Asian], method: QuadratureMethod, goal: Goal) -> Estimate:
    wanted = math.log10(problem.size / goal.tolerance)
    first, path = -1 if wanted < 7 else 0, _path_of(problem)

    def run(moved: Problem[Asian], level: int) -> Sample:
        if moved is problem:
            return _run(problem, path, first + level, wanted, give_up_at(goal))
        return _run(moved, _path_of(moved), first + level, wanted, math.inf)

    return accuracy.refine(problem, run, Spectral(levels=3, guard=0.3, safety=2.0), goal, growth=3.0, last_level=8)


ENGINES = (Engine("asian_plane_quadrature", "quadrature", (Asian,), _refuses, _solve, rank=31, reach=1e-9),)
