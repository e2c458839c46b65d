"""Americans as the limit of Bermudans with more and more dates, as in QUAD. Offered by name only: grids are quicker."""

import numpy as np

from engines import accuracy
from engines.convergence import Richardson
from engines.engine import Engine, Estimate, Goal, Sample
from engines.quadrature import options
from engines.quadrature.driver import (
    OPTIONS,
    Chosen,
    at_fixed_points,
    digits_wanted,
    resolution_for,
    sample_of,
    unhurried,
)
from engines.quadrature.plan import Scheme
from engines.spec.methods import QuadratureMethod
from engines.terms.curves import NO_TIMES, SAME_TIME, merge_times
from engines.terms.options import Option
from engines.terms.problem import Problem

_FEWEST_DATES = 16
_DATES_AT_FIXED_POINTS = 32
_LEVELS = {"gauss": 1, "simpson": 2, "trapezoid": 3}
"""Fine enough that the error is mostly that of having few dates."""


def _refuses(problem: Problem[Option], method: object) -> str | None:
    contract = problem.contract
    if contract.exercise != "american" or options.waits_for_dividends(problem):
        return "needs exercise on dates"
    if contract.payoff.kind != "standard":
        return "needs a standard payoff for American exercise"
    return options.objection(problem)


def bermudan(problem: Problem[Option], dates: int) -> Problem[Option]:
    """Exercisable on about `dates` even dates between the contract's events, and on either side of each event."""
    contract, dividends = problem.contract, problem.market.dividends
    events = merge_times([0.0], contract.dates(), () if dividends is None else dividends.times)
    counts = np.ceil(np.diff(events) / contract.expiry * _FEWEST_DATES - 1e-3).astype(int).clip(1)
    spans = zip(events[:-1], events[1:], counts * (dates // _FEWEST_DATES), strict=True)
    just_before = events[1:] - 1e3 * SAME_TIME if dividends or contract.barrier else NO_TIMES
    times = merge_times(*(np.linspace(start, end, count + 1) for start, end, count in spans), just_before)
    times = times[(times > SAME_TIME) & (times < contract.expiry - SAME_TIME)]
    strikes = np.full(times.size, contract.payoff.strike)
    return problem._replace(
        contract=contract._replace(exercise="bermudan", exercise_times=times, exercise_strikes=strikes)
    )


def _solve(problem: Problem[Option], method: QuadratureMethod, goal: Goal) -> Estimate:
    rule = method.rule or "gauss"

    def value(moved: Problem[Option], dates: int) -> Sample:
        pricer, contract = options.prepare(bermudan(moved, dates)), moved.contract
        own_goal = goal if moved is problem else unhurried(goal)
        if method.points:
            sample = at_fixed_points(pricer, method, own_goal)
        else:
            sample = sample_of(
                pricer(Scheme(rule, resolution_for(rule, digits_wanted(problem, goal), _LEVELS[rule]), own_goal)), rule
            )
        sample = sample._replace(
            settings={**sample.settings, "exercise_dates": dates, "extrapolate": method.extrapolate is not False}
        )
        at_once = 0.0 if contract.barrier and contract.barrier.knock_in else contract.payoff.at(moved.market.spot)
        if at_once <= sample.price:
            return sample
        return sample._replace(price=at_once, greeks={"delta": contract.payoff.sign, "gamma": 0.0, "theta": 0.0})

    def at_points(moved: Problem[Option]) -> Sample:
        sample = value(moved, _DATES_AT_FIXED_POINTS)
        if not method.extrapolate:
            return sample._replace(settings={**sample.settings, "extrapolate": False})
        return sample._replace(price=2 * sample.price - value(moved, _DATES_AT_FIXED_POINTS // 2).price)

    if method.points:
        return accuracy.fixed(problem, at_points, goal)
    judge = Richardson(order=1.0) if method.extrapolate is not False else Chosen(Richardson(order=1.0), 0.0)
    reference = accuracy.reference_for(problem, goal)
    return accuracy.refine(
        problem, lambda moved, level: value(moved, _FEWEST_DATES << level), judge, goal, 2.5, 11, reference
    )


ENGINES = (
    Engine(
        "bermudan_limit",
        "quadrature",
        (Option,),
        _refuses,
        _solve,
        rank=35,
        options=OPTIONS,
        auto=False,
        knock_in=True,
        reach=1e-6,
    ),
)
