"""The step boundary whose first-passage probabilities are given, found one step at a time."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from engines import clock, dispatch
from engines.calibration.roots import Root, find_root
from engines.calibration.spec import ImpliedBarrierRequest
from engines.engine import Goal
from engines.errors import OutOfTime, Refusal
from engines.limits import DEFAULT_LIMITS, Limits
from engines.resolve import calendar_of
from engines.resolve.market import Notes, check_lengths, resolve_market
from engines.resolve.models import resolve_model
from engines.spec.result import warning_documents
from engines.terms.curves import SAME_TIME, Corridor, Level
from engines.terms.options import Barrier, Option, Payoff
from engines.terms.problem import Problem

_ACCURACY = 3e-6
"""Of each level's logarithm."""
_MOST_STEPS = 400


def implied_barrier(
    request: ImpliedBarrierRequest, limits: Limits = DEFAULT_LIMITS, seconds: float | None = None
) -> dict[str, Any]:
    """`lower`, a stepped Level; `error`, a bound on every level's error; and `warnings`."""
    calendar, spot, chances = calendar_of(request.market, limits), request.market.spot, request.default_probabilities
    times = calendar.rising(request.times, "/times").tolist()
    _check(times, chances)
    notes: Notes = []
    model = resolve_model(request.model, calendar, spot, notes)
    paid = resolve_market(request.market, spot, calendar, times[-1], notes).dividends
    if paid and paid.model == "escrowed" and paid.times[-1] > times[0]:
        raise Refusal("/market/dividend_model", "gives each horizon a different stock; use spot or forward")
    deadline = clock.now() + 0.85 * (request.time_limit if seconds is None else seconds)
    levels: list[float] = []
    worst = carried = 0.0
    for i, (time, chance) in enumerate(zip(times, chances, strict=True)):
        if chance == (chances[i - 1] if i else 0.0):
            levels.append(0.0)
            continue
        if clock.now() > deadline:
            raise OutOfTime
        market = resolve_market(request.market, spot, calendar, time, notes)
        share = (deadline - clock.now()) * (i + 1) / sum(range(i + 1, len(times) + 1))
        goal = Goal(_ACCURACY, (), clock.now() + share, limits, dispatch.best)
        root = _step(Problem(_survival(times[: i + 1], levels), market, model), levels, chances[: i + 1], goal)
        levels.append(spot * math.exp(root.x))
        # An error in an earlier level shifts the later probabilities by no more than it shifts its own.
        worst = max(worst, levels[-1] * math.expm1(root.error + carried / root.slope))
        carried += root.error * root.slope
    lower = {"times": list(request.times), "values": [level or None for level in levels]}
    return {"lower": lower, "error": worst, "warnings": warning_documents(dict.fromkeys(notes))}


def _check(times: list[float], chances: list[float]) -> None:
    check_lengths(len(chances), len(times), "/default_probabilities", "time")
    if len(times) > _MOST_STEPS:
        raise Refusal("/times", f"has {len(times):,} steps and the limit is {_MOST_STEPS}; use fewer")
    for i in np.flatnonzero(np.diff(times, prepend=0.0) <= SAME_TIME):
        raise Refusal(f"/times/{i}", "must be after valuation and after the time before it")
    for i in np.flatnonzero(np.diff(chances) < 0):
        raise Refusal(f"/default_probabilities/{i + 1}", "is below the one before; give cumulative probabilities")


def _survival(times: list[float], levels: list[float], last: float = 0.0) -> Option:
    """Pays 1 at the last time if the stock has stayed above the levels."""
    corridor = Corridor(Level((*levels, last), tuple(times[:-1])))
    return Option(Payoff("cash_or_nothing", 1.0, 0.0), times[-1], barrier=Barrier(False, corridor))


def _step(problem: Problem[Any], levels: list[float], chances: list[float], goal: Goal) -> Root:
    """The logarithm, over the spot, of the next level."""
    spot, expiry = problem.market.spot, problem.contract.expiry
    times, discount = [*problem.contract.barrier.corridor.lower.times, expiry], problem.market.discount(expiry)
    deviation = math.sqrt(problem.model.typical_variance(spot, expiry))
    if not deviation:
        raise Refusal("/model", "leaves nothing to chance, so default is certain or impossible; give a volatility")
    patience = (goal.deadline - clock.now()) / 6

    def excess(x: float, tolerance: float) -> tuple[float, float]:
        wanted = goal._replace(tolerance=max(tolerance, 1e-12) * discount, deadline=clock.now() + patience)
        estimate = goal.best(problem._replace(contract=_survival(times, levels, spot * math.exp(x))), wanted)
        return 1 - estimate.price / discount - chances[-1], estimate.error / discount

    # A first guess from the level barrier that a driftless stock hits with this step's own chance, or all the chance.
    added = chances[-1] - (chances[-2] if levels else 0.0)
    z = float(ndtri(math.sqrt(added * chances[-1]) / 2))
    reach = 12 * deviation + abs(problem.market.carry(expiry)) + deviation**2
    guess, slope = deviation * z + min(problem.market.carry(expiry) - deviation**2 / 2, 0), added * (1 - z) / deviation
    root = find_root(excess, guess, slope, (-2 * reach, reach if levels else -1e-9), goal.tolerance, goal.deadline)
    if root.error == math.inf:
        raise Refusal(f"/default_probabilities/{len(levels)}", "cannot be reached by any barrier under this model")
    return root
