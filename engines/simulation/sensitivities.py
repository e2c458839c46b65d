"""Greeks from bumped copies of a problem that are all run on the same random numbers.

- Pathwise: the bump is so small that each path's difference is its payoff's derivative.
- Likelihood ratio: the paths stay where they are, and the bump changes only their density.
- Bump: the bump is wide enough to see a payoff's jumps, and its own bias is extrapolated away.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.bumps import Axes, Input, Move, Stencil, moved
from engines.engine import Bounded
from engines.greeks import INPUTS, shape_of
from engines.numerics.jit import Array
from engines.simulation.directions import Directions
from engines.simulation.dynamics import deviation_of, is_lognormal
from engines.simulation.plan import Plan
from engines.simulation.pricer import Outcome, Task
from engines.simulation.scenarios import Scenario, axes_for
from engines.simulation.shocks import Shocks
from engines.simulation.tally import Tally, power_below, read, read_levels, summed
from engines.simulation.unseen import unseen
from engines.simulation.walk import Late, check_time, coupled
from engines.terms.models import Heston
from engines.terms.multi_asset import MultiProblem
from engines.terms.paths import Asian
from engines.terms.problem import Problem

_TINY = 1e-6
"""A pathwise bump, as a fraction of the input's scale."""
_WIDTHS = {"likelihood_ratio": 1e-10, "smooth": 1e-5, "rough": 1.0}
"""The jitter that `Axes.stencil` is told of, which sets how wide it bumps."""
_BETWEEN = 1.5
_WORK = 2**26
"""The steps of one asset on one path that a request's Greeks may take, unless `paths` is fixed."""
_FEW_RUNS = 2**14
"""Beyond this many such steps for each path, a Greek on several assets is bumped along random directions."""

_Terms = list[tuple[Move, float]]


def is_differentiable(plan: Plan) -> bool:
    """Whether a path's payoff moves continuously with the inputs."""
    problem, traits = plan.problem, plan.traits
    drops = isinstance(problem, Problem) and (problem.market.dividends is not None or plan.needs.jumps is not None)
    return traits.is_continuous and not (traits.corridors and (drops or not plan.corrected))


def estimator_for(plan: Plan, asked: str) -> str:
    """`auto` is pathwise where that is valid, and the steps are exact and so have no branches."""
    if asked != "auto":
        return asked
    return "pathwise" if is_differentiable(plan) and is_lognormal(plan.problem) else "bump"


class _Entry(NamedTuple):
    """One number of one Greek."""

    name: str
    place: tuple[int, ...]
    inputs: tuple[Input, ...]
    stencil: Stencil
    between: _Terms
    """For a wide bump, the stencil at a third width; else empty."""

    @property
    def widths(self) -> list[_Terms]:
        return [terms for terms in (*self.stencil[:2], self.between) if terms]


def _stencils(plan: Plan, axes: Axes, inputs: tuple[Input, ...], estimator: str) -> tuple[Stencil, _Terms]:
    if estimator == "likelihood_ratio":
        return axes.stencil(inputs, _WIDTHS[estimator]), []
    # The QE step switches law as the variance moves, which no derivative along a path can see.
    switches = isinstance(getattr(plan.problem, "model", None), Heston) and inputs[0][0] in ("volatility", "time")
    if estimator == "pathwise" and len(inputs) == 1 and not switches:
        scale, down, up = axes[inputs[0]]
        step = min(_TINY * scale, max(down, up) / 2) * (1 if up >= down else -1)
        terms: _Terms = [((), -1 / step), (((inputs[0], step),), 1 / step)]
        return Stencil(terms, terms, 1), []
    if is_differentiable(plan) and not switches:
        return axes.stencil(inputs, _WIDTHS["smooth"]), []
    wide = axes.stencil(inputs, _WIDTHS["rough"])
    return wide, [
        (tuple((moving, _BETWEEN * amount) for moving, amount in move), weight / _BETWEEN ** len(inputs))
        for move, weight in wide.terms
    ]


class Sensitivities:
    """The Greeks of one outcome."""

    def __init__(self, task: Task, outcome: Outcome, estimator: str, names: Sequence[str]) -> None:
        plan, problem = task.plan, task.plan.problem
        self._task, self._outcome, self._is_reweighted = task, outcome, estimator == "likelihood_ratio"
        self._axes = axes_for(problem)
        self._entries, self._scattered = list[_Entry](), list[str]()
        cost = sum(walker.steps for walker in outcome.walkers) * plan.needs.factors
        for name in names:
            shape = shape_of(problem, name)
            is_large = bool(shape) and shape[0] > 5 and 4 * math.prod(shape) * cost > _FEW_RUNS
            if is_large and isinstance(problem, MultiProblem):
                self._scattered.append(name)
                continue
            for index in np.ndindex(shape):
                inputs = tuple(sorted(zip(INPUTS[name], index or (0, 0), strict=False)))
                self._entries.append(_Entry(name, index, inputs, *_stencils(plan, self._axes, inputs, estimator)))
        moves = (move for entry in self._entries for terms in entry.widths for move, _ in terms)
        self._columns = {move: column for column, move in enumerate(dict.fromkeys([(), *moves]))}
        self._scenarios: dict[Move, Scenario] = {}
        self._cost = cost

    def _scenario(self, move: Move) -> Scenario:
        if move not in self._scenarios:
            plan, outcome = self._task.plan, self._outcome
            problem = moved(plan.problem, move)
            self._scenarios[move] = Scenario(plan, problem, outcome.walkers, outcome.counts, self._is_reweighted)
        return self._scenarios[move]

    def _measure(self, shocks: Shocks, weights: Array) -> Array:
        levels, sums = coupled(self._task.plan, shocks, len(self._outcome.walkers)), []
        for move in self._columns:
            check_time(self._task.last_call)
            sums.append(summed(self._scenario(move).values(levels), weights))
        return np.stack(sums, axis=-1)

    def _tally(self, measure: "Directions | None", runs: int, deadline: float) -> Tally:
        task, outcome = self._task, self._outcome
        lengths = outcome.walkers[0].timeline.lengths
        tally = Tally(task.plan, lengths, measure or self._measure, task.goal.limits, task.paths, runs)
        affordable = power_below(max(_WORK // (runs * (self._cost + 4)), 4096))
        tally.grow(outcome.paths if task.paths else min(max(outcome.paths, 2**16), affordable), deadline)
        return tally

    def _scale(self, moving: Input) -> float:
        """The move over which the value changes appreciably. An average's first fixing limits only the bump."""
        contract = self._task.plan.problem.contract
        return contract.expiry / 4 if moving[0] == "time" and isinstance(contract, Asian) else self._axes[moving].scale

    def _bounded(self, widths: Sequence[Array], order: int, inputs: tuple[Input, ...], paths: int) -> Bounded:
        """From `[replicate, level, ...]` at a bump, at twice that bump, and perhaps between them."""
        task, scales = self._task, [self._scale(moving) for moving in inputs]
        near, far, *between = widths
        gap, limit = read(near[:, 0] - far[:, 0]), near + (near - far) / (2**order - 1)
        found = read_levels(limit, task.plan.bias, task.extrapolate)
        rare = unseen(task.plan, paths, inputs[0][0] not in ("time", "rate")) * math.prod(4 / scale for scale in scales)
        error = np.hypot(found.noise, rare) + found.bias + 0.5 * (np.abs(gap.value) + gap.standard_error)
        for own in between:
            # Two widths can agree by accident. A second extrapolation differs by about what the first one leaves.
            other = own + (own - far) / ((2 / _BETWEEN) ** order - 1)
            error += 2 * np.abs((limit - other)[:, 0].mean(axis=0))
        error += _TINY * (task.plan.problem.size / math.prod(scales) + np.abs(found.value))
        return found.value, error + self._from_rule(inputs) / math.prod(scales)

    def _from_rule(self, inputs: tuple[Input, ...]) -> float:
        """What a rule that is imperfect, and is held fixed as the inputs move, can add to a Greek at unit scale.

        The loss is never negative, and is about quadratic in the distance from the best rule. Moving the spot does not
        move that rule. Moving a rate or a volatility does, at a cost of up to `stake` for one scale.
        """
        plan, loss = self._task.plan, self._outcome.loss
        if not plan.traits.has_decisions:
            return 0.0
        stake = 0.1 * plan.problem.size * min(deviation_of(plan.problem), 1.0)
        shifting = sum(name not in ("spot", "time") for name, _ in inputs)
        if shifting == 2:
            return 2 * stake
        return (3.0 if plan.traits.is_american else 2.0) ** len(inputs) * (loss + shifting * math.sqrt(loss * stake))

    def _exercised_now(self, entry: _Entry, held: Bounded) -> Bounded:
        """An American's Greek is its payoff's if exercising now is best; in doubt, the error covers both."""
        outcome = self._outcome
        now = self._scenario(()).immediate()
        if now is None or now < outcome.details["lower_bound"]:
            return held
        is_still = entry.inputs[0][0] == "time"
        own = 0.0 if is_still else sum(w * (self._scenario(m).immediate() or 0.0) for m, w in entry.stencil.terms)
        return (own if now >= outcome.reading.value else held[0]), abs(own - held[0]) + held[1]

    def _by_stencils(self, deadline: float) -> dict[str, Bounded | None]:
        tally = self._tally(None, len(self._columns), deadline)
        means, found = tally.means(), dict[str, Bounded | None]()
        for entry in self._entries:
            widths = [sum(w * means[..., self._columns[move]] for move, w in terms) for terms in entry.widths]
            own = self._bounded(list(map(np.asarray, widths)), entry.stencil.order, entry.inputs, tally.paths)
            own = self._exercised_now(entry, own) if self._task.plan.traits.is_american else own
            if entry.place:
                shape = shape_of(self._task.plan.problem, entry.name)
                values, errors = found[entry.name] = found.get(entry.name) or (np.empty(shape), np.empty(shape))
                values[entry.place], errors[entry.place] = own
            else:
                found[entry.name] = (float(own[0]), float(own[1]))
        return found

    def _by_directions(self, name: str, deadline: float) -> Bounded:
        task, outcome = self._task, self._outcome
        directions = Directions(task.plan, self._axes, INPUTS[name], outcome.walkers, outcome.counts, task.last_call)
        tally = self._tally(directions, 16, deadline)
        narrowest = [
            min(self._axes.keys() & directions.inputs(kind), key=self._axes.__getitem__) for kind in INPUTS[name]
        ]
        means = tally.means()
        return self._bounded([means[:, 0], means[:, 1]], 2, tuple(narrowest), tally.paths)

    def greeks(self, now: float) -> dict[str, Bounded | None]:
        """Those that there is time for. Each pass over the paths gets an equal share of it."""
        found: dict[str, Bounded | None] = {}
        share = (self._task.last_call - now) * 0.9 / (1 + len(self._scattered))
        try:
            found |= self._by_stencils(now + share) if self._entries else {}
            for number, name in enumerate(self._scattered):
                found[name] = self._by_directions(name, now + (number + 2) * share)
        except Late:
            pass
        return found
