"""Discrete Asians on a stock that pays cash dividends, arithmetic or geometric, which need two dimensions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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
from engines.quadrature.plane import STENCIL, Frame, Move, last_step, lay_out, step_back
from engines.quadrature.reach import ranges
from engines.quadrature.transition import poisson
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


class _Path(NamedTuple):
    """The steps, and the sum to come less the strike as a linear function round the stock's central path."""

    plan: Plan
    moves: list[Move]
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
    if (market.dividends.amounts / market.growths(market.dividends.times)).sum() > 0.5 * market.spot:
        return "needs an Asian's dividends to be worth less than half the spot"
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
    moves = [Move(*move) for move in np.column_stack(rows)[: plan.table.shape[1]].tolist()]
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
    return _Path(plan, moves, centres, to_come[::-1], slopes[::-1], variances[::-1], [0.0, *exposures[::-1]])


def _strike(problem: Problem[Asian]) -> float:
    """NaN if it floats. A logarithm needs it positive, and this little is lost in rounding."""
    strike = problem.contract.strike
    return math.nan if strike is None else max(strike, 1e-14 * problem.market.spot)


def _counted(contract: Asian, stock: float) -> tuple[float, float]:
    """What a fixing of `stock` adds to the sum, per unit of weight, and its derivative."""
    return (math.log(stock), 1 / stock) if contract.geometric else (stock, 1.0)


def _outcomes(path: _Path, date: int, digits: float) -> Iterator[tuple[Move, float]]:
    """The step to `date` for each number of jumps that matters, its chance in its discount, and the digits it needs."""
    move, motion, expected = path.moves[date], path.plan.motion, float(path.plan.table[JUMPS, date])
    for jumps in range(int(2 * expected) + 40 if expected else 1):
        chance = poisson(jumps, expected)
        if chance * len(path.moves) > 10 ** -(digits + 1):
            deviation = math.sqrt(move.deviation**2 + jumps * motion.jump_variance)
            own = Move(move.mean + jumps * motion.jump_mean, deviation, move.discount * chance, *move[3:])
            yield own, max(digits + math.log10(min(chance * len(path.moves), 1.0)), 2.0)


def _normals(path: _Path, date: int, move: Move, digits: float) -> tuple[Array, Array]:
    """A rule for a step to `date`: Gauss–Hermite, or the trapezoid if the step is long beside those after it."""
    if not move.deviation:
        return hermite(1)
    smoothness = min(path.variances[date] / max(path.exposures[date] ** 2, 1e-300), 0.1) / move.deviation**2
    points = math.ceil(2.3 * digits / math.log1p(2 * smoothness)) + 1
    spacing = math.pi * math.sqrt(smoothness / (1 + smoothness) / (1.15 * digits))
    side = math.ceil((math.sqrt(4.6 * digits) + move.deviation) / spacing)
    if points <= min(2 * side, 200):
        return hermite(points)
    if side > _MOST_NORMALS:
        raise Refusal("/contract/fixings", "end too close together for quadrature with dividends; use monte_carlo")
    normals = np.linspace(-side * spacing, side * spacing, 2 * side + 1)
    chances = np.exp(-0.5 * normals**2)
    return normals, chances / chances.sum()


def _frames(path: _Path, geometric: bool, reach: float, fineness: float) -> list[tuple[Frame, int, int]]:
    """Each date's frame, with its numbers of rows and columns. The last date needs none."""
    table = path.plan.table
    extent = ranges(table, path.plan.terms, reach)
    leap = (
        min(float(extent[2, -1] - extent[1, -1]) + abs(path.plan.motion.jump_mean) * reach / 2, 12.0)
        if table[JUMPS].any()
        else 0.0
    )
    stocks = np.maximum(np.exp(extent) - table[AMOUNT], 0.0)
    cushion = 0.5 * float(table[AMOUNT].sum())
    lows, highs = np.log(stocks[0] + cushion).tolist(), np.log(stocks[2] + cushion).tolist()
    spreads, found = np.sqrt(table[VARIANCE].sum() - table[VARIANCE].cumsum() + 1e-14).tolist(), []
    for date, (centre, spread) in enumerate(zip(path.centres[:-1], spreads, strict=False)):
        squeeze, slope = 2 / (1 + spread), path.slopes[date]
        width, tail = squeeze * math.sqrt(path.variances[date]), math.expm1(max(reach * spread, leap)) / spread
        if geometric:
            slope, tail = slope * (centre + cushion), reach * (1 + spread) + leap / spread
        span, height = 2 * math.asinh(tail / squeeze), highs[date] - lows[date]
        rows, columns = STENCIL + int(fineness * (2 + 1.5 * height)), STENCIL + int(4 * fineness * span)
        base = path.to_come[date] - slope * (math.log(centre + cushion) if geometric else centre)
        width /= 1.0 if geometric else centre + cushion
        frame = Frame(cushion, lows[date], height / (rows - 1), span / (columns - 1), base, slope, width)
        found.append((frame, rows, columns))
    return found


def _run(problem: Problem[Asian], level: int, wanted: float, deadline: float) -> Sample:
    contract, market, _ = problem
    path, geometric, digits, fineness = _path_of(problem), contract.geometric, 6.3 + 1.1 * level, _RATIO**level
    places = max(digits - 0.5, wanted + 1.0)
    reach, last = min(math.sqrt(4.6 * places), FULL_REACH), len(path.moves) - 1
    frames, values = _frames(path, geometric, reach, fineness), NO_TIMES
    # At valuation: five spots, each with the sum as it moves with the spot and as it stands.
    step = (
        0.1
        / fineness
        * market.diffusing_spot
        * min(math.sqrt(path.variances[0]) / (1.0 if geometric else market.spot), 0.3)
    )
    for date in range(last - 1, -1, -1):
        if date:
            stocks, units, sums = lay_out(tuple(frames[date][0]), geometric, *frames[date][1:])
        else:
            stocks, units = market.diffusing_spot + step * _FIVE, np.ones(5)
            sums = np.array([[contract.known(market.spot + step * k), contract.known(market.spot)] for k in _FIVE])
        later, values = values, np.zeros(sums.shape)
        for move, own_digits in _outcomes(path, date + 1, digits):
            if date + 1 == last:
                rule = legendre(28 + 8 * level)
                values += last_step(tuple(move), geometric, contract.sign, _strike(problem), *rule, stocks, sums)
            else:
                rule = _normals(path, date + 1, move, own_digits)
                values += step_back(later, tuple(frames[date + 1][0]), tuple(move), geometric, *rule, stocks, sums)
        values /= units[:, None]
        if clock.now() > deadline:
            raise out_of_time()
    price, motion, stock = float(values[2, 0]), path.plan.motion, market.diffusing_spot
    (delta, slope), (gamma, curvature) = (_SLOPE @ values / step).tolist(), (_CURVATURE @ values / step**2).tolist()
    carried = (motion.drift + motion.variance / 2) * stock + escrow_growth(market)
    greeks = {"delta": delta, "gamma": gamma}
    if not motion.intensity:
        greeks["theta"] = motion.rate * price - carried * slope - motion.variance * stock**2 * curvature / 2
    floor = (math.exp(-0.5 * reach**2) + 1e-11) * (market.spot + abs(price))
    settings = {"rule": "gauss", "points": max(rows * columns for _, rows, columns in frames), "extrapolate": False}
    return Sample(price, greeks, floor, 0.0, settings)


def _solve(problem: Problem[Asian], method: QuadratureMethod, goal: Goal) -> Estimate:
    wanted = math.log10(problem.size / goal.tolerance)
    first = -2 if wanted < 5.5 else -1 if wanted < 7 else 0

    def run(moved: Problem[Asian], level: int) -> Sample:
        return _run(moved, first + level, wanted, give_up_at(goal) if moved is problem else math.inf)

    return accuracy.refine(problem, run, Spectral(levels=3, guard=0.3, safety=2.0), goal, growth=3.0, last_level=8)


ENGINES = (Engine("asian_plane_quadrature", "quadrature", (Asian,), _refuses, _solve, rank=31, reach=1e-9),)
