"""The CRR tree's value of a European vanilla or single barrier, by counting paths (Lyuu 1998).

The chance of each last node comes from a recurrence that starts at the likeliest one, so nothing overflows, and the
reflection principle gives the share of its paths that touch the barrier. The work is at most linear in the steps.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from engines.engine import Estimate, Goal, Sample
from engines.lattice.branching import matching_forward
from engines.lattice.driver import estimate, tree_engine
from engines.lattice.joins import averaged
from engines.lattice.layout import check_branching
from engines.lattice.node_greeks import parabola
from engines.lattice.period import DEVIATIONS, SPARE_NODES
from engines.lattice.plan import Plan
from engines.lattice.preferred import barrier_distance, steps_for
from engines.lattice.rolls import ON_NODE
from engines.lattice.spans import drift_steps
from engines.lattice.sweep import paid_at_nodes
from engines.numerics.jit import Array, kernel
from engines.terms.options import Option
from engines.terms.problem import Problem

_FIRST_STEPS = 256


@kernel
def _chances(steps: int, away: float, first: int, last: int) -> Array:
    """The binomial probabilities of `first` to `last` moves away from the barrier, which hold all the mass."""
    chances = np.zeros(last - first + 1)
    mode = min(max(int((steps + 1) * away), first), last)
    chances[mode - first] = 1.0
    for j in range(mode, last):
        chances[j + 1 - first] = chances[j - first] * (steps - j) / (j + 1) * away / (1 - away)
    for j in range(mode, first, -1):
        chances[j - 1 - first] = chances[j - first] * j / (steps - j + 1) * (1 - away) / away
    chances /= chances.sum()
    return chances


@kernel
def _touching(steps: int, layers: int, first: int, last: int) -> Array:
    """Of the paths with j moves away, the share that touch a barrier `layers` off: C(n, j + layers) / C(n, j)."""
    shares = np.ones(last - first + 1)
    start, share = max(first, (steps - layers) // 2 + 1), 1.0
    for i in range(1, layers + 1):
        share *= max(steps - start - i + 1, 0) / (start + i)
        if share < 1e-200:
            share = 0.0
            break
    for j in range(start, last + 1):
        shares[j - first] = share
        share *= max(steps - j - layers, 0) / (j + layers + 1) * (j + 1) / max(steps - j, 1)
    return shares


@kernel
def _first_touch(steps: int, layers: int, away: float, discount: float) -> float:
    """The value of 1 paid on first touching: by the ballot theorem, layers/k of the paths that are there at step k."""
    scale, term, total = layers * math.log(max((1 - away) * discount, 1e-300)), 1.0, 0.0
    for k in range(layers, steps + 1, 2):
        total += term
        back = (k - layers) // 2 + 1
        term *= k * (k + 1.0) / (back * (back + layers + 0.0)) * away * (1 - away) * discount * discount
        if term > 1e100:
            scale, term, total = scale + math.log(1e100), term / 1e100, total / 1e100
    return math.exp(scale + math.log(total)) if total else 0.0


class _Count:
    """One tree. Positions are counted in moves away from the barrier, or upwards if there is none."""

    def __init__(self, problem: Problem[Option], plan: Plan, steps: int) -> None:
        self.problem, self.smooth, self.steps = problem, plan.smooth, steps
        contract, market = problem.contract, problem.market
        self.deviation = math.sqrt(problem.model.typical_variance(market.spot, contract.expiry))
        move, carry = self.deviation / math.sqrt(steps), market.carry(contract.expiry) / steps
        branching = matching_forward(move, carry)
        check_branching(plan, branching, steps, move**2, carry)
        self.discount = market.discount(contract.expiry / steps)
        self.move, self.away, self.distance = move, branching.up, math.inf
        if contract.barrier:
            lower, upper = contract.barrier.corridor
            self.distance = abs(math.log((lower if lower.exists else upper).values[0] / market.spot)) / move
            if upper.exists:
                self.move, self.away = -move, branching.down
        self.away = min(max(self.away, 1e-300), 1 - 1e-16)

    def stock(self, position: int) -> float:
        return self.problem.market.spot * math.exp(position * self.move)

    def value(self, layer: int, position: int) -> float:
        """At the node of `layer` that is `position` moves from the spot."""
        steps, contract = self.steps - layer, self.problem.contract
        reach = (DEVIATIONS + self.deviation) * math.sqrt(steps) / 2 + SPARE_NODES
        first, last = max(int(steps * self.away - reach), 0), min(int(steps * self.away + reach), steps)
        logs = (2.0 * np.arange(first, last + 1) - steps + position) * self.move
        spot, payoff = self.problem.market.spot, contract.payoff
        if self.smooth:
            kinks = [math.log(payoff.strike / spot)] if payoff.strike else []
            paid = averaged(lambda at: payoff.at_each(spot * np.exp(at))[None], logs, kinks)[0]
        else:
            paid = paid_at_nodes(payoff, spot * np.exp(logs))
        chances = _chances(steps, self.away, first, last) * self.discount**steps
        barrier = contract.barrier
        if not barrier:
            return float(chances @ paid)

        def behind(layers: int) -> float:
            layers = min(max(layers + position, 0), steps + 1)
            touched = chances * _touching(steps, layers, first, last)
            if barrier.knock_in:
                return float(touched @ paid + barrier.rebate * (chances - touched).sum())
            at_hit = barrier.rebate and barrier.rebate_at_hit
            rebate = _first_touch(steps, layers, self.away, self.discount) if at_hit else touched.sum()
            return float((chances - touched) @ paid + barrier.rebate * rebate)

        layers = max(math.ceil(self.distance - ON_NODE), 1)
        value = behind(layers)
        return value + (layers - self.distance) * (behind(layers - 1) - value) if self.smooth else value


def _run(problem: Problem[Option], plan: Plan, is_free: bool) -> Sample:
    """If the steps are ours to choose, the nearest preferred count below the plan's is taken."""
    steps = plan.total
    if is_free and problem.contract.barrier:
        distance = barrier_distance(problem)
        preferred = steps_for(distance, math.floor(distance * math.sqrt(steps)), True)
        steps = preferred if preferred > 0.9 * steps else steps
    tree = _Count(problem, plan, steps)
    price, greeks = tree.value(0, 0), {}
    if plan.greeks and steps > 2:
        delta = (tree.value(1, 1) - tree.value(1, -1)) / (tree.stock(1) - tree.stock(-1))
        values = [tree.value(2, position) for position in (-2, 0, 2)]
        gamma = parabola([tree.stock(position) for position in (-2, 0, 2)], values, tree.stock(0))[2]
        greeks = {"delta": delta, "gamma": gamma, "theta": (values[1] - price) * steps / (2 * problem.contract.expiry)}
    return Sample(price, greeks, settings={"steps": steps})


def _refuses(problem: Problem[Option], method: Any) -> str | None:
    barrier = problem.contract.barrier
    if problem.contract.exercise != "european":
        return "counts paths, so it takes no early exercise"
    if not problem.is_flat():
        return "needs Black–Scholes with constant rates and volatility, and no discrete dividend"
    if barrier:
        levels = [level for level in barrier.corridor if level.exists]
        if barrier.parisian or barrier.monitoring is not None or len(levels) > 1 or not levels[0].is_constant:
            return "takes one constant barrier, watched continuously and not Parisian"
    return None


def _solve(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    expiry = problem.contract.expiry
    variance = problem.model.typical_variance(problem.market.spot, expiry)
    plan = Plan("crr", max(_FIRST_STEPS, drift_steps(problem.market.carry(expiry), variance, 1.0)))
    return estimate(
        problem,
        method,
        goal,
        partial(_run, is_free=method.steps is None),
        plan,
        growth=2.0,
        most_steps=goal.limits.counted_steps,
    )


ENGINES = (
    tree_engine(
        "path_counting",
        "combinatorial",
        (Option,),
        _refuses,
        _solve,
        options=frozenset({"steps", "extrapolate"}),
        knock_in=True,
    ),
)
