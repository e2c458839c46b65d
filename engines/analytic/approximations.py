"""Quick formulas for one stock that are not exact. Their error is measured against the best engine."""

import math
from typing import Any

import numpy as np

from engines.accuracy import fixed
from engines.analytic.asian import expected_average
from engines.analytic.barrier import knock_out_sample, why_no_formula
from engines.analytic.black import black
from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.gauss import legendre
from engines.numerics.jit import Array
from engines.terms.curves import Corridor, merge_times
from engines.terms.models import BlackScholes
from engines.terms.options import Option
from engines.terms.paths import Asian
from engines.terms.problem import Problem

_OVERSHOOT = 0.5826
"""−ζ(½)/√(2π), to the four places that the formula is quoted with."""


def _average_variance(problem: Problem[Any]) -> float:
    """The variance of the average, over (spot × weight)². Two observations covary by what the earlier has gathered."""
    asian, market, model = problem
    assert isinstance(model, BlackScholes)

    def gathered(times: Array) -> Array:
        result: Array = market.growths(times) * np.expm1(model.variance.integrals(times))
        return result

    if asian.fixings is not None:
        own = gathered(asian.fixings)
        return float(market.growths(asian.fixings) @ (2 * np.cumsum(own) - own))
    nodes, weights = legendre(32)
    edges = merge_times([asian.start], [date for date in problem.dates() if date > asian.start])
    total = earlier = 0.0
    for start, length in zip(edges, np.diff(edges), strict=False):
        inner = gathered(start + length * np.outer(nodes, nodes).ravel()).reshape(nodes.size, -1) @ weights
        total += 2 * length * (weights * market.growths(start + length * nodes)) @ (earlier + inner * nodes * length)
        earlier += length * weights @ gathered(start + length * nodes)
    return float(total)


def _turnbull_wakeman(problem: Problem[Any]) -> Sample:
    """Turnbull and Wakeman (1991): what is still to be averaged is taken as lognormal, with its own two moments."""
    asian, market = problem.contract, problem.market
    known = asian.known(market.spot)
    mean = expected_average(problem) - known
    variance = math.log1p(_average_variance(problem) * (market.spot * asian.weight / mean) ** 2) if mean > 0 else 0.0
    price = market.discount(asian.expiry) * black(mean, asian.strike - known, variance, asian.sign)
    return Sample(price, settings={"formula": "turnbull_wakeman"})


def _refuses_average(problem: Problem[Asian], method: Any) -> str | None:
    if method.formula not in (None, "turnbull_wakeman"):
        return "has only `turnbull_wakeman` for an Asian"
    if problem.contract.geometric or problem.contract.strike is None:
        return "needs an arithmetic average and a fixed strike"
    if not isinstance(problem.model, BlackScholes) or problem.market.has_cash_dividends:
        return "needs Black–Scholes with no cash dividends"
    return None


def _continuity_correction(problem: Problem[Any]) -> Sample:
    """Broadie, Glasserman and Kou (1997): the continuous formula, with each barrier moved away from the spot."""
    barrier = problem.contract.barrier
    step = problem.contract.expiry / barrier.monitoring.size
    shift = math.exp(_OVERSHOOT * math.sqrt(problem.model.typical_variance(problem.market.spot, step)))
    lower, upper = barrier.corridor
    corridor = Corridor(
        lower._replace(values=(lower.values[0] / shift,)), upper._replace(values=(upper.values[0] * shift,))
    )
    moved = problem.contract._replace(barrier=barrier._replace(corridor=corridor))
    return knock_out_sample(problem._replace(contract=moved))._replace(settings={"formula": "continuity_correction"})


def _refuses_barrier(problem: Problem[Option], method: Any) -> str | None:
    barrier = problem.contract.barrier
    if not barrier or barrier.monitoring is None:
        return "has no formula for a vanilla or a continuous barrier"
    if method.formula not in (None, "continuity_correction"):
        return "has only `continuity_correction` for a barrier"
    if min(barrier.corridor.room(problem.market.spot)) <= 0:
        return "needs the spot inside the barrier"
    return why_no_formula(problem)


def _solve(problem: Problem[Any], method: Any, goal: Goal) -> Estimate:
    formula = _turnbull_wakeman if isinstance(problem.contract, Asian) else _continuity_correction
    return fixed(problem, formula, goal, "approximation")


_FORMULA = frozenset({"formula"})
ENGINES = (
    Engine("turnbull_wakeman", "approximation", (Asian,), _refuses_average, _solve, 50, _FORMULA, auto=False),
    Engine("continuity_correction", "approximation", (Option,), _refuses_barrier, _solve, 50, _FORMULA, auto=False),
)
