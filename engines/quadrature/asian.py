"""Discrete arithmetic Asians on a stock whose moves do not depend on its level, in one dimension.

Counted in shares, what the average still lacks of the strike is a stock that pays each fixing's weight as a cash
dividend, and a put is a claim on what is left of it (Andreasen 1998). The average so far, in shares, receives the same
amounts, which prices a floating strike. This is the backward form of Carverhill and Clewlow's (1990) recursion.
"""

import math
from functools import partial

from engines.engine import Engine
from engines.numerics.jit import Array
from engines.numerics.special import EPSILON
from engines.quadrature.driver import OPTIONS, Pricer, solve_with
from engines.quadrature.layout import AMOUNT, DISCOUNT, LOWER, STRIKE, Terms
from engines.quadrature.options import escrow_growth
from engines.quadrature.per_share import in_money, steps_per_share
from engines.quadrature.plan import Plan, Scheme, Swept, model_objection, run_plan
from engines.terms.curves import NO_TIMES
from engines.terms.paths import Asian
from engines.terms.problem import Problem

_NOTHING = 1e-30
"""Stands for an amount of 0, which has no logarithm."""


def refuses(problem: Problem[Asian], method: object) -> str | None:
    contract, market = problem.contract, problem.market
    if contract.fixings is None or contract.geometric:
        return "needs an arithmetic average of discrete fixings"
    if market.has_cash_drops or (contract.strike is None and market.has_cash_dividends):
        return "needs a stock that pays no cash dividend"
    return model_objection(problem)


def _fixed_strike(problem: Problem[Asian], fixings: Array, strike: float) -> Pricer:
    contract, market = problem.contract, problem.market
    stock, weight, discount = market.diffusing_spot, contract.weight, market.discount(contract.expiry)
    lacking = strike - contract.known(market.spot)
    if market.has_cash_dividends:
        lacking -= weight * float(market.offsets(fixings).sum())
    is_call, plan = contract.sign > 0, None
    if lacking > 0 and fixings.size:
        table, motion = steps_per_share(problem, fixings, end := float(fixings[-1]))
        # Once nothing is lacking the put is worthless, which a knock-out says without any integration.
        table[AMOUNT, 1:], table[LOWER, 1:], table[STRIKE, -1] = weight, _NOTHING, 0.0
        if end < contract.expiry:
            table[DISCOUNT, -1] *= discount / market.discount(end)
        terms = Terms(math.log(lacking / stock), lacking / stock, 0.0, 1.0, 0.0, 0.0, *motion[-2:])
        plan = Plan(table, terms, motion)
    # A call is the put and a forward on the average; a put that is sure to pay is minus that forward.
    forwards = is_call - (lacking > 0 and not fixings.size)
    to_come = discount * weight * math.fsum(market.growths(fixings).tolist()) if forwards else 0.0
    forward, rate = to_come * stock - discount * lacking, market.rate.forwards[0]
    forward_theta = rate * forward - (rate - market.dividend_yield.forwards[0]) * to_come * stock

    def price(scheme: Scheme) -> Swept:
        value, derivatives, floor, points = run_plan(plan, scheme) if plan else (0.0, (0.0, 0.0, 0.0), 0.0, 0)
        total = stock * value + forwards * forward
        floor = stock * floor + 8 * EPSILON * (to_come * stock + discount * abs(lacking))
        if derivatives is None:
            return Swept(total, None, floor, points)
        slope, curvature, theta = derivatives
        by_stock = value - slope + forwards * to_come
        tilt = contract.spot_weight * stock / lacking if plan else 0.0
        delta = by_stock - tilt * slope + forwards * discount * contract.spot_weight
        gamma = (curvature - slope) * (1 + tilt) ** 2 / stock
        theta = stock * theta + forwards * forward_theta - by_stock * escrow_growth(market)
        return Swept(total, (delta, gamma, theta), floor, points)

    return price


def _floating_strike(problem: Problem[Asian], fixings: Array) -> Pricer:
    contract, spot = problem.contract, problem.market.spot
    table, motion = steps_per_share(problem, fixings, contract.expiry)
    table[AMOUNT, 1 : 1 + fixings.size] = -contract.weight
    # A last fixing at expiry only lowers the strike.
    table[STRIKE, -1], table[AMOUNT, -1] = 1 + table[AMOUNT, -1], 0.0
    so_far = max(contract.known(spot) / spot, _NOTHING)
    terms = Terms(math.log(so_far), max(so_far, 1.0), -contract.sign, -contract.sign, contract.sign, 0.0, *motion[-2:])
    plan, tilt = Plan(table, terms, motion), contract.past / spot / so_far

    def price(scheme: Scheme) -> Swept:
        return in_money(run_plan(plan, scheme), spot, tilt)

    return price


def prepare(problem: Problem[Asian]) -> Pricer:
    contract = problem.contract
    fixings = NO_TIMES if contract.fixings is None else contract.fixings
    if contract.strike is None:
        return _floating_strike(problem, fixings)
    return _fixed_strike(problem, fixings, contract.strike)


ENGINES = (
    Engine("asian_quadrature", "quadrature", (Asian,), refuses, partial(solve_with, prepare), 30, OPTIONS, reach=1e-11),
)
