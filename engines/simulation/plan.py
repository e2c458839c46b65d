"""What a request needs of a simulation: its random inputs, its dates, and the kind of bias that its steps leave."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray
from engines.simulation import timeline
from engines.simulation.dynamics import deviation_of, is_lognormal, model_needs
from engines.simulation.shocks import Needs, Source
from engines.spec.methods import MonteCarloMethod
from engines.terms.curves import SAME_TIME, Corridor
from engines.terms.models import BlackScholes, Cev, Heston, LocalVolatility, LognormalMixture
from engines.terms.multi_asset import Rainbow
from engines.terms.options import Compound, Option
from engines.terms.paths import Asian, Lookback
from engines.terms.problem import AnyProblem, Problem

_MOST_OPENING = 5


class Traits(NamedTuple):
    """The contract's terms that matter to a simulation, whatever its family."""

    corridors: tuple[Corridor, ...] = ()
    is_watched_throughout: bool = False
    is_american: bool = False
    has_decisions: bool = False
    is_digital: bool = False
    is_parisian: bool = False
    reach: float = 0.0
    """As in `Needs`, if crossings between nodes are allowed for."""

    @property
    def is_continuous(self) -> bool:
        """Whether the payoff, with crossings averaged over, has no jump as the path moves."""
        has_hard_barrier = self.corridors and (self.reach or self.is_parisian or not self.is_watched_throughout)
        return not (self.is_digital or self.has_decisions or has_hard_barrier)


def traits_of(contract: Any) -> Traits:
    if isinstance(contract, Asian | Compound):
        return Traits(has_decisions=isinstance(contract, Compound))
    if isinstance(contract, Lookback):
        throughout, american = contract.monitoring is None, contract.american
        corridors: tuple[Corridor, ...] = (contract.corridor,) if contract.corridor.exists else ()
        return Traits(corridors, throughout, american, american, reach=throughout * (2.0 * contract.on_maximum - 1))
    traits = Traits(is_american=contract.exercise == "american", has_decisions=contract.exercise != "european")
    if isinstance(contract, Rainbow):
        corridors = tuple(corridor for corridor in contract.corridors if corridor.exists)
        throughout = bool(corridors) and contract.monitoring is None
        return Traits(corridors, throughout, *traits[2:4], is_digital=contract.payoff == "binary_max")
    traits, barrier = traits._replace(is_digital=contract.payoff.kind.endswith("nothing")), contract.barrier
    if not barrier or not barrier.corridor.exists:
        return traits
    throughout, parisian, reach = barrier.monitoring is None, barrier.parisian is not None, 0.0
    if throughout and (parisian or (barrier.knock_in and traits.has_decisions)):
        # A Parisian's path is watched for a return from beyond the barrier, so it looks the other way.
        reach = 1.0 if barrier.corridor.lower.exists == parisian else -1.0
    return Traits((barrier.corridor,), throughout, *traits[2:5], is_parisian=parisian, reach=reach)


class Bias(NamedTuple):
    """A bias ∝ step^`order`. If it `is_regular`, it follows that law closely enough to extrapolate."""

    order: float
    is_regular: bool


def _between_nodes(problem: AnyProblem, traits: Traits, has_jumps: bool) -> Bias | None:
    """What is left of the bias from continuous monitoring, once crossings are allowed for."""
    contract = problem.contract
    if traits.is_parisian:
        return Bias(0.75, False)
    sides = sum(corridor.lower.exists + corridor.upper.exists for corridor in traits.corridors)
    if isinstance(problem, Problem):
        market, barrier = problem.market, contract.barrier if isinstance(contract, Option) else None
        is_discounted = barrier and barrier.rebate and barrier.rebate_at_hit and any(market.rate.forwards)
        is_bent = market.has_cash_dividends and not market.has_cash_drops
        if has_jumps or is_bent or is_discounted or (isinstance(contract, Lookback) and sides):
            return Bias(1.0, has_jumps)
    if len(traits.corridors) > 1:
        return Bias(1.0, False)
    return None


def _of_scheme(problem: Problem[Any], traits: Traits) -> Bias:
    """The bias of a model's own step. It is irregular where the volatility changes faster than steps can resolve."""
    model = problem.model
    if isinstance(model, LognormalMixture):  # Over a distance of √t, near the start.
        return Bias(0.75, False)
    if traits.is_watched_throughout:  # The bridge holds the volatility still, though an extreme lies off its line.
        return Bias(1.0 if isinstance(model, Heston) else 0.75, False)
    may_be_absorbed = isinstance(model, Cev) and (1 - model.beta) * deviation_of(problem) > 0.3
    return Bias(1.0, not (may_be_absorbed or isinstance(model, LocalVolatility)))


def _may_end_at_zero(problem: Problem[Asian]) -> bool:
    """A stock that reaches 0 between nodes ends a geometric average, as a barrier would."""
    asian, market, model = problem
    if isinstance(model, Cev) and (1 - model.beta) * deviation_of(problem) > 0.18:
        return asian.geometric
    return asian.geometric and asian.fixings is None and not market.has_cash_drops and problem.may_pay_out_all(5.0)


def _bias(problem: AnyProblem, traits: Traits, needs: Needs, corrected: bool) -> Bias | None:
    contract, found = problem.contract, []
    if isinstance(problem, Problem) and not is_lognormal(problem):
        found.append(_of_scheme(problem, traits))
    if isinstance(contract, Asian) and contract.fixings is None:
        found.append(Bias(2.0, True))
    if isinstance(problem, Problem) and isinstance(contract, Asian) and _may_end_at_zero(problem):
        found.append(Bias(0.5, False))
    if traits.is_american:
        found.append(Bias(0.5 if traits.is_digital else 1.0, False))
    if traits.is_watched_throughout:
        left = _between_nodes(problem, traits, needs.jumps is not None) if corrected else Bias(0.5, True)
        found += [left] if left else []
    return Bias(min(bias.order for bias in found), all(bias.is_regular for bias in found)) if found else None


def _fewest_steps(problem: AnyProblem, traits: Traits, bias: Bias | None) -> float:
    """Steps up to expiry that resolve the problem's own time scales."""
    expiry, variance = problem.contract.expiry, deviation_of(problem) ** 2
    steps = max(4.0, min(8 * variance, 128.0)) if bias else 1.0
    if isinstance(problem, Problem) and not isinstance(problem.model, BlackScholes) and bias:
        model = problem.model
        rate = model.kappa if isinstance(model, Heston) else getattr(model, "jump_intensity", 0.0)
        steps = max(steps, min(max(rate, 1.0) * expiry, 64.0))
    if traits.is_american and isinstance(contract := problem.contract, Rainbow) and contract.sign < 0 < contract.strike:
        # These puts pay only within the strike of one point, which a path must not cross in a step.
        radius = contract.strike / problem.size if contract.payoff in ("madonna", "pyramid") else math.inf
        steps = max(steps, min(variance / radius**2, 64.0))
    if not traits.is_watched_throughout:
        return steps
    if isinstance(problem, Problem) and isinstance(problem.model, LognormalMixture | LocalVolatility):
        steps = max(steps, 16.0)  # A volatility with sharp bends: on longer steps the bias has not begun to shrink.
    if traits.is_parisian:
        barrier: Any = getattr(problem.contract, "barrier", None)
        steps = max(steps, 2 * expiry / barrier.parisian.window)
    for corridor in traits.corridors:
        # The bridge's series of images is short, so a step must be narrow beside the corridor.
        times = np.array([0.0, *corridor.knots, expiry])
        width = np.log(corridor.upper.at_each(times)) - np.log(np.maximum(corridor.lower.at_each(times), 1e-300))
        steps = max(steps, min(4 * variance / float(width.min()) ** 2, 256.0))
    return steps


class Plan(NamedTuple):
    """A problem and how to simulate it. Bumped problems share the plan of the one that they came from."""

    problem: AnyProblem
    traits: Traits
    needs: Needs
    source: Source
    corrected: bool
    bias: Bias | None
    fewest_steps: float
    opening: tuple[float, ...] = ()
    """More nodes, as shares of the time to the first date."""

    @property
    def has_other_bias(self) -> bool:
        """Whether the steps leave a bias beside that of an American's missing exercise dates, which has one sign."""
        return self.traits.is_watched_throughout or not is_lognormal(self.problem)

    def dates(self, problem: AnyProblem) -> Array:
        """The times that must be nodes, for this problem or a bumped copy."""
        has_curves = not isinstance(problem, Problem) and any(curve.times for curve in problem.variances)
        dates = timeline.fixed_dates(problem, self.traits.is_watched_throughout or has_curves or self.bias is not None)
        return np.insert(dates, 1, dates[1] * np.array(self.opening)) if self.opening else dates

    def counts(self, steps: float = 1.0) -> IntArray:
        """The steps between dates on the coarsest timeline that will do, with `steps` or more in all."""
        return timeline.at_least(self.dates(self.problem), math.ceil(max(self.fewest_steps, steps)))


def _opening(plan: Plan) -> tuple[float, ...]:
    """Short first steps, down to the time in which the spot reaches a barrier beside it.

    Most paths are decided within that time, and on longer steps the bias shrinks only as the step's square root.
    """
    problem, first = plan.problem, float(plan.dates(plan.problem)[1])
    spots = [problem.market.spot] if isinstance(problem, Problem) else problem.spots.tolist()
    corridors = plan.traits.corridors if isinstance(problem, Problem) else problem.contract.corridors
    levels = [(side.after(0.0), spot) for corridor, spot in zip(corridors, spots, strict=False) for side in corridor]
    gap = min((abs(math.log(level / spot)) for level, spot in levels if 0 < level < math.inf), default=math.inf)
    expiry, step = problem.contract.expiry, first / int(plan.counts()[0])
    soonest = max(expiry * (gap / max(deviation_of(problem), 1e-100)) ** 2 / 2, 1e3 * SAME_TIME)
    return tuple(step / first / 4**power for power in range(_MOST_OPENING, 0, -1) if step / 4**power > soonest)


def plan_for(problem: AnyProblem, method: MonteCarloMethod) -> Plan:
    sequence, corrected = method.sequence or "sobol", method.barrier_correction is not False
    bridge = sequence in ("sobol", "faure") if method.brownian_bridge is None else method.brownian_bridge
    source = Source(sequence, 1 if method.seed is None else method.seed, bool(method.antithetic), bridge)
    traits = traits_of(problem.contract)
    needs = model_needs(problem)._replace(reach=traits.reach * corrected)
    bias = _bias(problem, traits, needs, corrected)
    plan = Plan(problem, traits, needs, source, corrected, bias, _fewest_steps(problem, traits, bias))
    return plan._replace(opening=_opening(plan)) if bias and traits.is_watched_throughout and not method.steps else plan
