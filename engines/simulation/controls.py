"""Control variates: quantities with a known mean that move with the payoff."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from engines import clock
from engines.engine import Goal
from engines.errors import OutOfTime, Refusal
from engines.numerics.jit import Array, IntArray
from engines.simulation.claims import fixing_weights
from engines.simulation.dynamics import State, deviation_of, is_lognormal
from engines.simulation.plan import Plan, plan_for
from engines.simulation.shocks import Shocks
from engines.simulation.walk import Walker
from engines.spec.methods import MonteCarloMethod
from engines.terms.curves import Curve
from engines.terms.models import BlackScholes, Heston
from engines.terms.multi_asset import Rainbow
from engines.terms.options import Compound, Option
from engines.terms.paths import Asian, Lookback
from engines.terms.problem import AnyProblem, Problem


def has_geometric(contract: Any) -> bool:
    """Whether the payoff is on a weighted sum of prices, which a geometric mean can mimic."""
    return isinstance(contract, Asian) or (isinstance(contract, Rainbow) and contract.payoff.endswith("basket"))


class Geometric:
    """The option to exchange two lognormal sums: the payoff's terms of each sign, each made a geometric mean.

    It is built from the shocks alone, so its mean is known under every model (after Kemna and Vorst 1990).
    """

    def __init__(self, plan: Plan, walker: Walker) -> None:
        contract: Any = plan.problem.contract
        dynamics, weights = walker.dynamics, np.zeros_like(walker.dynamics.forwards)
        if isinstance(contract, Asian):
            weights[:, 0] = fixing_weights(contract, walker.timeline)
            spot = dynamics.spots[0] + dynamics.offsets[0]
            constant = (1 - weights.sum()) * spot if contract.geometric else contract.known(spot)
            constant -= contract.strike or 0.0
            weights[-1] -= contract.strike is None
            self._sign = -contract.sign if contract.strike is None else contract.sign
        else:
            weights[-1], constant, self._sign = contract.weights, -contract.strike, contract.sign
        amounts, constant = weights * dynamics.forwards, constant + weights.sum(axis=1) @ dynamics.offsets
        legs = np.array([np.maximum(amounts, 0.0), np.maximum(-amounts, 0.0)])
        risky = legs.sum(axis=(1, 2))
        self._means = np.maximum(risky + np.array([max(constant, 0.0), max(-constant, 0.0)]), 1e-100)
        later = np.cumsum(legs[:, :0:-1], axis=1)[:, ::-1] / self._means[:, None, None]
        loadings = (later * np.sqrt(dynamics.variances))[:, walker.timeline.draws >= 0]
        independent = (loadings if plan.needs.root is None else loadings @ plan.needs.root).reshape(2, -1)
        self._loadings, self._variances = loadings, (independent**2).sum(axis=1)
        apart = max(float(np.linalg.norm(independent[0] - independent[1])), 1e-100)
        ends = math.log(self._means[0] / self._means[1]) / apart + np.array([apart, -apart]) / 2
        self._value = self._sign * float((self._means * ndtr(self._sign * ends)) @ [1, -1])

    def __call__(self, shocks: Shocks) -> Array:
        normals = shocks["normals"][:, : self._loadings.shape[2]]
        moves = self._loadings.reshape(2, -1) @ normals.reshape(-1, normals.shape[-1])
        legs = self._means[:, None] * np.exp(moves - self._variances[:, None] / 2)
        paid: Array = np.maximum(self._sign * (legs[0] - legs[1]), 0.0) - self._value
        return paid


class DeltaHedge:
    """The gains of a Black–Scholes delta hedge, and gamma hedge, of the nearest vanilla (Clewlow and Carverhill 1994).

    Each step's gain has mean 0 under every model, whatever is held.
    """

    def __init__(self, plan: Plan, walker: Walker, with_gamma: bool) -> None:
        contract: Any = plan.problem.contract
        dynamics = self._dynamics = walker.dynamics
        terms = contract.payoff if isinstance(contract, Option) else contract
        is_compound = isinstance(contract, Compound)
        strike, sign = (contract.strikes[-1], contract.signs[-1]) if is_compound else (terms.strike, terms.sign)
        is_several = isinstance(contract, Rainbow)
        self._strikes = dynamics.spots if is_several or not strike else np.array([strike])
        self._weights = contract.weights if is_several else np.ones(1)
        self._puts = sign * np.sign(self._weights)[:, None] < 0
        self._left = np.sqrt(np.maximum(np.cumsum(dynamics.variances[::-1], axis=0)[::-1], 1e-20))
        self._with_gamma = with_gamma

    def gains(self, step: int, state: State, shock: Shocks) -> Callable[[State], Array]:
        """Takes positions before a step; the result gives their gains from the state after it."""
        dynamics, left = self._dynamics, self._left[step][:, None]
        growth = (dynamics.forwards[-1] / dynamics.forwards[step])[:, None]
        forwards = np.exp(state["logs"]) * growth
        moneyness = (state["logs"] + np.log(growth / self._strikes[:, None])) / left + left / 2
        deltas, carried = ndtr(moneyness) - self._puts, growth * np.exp(-dynamics.carries[step])[:, None]
        rows = []
        if self._with_gamma:
            surprise = dynamics.variances[step][:, None] * (shock["normals"][: left.size] ** 2 - 1)
            rows.append(np.abs(self._weights) @ (np.exp(-(moneyness**2) / 2) * forwards / left * surprise))
        return lambda after: np.array([self._weights @ (deltas * (np.exp(after["logs"]) * carried - forwards)), *rows])


def twin_of(plan: Plan, goal: Goal) -> tuple[AnyProblem, float, float] | None:
    """The same contract under Black–Scholes with no dividend, its price and that price's error, if it would help."""
    problem = plan.problem
    if not isinstance(problem, Problem) or not isinstance(problem.contract, Option | Lookback):
        return None
    is_unlike = isinstance(problem.model, Heston) and problem.model.sigma > 0.2
    if plan.traits.has_decisions or is_unlike or (is_lognormal(problem) and not problem.market.has_cash_dividends):
        return None
    variance = Curve((deviation_of(problem) ** 2 / problem.contract.expiry,))
    twin = Problem(problem.contract, problem.market._replace(dividends=None), BlackScholes(variance))
    if not plan.corrected or not variance.forwards[0] or plan_for(twin, MonteCarloMethod()).bias:
        return None
    deadline = clock.now() + (goal.deadline - clock.now()) / 4
    try:
        known = goal.best(twin, goal._replace(tolerance=goal.tolerance / 50, greeks=(), deadline=deadline))
    except (Refusal, OutOfTime):
        return None
    return (twin, known.price, 2 * known.error) if known.error <= goal.tolerance / 20 else None


class Controls:
    """The control variates of one request. `error` covers the uncertainty in their means."""

    def __init__(self, plan: Plan, name: str, goal: Goal) -> None:
        problem = plan.problem
        # With a long tail the sample says little about how payoff and control move together.
        is_chosen = name == "auto" and deviation_of(problem) <= 1.25
        self._plan, self._hedges = plan, {"delta": 1, "delta_gamma": 2}.get(name, 0)
        self._has_stock = is_chosen and not (isinstance(problem, Problem) and problem.market.has_cash_drops)
        self._has_geometric = name == "geometric" or (is_chosen and has_geometric(problem.contract))
        self._twin = twin_of(plan, goal) if is_chosen else None
        self.error = self._twin[2] if self._twin else 0.0
        used = {"stock": self._has_stock, "geometric": self._has_geometric, "black_scholes": self._twin}
        self.name = name if name != "auto" else "+".join(part for part, on in used.items() if on) or "none"

    def around(self, walker: Walker, counts: IntArray) -> Callable[[Shocks], Array]:
        """From shocks to the walker's values, in row 0, and the controls less their means."""
        plan, extras = self._plan, list[Callable[[Shocks], Array]]()
        if self._has_geometric:
            extras.append(Geometric(plan, walker))
        if self._twin:
            twin, mean, _ = self._twin
            # The twin has no dividend, but must keep the dates that the shocks were drawn for.
            copy = Walker(plan, twin, counts, plan.dates(plan.problem))
            extras.append(lambda shocks: copy.run(_diffusion_only(shocks))[0] - mean)
        hedge = DeltaHedge(plan, walker, self._hedges > 1).gains if self._hedges else None
        rows = self._hedges or int(self._has_stock)
        return lambda shocks: np.vstack([walker.run(shocks, hedge, rows), *(extra(shocks) for extra in extras)])


def _diffusion_only(shocks: Shocks) -> Shocks:
    return {name: values for name, values in shocks.items() if name in ("normals", "reach")}
