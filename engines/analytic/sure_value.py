"""What each contract is worth when the stock's path is known."""

import math
from typing import Any

import numpy as np

from engines.analytic.sure_path import SurePath, best_moment
from engines.numerics.jit import Array
from engines.terms.convertible import Convertible
from engines.terms.curves import SAME_TIME, positions
from engines.terms.market import Market
from engines.terms.multi_asset import MultiProblem
from engines.terms.options import Cash, Compound, Option
from engines.terms.paths import Asian, Lookback
from engines.terms.problem import AnyProblem


def sure_value(problem: AnyProblem) -> float:
    if isinstance(problem, MultiProblem):
        return _rainbow(problem)
    contract, market, _ = problem
    if isinstance(contract, Cash):
        return contract.amount * market.discount(contract.expiry)
    if isinstance(contract, Convertible):
        return _maturing_bond(contract, market.spot)
    values: dict[type, Any] = {Option: _option, Compound: _compound, Asian: _asian, Lookback: _lookback}
    return float(values[type(contract)](contract, market, SurePath.of(market, problem.dates())))


def _maturing_bond(bond: Convertible, spot: float) -> float:
    held = min([bond.redemption, *(call.price for call in bond.calls if spot >= call.trigger)])
    held = max([held, *(put.price for put in bond.puts)]) + bond.coupon
    return max(held, bond.conversion_ratio * spot) if bond.conversion else held


def _option(option: Option, market: Market, path: SurePath) -> float:
    barrier, expiry = option.barrier, option.expiry
    first, last = 0.0, math.inf
    choices = [option.payoff.at(path.after[-1]) * market.discount(expiry)]
    if barrier:
        hit = path.hit_time(barrier.corridor, barrier.monitoring, barrier.parisian)
        first, last = (hit, last) if barrier.knock_in else (first, hit)
        if barrier.knock_in == (hit == math.inf):
            choices = [barrier.rebate * market.discount(hit if barrier.rebate_at_hit else expiry)]
    for time, strike in zip(option.exercise_times, option.exercise_strikes, strict=True):
        if first - SAME_TIME <= time < last - SAME_TIME:
            choices.append(option.payoff._replace(strike=strike).at(float(path.on(time))) * market.discount(time))
    if option.exercise == "american":
        choices.append(
            best_moment(path.times, market.rate, lambda t: option.payoff.at_each(path.within(t)), first, last)
        )
    return max(choices)


def _compound(compound: Compound, market: Market, path: SurePath) -> float:
    value = path.after[-1] * market.discount(compound.expiry)
    for time, sign, strike in zip(compound.times[::-1], compound.signs[::-1], compound.strikes[::-1], strict=True):
        value = max(sign * (value - strike * market.discount(time)), 0.0)
    return float(value)


def _asian(asian: Asian, market: Market, path: SurePath) -> float:
    with np.errstate(divide="ignore"):
        observed = np.log(np.maximum(path.after, 0.0)) if asian.geometric else path.after
    if asian.fixings is not None:
        total = observed[positions(path.times, asian.fixings)].sum()
    else:
        lengths = np.diff(path.times)
        growth = path.drifts * lengths
        means = np.divide(np.expm1(growth), growth, out=np.ones_like(growth), where=growth != 0)
        pieces = lengths * (observed[:-1] + growth / 2 if asian.geometric else observed[:-1] * means)
        total = pieces[path.times[:-1] >= asian.start - SAME_TIME].sum()
    mean = asian.known(market.spot) + asian.weight * total
    average = math.exp(mean) if asian.geometric else mean
    excess = path.after[-1] - average if asian.strike is None else average - asian.strike
    return float(max(asian.sign * excess, 0.0) * market.discount(asian.expiry))


def _lookback(lookback: Lookback, market: Market, path: SurePath) -> float:
    further = np.maximum if lookback.on_maximum else np.minimum
    seen = np.full(path.times.size, lookback.extreme_now(market.spot))
    if lookback.monitoring is None:
        seen = further(seen, further(path.before, path.after))
    else:
        watched = positions(path.times, lookback.monitoring)
        seen[watched] = further(seen[watched], path.after[watched])
    extremes = further.accumulate(seen)
    hit = path.hit_time(lookback.corridor, lookback.monitoring) if lookback.corridor.exists else math.inf
    value = lookback.pays(path.after[-1], extremes[-1]) * market.discount(lookback.expiry) if hit == math.inf else 0.0

    def pays(times: Array) -> Array:
        stocks, extreme = path.within(times), extremes[:-1, None]
        extreme = further(extreme, stocks) if lookback.monitoring is None else extreme + 0 * stocks
        excess = stocks - extreme if lookback.strike is None else extreme - lookback.strike
        return np.asarray(np.maximum(lookback.sign * excess, 0.0))

    return max(value, best_moment(path.times, market.rate, pays, 0.0, hit)) if lookback.american else value


def _rainbow(problem: MultiProblem) -> float:
    rainbow, dates = problem.contract, problem.dates()
    assets = zip(problem.spots, problem.dividend_yields, strict=True)
    paths = [SurePath.of(Market(spot, problem.rate, dividend_yield), dates) for spot, dividend_yield in assets]
    hits = (
        path.hit_time(corridor, rainbow.monitoring) for path, corridor in zip(paths, rainbow.corridors, strict=False)
    )
    hit = min(hits, default=math.inf)
    times = np.append(rainbow.exercise_times, rainbow.expiry)
    times = times[times < hit - SAME_TIME]
    paid = rainbow.pays(np.stack([path.on(times) for path in paths], axis=-1))
    value = float((paid * np.exp(-problem.rate.integrals(times))).max(initial=0.0))

    def pays(tried: Array) -> Array:
        return rainbow.pays(np.stack([path.within(tried) for path in paths], axis=-1))

    return (
        max(value, best_moment(paths[0].times, problem.rate, pays, 0.0, hit))
        if rainbow.exercise == "american"
        else value
    )
