"""Turns a request into a problem: dates to years, curves to functions, the past folded in, contradictions refused."""

from collections.abc import Callable
from typing import Any

from engines.errors import Refusal
from engines.limits import DEFAULT_LIMITS, Limits
from engines.record import Record
from engines.resolve.convertible import resolve_convertible
from engines.resolve.dates import Calendar, read_date
from engines.resolve.market import Notes, resolve_market
from engines.resolve.models import resolve_model
from engines.resolve.multi_asset import resolve_multi_asset
from engines.resolve.options import Decision, resolve_barrier, resolve_compound, resolve_vanilla
from engines.resolve.paths import resolve_asian, resolve_lookback
from engines.spec.market import CreditTerms, MarketTerms
from engines.spec.request import AnyRequest
from engines.terms.problem import AnyProblem, Problem, StockContract

_CONTRACTS: dict[str, Callable[[Any, Calendar, float, Notes], tuple[StockContract, Decision | None]]] = {
    "vanilla": resolve_vanilla,
    "barrier": resolve_barrier,
    "asian": resolve_asian,
    "lookback": resolve_lookback,
    "convertible": resolve_convertible,
    "compound": resolve_compound,
}


class Resolved(Record, frozen=True):
    """The problem for the engines, any decision due at valuation, the contract's size and warnings for the caller."""

    problem: AnyProblem
    decision: Decision | None
    size: float
    notes: Notes


def calendar_of(market: MarketTerms, limits: Limits = DEFAULT_LIMITS) -> Calendar:
    valuation = read_date(market.valuation_date, "/market/valuation_date") if market.valuation_date else None
    return Calendar(valuation, market.day_count, limits.schedule_dates)


def resolve(request: AnyRequest, limits: Limits = DEFAULT_LIMITS) -> Resolved:
    terms: Any = request.contract
    market: Any = request.market
    model: Any = request.model
    calendar = calendar_of(market, limits)
    notes: Notes = []
    if terms.type != "convertible" and isinstance(market, CreditTerms) and (market.credit or market.short_rate):
        field = "credit" if market.credit else "short_rate"
        raise Refusal(f"/market/{field}", "applies only to a convertible; remove it")
    if terms.type == "multi_asset":
        several, exercisable = resolve_multi_asset(terms, market, model, calendar, notes)
        return Resolved(several, Decision() if exercisable else None, _size(terms, max(market.spot)), notes)
    if isinstance(market.spot, list):
        raise Refusal("/market/spot", "may be a list only for a multi_asset contract; give one number")
    contract, decision = _CONTRACTS[terms.type](terms, calendar, market.spot, notes)
    problem = Problem(
        contract,
        resolve_market(market, market.spot, calendar, contract.expiry, notes),
        resolve_model(model, calendar, market.spot, notes),
    )
    return Resolved(problem, decision, _size(terms, market.spot), notes)


def _size(terms: Any, spot: float) -> float:
    """What the default tolerance is a fraction of."""
    fields = terms.__dict__
    if fields.get("payoff") in ("cash_or_nothing", "binary_max"):
        return fields["cash"] or 1.0
    size: float = fields.get("face", spot)
    return size
