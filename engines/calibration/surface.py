"""A chain of quotes in; each row's volatility, the arbitrage between rows, and a model that gives them back, out."""

from itertools import groupby
from typing import Any

from engines import clock, dispatch
from engines.calibration.arbitrage import find_arbitrage
from engines.calibration.chain import Row, ceilings, read_chain
from engines.calibration.local_surface import LocalSurface
from engines.calibration.spec import SurfaceRequest
from engines.calibration.volatility import ACCURACY
from engines.engine import Goal
from engines.errors import OutOfTime, Refusal
from engines.limits import DEFAULT_LIMITS, Limits
from engines.magnitudes import TOO_EXTREME
from engines.resolve import calendar_of
from engines.resolve.market import Notes, resolve_market
from engines.spec.parsing import MOST_ERRORS
from engines.spec.result import warning_documents

_MOST_EXPIRIES = 250
_LOOK_AHEAD = 4
"""The later expiries whose quotes keep a slice's wings down."""


def implied_surface(
    request: SurfaceRequest, limits: Limits = DEFAULT_LIMITS, seconds: float | None = None
) -> dict[str, Any]:
    """`quotes`, `arbitrage`, `model` and `warnings`. An unusable quote's `problem` is a Refusal."""
    deadline = clock.now() + 0.9 * (request.time_limit if seconds is None else seconds)
    try:
        return _surface(request, Goal(ACCURACY, (), deadline, limits, dispatch.best))
    except ArithmeticError:
        raise Refusal("", TOO_EXTREME) from None


def _expiry(row: Row) -> float:
    return row.problem.contract.expiry


def _surface(request: SurfaceRequest, goal: Goal) -> dict[str, Any]:
    calendar = calendar_of(request.market, goal.limits)
    notes: Notes = []
    resolve_market(request.market, request.market.spot, calendar, 0.0, notes)  # A bad market is no one row's fault.
    rows, refused = read_chain(request.quotes, request.market, calendar, goal, notes)
    if not rows:
        reasons = [_located(position, refusal).errors[0] for position, refusal in sorted(refused.items())]
        raise Refusal("/quotes", "has no usable quote; mend at least one", reasons[:MOST_ERRORS])
    by_expiry = [list(group) for _, group in groupby(sorted(rows, key=_expiry), _expiry)]
    if len(by_expiry) > _MOST_EXPIRIES:
        raise Refusal("/quotes", f"has {len(by_expiry):,} expiries and the limit is {_MOST_EXPIRIES}; send fewer")
    surface, calls = LocalSurface(rows), []
    answers: list[dict[str, Any]] = [{} for _ in request.quotes]
    for number, group in enumerate(by_expiry, 1):
        if clock.now() > goal.deadline:
            raise OutOfTime
        later = [row for own in by_expiry[number : number + _LOOK_AHEAD] for row in own]
        fit = surface.add(group, ceilings(group, later, goal))
        calls.append(fit.calls)
        for row, price, is_matched in zip(group, fit.prices.tolist(), fit.is_matched.tolist(), strict=True):
            volatility, error, _ = row.implied
            if is_matched:
                answers[row.position] = {"volatility": volatility, "error": error, "fitted_price": price}
            else:
                refused[row.position] = Refusal(
                    "",
                    f"is out of line with its neighbours, so it was left out: its volatility is {volatility:.4g}, and "
                    f"the surface prices it at {price:.6g}. Check whether it is stale",
                )
    for position, refusal in refused.items():
        answers[position] = {"problem": _located(position, refusal)}
    for answer, quote in zip(answers, request.quotes, strict=True):
        label = quote.get("id") if isinstance(quote, dict) else getattr(quote, "id", None)
        answer.update({"id": label} if isinstance(label, str) else {})
    warnings = warning_documents(dict.fromkeys(notes))
    return {"quotes": answers, "arbitrage": find_arbitrage(calls), "model": surface.model(), "warnings": warnings}


def _located(position: int, refusal: Refusal) -> Refusal:
    """With pointers into the whole request."""
    return refusal.moved(lambda pointer: pointer if pointer.startswith("/market") else f"/quotes/{position}{pointer}")
