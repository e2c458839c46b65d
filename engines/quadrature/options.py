"""Options whose events have dates: Europeans, Bermudans, discrete barriers, compounds, calls held for dividends."""

import math
from functools import partial
from typing import Any

import numpy as np

from engines.engine import Engine
from engines.numerics.jit import Array
from engines.quadrature.driver import OPTIONS, Pricer, solve_with
from engines.quadrature.layers import moves_of
from engines.quadrature.layout import AMOUNT, LOWER, MEAN, OFFSET, REBATE, SCALE, STAGE, STRIKE, UPPER, Terms
from engines.quadrature.plan import KNOCK_OUT, Motion, Plan, Scheme, Swept, model_objection, run_plan, steps, timeline
from engines.terms.events import Events, events_of
from engines.terms.market import Market
from engines.terms.options import Compound, Option, Payoff
from engines.terms.problem import Problem


def waits_for_dividends(problem: Problem[Option]) -> bool:
    """Whether an American is a call that is never exercised but just before a dividend (Merton 1973)."""
    contract, market = problem.contract, problem.market
    is_call = contract.payoff.kind == "standard" and contract.payoff.sign > 0 and contract.barrier is None
    if not is_call or min(market.rate.forwards) < 0 or max(market.dividend_yield.forwards) > 0:
        return False
    # Under the forward model the stock can be negative, but then it is far out of the money.
    return market.dividends is None or market.dividends.model != "forward" or not any(market.dividend_yield.forwards)


def objection(problem: Problem[Any]) -> str | None:
    """Why the sweep cannot take this contract, its exercise style aside."""
    contract = problem.contract
    if isinstance(contract, Option):
        if contract.barrier and contract.barrier.monitoring is None:
            return "needs a barrier that is watched on dates"
        jumps_at_nothing = contract.payoff.kind == "cash_or_nothing" and problem.market.has_cash_drops
        if jumps_at_nothing and not (contract.payoff.strike and contract.exercise_strikes.all()):
            return "needs a positive strike for a digital on a stock that dividends can wipe out"
    return model_objection(problem)


def _refuses(problem: Problem[Any], method: object) -> str | None:
    contract = problem.contract
    if isinstance(contract, Option) and contract.exercise == "american" and not waits_for_dividends(problem):
        return "needs exercise on dates, or a call that is exercised only just before dividends"
    return objection(problem)


def _fill_events(table: Array, problem: Problem[Any], events: Events) -> None:
    market = problem.market
    table[LOWER], table[UPPER], table[STRIKE], table[STAGE] = (
        events.lowers,
        events.uppers,
        events.strikes,
        events.stage_signs,
    )
    if market.dividends:
        table[MEAN] += np.log1p(-events.fractions)
        table[AMOUNT], table[OFFSET] = events.amounts, events.offsets
    if isinstance(problem.contract, Option) and problem.contract.exercise == "american":
        table[STRIKE, 1:], table[SCALE] = events.payoff.strike, 1 / (1 - events.fractions)
        table[OFFSET] = market.offsets(events.times, before=True)


def plan_of(problem: Problem[Any], events: Events) -> Plan:
    """The sweep's state is the log of the diffusing part of the stock."""
    table, motion = steps(problem, events.times)
    _fill_events(table, problem, events)
    return _with_payoff(problem, events.payoff, events.times, table, motion)


def _plain_plan(problem: Problem[Any]) -> Plan | None:
    """The same plan for the commonest contracts, which have one schedule: merging takes as long as sweeping them."""
    contract = problem.contract
    if problem.market.dividends or not isinstance(contract, Option):
        return None
    barrier, dates = contract.barrier, contract.exercise_times
    if barrier:
        lower, upper = barrier.corridor
        if dates.size or barrier.monitoring is None or not (lower.is_constant and upper.is_constant):
            return None
        dates = barrier.monitoring
    times = timeline(dates, contract.expiry)
    table, motion = steps(problem, times)
    if barrier:
        table[LOWER, 1 : 1 + dates.size], table[UPPER, 1 : 1 + dates.size] = (
            lower.values[0] or -math.inf,
            upper.values[0],
        )
    else:
        table[STRIKE, 1:-1] = contract.exercise_strikes
    return _with_payoff(problem, contract.payoff, times, table, motion)


def _with_payoff(problem: Problem[Any], payoff: Payoff, times: Array, table: Array, motion: Motion) -> Plan:
    contract, market = problem.contract, problem.market
    table[STRIKE, -1], (shares, money) = payoff.strike, payoff.linear_part()
    strikes, cash = (-payoff.sign, 0.0) if payoff.kind in ("standard", "forward") else (0.0, money)
    size, unborn, moves, holders = max(market.spot, payoff.strike) if shares else cash, 0.0, KNOCK_OUT, 1
    if barrier := isinstance(contract, Option) and contract.barrier:
        size, moves = size + barrier.rebate, moves_of(barrier)
        holders, unborn = (1, barrier.rebate) if barrier.knock_in else (moves.shape[2], 0.0)
        if barrier.rebate:
            waiting = 0.0 if barrier.rebate_at_hit else market.rate.integrals(times) - market.rate.integral(times[-1])
            table[REBATE] = barrier.rebate * np.exp(waiting)
    sign, start = 0.0 if payoff.kind == "forward" else payoff.sign, math.log(market.diffusing_spot)
    cum_dividend = float(isinstance(contract, Option) and contract.exercise == "american")
    terms = Terms(start, size, sign, shares, strikes, cash, *motion[-2:], cum_dividend, 0.0, unborn)
    return Plan(table, terms, motion, moves, holders)


def by_spot(market: Market, swept: Swept) -> Swept:
    """With derivatives by the log of the diffusing stock turned into delta, gamma and theta."""
    if swept.derivatives is None:
        return swept
    (slope, curvature, theta), diffusing = swept.derivatives, market.diffusing_spot
    delta = slope / diffusing
    greeks = delta, (curvature - slope) / diffusing**2, theta - delta * escrow_growth(market)
    return Swept(swept.value, greeks, swept.floor, swept.points)


def escrow_growth(market: Market) -> float:
    """How fast the escrowed dividends grow, and so the diffusing part of a fixed spot shrinks, per year."""
    return (market.spot - market.diffusing_spot) * (market.rate.forwards[0] - market.dividend_yield.forwards[0])


def prepare(problem: Problem[Any]) -> Pricer:
    plan = _plain_plan(problem) or plan_of(problem, events_of(problem))

    def price(scheme: Scheme) -> Swept:
        return by_spot(problem.market, run_plan(plan, scheme))

    return price


ENGINES = (
    Engine(
        "event_quadrature",
        "quadrature",
        (Option, Compound),
        _refuses,
        partial(solve_with, prepare),
        rank=30,
        options=OPTIONS,
        knock_in=True,
        reach=1e-11,
        variants=({"rule": "simpson"}, {"rule": "trapezoid"}),
    ),
)
