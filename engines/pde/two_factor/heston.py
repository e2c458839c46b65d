"""Options and compound options under Heston, by ADI on a grid like that of in 't Hout and Foulon (2010)."""

import math
from functools import partial
from typing import Any, cast

import numpy as np

from engines.engine import Engine, Estimate, Goal, Sample
from engines.numerics.jit import Array
from engines.pde.two_factor.axes import barrier_places, growth_of, place_of, trimmed
from engines.pde.two_factor.driver import OPTIONS, Grid, Layout, refuses_options, solve_on_grid
from engines.pde.two_factor.heston_plane import HestonPlane
from engines.pde.two_factor.mesh import Mesh, side_of
from engines.pde.two_factor.reading import read
from engines.pde.two_factor.sweep import sweep
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.curves import Curve
from engines.terms.events import Events, events_of
from engines.terms.models import Heston
from engines.terms.options import Compound, Option
from engines.terms.problem import Problem

_LEAST_VARIANCE = 0.1
"""Of the long-run variance. Below this, gamma weighs too little in the equation to be recovered from it."""


def _is_american_digital(contract: Any) -> bool:
    return getattr(contract, "exercise", None) == "american" and contract.payoff.kind.endswith("_nothing")


def _memory(speed: float, time: float) -> float:
    """∫ e^(−speed·t) up to `time`: how long a shock to the variance lasts."""
    return -math.expm1(-max(speed * time, -3.0)) / speed if speed else time


def _variance_mesh(model: Heston, expiry: float, cells: int | None) -> Mesh:
    """√v has tails like a normal's of variance σ²·memory/4; a positive ρ slows reversion for a holder of the stock."""
    memory = _memory(model.kappa - max(model.rho, 0.0) * model.sigma, expiry)
    typical = model.typical_variance(0.0, expiry) / expiry
    mean = max(model.v0, model.v0 + (model.theta - model.v0) * min(2 * model.kappa * expiry, 1.0))
    top = (math.sqrt(2 * mean) + 2.4 * model.sigma * math.sqrt(memory)) ** 2
    foci = [(0.0, 0.4 * typical)]
    return Mesh.over((0.0, top), [], model.v0, foci, 0.33, cells and max(cells // 2, 4))


def _frame(problem: Problem[Any], deviation: float) -> Curve:
    """The axis follows the forward if that runs far, unless a barrier or an exercise boundary needs it still."""
    contract, market = problem.contract, problem.market
    barrier = getattr(contract, "barrier", None)
    if barrier and barrier.monitoring is None:
        return Curve((growth_of(barrier.corridor) or 0.0,))
    if getattr(contract, "exercise", None) == "american":
        return Curve((0.0,))
    times = sorted(
        {contract.expiry, *market.rate.knots(contract.expiry), *market.dividend_yield.knots(contract.expiry)}
    )
    carries = market.carries(np.array(times))
    return (
        Curve((0.0,))
        if barrier and np.abs(carries).max() < deviation
        else Curve.from_integrals(times, carries.tolist())
    )


def _span(problem: Problem[Any], events: Events, drifts: Array, deviation: float) -> tuple[float, float]:
    """The range of x. Its tails are exponential, and fall by e over about σ·memory on the side that ρ favours."""
    model, market = cast(Heston, problem.model), problem.market
    tail = model.sigma * _memory(model.kappa, problem.contract.expiry)
    down, up = (min(5 * deviation + deviation**2 / 2 + 3 * tail * (1 + side * model.rho), 30.0) for side in (-1, 1))
    # Cash dividends take a larger share of a stock that has fallen.
    paid = float(events.amounts @ (1 / market.growths(events.times))) / market.diffusing_spot
    left = max(1 - paid * math.exp(min(down / 2, 5.0)), 1e-2)
    return float(drifts.min()) + math.log(left) - down, float(drifts.max()) + up


def _watched_foci(events: Events, origin: float, moves: Array, width: float) -> list[tuple[float, float]]:
    """Where the discrete barriers lie on the axis."""
    foci = []
    for levels in (events.lowers, events.uppers):
        watched = np.flatnonzero(np.isfinite(levels) & (levels > events.offsets))
        if watched.size:
            places = np.log((levels[watched] - events.offsets[watched]) / origin) - moves[watched]
            foci.append((float(np.median(places)), max(width, float(places.std()))))
    return foci


def _lay_out(problem: Problem[Any], cells: int | None) -> Layout:
    contract, market, model = problem.contract, problem.market, cast(Heston, problem.model)
    expiry, origin, events = contract.expiry, market.diffusing_spot, events_of(problem)
    deviation, first = (math.sqrt(model.typical_variance(origin, time)) for time in (expiry, events.times[1]))
    frame = _frame(problem, deviation)
    moves = frame.integrals(events.times)
    drifts = np.log(market.growths(events.times)) - moves
    span, width = _span(problem, events, drifts, deviation), 0.4 * min(deviation, 1.0)
    carry = abs(market.carry(expiry))
    # Against a drift, the value leaves a barrier or an exercise boundary within this distance.
    layer, reach = min(width, 2 * deviation**2 / carry) if carry else width, 4 * deviation + carry
    strike = place_of(events.payoff.strike - events.offsets[-1], origin) - moves[-1]
    foci, needed = [(0.0, max(min(width, 1.5 * first), width / 8))], []
    if abs(strike) < reach:
        foci.append((strike, layer if getattr(contract, "exercise", None) == "american" else width))
    barrier = getattr(contract, "barrier", None)
    if barrier and barrier.monitoring is None:
        needed = barrier_places(barrier.corridor, origin)
        span = span if barrier.knock_in else trimmed(span, barrier.corridor, origin)
        foci += [(place, layer / 2) for place in sorted(needed, key=abs) if abs(place) < reach]
    elif barrier:
        foci += _watched_foci(events, origin, moves, min(width, 2 * deviation / math.sqrt(barrier.monitoring.size)))
    creases = [strike + moves[-1]] if _is_american_digital(contract) else []
    across, along = Mesh.over(span, needed + creases, 0.0, foci, 0.3, cells), _variance_mesh(model, expiry, cells)
    steps = 10 + min(2 * deviation**2 + 2 * float(np.abs(drifts).max()) / deviation + model.kappa * expiry / 4, 30)
    return Layout(across, along, partial(_run, origin, frame, creases), steps)


def _run(origin: float, frame: Curve, creases: list[float], problem: Problem[Any], grid: Grid) -> Sample:
    contract, market, model = problem.contract, problem.market, cast(Heston, problem.model)
    barrier, planes = getattr(contract, "barrier", None), []
    if barrier and barrier.knock_in:
        planes.append(HestonPlane(problem._replace(contract=contract._replace(barrier=None)), grid, origin, frame))
    plane = HestonPlane(problem, grid, origin, frame, *planes)
    sweep([*planes, plane], grid, market.rate)
    spot, root = market.diffusing_spot, math.sqrt(model.v0)
    smooth = slice(0, grid.ys.size), side_of(grid.xs, creases, math.log(spot / origin))
    found, ageing, is_exercised, blur = read(plane, plane.prices, grid.ys, (spot, model.v0), smooth, bool(creases))
    price, delta, gamma, rate = float(found[0, 0]), found[1, 0], found[2, 0], market.rate.at(0.0)
    carry = rate - market.dividend_yield.at(0.0)
    # What a node would gain in time by the equation, were it not for gamma.
    bend = model.rho * model.sigma * spot * found[1, 1] + model.sigma**2 * found[0, 2] / 2
    rest = rate * price - (carry - frame.at(0.0)) * spot * delta - model.v0 * bend
    rest -= model.kappa * (model.theta - model.v0) * found[0, 1]
    if ageing is None or not (creases or (barrier and barrier.monitoring is None)):
        ageing = rest - model.v0 * spot**2 * gamma / 2
    elif not (is_exercised or blur) and model.v0 > _LEAST_VARIANCE * model.theta:
        # Next to a barrier the scheme's error is rough along the stock and smooth in time, so gamma comes from theta.
        gamma = 2 * (rest - ageing) / (model.v0 * spot**2)
    # With the stock held fixed, a node drifts away from it, and so does the part that is set aside for dividends.
    slip = frame.at(0.0) * spot + carry * (market.spot - spot)
    greeks = {
        "delta": delta,
        "gamma": gamma,
        "theta": 0.0 if is_exercised else ageing - slip * delta,
        "vega": 2 * root * found[0, 1],
        "vanna": 2 * root * found[1, 1],
        "volga": 2 * found[0, 1] + 4 * model.v0 * found[0, 2],
    }
    return Sample(price, greeks, blur)


def _refuses(problem: Problem[Any], method: FiniteDifferenceMethod) -> str | None:
    if not isinstance(problem.model, Heston):
        return "uses two factors only for Heston's model and for two assets"
    barrier, market = getattr(problem.contract, "barrier", None), problem.market
    if barrier and barrier.parisian:
        return "takes no Parisian barrier under Heston's model"
    has_offsets = market.has_cash_dividends and not market.has_cash_drops
    is_watched = barrier and barrier.monitoring is None
    if _is_american_digital(problem.contract) and (
        has_offsets or (barrier and is_watched and growth_of(barrier.corridor))
    ):
        return "needs an American digital's strike to stay on a node under Heston's model"
    if barrier and is_watched:
        if growth_of(barrier.corridor) is None:
            return "needs two continuous barriers to grow at one rate under Heston's model"
        if has_offsets:
            return "needs the spot dividend model for a continuous barrier under Heston's model"
    return refuses_options(method)


def _solve(problem: Problem[Any], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    return solve_on_grid(_lay_out, problem, method, goal)


ENGINES = (
    Engine(
        "heston_adi", "finite_difference", (Option, Compound), _refuses, _solve, 45, OPTIONS, 2.0, knock_in=True,
        reach=1e-7,
    ),
)  # fmt: skip
