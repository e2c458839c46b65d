"""Lays out the binomial-trinomial tree (Dai and Lyuu 2010), which across dividends is their stair tree.

Each span has a CRR tree of its own, placed where the contract wants its nodes. One trinomial step joins it to the nodes
before, wherever they are.
"""

import math
from typing import Any

from engines.lattice.branching import Branching, matching_forward
from engines.lattice.layout import Layout, barrier_anchor, check_branching, log_levels, watched_corridor
from engines.lattice.period import Period, normal_reach, period_of
from engines.lattice.plan import Plan
from engines.lattice.spans import Span, dated_spans, still_variance
from engines.numerics.jit import Array
from engines.terms.options import Option
from engines.terms.problem import Problem


def lay_out_stairs(problem: Problem[Any], plan: Plan, dates: Array) -> Layout:
    variance, expiry = problem.model.variance, problem.contract.expiry  # type: ignore[union-attr]
    spans = dated_spans(problem, variance, dates, plan, drifts=False)
    periods = []
    for span in spans:
        total = variance.integral(span.end)
        own, reach = total - variance.integral(span.start), normal_reach(total)
        if own > still_variance(variance, expiry):
            periods.append(_period(problem, plan, span, own / (span.end - span.start), reach))
        else:
            carry = (problem.market.carry(span.end) - problem.market.carry(span.start)) / span.steps
            still = Branching(math.sqrt(variance.integral(expiry) / plan.total), carry, 0.0, 1.0, 0.0)
            periods.append(period_of(problem, span, still, 0.0, reach))
    steps = sum(period.steps + bool(period.lead) for period in periods)
    return Layout(spans, periods, {"tree": plan.tree, "steps": steps})


def _period(problem: Problem[Any], plan: Plan, span: Span, variance_rate: float, reach: tuple[float, float]) -> Period:
    length, corridor = span.end - span.start, watched_corridor(problem)
    dt, steps = length / span.steps, span.steps
    levels = log_levels(problem, (corridor.lower.after(span.start), corridor.upper.after(span.start)), span.start)
    if len(levels) == 2:
        # The step is shortened until both barriers are on nodes; the first step takes up the time left over.
        cells = math.ceil((levels[1] - levels[0]) / (2 * math.sqrt(variance_rate * dt)))
        fitting = ((levels[1] - levels[0]) / (2 * cells)) ** 2 / variance_rate
        if 16 * fitting > dt:
            dt, steps = fitting, max(math.floor(length / fitting + 1e-9), 1)
    anchor = barrier_anchor(problem, span, span.start)
    followed = corridor.lower if corridor.lower.exists and (len(levels) < 2 or anchor == levels[0]) else corridor.upper
    move, shift = math.sqrt(variance_rate * dt), followed.growth * dt
    carry = (problem.market.carry(span.end) - problem.market.carry(span.start)) * dt / length
    branching = matching_forward(move, carry, shift)
    if branching.smallest < 0:
        branching = matching_forward(move, carry)
    check_branching(plan, branching, plan.total, move**2, carry)
    last = _last_node(problem, span, move) if anchor is None else anchor + branching.shift * length / dt
    # The period is made with its joining step, which is then taken off its start.
    whole = period_of(problem, span, branching, last - branching.shift * (steps - 1) - move * (steps - 1), reach)
    lead = length - (steps - 1) * dt
    return whole._replace(
        steps=steps - 1,
        start=span.start + lead,
        dt=dt,
        discount=whole.discount ** (dt / whole.dt),
        carry=carry,
        offset=whole.offset * math.exp(carry * lead / dt),
        taper=0.0,
        lead=lead,
    )


def _last_node(problem: Problem[Any], span: Span, move: float) -> float:
    """A discrete barrier or a digital's strike is best midway between two nodes, and any other strike on one."""
    contract = problem.contract
    if not isinstance(contract, Option):
        return 0.0
    if contract.barrier and contract.barrier.monitoring is not None:
        lower, upper = contract.barrier.corridor
        for level in sorted(log_levels(problem, (lower.at(span.end), upper.at(span.end)), span.end), key=abs):
            return level + move
    for level in log_levels(problem, (contract.payoff.strike,), span.end):
        return level if contract.payoff.kind == "standard" else level + move
    return 0.0
