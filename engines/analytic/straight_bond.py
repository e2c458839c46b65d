"""A bond that nobody can convert, call or put: its cash flows, discounted under the credit model."""

from typing import Any

from engines.accuracy import exact
from engines.analytic.bond import bond_floor
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.special import EPSILON
from engines.terms.convertible import Convertible
from engines.terms.problem import Problem

_FREE_OF_THE_STOCK = dict.fromkeys(("delta", "gamma", "vega", "dividend_rho", "vanna", "volga"), 0.0)


def refuses(problem: Problem[Convertible], method: Any) -> str | None:
    return "needs a bond with no conversion, call or put" if problem.contract.windows else None


def _sample(problem: Problem[Convertible]) -> Sample:
    price = bond_floor(problem)
    return Sample(price, _FREE_OF_THE_STOCK, (16 + problem.contract.coupon_times.size) * EPSILON * price)


def solve(problem: Problem[Convertible], method: Any, goal: Goal) -> Estimate:
    """Exact under Hull–White rates too, since they are fitted to the curve and independent of default."""
    return exact(problem, _sample, goal)


ENGINES = (Engine("straight_bond", "analytic", (Convertible,), refuses, solve, rank=10, reach=1e-14),)
