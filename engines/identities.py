"""What holds whatever the method: in–out parity, and a decision that falls due at valuation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from engines.engine import Bounded, Estimate, Goal
from engines.greeks import shape_of
from engines.resolve.options import Decision
from engines.terms.options import Cash, Option
from engines.terms.problem import AnyProblem, Problem


def is_knock_in(problem: AnyProblem) -> bool:
    contract = problem.contract
    return isinstance(contract, Option) and contract.barrier is not None and contract.barrier.knock_in


def as_knock_out(problem: Any) -> Problem[Option]:
    """The knock-out on the same barrier, its rebate paid at expiry."""
    barrier = problem.contract.barrier._replace(knock_in=False, rebate_at_hit=False)
    return Problem(problem.contract._replace(barrier=barrier), problem.market, problem.model)


def by_parity(problem: Any, solve: Callable[[AnyProblem, Goal], Estimate], goal: Goal) -> Estimate:
    """A European knock-in is the vanilla, plus a sure rebate, less the knock-out that pays that rebate at expiry."""
    contract = problem.contract
    total = solve(
        problem._replace(contract=contract._replace(barrier=None)), goal._replace(tolerance=goal.tolerance / 3)
    )
    if contract.barrier.rebate:
        sure = goal.best(problem._replace(contract=Cash(contract.barrier.rebate, contract.expiry)), goal)
        total = combined(total, 1.0, sure, 1.0)
    left = max(goal.tolerance - total.error, goal.tolerance / 2)
    return combined(solve(as_knock_out(problem), goal._replace(tolerance=left)), -1.0, total, 1.0)


def combined(first: Estimate, first_weight: float, second: Estimate, second_weight: float) -> Estimate:
    """A weighted sum of two estimates, under the settings of the first."""

    def add(one: Bounded, other: Bounded) -> Bounded:
        value = first_weight * one[0] + second_weight * other[0]
        return value, abs(first_weight) * one[1] + abs(second_weight) * other[1]

    greeks: dict[str, Bounded | None] = {}
    for name, own in first.greeks.items():
        if name in second.greeks:
            other = second.greeks[name]
            greeks[name] = own and other and add(own, other)
    price, error = add((first.price, first.error), (second.price, second.error))
    kind = first.kind if first.error >= second.error else second.kind
    return first._replace(price=price, error=error, kind=kind, greeks=greeks)


def decided(problem: Any, decision: Decision, held: Estimate, goal: Goal) -> Estimate:
    """The value when the holder chooses now between `held` and exercising, or whether to take up a compound stage."""
    if decision.is_stage and decision.payoff:
        zeros = dict.fromkeys(goal.greeks, (0.0, 0.0))
        other = Estimate(0.0, 0.0, "rounding", zeros)
        strike = Estimate(decision.payoff.strike, 0.0, "rounding", zeros)
        held = combined(held, decision.payoff.sign, strike, -decision.payoff.sign)
    elif decision.payoff:
        other = goal.best(problem._replace(contract=Option(decision.payoff, 0.0)), goal)
    else:
        at_once = problem.contract._replace(expiry=0.0, exercise="european", corridors=())
        other = goal.best(problem._replace(contract=at_once), goal)
    chosen = held if held.price >= other.price else other
    greeks = dict(chosen.greeks)
    if chosen is other and "theta" in greeks:
        greeks["theta"] = (0.0, 0.0)
    margin = abs(held.price - other.price)
    if margin <= held.error < np.inf:  # The choice could go either way, so the bounds must cover both.
        for name, own in chosen.greeks.items():
            both = held.greeks.get(name), other.greeks.get(name)
            if own and both[0] and both[1]:
                spread = np.abs(both[0][0] - both[1][0]) + both[0][1] + both[1][1]
                greeks[name] = (own[0], spread + np.zeros(shape_of(problem, name)))
    error = held.error if chosen is held else max(held.error - margin, 0.0) + other.error
    return held._replace(price=chosen.price, error=error, greeks=greeks)
