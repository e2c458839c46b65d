"""A bumped problem, run on the random numbers and the exercise rule of the problem that it came from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.bumps import Axes, Input
from engines.numerics.jit import Array, IntArray
from engines.simulation.dynamics import deviation_of
from engines.simulation.plan import Plan
from engines.simulation.shocks import Shocks
from engines.simulation.walk import Walker, ladder
from engines.terms.multi_asset import MultiProblem
from engines.terms.paths import Asian
from engines.terms.problem import AnyProblem


def _narrowing(problem: MultiProblem) -> float:
    """The deviation of the steadiest mix that the payoff turns on, over its assets' own; from 0.1 to 1."""
    contract, covariance = problem.contract, problem.covariance(0.0, problem.contract.expiry)
    variances = np.diag(covariance)
    if contract.payoff.endswith("basket"):
        amounts = contract.weights * (problem.spots if contract.payoff == "basket" else 1.0)
        ratio = amounts @ covariance @ amounts / max((amounts**2 * variances).max(), 1e-300)
    else:
        apart = variances[:, None] + variances - 2 * covariance
        ratio = (apart / (variances[:, None] + 1e-300))[~np.eye(variances.size, dtype=bool)].min()
    return float(np.sqrt(np.clip(4 * ratio, 0.01, 1.0)))


def axes_for(problem: AnyProblem) -> Axes:
    """The scales of the bumps."""
    # One fixing hardly bends an average, so its date does not set the scale.
    axes = Axes(problem, deviation_of(problem) / 2 if isinstance(problem.contract, Asian) else 0.0)
    if isinstance(problem, MultiProblem):
        narrowing = _narrowing(problem)
        for asset in range(problem.spots.size):
            for moving in list[Input]([("spot", asset), ("volatility", asset), ("yield", asset)]):
                axes[moving] = axes[moving]._replace(scale=narrowing * axes[moving].scale)
    return axes


class Scenario:
    """If `is_reweighted`, the paths are kept as they were and weighted by the ratio of their two densities."""

    def __init__(
        self, plan: Plan, problem: AnyProblem, bases: list[Walker], counts: IntArray, is_reweighted: bool = False
    ) -> None:
        self._plan, self._bases, self._is_reweighted = plan, bases, is_reweighted
        self.walkers = ladder(plan, problem, counts, len(bases))
        for walker, base in zip(self.walkers, bases, strict=True):
            walker.follow(base)

    def values(self, levels: Sequence[Shocks]) -> Array:
        """`[level, path]`."""
        return np.array([self._value(*level) for level in zip(self.walkers, self._bases, levels, strict=True)])

    def immediate(self) -> float | None:
        """What exercising at once pays, if that is allowed and could be best."""
        walker = self.walkers[0]
        state = walker.start(1)
        reward = walker.reward(0, state)
        return float(reward[0]) if walker.candidates(state, reward)[0] else None

    def _value(self, walker: Walker, base: Walker, shocks: Shocks) -> Array:
        log_weights: Any = 0.0
        if self._is_reweighted:
            shocks, log_weights = self._replayed(walker, base, shocks)
        if jumps := self._plan.needs.jumps:
            # As time passes the steps shorten. The jumps stay, and are weighted by their changed chances.
            own, other = walker.timeline.lengths, base.timeline.lengths
            log_weights += np.log(own / other) @ shocks["counts"] - jumps.jump_intensity * (own - other).sum()
        values: Array = walker.run(shocks)[0] * np.exp(log_weights)
        return values

    def _replayed(self, walker: Walker, base: Walker, shocks: Shocks) -> tuple[Shocks, Array]:
        """The shocks that lead this walker along the base's paths, and the log of the likelihood ratio."""
        own: Any = walker.dynamics
        other: Any = base.dynamics
        moving, normals = base.timeline.draws >= 0, shocks["normals"]
        lags = (other.drifts - own.drifts)[moving]
        lags[0] += np.log(other.spots / own.spots)
        ratios = other.deviations[moving] / own.deviations[moving]
        replayed = normals * ratios[..., None] + (lags / own.deviations[moving])[..., None]
        change, total = replayed - normals, replayed + normals
        if (root := self._plan.needs.root) is not None:
            total = np.linalg.inv(root @ root.T) @ total
        return shocks | {"normals": replayed}, np.log(ratios).sum() - np.einsum("sap,sap->p", change, total) / 2
