"""The Black–Scholes volatility at which a vanilla has a given price."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from engines import clock, dispatch
from engines.analytic.black import claim
from engines.analytic.terminal import TerminalClaim, terminal_claim, why_not_terminal
from engines.calibration.american_guess import american_guess
from engines.calibration.black_inverse import implied_deviations
from engines.calibration.roots import Evaluate, Point, find_root
from engines.calibration.spec import ImpliedVolatilityRequest
from engines.engine import Goal
from engines.errors import OutOfTime, Refusal
from engines.identities import decided
from engines.limits import DEFAULT_LIMITS, Limits
from engines.magnitudes import TOO_EXTREME
from engines.numerics.special import EPSILON
from engines.resolve import calendar_of
from engines.resolve.market import Notes, resolve_market
from engines.resolve.options import Decision, resolve_vanilla
from engines.spec.result import warning_documents
from engines.terms.curves import Curve
from engines.terms.models import BlackScholes
from engines.terms.options import Option
from engines.terms.problem import Problem

HIGHEST = 10.0
"""Where there is no formula, the search ends at this volatility."""
ACCURACY = 1e-6
NO_VOLATILITY = BlackScholes(Curve((0.0,)))
_SEVERAL = ("several_volatilities", "more than one volatility gives this price; this is the lowest")
_ROUGH = ("not_converged", "the error is above 1e-6: the price hardly moves with volatility, or `time_limit` ran out")


class Implied(NamedTuple):
    volatility: float
    error: float
    is_unique: bool = True


def implied_volatility(
    request: ImpliedVolatilityRequest, limits: Limits = DEFAULT_LIMITS, seconds: float | None = None
) -> dict[str, Any]:
    """`volatility`, a bound on its `error`, and `warnings`."""
    calendar, market = calendar_of(request.market, limits), request.market
    notes: Notes = []
    option, decision = resolve_vanilla(request.contract, calendar, market.spot, notes)
    problem = Problem(option, resolve_market(market, market.spot, calendar, option.expiry, notes), NO_VOLATILITY)
    deadline = clock.now() + 0.8 * (request.time_limit if seconds is None else seconds)
    try:
        found = implied(problem, request.price, Goal(ACCURACY, (), deadline, limits, dispatch.best), decision)
    except ArithmeticError:
        raise Refusal("", TOO_EXTREME) from None
    notes += [_SEVERAL] * (not found.is_unique) + [_ROUGH] * (found.error > ACCURACY)
    return {"volatility": found.volatility, "error": found.error, "warnings": warning_documents(notes)}


def implied(problem: Problem[Option], price: float, goal: Goal, decision: Decision | None = None) -> Implied:
    """The lowest volatility that gives `price`, to `goal.tolerance` or better. A Refusal states the possible range."""
    option = problem.contract
    if option.expiry == 0:
        raise Refusal("/contract/expiry", "is now, so the price says nothing of volatility; give a later expiry")
    has_formula = decision is None and why_not_terminal(problem) is None
    terms = terminal_claim(problem)
    if not 0 < terms.forward * terms.discount < math.inf:
        raise Refusal("", TOO_EXTREME)
    if has_formula and (terms.strike <= 0 or not (terms.shares or terms.money)):
        field = "payoff" if option.payoff.kind == "forward" else "strike" if terms.strike <= 0 else "cash"
        raise Refusal(
            f"/contract/{field}", "makes the price the same at every volatility; give an option with a choice"
        )
    if has_formula and option.payoff.kind == "standard":
        return _european(terms, option.expiry, price)
    if has_formula and not (terms.shares and terms.money):
        return _digital(terms, option.expiry, price)

    def excess(volatility: float, tolerance: float) -> tuple[float, float]:
        at = problem._replace(model=BlackScholes(Curve((volatility**2,))))
        wanted = goal._replace(tolerance=max(tolerance, 1e-11 * problem.size))
        estimate = goal.best(at, wanted)
        estimate = decided(at, decision, estimate, wanted) if decision else estimate
        return estimate.price - price, estimate.error

    if option.payoff.kind == "standard":
        return _rising(excess, terms, problem, price, goal)
    return _scanned(excess, problem.size, price, goal)


def _out_of_range(least: float, most: float, reach: str = "") -> Refusal:
    return Refusal("/price", f"is outside the no-arbitrage range: it must be from {least:.10g} to {most:.10g}{reach}")


def _european(terms: TerminalClaim, expiry: float, price: float) -> Implied:
    inputs = np.array([[terms.forward], [terms.strike], [terms.sign], [price / terms.discount]])
    deviations, errors = implied_deviations(*inputs)
    if math.isnan(deviations[0]):
        ceiling = terms.forward if terms.sign > 0 else terms.strike
        raise _out_of_range(
            terms.discount * max(terms.sign * (terms.forward - terms.strike), 0), terms.discount * ceiling
        )
    return Implied(float(deviations[0]) / math.sqrt(expiry), float(errors[0]) / math.sqrt(expiry))


def _digital(terms: TerminalClaim, expiry: float, price: float) -> Implied:
    """The price is Φ(±(x/s − s/2)) of the payment, which is a quadratic in the deviation s, and may have two roots."""
    payment = terms.discount * (terms.shares * terms.forward + terms.money)
    flip = -1.0 if terms.shares else 1.0  # Under the share measure the roles of forward and strike swap.
    x, sign = flip * math.log(terms.forward / terms.strike), flip * terms.sign

    def roots(chance: float) -> list[float]:
        z = sign * float(ndtri(chance))
        if not math.isfinite(z) or z * z + 2 * x < 0:
            return []
        far = -z - math.copysign(math.sqrt(z * z + 2 * x), z)
        return sorted(root for root in (far, -2 * x / far if far else 0.0) if root > 0)

    if price == (payment if sign * x > 0 else 0.0):
        return Implied(0.0, 0.0)
    found = roots(price / payment)
    if not found:
        peak = 1.0 if x > 0 else float(ndtr(-math.sqrt(-2 * x)))
        raise _out_of_range(*((0.0, payment * peak) if sign > 0 else (payment * (1 - peak), payment)))
    nearby = [roots(price / payment * (1 + side * 16 * EPSILON)) or [math.sqrt(2 * abs(x))] for side in (-1, 1)]
    error = max(abs(near[0] - found[0]) for near in nearby) + 16 * EPSILON * found[0] * (1 + 1 / max(abs(x), found[0]))
    return Implied(found[0] / math.sqrt(expiry), error / math.sqrt(expiry), len(found) == 1)


def _rising(excess: Evaluate, terms: TerminalClaim, problem: Problem[Option], price: float, goal: Goal) -> Implied:
    """For a convex payoff, whose price rises with volatility. The search starts from the European's volatility."""
    option, market = problem.contract, problem.market
    root_time, intrinsic = math.sqrt(option.expiry), option.payoff.at(market.spot)
    forward = terms.forward
    if market.dividends and market.has_cash_drops:
        forward *= max(1 - float(market.dividends.amounts.sum()) / market.spot, 0.1)
    inputs = np.array([[forward], [max(terms.strike, 1e-9 * forward)], [terms.sign], [price / terms.discount]])
    deviation = float(implied_deviations(*inputs)[0][0])
    guess = min(deviation / root_time, HIGHEST / 2) if deviation > 0 else 0.2
    # The value at no volatility is dearer than a price, so it is skipped where the price is clearly above it.
    if not deviation > 0 or market.dividends or not problem.is_flat() or price < 1.2 * intrinsic or deviation < 0.02:
        over, blur = excess(0.0, 0.0)
        if over > blur:
            raise _searched_range(excess, price, problem.size)
        if over >= -blur:
            return Implied(0.0, 0.0, is_unique=False)
    sign, strike = terms.sign, terms.strike
    gamma = claim(forward, strike, guess**2 * option.expiry, sign, sign, -sign * strike)[2]
    vega = max(terms.discount * gamma * guess * option.expiry, 1e-3 * price / guess)
    close = american_guess(problem, price, guess, vega)
    root = find_root(excess, *(close or (guess, vega)), (0.0, HIGHEST), goal.tolerance, goal.deadline, bool(close))
    if root.error == math.inf:
        raise _searched_range(excess, price, problem.size)
    return Implied(root.x, root.error)


def _searched_range(excess: Evaluate, price: float, size: float) -> Refusal:
    least, most = (price + excess(volatility, 1e-4 * size)[0] for volatility in (0.0, HIGHEST))
    return _out_of_range(least, float(f"{most:.4g}"), f", for volatilities up to {HIGHEST:,.0%}")


def _scanned(excess: Evaluate, size: float, price: float, goal: Goal) -> Implied:
    """For a price that may rise and fall: scan for a change of sign, looking closer wherever it nearly changes."""
    points = [Point(0.0, *excess(0.0, 0.0))]
    if abs(points[0].value) <= points[0].error:
        return Implied(0.0, 0.0, is_unique=False)
    tolerance = min(max(abs(points[0].value) / 10, 1e-6 * size), 1e-4 * size)
    points += [Point(x, *excess(x, tolerance)) for x in np.geomspace(0.005, HIGHEST, 23).tolist()]
    side = -math.copysign(1.0, points[0].value)
    for closer in range(12):
        crossed = [i for i, point in enumerate(points) if side * point.value > point.error]
        if crossed:
            start = max(i for i in range(crossed[0]) if side * points[i].value < -points[i].error)
            low, high = points[start], points[crossed[0]]
            slope = side * (high.value - low.value) / (high.x - low.x)

            def rising(x: float, tolerance: float) -> tuple[float, float]:
                value, error = excess(x, tolerance)
                return side * value, error

            guess = low.x - side * low.value / slope
            root = find_root(rising, guess, slope, (low.x, high.x), goal.tolerance, goal.deadline)
            is_unique = all(side * point.value > -point.error for point in points[crossed[0] :])
            return Implied(root.x, min(root.error, high.x - low.x), is_unique)
        is_late = clock.now() > goal.deadline
        if (is_late or closer == 11) and (touched := _touched(points)):
            return touched
        if is_late:
            raise OutOfTime
        top = max(range(len(points)), key=lambda i: side * points[i].value)
        between = [(points[top].x + points[i].x) / 2 for i in (top - 1, top + 1) if 0 <= i < len(points)]
        points = sorted([*points, *(Point(x, *excess(x, 1e-6 * size)) for x in between)])
    least, most = (_known_digits(price, extreme(points, key=lambda point: point.value)) for extreme in (min, max))
    if all(abs(point.value - points[0].value) <= point.error + points[0].error for point in points):
        raise Refusal(
            "/price", f"cannot be met: the option is worth {price + points[0].value:.10g} at every volatility"
        )
    raise _out_of_range(least, most, f", for volatilities up to {HIGHEST:,.0%}")


def _touched(points: list[Point]) -> Implied | None:
    """The first stretch on which the price cannot be told from the quote, though it is never seen to cross it."""
    is_near = [abs(point.value) <= point.error for point in points]
    if not any(is_near):
        return None
    first = is_near.index(True)
    low, high = points[first - 1].x, points[min([*is_near, False].index(False, first), len(points) - 1)].x
    return Implied((low + high) / 2, (high - low) / 2, is_unique=False)


def _known_digits(price: float, point: Point) -> float:
    return round(price + point.value, -math.ceil(math.log10(max(point.error, 1e-12))))
