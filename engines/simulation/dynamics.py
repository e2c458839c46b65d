"""How each model moves a block of paths from one node to the next.

A state is arrays by name, with paths along the last axis. A model keeps `logs[asset]`, the logarithm of the part of
the stock that diffuses, and whatever else it needs; the contract adds its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, ndtr, ndtri

from engines.numerics.jit import Array
from engines.simulation import schemes
from engines.simulation.schemes import ABSORBED, exponentials
from engines.simulation.shocks import Needs, Shocks
from engines.simulation.timeline import Timeline
from engines.terms.local_variance import fill_local_variance, packed
from engines.terms.models import BlackScholes, Cev, Heston, Merton
from engines.terms.multi_asset import MultiProblem
from engines.terms.problem import AnyProblem, Problem

State = dict[str, Array]


class Passage(NamedTuple):
    """The continuous part of a step, by asset and path: the logs at its ends and the variance that lies between."""

    start: Array
    end: Array
    span: Array
    """May have one column for all paths."""
    lean: Array | None = None
    """For one asset whose volatility moves with it: the slope of `span` by the log price, for each path."""

    def span_towards(self, levels: Array) -> Array:
        """The variance that decides whether each path touches its level, which lies off the line between the ends."""
        assert self.lean is not None
        return schemes.leaning_spans(self.start[0], self.end[0], self.span[0], self.lean, levels)


def asset_variances(problem: AnyProblem, times: Array) -> Array:
    """The total variance of each asset's diffusion up to each of `times`: exact if lognormal, else typical."""
    if isinstance(problem, MultiProblem):
        return np.column_stack([curve.integrals(times) for curve in problem.variances])
    if isinstance(problem.model, BlackScholes | Merton):
        return problem.model.variance.integrals(times)[:, None]
    typical: Array = (
        times[:, None] / times[-1] * problem.model.typical_variance(problem.market.diffusing_spot, times[-1])
    )
    return typical


class Dynamics:
    """What all models share: the market on the timeline, and dividends."""

    def __init__(self, problem: AnyProblem, timeline: Timeline) -> None:
        times = timeline.times
        self.times, self.lengths = times, np.diff(times)
        self.offsets = np.zeros(times.size)
        """The stock less its diffusing part, at each node."""
        self.kept, self.amounts = np.ones(times.size - 1), np.zeros(times.size - 1)
        if isinstance(problem, MultiProblem):
            rate, yields, self.spots = problem.rate, problem.dividend_yields, problem.spots
            self.correlation = problem.correlation
        else:
            market = problem.market
            rate, yields, self.spots = market.rate, (market.dividend_yield,), np.array([market.diffusing_spot])
            if market.dividends:
                cum = np.flatnonzero(timeline.draws < 0)
                self.offsets = market.offsets(times)
                self.offsets[cum] = market.offsets(times[cum], before=True)
                self.kept[cum] = 1 - market.dividends.fractions
                self.amounts[cum] = market.dividends.amounts * market.has_cash_drops
        interest = rate.integrals(times)
        self.discounts = np.exp(-interest)
        self.carries = np.diff(np.column_stack([interest - curve.integrals(times) for curve in yields]), axis=0)
        self.variances = np.maximum(np.diff(asset_variances(problem, times), axis=0), 0.0)
        growths = np.cumprod(np.exp(self.carries) * self.kept[:, None], axis=0)
        self.forwards = self.spots * np.vstack([np.ones_like(self.spots), growths])
        """The mean of the diffusing part by node and asset, cash drops aside."""

    def start(self, paths: int) -> State:
        return {"logs": np.log(self.spots)[:, None].repeat(paths, axis=1)}

    def stocks(self, node: int, logs: Array) -> Array:
        diffusing = exponentials(logs)
        return diffusing + self.offsets[node] if self.offsets[node] else diffusing

    def excess(self, node: int, logs: Array) -> Array:
        """The sum of the assets' returns over their forwards: a martingale, unless there are cash drops."""
        excess: Array = (1 / self.forwards[node]) @ exponentials(logs) - self.spots.size
        return excess

    def go_ex(self, step: int, state: State) -> None:
        state["logs"] = safe_log(exponentials(state["logs"]) * self.kept[step] - self.amounts[step])

    def move(self, step: int, state: State, shock: Shocks) -> Passage:
        """Take a step that has length. Arrays of the state are replaced, never written to."""
        raise NotImplementedError


def safe_log(values: Array) -> Array:
    return np.where(values > 0, np.log(np.maximum(values, 1e-300)), ABSORBED)


class Lognormal(Dynamics):
    """Black–Scholes on any number of assets, and Merton: exact at the nodes. Jumps land at the end of their step."""

    def __init__(self, problem: AnyProblem, timeline: Timeline) -> None:
        super().__init__(problem, timeline)
        self.deviations, self.drifts = np.sqrt(self.variances), self.carries - self.variances / 2
        if isinstance(problem, Problem) and isinstance(problem.model, Merton):
            self.drifts -= problem.model.jump_intensity * problem.model.mean_jump * self.lengths[:, None]

    def move(self, step: int, state: State, shock: Shocks) -> Passage:
        start = state["logs"]
        end = schemes.lognormal_step(start, self.drifts[step], self.deviations[step], shock["normals"])
        state["logs"] = end + shock["jumps"] if "jumps" in shock else end
        return Passage(start, end, self.variances[step][:, None])


def _absorbing(order: float, spans: Array, normals: Array) -> tuple[Array, Array | None]:
    """The lowest normals stand for absorption, at CEV's exact chance over a step; `order` is 1/(2 − 2β).

    The others are spread to be normal again, and the second array is what their logs gain to keep the forward.
    """
    near = np.flatnonzero(spans > 2 * order**2 / (order + 6 * math.sqrt(order) + 12))
    if not near.size:
        return normals, None
    kept, above = gammainc(order, 2 * order**2 / spans[near]), ndtr(-normals[near])
    normals, lifts, lives = normals.copy(), np.zeros(normals.size), above < kept
    kept = np.where(lives, kept, 1.0)
    normals[near], lifts[near] = -ndtri(above / kept).clip(-8.0, 8.0), np.where(lives, -np.log(kept), ABSORBED)
    return normals, lifts


class Local(Dynamics):
    """CEV, a volatility table or the lognormal mixture."""

    def __init__(self, problem: Problem[Any], timeline: Timeline) -> None:
        super().__init__(problem, timeline)
        model: Any = problem.model
        self._model = packed(model, problem.market)
        self._floor = math.log(self.spots[0]) - (16 if isinstance(model, Cev) else 600)
        # The scheme lets a path linger just above 0, which only a geometric average can tell from 0 itself.
        tells_zero = isinstance(model, Cev) and model.beta < 1 and getattr(problem.contract, "geometric", False)
        self._order = 0.5 / (1 - model.beta) if tells_zero else 0.0

    def move(self, step: int, state: State, shock: Shocks) -> Passage:
        start, dt = state["logs"], self.lengths[step]
        stocks, middle = exponentials(start[0]), self.times[step] + dt / 2
        variances, out = np.empty_like(stocks), np.empty((3, stocks.size))
        beside, flanks = np.empty((2, 2 * stocks.size))
        fill_local_variance(self._model, middle, stocks, variances)
        schemes.flanking_stocks(stocks, variances, dt, beside)
        fill_local_variance(self._model, middle, beside, flanks)
        carry = self.carries[step, 0]
        normals, lifts = shock["normals"][0], None
        if self._order:
            normals, lifts = _absorbing(self._order, variances * dt * (start[0] > self._floor), normals)
        schemes.local_step(start[0], variances, flanks, dt, carry, self._floor, normals, out)
        if lifts is not None:
            out[0] = np.maximum(out[0] + lifts, ABSORBED)
        state["logs"] = out[:1]
        return Passage(start, out[:1], out[1:2], out[2])


class SquareRoot(Dynamics):
    """Heston."""

    def __init__(self, problem: Problem[Any], timeline: Timeline) -> None:
        super().__init__(problem, timeline)
        assert isinstance(problem.model, Heston)
        self._first, self._terms = problem.model.v0, np.array(problem.model[1:], float)
        self._leverage = problem.model.rho * problem.model.sigma

    def start(self, paths: int) -> State:
        return super().start(paths) | {"variance": np.full(paths, self._first, float)}

    def move(self, step: int, state: State, shock: Shocks) -> Passage:
        start, dt, carry = state["logs"], self.lengths[step], self.carries[step, 0]
        out = np.empty((3, start.size))
        schemes.heston_step(start[0], state["variance"], self._terms, dt, carry, shock["normals"], out)
        state["logs"], state["variance"] = out[:1], out[1]
        return Passage(start, out[:1], out[2:], np.full(start.size, self._leverage * dt))


def is_lognormal(problem: AnyProblem) -> bool:
    """Whether the diffusion's steps are normal in the log price, and so exact."""
    return isinstance(problem, MultiProblem) or isinstance(problem.model, BlackScholes | Merton)


def dynamics_of(problem: AnyProblem, timeline: Timeline) -> Dynamics:
    if isinstance(problem, MultiProblem) or is_lognormal(problem):
        return Lognormal(problem, timeline)
    return (SquareRoot if isinstance(problem.model, Heston) else Local)(problem, timeline)


def model_needs(problem: AnyProblem) -> Needs:
    """What the model draws. Several assets are driven by their principal components, the largest first."""
    if isinstance(problem, Problem):
        model = problem.model
        jumps = model if isinstance(model, Merton) and model.jump_intensity > 0 else None
        return Needs(2 if isinstance(model, Heston) else 1, jumps=jumps)
    scales = np.sqrt(asset_variances(problem, np.array([problem.contract.expiry]))[0]) * problem.spots
    values, vectors = np.linalg.eigh(problem.correlation)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    return Needs(scales.size, root @ np.linalg.svd(scales[:, None] * root)[2].T)


def deviation_of(problem: AnyProblem) -> float:
    """Roughly the deviation of the log price at expiry; for several assets, the largest."""
    expiry = problem.contract.expiry
    if isinstance(problem, MultiProblem):
        return math.sqrt(max(curve.integral(expiry) for curve in problem.variances))
    return math.sqrt(problem.model.typical_variance(problem.market.diffusing_spot, expiry))
