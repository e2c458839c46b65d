"""Discrete lookbacks with no barrier and no cash dividend, in one dimension.

The state is the log of the extreme counted in shares, which each observation moves back to 0 if the stock has passed it
(Babbs 2000; Andreasen 1998). A fixed strike is one more candidate for the extreme.
"""

import math
from functools import partial

from engines.engine import Engine
from engines.numerics.special import EPSILON
from engines.quadrature import lookback_levels
from engines.quadrature.driver import OPTIONS, Pricer, solve_with
from engines.quadrature.layout import LOWER, STRIKE, UPPER, Terms
from engines.quadrature.per_share import in_money, steps_per_share
from engines.quadrature.plan import Plan, Scheme, Swept, model_objection, run_plan
from engines.terms.curves import NO_TIMES
from engines.terms.paths import Lookback
from engines.terms.problem import Problem


def _refuses(problem: Problem[Lookback], method: object) -> str | None:
    if problem.contract.monitoring is None or problem.contract.american:
        return "needs a European lookback that is watched on dates"
    return model_objection(problem)


def _prepare(problem: Problem[Lookback]) -> Pricer:
    contract, market = problem.contract, problem.market
    if contract.corridor.exists or market.has_cash_dividends or (contract.strike == 0 and not contract.on_maximum):
        return lookback_levels.prepare(problem)
    watched = NO_TIMES if contract.monitoring is None else contract.monitoring
    table, motion = steps_per_share(problem, watched, contract.expiry)
    table[LOWER if contract.on_maximum else UPPER, 1 : 1 + watched.size] = 1.0
    extreme, sign, owed = contract.extreme_now(market.spot), contract.sign, 0.0
    moves_with_spot = contract.overtaken(market.spot)
    if contract.strike is None:
        table[STRIKE, -1], payoff = 1.0, (-sign, -sign, sign, 0.0)
    else:
        table[STRIKE, -1], payoff = 0.0, (0.0, sign, 0.0, 0.0)
        owed = sign * contract.strike * market.discount(contract.expiry)
        if sign * (contract.strike - extreme) > 0:
            extreme, moves_with_spot = contract.strike, False
    ratio = extreme / market.spot
    plan = Plan(table, Terms(math.log(ratio), max(ratio, 1.0), *payoff, *motion[-2:], reflects=1.0), motion)

    def price(scheme: Scheme) -> Swept:
        value, greeks, floor, points = in_money(run_plan(plan, scheme), market.spot, float(not moves_with_spot))
        greeks = greeks and (greeks[0], greeks[1], greeks[2] - market.rate.forwards[0] * owed)
        return Swept(value - owed, greeks, floor + 4 * EPSILON * abs(owed), points)

    return price


ENGINES = (
    Engine(
        "lookback_quadrature",
        "quadrature",
        (Lookback,),
        _refuses,
        partial(solve_with, _prepare),
        30,
        OPTIONS,
        reach=1e-11,
    ),
)
