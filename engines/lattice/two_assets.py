"""Options on two assets: the four-branch binomial tree (Boyle, Evnine and Gibbs 1989) and the five-point trinomial one
(Kamrad and Ritchken 1991), which adds a branch on which neither asset moves.
"""

import math
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from engines.engine import Estimate, Goal, Sample
from engines.errors import Refusal
from engines.lattice.driver import STRETCHED_OPTIONS, estimate, tree_engine
from engines.lattice.node_greeks import parabola
from engines.lattice.period import normal_reach
from engines.lattice.plan import DEFAULT_STRETCH, Plan
from engines.lattice.rolls import ON_NODE
from engines.lattice.spans import steps_on_dates
from engines.numerics.jit import Array, kernel
from engines.terms.multi_asset import MultiProblem, Rainbow

_FIRST_STEPS = 24
_TREES = {"binomial": "crr", "trinomial": "kamrad_ritchken"}
_SAMPLES = ((0.5 + np.arange(6)) / 6 - 0.5, (0.5 + np.arange(5)) / 5 - 0.5)
"""Where a cell is sampled; unequal counts keep a diagonal kink from passing through many samples at once."""


@kernel
def _step(later: Array, earlier: Array, weights: Array, fall: int, rise: int) -> None:
    """One step back; a move down is by `fall` nodes, and one up by `rise`. The band's rim keeps its values."""
    down_down, down_up, up_down, up_up, stay = weights[0], weights[1], weights[2], weights[3], weights[4]
    rows, columns = later.shape
    for i in range(rows):
        new, below, above = earlier[i], later[max(i - fall, 0)], later[min(i + rise, rows - 1)]
        new[0], new[columns - 1] = later[i, 0], later[i, columns - 1]
        inner, here = new[1 : columns - 1], later[i, 1:]
        first, second, third, fourth = below[1 - fall :], below[1 + rise :], above[1 - fall :], above[1 + rise :]
        for j in range(inner.size):
            inner[j] = (
                down_down * first[j] + down_up * second[j] + up_down * third[j] + up_up * fourth[j] + stay * here[j]
            )


class _Tree:
    """A band of nodes, the first asset down the rows. A binomial tree's odd layers lie midway between its even ones."""

    def __init__(self, problem: MultiProblem, plan: Plan, is_binomial: bool) -> None:
        self.problem, self.plan, self.is_binomial = problem, plan, is_binomial
        steps, expiry = plan.total, problem.contract.expiry
        self.stretch = 1.0 if is_binomial else plan.stretch
        self.times = np.linspace(0.0, expiry, steps + 1)
        variances = np.array([curve.integral(expiry) for curve in problem.variances])
        self.moves = self.stretch * np.sqrt(variances / steps)
        self.spacings = self.moves * (2 if is_binomial else 1)
        rates = np.diff(problem.rate.integrals(self.times))
        carries = np.array([rates - np.diff(curve.integrals(self.times)) for curve in problem.dividend_yields])
        self.weights = self._probabilities((carries.T - variances / (2 * steps)) / self.moves) * np.exp(-rates)[:, None]
        reach = [normal_reach(variance)[0] for variance in variances] + np.abs(carries).sum(axis=1)
        self.centres = np.minimum(np.ceil(reach / self.spacings), steps // (1 + is_binomial)).astype(int) + 4
        plan.budget.check_memory(12 * float(np.prod(2.0 * self.centres + 1)))

    def _probabilities(self, tilts: Array) -> Array:
        """For each step: (down, down), (down, up), (up, down), (up, up), and no move."""
        moving, correlation = self.stretch**-2, float(self.problem.correlation[0, 1])
        corners = [
            (moving * (1 + first * second * correlation) + tilts @ (first, second)) / 4
            for first, second in product((-1, 1), repeat=2)
        ]
        chances = np.column_stack([*corners, np.full(len(tilts), 1 - moving)])
        if chances.min() < 0:
            needed = _steps_needed(self.problem, self.stretch)
            cure = f"use about {needed:,.0f} steps or more" if needed < 1e5 else "at this correlation use `auto`"
            self.plan.budget.check_probabilities(float(chances.min()), cure)
        return chances

    def prices(self, asset: int, layer: int, moved: float = 0.0) -> Array:
        places = np.arange(-self.centres[asset], self.centres[asset] + 1) + moved + self.is_binomial * (layer % 2) / 2
        prices: Array = self.problem.spots[asset] * np.exp(places * self.spacings[asset])
        return prices

    def payoffs(self, layer: int, first: float = 0.0, second: float = 0.0) -> Array:
        pairs = np.stack(np.broadcast_arrays(self.prices(0, layer, first)[:, None], self.prices(1, layer, second)))
        return np.ascontiguousarray(self.problem.contract.pays(np.moveaxis(pairs, 0, -1)))

    def at_expiry(self) -> Array:
        """A smooth tree takes each cell's mean, less the variance that averaging adds."""
        if not self.plan.smooth:
            return self.payoffs(self.plan.total)
        # The five-point tree reaches only every other node, so its cells are twice as wide.
        wide = 1 if self.is_binomial else 2
        cells = list(product(*_SAMPLES))
        means = reduce(np.add, (self.payoffs(self.plan.total, wide * a, wide * b) for a, b in cells)) / len(cells)
        values: Array = means.copy()
        for view, source in ((values, means), (values.T, means.T)):
            view[wide:-wide] -= (source[2 * wide :] - 2 * source[wide:-wide] + source[: -2 * wide]) / 24
        return values

    def knock(self, values: Array, layer: int, time: float) -> None:
        """Knock out the nodes at or past a barrier; a smooth tree feels it between two nodes."""
        contract = self.problem.contract
        for asset, corridor in enumerate(contract.corridors):
            lines = values.T if asset else values
            for level, way in zip((corridor.lower.at(time), corridor.upper.at(time)), (1, -1), strict=True):
                if 0 < level < math.inf:
                    gaps = way * np.log(self.prices(asset, layer)[::way] / level) / self.spacings[asset]
                    self._knock_side(lines[::way], gaps, contract.monitoring is None)

    def _knock_side(self, lines: Array, gaps: Array, is_continuous: bool) -> None:
        if self.plan.smooth and not is_continuous:
            lines *= (gaps + 0.5).clip(0.0, 1.0)[:, None]
            return
        first = int(gaps.searchsorted(ON_NODE))
        lines[:first] = 0.0
        if self.plan.smooth and 0 < first < gaps.size - 2 and gaps[first] < (0.5 if self.is_binomial else 1.0):
            lines[first] = gaps[first] * (2 * lines[first + 1] / gaps[first + 1] - lines[first + 2] / gaps[first + 2])

    def due(self, dates: Array) -> dict[int, float]:
        """The layer nearest to each date, today's aside."""
        layers = np.rint(dates * self.plan.total / self.times[-1]).clip(1).astype(int)
        return dict(zip(layers.tolist(), dates.tolist(), strict=True))

    def roll(self) -> Array:
        contract, steps = self.problem.contract, self.plan.total
        is_american, exercises = contract.exercise == "american", self.due(contract.exercise_times)
        watches = dict(enumerate(self.times.tolist())) if contract.monitoring is None else self.due(contract.monitoring)
        paid = [self.payoffs(0), self.payoffs(1)] if is_american or exercises else []
        values = self.at_expiry()
        spare = np.empty_like(values)
        for later, earlier in self.plan.budget.chunks(steps + 1, 0, 4 * values.size):
            for layer in range(later - 1, earlier - 1, -1):
                if layer < steps:
                    odd = layer % 2
                    _step(values, spare, self.weights[layer], *((1 - odd, odd) if self.is_binomial else (1, 1)))
                    values, spare = spare, values
                    if is_american or layer in exercises:
                        np.maximum(values, paid[odd], out=values)
                if contract.corridors and layer in watches:
                    self.knock(values, layer, watches[layer])
        return values

    def greeks(self, values: Array) -> dict[str, Array]:
        """Delta and gamma from a tree widened to nine nodes today."""
        wide = 1 if self.is_binomial else 2
        first, second = (slice(centre - wide, centre + wide + 1, wide) for centre in self.centres)
        block, (rows, columns) = values[first, second], (self.prices(0, 0)[first], self.prices(1, 0)[second])
        along = np.array([parabola(columns.tolist(), row, columns[1]) for row in block.tolist()])
        found = np.array([parabola(rows.tolist(), column, rows[1]) for column in along.T.tolist()])
        gamma = [[found[0, 2], found[1, 1]], [found[1, 1], found[2, 0]]]
        return {"delta": np.array([found[0, 1], found[1, 0]]), "gamma": np.array(gamma)}


def _run(is_binomial: bool, problem: MultiProblem, plan: Plan) -> Sample:
    tree = _Tree(problem, plan, is_binomial)
    values, contract = tree.roll(), problem.contract
    has_room = not contract.corridors or contract.monitoring is not None
    settings = {"tree": plan.tree, "steps": plan.total, **({} if is_binomial else {"stretch": plan.stretch})}
    greeks = tree.greeks(values) if plan.greeks and has_room else {}
    return Sample(float(values[tuple(tree.centres)]), greeks, settings=settings)


def _steps_needed(problem: MultiProblem, stretch: float) -> float:
    """The fewest steps with which no probability is negative (Madan, Milne and Shefrin 1989)."""
    expiry, correlation, needed = problem.contract.expiry, float(problem.correlation[0, 1]), 1.0
    for time in (0.0, *(date for date in problem.dates() if date < expiry)):
        first, second = (
            (problem.rate.at(time) - paid.at(time) - variance.at(0.0) / 2) / math.sqrt(variance.at(0.0))
            for paid, variance in zip(problem.dividend_yields, problem.variances, strict=True)
        )
        for pull, room in ((first + second, 1 + correlation), (first - second, 1 - correlation)):
            needed = max(needed, expiry * (stretch * pull / max(room, 1e-12)) ** 2 + 1)
    return needed


def _refuses(problem: MultiProblem, method: Any) -> str | None:
    if problem.spots.size != 2:
        return "takes two assets at most"
    if not all(curve.is_flat(problem.contract.expiry) and curve.forwards[0] > 0 for curve in problem.variances):
        return "needs constant volatilities above 0 for two assets"
    own = _TREES[method.type]
    return None if method.tree in (None, own) else f"has only the tree {own} for two assets"


def _solve(problem: MultiProblem, method: Any, goal: Goal) -> Estimate:
    is_binomial, contract = method.type == "binomial", problem.contract
    stretch = 1.0 if is_binomial else method.stretch or DEFAULT_STRETCH
    least = max(_FIRST_STEPS, math.ceil(1.1 * _steps_needed(problem, stretch)))
    if method.steps is None and least > 2000:
        raise Refusal(
            "/method", "has a negative probability with any practical number of steps at this correlation; use `auto`"
        )
    plan = Plan(_TREES[method.type], steps_on_dates(contract.dates(), contract.expiry, least), stretch=stretch)
    return estimate(problem, method, goal, partial(_run, is_binomial), plan, growth=4.0)


ENGINES = (
    tree_engine("two_asset_binomial", "binomial", (Rainbow,), _refuses, _solve),
    tree_engine("two_asset_trinomial", "trinomial", (Rainbow,), _refuses, _solve, options=STRETCHED_OPTIONS),
)
