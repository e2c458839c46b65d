"""Finds the input to blame when a number of absurd size breaks the arithmetic.

Such inputs are not refused beforehand, since most price well: a barrier at 1e300 is simply never hit.
"""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from engines.errors import Refusal

TOO_EXTREME = "these inputs give no finite price; check the sizes of the rates, volatilities and times"

_RATE = (0.0, 1.0, "0.05 is 5% a year")
_VOLATILITY = (1e-12, 5.0, "0.2 is 20%")
_TIME = (1e-12, 100.0, "times are in years")
_OTHER = (1e-12, 1e12, "check its unit")
_USUAL = {
    **dict.fromkeys(("rate", "dividend_yield", "spread", "hazard_rate", "coupon_rate", "growth", "drift"), _RATE),
    **dict.fromkeys(("volatility", "volatilities", "sigma", "v0", "theta"), _VOLATILITY),
    **dict.fromkeys(("expiry", "maturity", "time", "times"), _TIME),
    **dict.fromkeys(("kappa", "mean_reversion", "jump_intensity"), (0.0, 1e3, "it is a rate a year")),
    **dict.fromkeys(("jump_mean", "jump_volatility"), (0.0, 1.0, "it is in logarithms, so 0.1 is about 10%")),
    "beta": (0.0, 20.0, "1 is Black–Scholes"),
}
"""By field: the least and the greatest size that is usual, and a hint."""
_NOT_PRICED = frozenset({"method", "tolerance", "time_limit", "seed"})

_Usual = tuple[float, float, str]


def _numbers(value: Any, pointer: str, usual: _Usual) -> Iterator[tuple[str, float, _Usual]]:
    if isinstance(value, dict):
        for name in sorted(value.keys() - _NOT_PRICED):
            inherited = _VOLATILITY if name == "values" and "spots" in value else usual
            yield from _numbers(value[name], f"{pointer}/{name}", _USUAL.get(name, inherited))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _numbers(item, f"{pointer}/{index}", usual)
    elif isinstance(value, float) and value:
        yield pointer, value, usual


def explained(failure: Exception, request: BaseModel) -> Exception:
    """A refusal that names the request's most unusual number, if `failure` may be that number's doing.

    With no such number, an overflow is still a refusal; anything else is our own fault, and comes back as it is.
    """
    if isinstance(failure, Refusal) and failure.errors[0][1] != TOO_EXTREME:
        return failure
    found = Refusal("", TOO_EXTREME) if isinstance(failure, ArithmeticError) else failure
    worst = 1.0
    for pointer, value, (least, most, hint) in _numbers(request.model_dump(mode="json", by_alias=True), "", _OTHER):
        if (excess := max(abs(value) / most, least / abs(value))) > worst:
            size = "large" if abs(value) > most else "near 0"
            worst, found = excess, Refusal(pointer, f"is too {size} for these inputs to be priced ({hint})")
    return found
