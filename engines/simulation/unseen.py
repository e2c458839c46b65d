"""What the events that no path met could be worth. The spread of the replicates cannot show them.

Their chance is small, but they may lie far out in a tail of the stock, or just across a jump in the payoff.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.simulation.dynamics import asset_variances, deviation_of
from engines.simulation.plan import Plan
from engines.simulation.tails import Tails, lognormal_tails, tails_of
from engines.simulation.tally import CONFIDENCE
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.options import Compound, Option
from engines.terms.paths import Lookback
from engines.terms.problem import AnyProblem

UNSEEN = -math.log(1 - CONFIDENCE)
"""An event that none of n paths met has a chance below this over n."""


def pays_cash(problem: AnyProblem) -> bool:
    """Whether the payoff is a fixed sum or nothing."""
    contract = problem.contract
    if isinstance(contract, Rainbow):
        return contract.payoff == "binary_max"
    return isinstance(contract, Option) and contract.payoff.kind == "cash_or_nothing"


class _Assets(NamedTuple):
    """The stocks today and at expiry."""

    spots: Array
    growths: Array
    """Each forward over its spot."""
    discount: float
    tails: Tails

    @property
    def worths(self) -> Array:
        """The most that the delivery of each is worth today, whenever its price is fixed and paid."""
        worths: Array = self.spots * np.maximum(self.discount * self.growths, max(self.discount, 1.0))
        return worths


def _assets(problem: AnyProblem, chance: float) -> _Assets:
    expiry = problem.contract.expiry
    if isinstance(problem, MultiProblem):
        tails = lognormal_tails(np.sqrt(asset_variances(problem, np.array([expiry]))[0]), chance)
        growths = problem.forwards(expiry) / problem.spots
        return _Assets(problem.spots, growths, math.exp(-problem.rate.integral(expiry)), tails)
    market = problem.market
    spots, growths = np.array([[max(market.spot, market.diffusing_spot)], [math.exp(market.carry(expiry))]])
    return _Assets(spots, growths, math.exp(-market.rate.integral(expiry)), tails_of(problem, chance))


def _is_bounded(contract: Any) -> bool:
    """Whether the payoff stays below some sum however high the stocks go."""
    if isinstance(contract, Option):
        return contract.payoff.sign < 0 and contract.payoff.kind != "forward"
    if isinstance(contract, Compound):
        return bool(min(contract.signs) < 0)
    if isinstance(contract, Rainbow):
        return contract.sign < 0 and (contract.payoff != "basket" or contract.weights.min() >= 0)
    return bool(contract.sign < 0 and contract.strike is not None)


def _in_tails(problem: AnyProblem, assets: _Assets, chance: float, of_one_asset: bool) -> float:
    """How much further the payoff moves within a tail than it has at the tail's start."""
    contract, worths, tails = problem.contract, assets.worths, assets.tails
    if isinstance(problem, MultiProblem):
        weights, payoff = problem.contract.weights, problem.contract.payoff
        if payoff == "basket":
            worths = worths * np.abs(weights)
        elif payoff == "geometric_basket":  # One lognormal, which may be wider than any of its assets.
            covariance = problem.covariance(0.0, contract.expiry)
            variance = max(float(weights @ covariance @ weights), 0.0)
            growth = math.exp(weights @ (np.log(assets.growths) - np.diag(covariance) / 2) + variance / 2)
            whole = _Assets(np.exp([weights @ np.log(assets.spots)]), np.array([growth]), assets.discount, tails)
            worths, tails = whole.worths, lognormal_tails(math.sqrt(variance), chance)
        elif payoff not in ("pyramid", "madonna") and not of_one_asset:
            # One asset is paid on, so they share the chance between them.
            tails = _assets(problem, chance / weights.size).tails
    elif isinstance(contract, Lookback) and contract.on_maximum:
        # Reflection doubles a short tail, and the mean of a long one grows with half the variance.
        worths = worths * (2 + deviation_of(problem) ** 2 / 2)
    above = np.minimum(tails.above, chance) if _is_bounded(contract) else tails.above
    amounts = worths * np.maximum(above, tails.below)
    return float(amounts.max() if of_one_asset else amounts.sum())


def _pays(contract: Any, prices: Array, spots: Array) -> Array:
    """The most that exercise pays at `prices[case, asset]`, reached straight from `spots`."""
    if isinstance(contract, Rainbow):
        return contract.pays(prices)
    if isinstance(contract, Lookback):
        further, start = (max if contract.on_maximum else min), contract.extreme_now(spots[0])
        return np.array([contract.pays(stock, further(stock, start)) for stock in prices[:, 0]])
    strikes = {contract.payoff.strike, *contract.exercise_strikes.tolist()}
    paid: Array = np.abs([contract.payoff._replace(strike=strike).at_each(prices[:, 0]) for strike in strikes]).max(0)
    return paid


def _at_barriers(plan: Plan, assets: _Assets) -> float:
    """About the most that a hit starts or ends: the payoff with a stock on a level, and the value of time."""
    contract, highest = plan.problem.contract, assets.spots * np.maximum(assets.tails.high * assets.growths, 1.0)
    cases = [assets.spots]
    for asset, corridor in enumerate(contract.corridors if isinstance(contract, Rainbow) else plan.traits.corridors):
        times = np.array([0.0, *corridor.knots, contract.expiry])
        levels = np.unique([corridor.lower.at_each(times), corridor.upper.at_each(times)])
        for level in levels[(levels > 0) & np.isfinite(levels)]:
            cases.append(np.where(np.arange(highest.size) == asset, np.minimum(level, highest), assets.spots))
    now, later = (_pays(contract, growth * np.array(cases), assets.spots).max() for growth in (1.0, assets.growths))
    return float(max(now, assets.discount * later, plan.problem.size * min(deviation_of(plan.problem), 1.0)))


def unseen(plan: Plan, paths: int, of_one_asset: bool = False) -> float:
    """A bound on the worth of the events that none of `paths` met; `of_one_asset`, only those in its own tails."""
    problem, contract = plan.problem, plan.problem.contract
    chance = min(UNSEEN / paths, 0.4)
    assets = _assets(problem, chance)
    cash = contract.barrier.rebate if isinstance(contract, Option) and contract.barrier else 0.0
    if pays_cash(problem):
        return chance * max(problem.size, cash) * max(assets.discount, 1.0)
    jump = _at_barriers(plan, assets) if plan.traits.corridors else 0.0
    if plan.traits.is_digital and isinstance(contract, Option):
        highest = float(assets.worths[0]) * max(assets.tails.high, 1.0)
        jump = max(jump, min(contract.payoff.strike * max(assets.discount, 1.0), highest))
    return _in_tails(problem, assets, chance, of_one_asset) + chance * (jump + cash * max(assets.discount, 1.0))
