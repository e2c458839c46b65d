"""Arithmetic Asians on a lognormal stock by Večeř's equation (Večeř 2001, "A new PDE approach for pricing arithmetic
average Asian options").

The average less the strike is the final wealth of a fund that holds Q(t) shares. Per share its wealth z is a
martingale, and the option is worth u(0, z) shares, where u_t + ½σ²(Q − z)² u_zz = 0 and u(T, z) = max(±z, 0). A
floating strike is one more fixing, of weight −1 at expiry. The kink stays on the node z = 0: the order is two.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from engines.convergence import Rule
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.grids import concentrated, read_off, share_cells, stretched
from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.special import EPSILON
from engines.numerics.tridiagonal import solve as solve_tridiagonal
from engines.pde.paths.solving import OPTIONS, solve_on, unoffered
from engines.pde.paths.stepping import Scheme, coarsest_counts, steps_between
from engines.pde.second_order import SmoothSecondOrder
from engines.pde.stock_reach import chance_beyond, deviations_for
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.curves import SAME_TIME, merge_times, positions
from engines.terms.models import BlackScholes
from engines.terms.paths import Asian
from engines.terms.problem import Problem

_CELL = 0.4
"""The coarsest level's step in the stretched coordinate."""
_MOST_CENTRES = 12


class Fund(NamedTuple):
    """The replicating fund over each interval between `dates`, in shares of today's diffusing stock."""

    dates: Array
    held_late: Array
    """Q at the end of the interval, before any fixing there."""
    selling: Array
    """The rate at which a continuous average sells shares at the end of the interval."""
    drifts: Array
    variances: Array
    """Of the whole interval."""
    cash: float
    """The part of the average less the strike that does not depend on the stock's path."""

    def held(self, intervals: IntArray, times: Array) -> Array:
        left = self.dates[intervals + 1] - times
        held: Array = self.held_late[intervals] + self.selling[intervals] * left * exprel(
            -self.drifts[intervals] * left
        )
        return held


def fund_of(problem: Problem[Asian]) -> Fund:
    asian, market, model = problem
    assert isinstance(model, BlackScholes)
    dates = merge_times([0.0], problem.dates())
    lengths = np.diff(dates)
    drifts = np.diff(market.carries(dates)) / lengths
    weights, flow = np.zeros(dates.size), np.zeros(lengths.size)
    if asian.fixings is None:
        flow[dates[:-1] > asian.start - SAME_TIME] = asian.weight
    else:
        np.add.at(weights, positions(dates, asian.fixings), asian.weight)
    weights[-1] -= asian.strike is None
    spans, selling = lengths * exprel(-drifts * lengths), flow * market.growths(dates[1:], before=True)
    sold = weights[1:] * market.growths(dates[1:]) + selling * spans
    held_late = np.cumsum(sold[::-1])[::-1] - selling * spans
    offsets = weights @ market.offsets(dates) + (flow * spans) @ market.offsets(dates[1:], before=True)
    cash = asian.known(market.spot) + float(offsets) - (asian.strike or 0.0)
    return Fund(dates, held_late, selling, drifts, np.diff(model.variance.integrals(dates)), cash)


class VecerGrid:
    """Nodes crowd at the kink, and at each Q that is held long enough for z to be drawn in towards it."""

    dimensions = 1.0
    rule: Rule = SmoothSecondOrder()

    def __init__(self, problem: Problem[Asian], tolerance: float) -> None:
        self.problem, self.fund = problem, fund_of(problem)
        fund, market = self.fund, problem.market
        self.dates, late = fund.dates, fund.held_late
        early = fund.held(np.arange(late.size), fund.dates[:-1])
        largest = max(float(np.abs([early, late]).max()), 1e-12)
        wealth, deviation = early[0] + fund.cash / market.diffusing_spot, math.sqrt(fund.variances.sum())
        stake = market.discount(fund.dates[-1]) * market.diffusing_spot * largest * (1 + fund.variances.sum())
        deviations = deviations_for(tolerance / 1e4 / stake)
        self.truncation = stake * chance_beyond(deviations)
        reach = (abs(wealth) + 2 * largest) * math.expm1(min(deviations * deviation, deviations**2 / 2))
        # Once the fund's wealth passes what it holds, a fixed strike is sure to be beaten, and u is linear.
        low = min(wealth, late.min(), early.min(), 0.0) - 0.1 * largest - reach * (fund.cash < 0)
        high = max(wealth, late.max(), early.max(), 0.0) + 0.1 * largest + reach * (problem.contract.strike is None)
        spread = math.sqrt(fund.variances @ (early**2 + early * late + late**2) / 3)
        centres, widths = [0.0], [max(min(0.5 * spread, 0.3 * largest), 1e-9 * largest)]
        # Within an interval, z closes on Q as far as the stock can rise, unless selling moves Q away first.
        pull = np.where(fund.selling == 0, fund.variances, 0.0)
        stills, members = np.unique(late, return_inverse=True)
        pulls = np.bincount(members, pull)
        for k in np.argsort(-pulls)[:_MOST_CENTRES]:
            if pulls[k] > 0.25 and stills[k]:
                centres.append(stills[k])
                widths.append(abs(stills[k]) * math.exp(-min(2.5 * math.sqrt(pulls[k]), 16.0)))
        self.anchors, self.centres, self.widths = np.array([low, 0.0, high]), np.array(centres), np.array(widths)
        extent = stretched(high, self.centres, self.widths) - stretched(low, self.centres, self.widths)
        self.cells = math.ceil(extent / _CELL * (1 + 0.15 * deviation))
        self.counts = coarsest_counts(fund.dates, fund.variances, 6 + 3 * deviation)

    def run(self, problem: Problem[Asian], cells: int, split: int, counts: IntArray, scheme: Scheme) -> Sample:
        asian, market, model = problem
        fund = self.fund if problem is self.problem else fund_of(problem)
        shares = np.maximum(share_cells(self.anchors, self.centres, self.widths, cells), 2)
        nodes = concentrated(self.anchors, shares * split, self.centres, self.widths)
        steps = steps_between(fund.dates, counts, scheme)
        rates = (fund.variances / np.diff(fund.dates))[steps.intervals, None]
        holdings = fund.held(steps.intervals[:, None], steps.times)
        stock, held = market.diffusing_spot, float(holdings[0, 1])
        wealth, sign = held + fund.cash / stock, -asian.sign if asian.strike is None else asian.sign
        # The side that is out of the money is solved for, as it has the least rounding; parity gives the other.
        side = -math.copysign(1.0, wealth)
        values = _sweep(nodes, side, holdings, steps.weights * rates, scheme.repeat)
        value, slope, curvature = read_off(nodes, values, wealth, 6)
        if side != sign:
            value, slope = value + sign * wealth, slope + sign
        discount, cushion = market.discount(asian.expiry), held - wealth
        price, moving = discount * stock * value, cushion + asian.spot_weight
        # The average accrues as time passes, which cancels its own term in the equation.
        theta = market.rate.forwards[0] * price - discount * (
            market.spot * fund.drifts[0] * (value + cushion * slope)
            + model.spot_variance(stock) * stock * cushion**2 * curvature / 2
        )
        delta, gamma = discount * (value + moving * slope), discount * moving**2 * curvature / stock
        rounding = EPSILON * (
            8 * discount * stock * (abs(wealth) + abs(held)) + nodes.size * rates.size * abs(price) / 8
        )
        settings = {"time_steps": rates.size, "space_steps": nodes.size - 1}
        greeks = {"delta": delta, "gamma": gamma, "theta": theta}
        return Sample(price, greeks, self.truncation + rounding, settings=settings)


@kernel
def _sweep(nodes: Array, sign: float, holdings: Array, variances: Array, repeat: float) -> Array:
    """u at valuation. `holdings` and `variances` are by step and stage; u is linear at both ends."""
    size = nodes.size
    values, staged, scratch = np.empty(size), np.empty(size), np.empty(size)
    left, right, lower, upper, diagonal = np.zeros(size), np.zeros(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        values[i] = max(sign * nodes[i], 0.0)
        if 0 < i < size - 1:
            span = nodes[i + 1] - nodes[i - 1]
            left[i], right[i] = 1 / (span * (nodes[i] - nodes[i - 1])), 1 / (span * (nodes[i + 1] - nodes[i]))
    for step in range(holdings.shape[0] - 1, -1, -1):
        for stage in range(2):
            held, variance = holdings[step, stage], variances[step, stage]
            for i in range(size):
                diffusion = variance * (held - nodes[i]) ** 2
                lower[i], upper[i] = -diffusion * left[i], -diffusion * right[i]
                diagonal[i] = 1 - lower[i] - upper[i]
            solve_tridiagonal(lower, diagonal, upper, values, values if stage else staged, scratch)
            for i in range(0 if stage else size):
                values[i] += repeat * (staged[i] - values[i])
    return values


def reduces(problem: Problem[Asian]) -> bool:
    """Whether Večeř's equation holds."""
    asian, market, model = problem
    return not asian.geometric and isinstance(model, BlackScholes) and not market.has_cash_drops


def refuses(problem: Problem[Asian], method: FiniteDifferenceMethod) -> str | None:
    asian = problem.contract
    if not reduces(problem):
        return "needs, for one dimension, an arithmetic average of a lognormal stock"
    if asian.fixings is not None and not asian.fixings.size and asian.strike is not None:
        return "needs a fixing still to come"
    return unoffered(method)


def solve(problem: Problem[Asian], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    return solve_on(VecerGrid(problem, goal.tolerance), problem, method, goal)


ENGINES = (
    Engine("vecer", "finite_difference", (Asian,), refuses, solve, rank=40, options=OPTIONS, order=2.0, reach=1e-10),
)
