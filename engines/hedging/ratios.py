"""The stock, options and cash that neutralise a position and leave the whole worth nothing."""

from typing import Any

import numpy as np

from engines import clock
from engines.errors import OutOfTime, Refusal
from engines.hedging.book import entries
from engines.hedging.spec import HedgeRequest, HedgeTerms
from engines.limits import DEFAULT_LIMITS, Limits
from engines.numerics.jit import Array
from engines.pricing import price_document
from engines.resolve import calendar_of
from engines.resolve.market import rate_curve
from engines.spec.result import warning_documents

_GREEKS = ("delta", "gamma", "theta", "vega", "rho")
_TOLERANCE = 1e-6
"""Of each price, as a fraction of the spot."""
_SHARE = 0.1
"""Of `time_limit`, which one contract may take to come nearer to that."""
_ROUGH = 0.01
"""A hedge is rough if a Greek that it cancels is not known to this share of the amount cancelled."""


def hedge_ratios(
    request: HedgeRequest, limits: Limits = DEFAULT_LIMITS, seconds: float | None = None
) -> dict[str, Any]:
    """A HedgeRatios as plain data. With more instruments than risks, the smallest holdings that do the job."""
    spot, held = request.market.spot, np.array([position.quantity for position in request.positions])
    book = entries(request, greeks=_GREEKS, tolerance=_TOLERANCE * spot)
    deadline, answers = clock.now() + 0.9 * (request.time_limit if seconds is None else seconds), []
    longest = _SHARE * request.time_limit
    for done, entry in enumerate(book):
        if clock.now() > deadline:
            raise OutOfTime
        with entry.blamed():
            answer = price_document(entry.request, limits, min((deadline - clock.now()) / (len(book) - done), longest))
        for name in request.neutralise:
            if answer["greeks"][name] is None:
                reason = "; ".join(warning["message"] for warning in answer["warnings"] if name in warning["message"])
                raise Refusal(entry.pointer, f"cannot be hedged: {reason}")
        answers.append(answer)
    values, errors = (
        {name: np.array([a[part][name] for a in answers], float) for name in _GREEKS}
        for part in ("greeks", "greek_errors")
    )
    holdings = np.append(held, _quantities(request, held, values, errors))
    stock = -float(holdings @ values["delta"]) if "delta" in request.neutralise else 0.0
    cash = -float(holdings @ [answer["price"] for answer in answers]) - stock * spot
    calendar, market = calendar_of(request.market, limits), request.market
    rate, dividend_yield = (
        rate_curve(curve, calendar, "", []).forwards[0] for curve in (market.rate, market.dividend_yield)
    )
    outside = {"delta": stock, "theta": rate * cash + dividend_yield * stock * spot}
    residual = {name: float(holdings @ values[name]) + outside.get(name, 0.0) for name in _GREEKS}
    bounds = {name: float(np.abs(holdings) @ errors[name]) for name in _GREEKS}
    if not np.isfinite([stock, cash, *holdings]).all():
        raise Refusal("/positions", "are too large to add up; scale the quantities down")
    notes = [(w["code"], w["message"]) for a in answers for w in a["warnings"] if w["code"] != "not_converged"]
    for name in request.neutralise:
        if bounds[name] > _ROUGH * (np.abs(holdings) @ np.abs(values[name])) > 0:
            notes.append(("not_converged", f"the hedged {name} may be off by {bounds[name]:.2g}; raise `time_limit`"))
    return {
        "stock": stock + 0.0,
        "quantities": holdings[held.size :].tolist(),
        "cash": cash + 0.0,
        "residual": {name: value if np.isfinite(value) else None for name, value in residual.items()},
        "residual_errors": {name: value if np.isfinite(value) else None for name, value in bounds.items()},
        "warnings": warning_documents(dict.fromkeys(notes)),
    }


def _quantities(terms: HedgeTerms, held: Array, values: dict[str, Array], errors: dict[str, Array]) -> Array:
    """Directions in which the instruments differ by no more than their Greeks' errors do not count as spanned."""
    risks = [name for name in ("gamma", "vega") if name in terms.neutralise]
    if not risks:
        return np.zeros(len(terms.instruments))
    greeks, blurs = (np.array([table[name] for name in risks]) for table in (values, errors))
    scales = (np.abs(greeks) + blurs).max(axis=1, keepdims=True) + 1e-300
    greeks, blurs = greeks / scales, blurs / scales + 1e-12
    wanted, offered = -greeks[:, : held.size] @ held, greeks[:, held.size :]
    left, sizes, right = np.linalg.svd(offered, full_matrices=False)
    is_real = sizes > 3 * np.linalg.norm(blurs[:, held.size :])
    quantities: Array = right[is_real].T @ (left[:, is_real].T @ wanted / sizes[is_real])
    if np.linalg.norm(offered @ quantities - wanted) > 3 * np.linalg.norm(blurs @ np.abs(np.append(held, quantities))):
        if len(risks) == 1:
            cure = f"add an option that has some {risks[0]}"
        else:
            cure = (
                "that takes two options whose gamma and vega are not in proportion, such as two with different expiries"
            )
        raise Refusal("/instruments", f"cannot span the position's {' and '.join(risks)}; {cure}")
    return quantities
