"""Discrete lookbacks with knock-out barriers or cash dividends, as an integral of barrier options over their level.

A maximum below H is H less the length of the levels under H that it has not reached. So the lookback is a knock-out on
H, less the integral over h of a digital that is also knocked out at h. A minimum is the mirror image.
"""

import math

import numpy as np

from engines import clock
from engines.errors import Refusal
from engines.numerics.gauss import legendre
from engines.numerics.jit import Array, kernel
from engines.quadrature.driver import Pricer
from engines.quadrature.features import LONGEST, add_feature
from engines.quadrature.layout import AMOUNT, FULL_REACH, LOWER, OFFSET, STRIKE, UPPER, VARIANCE, Resolution
from engines.quadrature.mesh import lay_panels
from engines.quadrature.options import by_spot, plan_of
from engines.quadrature.plan import Plan, Scheme, Swept, give_up_at, out_of_time, run_plan
from engines.quadrature.reach import ranges
from engines.terms.curves import NO_TIMES, positions
from engines.terms.events import events_of
from engines.terms.options import Barrier, Option, Payoff
from engines.terms.paths import Lookback
from engines.terms.problem import Problem

_LEVELS_A_PANEL = 6
_MOST_KINKS = 60
_NARROWER = 1.2
"""Gauss panels are this much narrower than for one option, since every part jumps at its level on every date."""


def _stocks(plan: Plan, watched: np.ndarray, reach: float) -> Array:
    """Rows of the lowest, the central and the highest stock at each observation."""
    table = plan.table
    found: Array = np.maximum(np.exp(ranges(table, plan.terms, reach)) - table[AMOUNT], 0.0) + table[OFFSET]
    return found[:, watched]


@kernel
def _add_features(features: Array, count: int, distances: Array, spreads: Array) -> int:
    for k in range(distances.size):
        count = add_feature(features, count, math.log(distances[k]), spreads[k], 0.0)
    return count


def _levels(
    plan: Plan, watched: np.ndarray, stocks: Array, low: float, high: float, width: float
) -> tuple[Array, Array]:
    """Gauss nodes and weights from `low` to `high`, close together where an observation is likely or a barrier lies."""
    table, (lowest, central, _) = plan.table[:, watched], stocks
    # Levels are spaced by the log of their distance from a point below any stock.
    origin = min(float(table[OFFSET].min()), low) - 0.01 * max(float(table[AMOUNT].max()), 1e-6 * plan.terms.size)
    origin -= 0.01 * max(float(plan.table[AMOUNT].max()), float(np.abs(table[OFFSET]).max()))
    totals = np.cumsum(plan.table[VARIANCE])[watched]
    recent = np.diff(totals, prepend=0.0)
    room = 4 * watched.size + 4000
    spreads = totals * np.minimum((central - table[OFFSET]) / (central - origin), 1.0) ** 2
    features, kinks = np.empty((3, room)), [low, high, *central[spreads == 0]]
    count = _add_features(features, 0, central[spreads > 0] - origin, np.maximum(spreads[spreads > 0], 1e-20))
    for barriers in table[LOWER], table[UPPER]:
        exists = (origin < barriers) & (barriers < math.inf)
        distinct = np.unique(barriers[exists]).tolist()
        # A barrier that moves at every one of many dates leaves kinks too slight to be worth a panel each.
        kinks += distinct[:: 1 + int(len(distinct) * width / _MOST_KINKS)] + distinct[-1:]
        count = _add_features(features, count, barriers[exists] - origin, np.maximum(recent[exists], 1e-8))
    kinks += table[OFFSET, lowest <= table[OFFSET]].tolist()
    breaks = np.log(np.unique(np.clip(kinks, low, high)) - origin)
    edges, resolution = np.empty(room), Resolution(0.0, width)
    start = math.log(plan.terms.size)
    panels = lay_panels(
        breaks, breaks.size, features, count, (8 * LONGEST, start, 0.0), resolution, edges, np.empty(room)
    )
    if panels < 0:
        raise Refusal("/contract/monitoring", "has too many kinks for quadrature on this lookback; use monte_carlo")
    nodes, weights = legendre(_LEVELS_A_PANEL)
    widths = np.diff(edges[: panels + 1])[:, None]
    distances = np.exp(edges[:panels, None] + widths * nodes)
    return (distances + origin).ravel(), (distances * widths * weights).ravel()


def _level_width(resolution: Resolution) -> float:
    """The integral over levels is by Gauss whatever the rule, and is refined along with the sweeps."""
    return 2.0 if resolution.panels else max(resolution.width / max(resolution.parts, 1.0), 0.3)


def prepare(problem: Problem[Lookback]) -> Pricer:
    contract, market = problem.contract, problem.market
    monitoring = NO_TIMES if contract.monitoring is None else contract.monitoring
    side, floats = 1.0 if contract.on_maximum else -1.0, contract.strike is None
    extreme = contract.extreme_now(market.spot)
    near = extreme if contract.strike is None else side * max(side * extreme, side * contract.strike)
    option = Option(
        Payoff("standard", -side, near), contract.expiry, barrier=Barrier(False, contract.corridor, monitoring)
    )
    knock_out = Problem(option, market, problem.model)
    events = events_of(knock_out)
    plan, watched = plan_of(knock_out, events), positions(events.times, monitoring)
    digital = plan.terms._replace(size=1.0, sign=-side if floats else 0.0, shares=0.0, strikes=0.0, cash=1.0)
    row, nearer = (UPPER, np.minimum) if contract.on_maximum else (LOWER, np.maximum)

    def price(scheme: Scheme) -> Swept:
        stop = give_up_at(scheme.goal)
        table, far, levels, weights = plan.table.copy(), near, NO_TIMES, NO_TIMES
        if watched.size:
            stocks = _stocks(plan, watched, scheme.resolution.reach)
            far = side * max(side * near, float((side * nearer(stocks[1 + int(side)], table[row, watched])).max()))
            if abs(far - near) > 1e-13 * market.spot:
                levels, weights = _levels(
                    plan, watched, stocks, min(near, far), max(near, far), _level_width(scheme.resolution)
                )
        table[STRIKE, -1] = far
        # The parts may be many times the whole, so each must lose that much less to truncation.
        reach = math.sqrt(scheme.resolution.reach**2 + 2 * math.log(4 + 4 * abs(far) / market.spot))
        width = scheme.resolution.width / (1.0 if scheme.resolution.parts else _NARROWER)
        scheme = scheme._replace(resolution=scheme.resolution._replace(reach=min(reach, FULL_REACH), width=width))
        if contract.strike is None:
            parts = [(1.0, run_plan(plan._replace(table=table), scheme))]
        else:
            parts = [(side * (far - contract.strike), run_plan(plan._replace(terms=digital), scheme))]
        for level, weight in zip(levels.tolist(), weights.tolist(), strict=True):
            table[STRIKE, -1], table[row, watched] = level, nearer(plan.table[row, watched], level)
            parts.append((-weight, run_plan(Plan(table, digital, plan.motion), scheme)))
            if clock.now() > stop:
                raise out_of_time()
        total = by_spot(market, _summed(parts))
        if total.derivatives and contract.overtaken(market.spot) and near == extreme:
            # The range of levels then moves with the spot too, which is left to bumps.
            return total._replace(derivatives=(math.nan, math.nan, total.derivatives[2]))
        return total

    return price


def _summed(parts: list[tuple[float, Swept]]) -> Swept:
    value = math.fsum(weight * swept.value for weight, swept in parts)
    floor = sum(abs(weight) * swept.floor for weight, swept in parts)
    derivatives = None
    if all(swept.derivatives for _, swept in parts):
        slope, curvature, theta = np.array([w for w, _ in parts]) @ np.array([s.derivatives for _, s in parts])
        derivatives = slope, curvature, theta
    return Swept(value, derivatives, floor, max(swept.points for _, swept in parts))
