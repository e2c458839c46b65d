"""Single runs of the convertible grid: at a level of refinement, or at the caller's own resolution."""

import math

import numpy as np

from engines.engine import Goal, Sample
from engines.errors import TooSlow
from engines.numerics.jit import Array, IntArray
from engines.numerics.special import EPSILON
from engines.pde.convertible.layout import layout_of
from engines.pde.convertible.obstacles import WORK_ROWS
from engines.pde.convertible.reading import value_today
from engines.pde.convertible.sweep import CRANK_NICOLSON, DAMPED, EXPLICIT, IMPLICIT, LAYERS
from engines.pde.convertible.timeline import CARRY, FRAME, TIME, TOTAL_VARIANCE, Timeline, timeline_of
from engines.terms.convertible import Convertible
from engines.terms.local_variance import fill_local_variance
from engines.terms.models import BlackScholes, LognormalMixture
from engines.terms.problem import Problem

_SCHEMES = {"explicit": EXPLICIT, "implicit": IMPLICIT, "crank_nicolson": CRANK_NICOLSON, "adi": DAMPED}
_NODE_STEPS_A_SECOND = 4e7
"""No core does more, so a resolution that needs longer than the time limit at this pace is refused unrun."""


class Runs:
    """The runs for one request. Bumped problems get the same nodes, as multiples of their own forward."""

    def __init__(self, problem: Problem[Convertible], scheme: str, goal: Goal) -> None:
        self.problem, self.scheme, self.limits = problem, scheme, goal.limits
        triggers = len({call.trigger for call in problem.contract.calls})
        if triggers > 8:
            goal.limits.check_memory(16 * triggers * len(problem.dates()), "/contract/calls")
        self.timeline = timeline_of(problem)
        self.layout = layout_of(problem, self.timeline, goal.tolerance)
        self.samples: dict[int, Sample] = {}
        """The unbumped run at each level."""
        self.has_island = False
        self.gamma_jump = self.cell = 0.0
        """From the unbumped runs: see `value_today`."""
        self._bumped: dict[tuple[object, ...], Timeline] = {}
        """By all that a bump can change; every level uses the same one."""

    def blur(self) -> float:
        """What the last unbumped run may owe to a boundary of exercise within a cell of the spot."""
        return self.gamma_jump * self.cell**2 / 2

    def at_level(self, problem: Problem[Convertible], level: int) -> Sample:
        """Each level halves the cells, and the time steps too, or quarters them for a scheme of first order."""
        if problem is self.problem and level in self.samples:
            return self.samples[level]
        layout, scheme = self.layout, _SCHEMES[self.scheme]
        cells = (layout.cells_below + layout.cells_above) << level
        self.check_memory(cells, layout.rate_cells << level)
        nodes, steps = layout.nodes(level), layout.steps << (level if scheme >= CRANK_NICOLSON else 2 * level)
        if scheme == EXPLICIT:  # Graded steps are up to 1.5 times the even ones.
            steps = np.maximum(steps, np.ceil(1.6 * self.stable_steps(nodes)).astype(np.int64))
            self.check_work(cells * int(steps.sum()), self.limits.time_limit / 30, "/method/scheme")
        rates = layout.rates(layout.rate_cells << level)
        sample = self.run(problem, nodes, rates, steps, DAMPED if scheme == CRANK_NICOLSON else scheme, True)
        if problem is self.problem:
            self.samples[level] = sample
        return sample

    def textbook(self, problem: Problem[Convertible], cells: int, steps: IntArray) -> Sample:
        """Even steps in the log price and in time, with nothing smoothed."""
        rates = self.layout.rates(max(cells // 8, 2))
        return self.run(problem, self.layout.even_nodes(cells), rates, steps, _SCHEMES[self.scheme], False)

    def run(
        self, problem: Problem[Convertible], nodes: Array, rates: Array, steps: IntArray, scheme: int, is_smoothed: bool
    ) -> Sample:
        timeline = self._timeline_of(problem)
        if timeline.dated.shape[1] != steps.size + 1:  # A bump in time has merged the first date with valuation.
            steps = steps[1:]
        found = value_today(*timeline, nodes, rates, steps, scheme, is_smoothed)
        price, delta, gamma, theta, jump, cell, has_island = found
        if problem is self.problem:
            self.gamma_jump, self.cell, self.has_island = jump, cell, self.has_island or has_island
        count = sum(steps.tolist())
        settings = {
            "scheme": self.scheme,
            "time_steps": count,
            "space_steps": nodes.size - 1,
            "solver": "lu",
            "early_exercise": "policy_iteration",
        }
        if rates.size > 1:
            settings["rate_steps"] = rates.size - 1
        # The mixture is rebuilt around a moved spot or date, so one grid does not hold its Greeks.
        is_read = not isinstance(problem.model, LognormalMixture) and not self.layout.is_faint
        greeks = {"delta": delta, "gamma": gamma, "theta": theta} if is_read else {}
        rounding = 8 * EPSILON * abs(price) * (count + nodes.size)
        return Sample(price, greeks, self.layout.truncation + rounding, settings=settings)

    def _timeline_of(self, problem: Problem[Convertible]) -> Timeline:
        if problem is self.problem:
            return self.timeline
        bond, market, model = problem
        if not isinstance(model, BlackScholes):
            return timeline_of(problem)
        key = (bond.expiry, market.spot, market.rate, market.dividend_yield, model.variance)
        if key not in self._bumped:
            self._bumped[key] = timeline_of(problem)
        return self._bumped[key]

    def stable_steps(self, nodes: Array) -> Array:
        """The fewest steps in each interval that leave the explicit scheme no negative weight."""
        dated, inner = self.timeline.dated, nodes[1:-1]
        stiffness = inner**2 / (np.diff(nodes)[:-1] * np.diff(nodes)[1:])
        fewest: Array = np.diff(dated[TOTAL_VARIANCE]) * stiffness.max()
        variances = np.empty_like(inner)
        for i in range(fewest.size if self.timeline.local_model.size else 0):
            for end in (i, i + 1):
                stocks = inner * dated[FRAME, i] * math.exp(dated[CARRY, end])
                fill_local_variance(self.timeline.local_model, dated[TIME, end], stocks, variances)
                fewest[i] = max(fewest[i], (variances * stiffness).max() * (dated[TIME, i + 1] - dated[TIME, i]))
        return np.minimum(fewest, 1e13)

    def check_memory(self, cells: int, rate_cells: int) -> None:
        self.limits.check_memory(8 * cells * (WORK_ROWS + LAYERS * (2 * rate_cells + 1)), "/method/space_steps")

    @staticmethod
    def check_work(node_steps: float, seconds: float, pointer: str) -> None:
        if node_steps > _NODE_STEPS_A_SECOND * max(seconds, 0.1):
            raise TooSlow(
                pointer,
                f"this grid takes {node_steps:.2g} node steps, more than the time allows; "
                "ask for a lower resolution or an implicit scheme, or raise `time_limit`",
            )
