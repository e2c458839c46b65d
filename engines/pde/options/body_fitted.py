"""An American call or put on a grid that starts at its exercise boundary and moves with it.

In x = |ln(S/B)| the time value W = V − payoff obeys a diffusion equation with W = W_x = 0 at x = 0 (Widdicks, Duck,
Andricopoulos and Newton, 2002). Each step finds the move of the boundary B that meets both conditions, by the Illinois
method. The last step's values are carried to the moved nodes by cubics: as a drift term, the move would leave the first
steps without a root. Steps grow, as the boundary moves roughly with the square root of the time left.
"""

import math
from typing import Any

import numpy as np

from engines.accuracy import fixed, reference_for, refine
from engines.convergence import SINGLE
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.greeks import theta_from_equation
from engines.numerics import tridiagonal
from engines.numerics.grids import neighbour_weights, read_off, resample
from engines.numerics.jit import Array, kernel
from engines.pde.options.choices import SCHEME_OPTIONS, check_size, resolution_of, resolution_pointer, scheme_of
from engines.pde.options.ladder import boundary_details
from engines.pde.options.textbook import extrapolated
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.options import Option
from engines.terms.problem import Problem

_BOUNDARY_POINTS = 48
_FIRST_STEPS, _FIRST_CELLS = 16, 64


def refuses(problem: Problem[Option], method: FiniteDifferenceMethod) -> str | None:
    contract, market = problem.contract, problem.market
    if method.early_exercise != "body_fitted":
        return "fits the grid to the boundary only when `early_exercise` is body_fitted"
    is_plain = contract.payoff.kind == "standard" and contract.payoff.strike > 0 and not contract.barrier
    if not (is_plain and contract.exercise == "american" and problem.is_flat()):
        return "fits the grid to the boundary only for an American call or put in a flat market"
    if (market.dividend_yield if contract.payoff.sign > 0 else market.rate).forwards[0] <= 0:
        return "fits the grid only to a single boundary: a put needs a positive rate, a call a positive yield"
    return None


@kernel
def _track(places: Array, steps: int, theta: float, terms: tuple[float, ...]) -> tuple[Array, Array]:
    """The time value at `places` at valuation, and the boundary after each step."""
    sign, strike, first, rate, dividend_yield, variance, expiry = terms
    size, rows, factors = places.size, np.zeros((10, places.size)), np.empty((3, places.size))
    values, carried, known, shifted, ratios = rows[0], rows[1], rows[2], rows[3], rows[4]
    below, above, lower, diagonal, upper = rows[5], rows[6], rows[7], rows[8], rows[9]
    drift = -sign * (rate - dividend_yield - variance / 2)
    for i in range(size):
        ratios[i], diagonal[i] = math.exp(-sign * places[i]), 1.0
        values[i] = max(sign * (strike - first * ratios[i]), 0.0)
        if 0 < i < size - 1:
            below[i], above[i] = neighbour_weights(
                places[i] - places[i - 1], places[i + 1] - places[i], variance / 2, drift
            )
    boundary, move = np.full(steps + 1, first), places[1]
    for k in range(steps):
        length, old = expiry * (2 * k + 1) / steps**2, boundary[k]
        implicit = length if k < 2 else theta * length
        for i in range(1, size - 1):
            lower[i], upper[i] = -implicit * below[i], -implicit * above[i]
            diagonal[i] = 1 + implicit * (below[i] + above[i] + rate)
            flow = below[i] * (values[i - 1] - values[i]) + above[i] * (values[i + 1] - values[i]) - rate * values[i]
            carried[i] = values[i] + (length - implicit) * (
                flow + sign * (rate * strike - dividend_yield * old * ratios[i])
            )
        carried[size - 1] = values[size - 1]
        tridiagonal.factor(lower, diagonal, upper, factors)
        short = far = short_miss = far_miss = last_miss = math.nan
        stride = 0.1 * abs(move) + 1e-3 * places[1]
        for _ in range(100):
            new = boundary[k + 1] = old * math.exp(sign * move)
            for i in range(size):
                shifted[i] = max(places[i] - move, 0.0)
            resample(places, carried, shifted, known)
            for i in range(size):
                known[i] += implicit * sign * (rate * strike - dividend_yield * new * ratios[i])
            known[0], known[size - 1] = 0.0, sign * (strike - new * ratios[size - 1])
            tridiagonal.solve_factored(factors, known, values)
            # At the boundary the equation itself gives the curvature, and so the value at the first node.
            miss = values[1] - places[1] ** 2 / variance * sign * (dividend_yield * new - rate * strike)
            kept = 0.5 if miss * last_miss > 0 else 1.0
            if miss > 0:
                short, short_miss, far_miss = move, miss, far_miss * kept
            else:
                far, far_miss, short_miss = move, miss, short_miss * kept
            tried, last_miss, stride = move, miss, 2 * stride
            move = short + (far - short) * short_miss / (short_miss - far_miss)
            if math.isnan(move):  # Not bracketed yet.
                move = tried + math.copysign(stride, miss)
            if abs(move - tried) < 1e-8 * places[1]:
                break
    return values, boundary


def _places(problem: Problem[Option], first: float, cells: int) -> Array:
    """Crowded at the boundary, and reaching well past both the strike and the spot."""
    (contract, market, model), payoff = problem, problem.contract.payoff
    deviation = math.sqrt(model.typical_variance(market.spot, contract.expiry))
    gap = abs(math.log(first / payoff.strike))
    span = max(gap, payoff.sign * math.log(first / market.spot)) + abs(market.carry(contract.expiry))
    span += min(9 * deviation + deviation**2 / 2, 30.0)
    crowd = 0.15 * min(deviation, 1.0) + gap / 4
    places: Array = crowd * np.sinh(np.linspace(0, math.asinh(span / crowd), cells + 1))
    return places


def _first_boundary(problem: Problem[Option]) -> float:
    payoff, market = problem.contract.payoff, problem.market
    rate, dividend_yield = market.rate.forwards[0], market.dividend_yield.forwards[0]
    return payoff.strike * (rate / dividend_yield if payoff.sign * (rate - dividend_yield) > 0 else 1.0)


def _sample(problem: Problem[Option], places: Array, steps: int, theta: float) -> Sample:
    (contract, market, model), (_, sign, strike, _) = problem, problem.contract.payoff
    spot, rates = market.spot, (market.rate.forwards[0], market.dividend_yield.forwards[0])
    terms = (sign, strike, _first_boundary(problem), *rates, model.spot_variance(spot), contract.expiry)
    values, boundary = _track(places, steps, theta, tuple(map(float, terms)))
    if not 0 < boundary[-1] < math.inf:
        raise Refusal("/method/early_exercise", "loses the boundary on this grid; take more steps, or policy_iteration")
    place, price, greeks = (
        sign * math.log(boundary[-1] / spot),
        sign * (spot - strike),
        {"delta": sign, "gamma": 0.0, "theta": 0.0},
    )
    if place > 0:
        value, slope, curvature = read_off(places, values, place, 6)
        price, delta, gamma = price + value, sign - sign * slope / spot, (curvature + sign * slope) / spot**2
        greeks = {"delta": delta, "gamma": gamma, "theta": theta_from_equation(problem, price, delta, gamma)}
    taken = np.arange(steps, -1, -max(steps // _BOUNDARY_POINTS, 1))
    details = boundary_details(np.column_stack([contract.expiry * (1 - (taken / steps) ** 2), boundary[taken]]))
    return Sample(price, greeks, settings={"time_steps": steps, "space_steps": places.size - 1}, details=details)


def solve(problem: Problem[Option], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    scheme, settings = scheme_of(problem, method)
    steps, cells = resolution_of(method) if method.has_resolution() else (_FIRST_STEPS, _FIRST_CELLS)
    extrapolates = not method.has_resolution() if method.extrapolate is None else method.extrapolate
    first, growth = _first_boundary(problem), scheme.step_growth

    def run(bumped: Problem[Any], level: int = 0) -> Sample:
        many, fine = steps * growth**level, cells << level
        check_size(10 * many, fine, 100, resolution_pointer(method), goal)
        goal.limits.check_memory(8 * many, "/method/time_steps")
        sample = _sample(bumped, _places(problem, first, fine), many, scheme.theta)
        if not extrapolates:
            return sample
        return extrapolated(
            _sample(bumped, _places(problem, first, fine // 2), max(many // growth, 1), scheme.theta), sample
        )

    if method.has_resolution():
        estimate = fixed(problem, run, goal)
    else:  # The first steps cannot resolve the boundary, which blurs the order: the distance to the best is surer.
        estimate = refine(problem, run, SINGLE, goal, growth=2.0 * growth, reference=reference_for(problem, goal))
    return estimate._replace(settings={**settings, "extrapolate": extrapolates, **estimate.settings})


ENGINES = (
    Engine(
        "body_fitted_grid",
        "finite_difference",
        (Option,),
        refuses,
        solve,
        rank=43,
        options=SCHEME_OPTIONS | {"space_steps"},
        auto=False,
        variants=({"early_exercise": "body_fitted"},),
    ),
)
