"""What no quadrature on several assets can take."""

from engines.errors import Refusal
from engines.spec.methods import Method

_WIDEST = 15.0
"""The deviation of a log price at which its tails would leave the range of a float."""


def check_deviations(deviations: list[float]) -> None:
    if max(map(abs, deviations)) > _WIDEST:
        raise Refusal("/model/volatility", "is too high for quadrature over this long a time; lower it")


def check_rule(method: Method) -> None:
    if getattr(method, "rule", None) not in (None, "gauss"):
        raise Refusal("/method/rule", "must be gauss for several assets")
