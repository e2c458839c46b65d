"""Lays out a binomial or trinomial tree for a lognormal stock."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.errors import Refusal
from engines.lattice import branching as moves
from engines.lattice.branching import Branching
from engines.lattice.period import Period, layer_origin, normal_reach, period_of
from engines.lattice.plan import STEPS, Plan
from engines.lattice.spans import Span, dated_spans, equal_spans, still_variance
from engines.numerics.jit import Array
from engines.terms.curves import Corridor
from engines.terms.options import Option
from engines.terms.problem import Problem

DRIFTING_TREES = ("jarrow_rudd", "leisen_reimer")
"""Their nodes follow the drift, so no layer stays on a barrier and no probability is negative."""

NO_CORRIDOR = Corridor()


class Layout(NamedTuple):
    """A tree: a period for each span, and what to echo about it."""

    spans: list[Span]
    periods: list[Period]
    settings: dict[str, Any]


def watched_corridor(problem: Problem[Any]) -> Corridor:
    """The barriers that are watched continuously."""
    contract = problem.contract
    if isinstance(contract, Option) and contract.barrier and contract.barrier.monitoring is None:
        return contract.barrier.corridor
    return NO_CORRIDOR


def log_levels(problem: Problem[Any], levels: tuple[float, ...], time: float) -> list[float]:
    """Those of these stock prices that the tree can reach, as ln(diffusing price / today's)."""
    market = problem.market
    offset = float(market.offsets(np.array([time]))[0]) if market.dividends else 0.0
    return [math.log((level - offset) / market.diffusing_spot) for level in levels if max(offset, 0) < level < math.inf]


def barrier_anchor(problem: Problem[Any], span: Span, time: float) -> float | None:
    """Where a node is best at `time`: on the barrier where the payoff jumps most, or an American digital's strike."""
    contract = problem.contract
    if not isinstance(contract, Option):
        return None
    levels = [side.at(span.end) * math.exp(side.growth * (time - span.end)) for side in watched_corridor(problem)]
    if contract.exercise == "american" and "nothing" in contract.payoff.kind:
        levels.append(contract.payoff.strike * (1 + 1e-9 * contract.payoff.sign))
    ranked = [
        (-abs(contract.payoff.at(level)), abs(place), place)
        for level in levels
        for place in log_levels(problem, (level,), time)
    ]
    return min(ranked)[2] if ranked else None


def smooth_anchor(problem: Problem[Any], span: Span, branching: Branching, otherwise: float) -> float:
    """The node of the span's first layer that leads to one on `barrier_anchor` in its last."""
    last = barrier_anchor(problem, span, span.end)
    if last is None:
        return otherwise
    return last - span.steps * (branching.shift + (branching.move if branching.middle is None else 0.0))


def lay_out(problem: Problem[Any], plan: Plan, dates: Array, is_binomial: bool) -> Layout:
    """The tree of `plan` over `dates`, which rise to expiry."""
    variance, expiry = problem.model.variance, problem.contract.expiry  # type: ignore[union-attr]
    if plan.tree == "leisen_reimer" and (not plan.smooth or is_centred(problem)):
        plan = plan._replace(steps=plan.total | 1, split=1)
    if plan.smooth:
        spans = dated_spans(problem, variance, dates, plan, plan.tree in DRIFTING_TREES)
    else:
        spans = equal_spans(problem, variance, dates, plan.steps)
    steps = sum([span.steps for span in spans])
    usual = variance.integral(expiry) / steps
    settings: dict[str, Any] = {"tree": plan.tree, "steps": steps}
    periods, anchor = [], 0.0
    for span in spans:
        total = variance.integral(span.end)
        each = (total - variance.integral(span.start)) / span.steps if plan.smooth else usual
        carry = (problem.market.carry(span.end) - problem.market.carry(span.start)) / span.steps
        if plan.smooth and each * span.steps <= still_variance(variance, expiry):
            branching = Branching(math.sqrt(usual), carry, 0.0, 1.0, 0.0)
        elif plan.tree == "leisen_reimer":
            branching = moves.leisen_reimer(each, carry, _d2(problem, plan, steps), steps)
        elif is_binomial:
            usual_carry = carry if plan.smooth else problem.market.carry(expiry) / steps
            branching = moves.binomial(plan.tree, each, carry, usual_carry)
        else:
            stretch = _fitted_stretch(problem, plan, each) if plan.tree == "ritchken" else plan.stretch
            branching = moves.trinomial(plan.tree, each, carry, settings.setdefault("stretch", stretch))
        check_branching(plan, branching, steps, each, carry)
        if plan.smooth and plan.adjustment != "interpolate":
            anchor = smooth_anchor(problem, span, branching, anchor)
        periods.append(period_of(problem, span, branching, anchor, normal_reach(total)))
        anchor = next_anchor(problem, span, periods[-1])
    return Layout(spans, periods, settings)


def next_anchor(problem: Problem[Any], span: Span, period: Period) -> float:
    """A node from which the next period goes on, so that the tree recombines through proportional dividends."""
    anchor, dividends = layer_origin(period, period.steps), problem.market.dividends
    if dividends is not None:
        before, after = problem.market.paid_by(np.array([span.start, span.end]))
        anchor += float(np.log(np.maximum(1 - dividends.fractions[before:after], 1e-30)).sum())
    return anchor


def check_branching(plan: Plan, branching: Branching, steps: int, variance: float, carry: float) -> None:
    """Refuse a negative probability, and say what would work."""
    if branching.smallest >= 0:
        return
    if branching.middle is not None and branching.middle < 0:
        cure = "raise `stretch` or `steps`"
    else:
        pull = (abs(carry) + variance / 2) * branching.move / variance
        cure = f"use about {math.ceil(steps * max(pull**2, 1.0) * 1.05) + 1:,} steps or more"
    other = "" if plan.tree == "jarrow_rudd" else ", or the tree `jarrow_rudd`"
    plan.budget.check_probabilities(branching.smallest, cure + other)


def is_centred(problem: Problem[Any]) -> bool:
    """Whether the strike at expiry is the only kink, which Leisen and Reimer's tree then needs no smoothing for."""
    contract = problem.contract
    return isinstance(contract, Option) and not contract.barrier and max(problem.dates()) == min(problem.dates())


def _d2(problem: Problem[Any], plan: Plan, steps: int) -> float:
    """Black and Scholes's d₂ at the last strike, held where the tree would degenerate; 0 if there is no strike."""
    contract, market = problem.contract, problem.market
    if isinstance(contract, Option):
        strike = contract.payoff.strike
    elif hasattr(contract, "strikes"):
        strike = float(contract.strikes[-1])
    else:
        strike = contract.redemption / contract.conversion_ratio if contract.conversion_ratio else 0.0
    variance = problem.model.typical_variance(market.spot, contract.expiry)
    growth = float(market.growths(np.array([contract.expiry]))[0])
    held = 5.0 if plan.smooth else 3 * math.sqrt(steps) + 5
    for level in log_levels(problem, (strike,), contract.expiry) if growth else ():
        return min(max((math.log(growth) - level - variance / 2) / math.sqrt(variance), -held), held)
    return 0.0


def _fitted_stretch(problem: Problem[Any], plan: Plan, variance: float) -> float:
    """Ritchken (1995): the smallest stretch, 1 or more, that puts a layer on the barrier; the upper one if it can."""
    barrier = getattr(problem.contract, "barrier", None)
    levels = (barrier.corridor.upper.after(0.0), barrier.corridor.lower.after(0.0)) if barrier else ()
    distances = [abs(level) / math.sqrt(variance) for level in log_levels(problem, levels, 0.0) if level]
    for distance in distances:
        if distance >= 1:
            stretch = distance / math.floor(distance)
            return stretch if not plan.smooth or stretch <= plan.stretch else plan.stretch
    if distances and not plan.smooth:
        needed = math.ceil(plan.steps / max(distances) ** 2)
        raise Refusal(
            STEPS,
            f"is too few for a layer on a barrier so near the spot; use {needed:,} or more, or the tree "
            "`binomial_trinomial`",
        )
    return plan.stretch
