"""The payoffs on two assets, as kernels see them."""

import math

import numpy as np

from engines.numerics.jit import Array, inline
from engines.numerics.special import exp, log
from engines.terms.multi_asset import Rainbow

BASKET, LARGER, SMALLER, PYRAMID, MADONNA, BINARY, GEOMETRIC = range(7)
KIND, SIGN, STRIKE, CASH, FIRST, SECOND = range(6)
"""Places in `pair_terms`. CASH is the binary's amount, else a sure payment; FIRST and SECOND are weights or strikes."""

_KINDS = {
    "basket": BASKET,
    "geometric_basket": GEOMETRIC,
    "min": SMALLER,
    "pyramid": PYRAMID,
    "madonna": MADONNA,
    "binary_max": BINARY,
}


def pair_terms(contract: Rainbow, first: int = 0) -> Array:
    """The payoff as six numbers, with asset `first` taken first."""
    kind = _KINDS.get(contract.payoff, LARGER)
    own = contract.weights if kind in (BASKET, GEOMETRIC) else contract.strikes
    cash = {"binary_max": contract.cash, "best_of_cash": contract.strike}.get(contract.payoff, 0.0)
    return np.array([kind, contract.sign, contract.strike, cash, own[first], own[1 - first]], float)


@inline
def pair_pays(terms: Array, x: float, y: float) -> float:
    """The payoff when the assets stand at `x` and `y`."""
    kind, first, second = terms[KIND], terms[FIRST], terms[SECOND]
    if kind == BASKET:
        level = first * x + second * y
    elif kind == SMALLER:
        level = min(x, y)
    elif kind == PYRAMID:
        level = abs(x - first) + abs(y - second)
    elif kind == MADONNA:
        level = math.sqrt((x - first) ** 2 + (y - second) ** 2)
    elif kind == GEOMETRIC:
        level = exp(first * log(x) + second * log(y))
    else:
        level = max(x - first, y - second)
    if kind == BINARY:
        return float(terms[CASH]) if (level > terms[STRIKE]) == (terms[SIGN] > 0) else 0.0
    paid: float = max(terms[SIGN] * (level - terms[STRIKE]), 0.0) + terms[CASH]
    return paid
