"""The classroom grid: Black–Scholes turned into the heat equation, on even nodes that hold the barrier and the spot.

With x = ln(S/spot) and τ = σ²(T − t)/2, u = e^(ax + bτ)·V obeys u_τ = u_xx (Wilmott, Howison and Dewynne, 1995). A free
end lies three deviations past the mean of x at expiry.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.accuracy import fixed, reference_for, refine
from engines.convergence import SINGLE
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.numerics.jit import Array, kernel
from engines.pde.options import stages, systems
from engines.pde.options.choices import SCHEME_OPTIONS, check_size, is_american, scheme_of
from engines.pde.options.ladder import boundary_details
from engines.pde.options.march import exercise_edge
from engines.pde.options.sweep import UNSETTLED, Scheme
from engines.pde.options.systems import ABOVE, BELOW, NODES, OBSTACLE, ROWS, WHOLE
from engines.pde.options.textbook import extrapolated
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.options import Option
from engines.terms.problem import Problem

_DEVIATIONS = 3.0
_BOUNDARY_POINTS = 48


class _Nodes(NamedTuple):
    """x runs from −`below` to `above` cells of `width`."""

    width: float
    below: int
    above: int


def refuses(problem: Problem[Option], method: FiniteDifferenceMethod) -> str | None:
    barrier = problem.contract.barrier
    if method.mesh_ratio is None:
        return "solves the heat equation only when given `mesh_ratio`"
    if not problem.is_flat() or problem.contract.exercise == "bermudan" or method.early_exercise == "body_fitted":
        return "takes `mesh_ratio` only under flat Black–Scholes, with no dates and no fitted boundary"
    if barrier:
        lower, upper = barrier.corridor
        is_single = lower.is_constant and upper.is_constant and lower.exists != upper.exists
        if not is_single or barrier.parisian or barrier.monitoring is not None:
            return "takes `mesh_ratio` only with one constant barrier, watched continuously"
    return None


def _gap(problem: Problem[Option]) -> float:
    """x at the barrier; 0 if there is none."""
    if not (barrier := problem.contract.barrier):
        return 0.0
    lower, upper = barrier.corridor
    return math.log((lower if lower.exists else upper).values[0] / problem.market.spot)


def _fewest_steps(problem: Problem[Option], ratio: float) -> int:
    """That leave room for a whole cell between the spot and the barrier."""
    gap, variance = _gap(problem), problem.model.typical_variance(problem.market.spot, problem.contract.expiry)
    return math.floor(variance / 2 / ratio / gap**2) + 1 if gap else 1


def _nodes(problem: Problem[Option], ratio: float, steps: int) -> _Nodes:
    market, expiry, gap = problem.market, problem.contract.expiry, _gap(problem)
    variance = problem.model.typical_variance(market.spot, expiry)
    width, mean = math.sqrt(variance / 2 / steps / ratio), market.carry(expiry) - variance / 2
    between = math.floor(abs(gap) / width)
    if gap and not between:
        cure = f"take {_fewest_steps(problem, ratio):,} or more, or raise `mesh_ratio`"
        raise Refusal("/method/time_steps", f"leaves no room for a cell between the spot and the barrier; {cure}")
    width = abs(gap) / between if gap else width
    below, above = (max(math.ceil((_DEVIATIONS * math.sqrt(variance) + side * mean) / width), 1) for side in (-1, 1))
    return _Nodes(width, between if gap < 0 else below, between if gap > 0 else above)


def _sample(problem: Problem[Option], nodes: _Nodes, steps: int, scheme: Scheme) -> Sample:
    (contract, market, model), gap = problem, _gap(problem)
    variance, rate, carry = (
        model.spot_variance(market.spot),
        market.rate.forwards[0],
        market.carry(contract.expiry) / contract.expiry,
    )
    a = carry / variance - 0.5
    b = a * a + 2 * rate / variance
    width = abs(gap) / (nodes.below if gap < 0 else nodes.above) if gap else nodes.width
    x, times = width * np.arange(-nodes.below, nodes.above + 1), np.linspace(0, contract.expiry, steps + 1)
    if abs(a) * (x[-1] - x[0]) + abs(b) * variance * contract.expiry / 2 > 600:
        raise Refusal("/method/mesh_ratio", "overflows at so low a volatility beside the drift; remove it")
    stocks, (shares, money), barrier = market.spot * np.exp(x), contract.payoff.linear_part(), contract.barrier
    payoffs, ends = contract.payoff.at_each(stocks), np.zeros((2, steps + 1))
    for side, node in enumerate((0, -1)):
        if barrier and (gap > 0) == side:
            ends[side] = barrier.rebate * (1.0 if barrier.rebate_at_hit else np.exp(-rate * times))
        elif payoffs[node]:
            ends[side] = (shares * stocks[node] * np.exp(carry * times) + money) * np.exp(-rate * times)
    ratio, at, exercises = variance * times[1] / 2 / width**2, nodes.below, is_american(problem)
    edges = np.empty((min(steps, _BOUNDARY_POINTS) * exercises, 2))
    weights, growths = np.exp(a * x), np.exp(b * variance / 2 * times)
    now, later = (
        _diffuse(
            stocks, payoffs, ends, weights, growths, ratio, scheme[:3], int(contract.payoff.sign), problem.size, edges
        )
        / weights
    )
    if math.isnan(now[at]):
        raise Refusal(*UNSETTLED)
    (down, up), (fall, rise) = np.diff(stocks[at - 1 : at + 2]), np.diff(now[at - 1 : at + 2])
    greeks = {
        "delta": (fall + rise) / (down + up),
        "gamma": 2 * (rise / up - fall / down) / (down + up),
        "theta": (later[at] - now[at]) / times[1],
    }
    edges[:, 0] = contract.expiry * (1 - edges[:, 0])
    details = {"mesh_ratio_used": float(ratio), **(boundary_details(edges[::-1]) if exercises else {})}
    return Sample(float(now[at]), greeks, settings={"time_steps": steps, "space_steps": x.size - 1}, details=details)


@kernel
def _diffuse(
    stocks: Array,
    payoffs: Array,
    ends: Array,
    weights: Array,
    growths: Array,
    ratio: float,
    scheme: tuple[float, int, float],
    direction: int,
    worth: float,
    edges: Array,
) -> Array:
    """`weights` × V after the last step and before it, where u = `weights` × `growths` × V. With `edges`, American."""
    (theta, solver, omega), size, steps, exercises = scheme, stocks.size, growths.size - 1, edges.size > 0
    work, rows = np.empty((ROWS, size)), np.empty((2, size))
    first: Any = np.int64(0)  # Not a literal, for which the solvers would be compiled again.
    slot = first + WHOLE
    for i in range(size):
        work[BELOW, i], work[ABOVE, i], work[NODES, i], rows[0, i] = 1.0, 1.0, stocks[i], payoffs[i] * weights[i]
    systems.fill_bands(work, theta * ratio, 0.0)
    systems.factor(work, slot, first, size - 1, direction)
    row, recorded = rows[0], 0
    for k in range(steps + 1):
        for i in range(size if k == steps else 0):
            rows[1, i] = row[i] / growths[k - 1]
        stages.fill_known(work, rows, first, (1 - theta) * ratio, 0.0)
        for i in range(size if exercises else 0):
            work[OBSTACLE, i] = payoffs[i] * weights[i] * growths[k] if payoffs[i] else -math.inf
        for side in range(2):
            i = side * (size - 1)
            row[i] = (max(ends[side, k], payoffs[i]) if exercises else ends[side, k]) * weights[i] * growths[k]
        if k and not systems.solve_by(solver, work, slot, first, size - 1, direction, exercises, omega, worth, row):
            return rows * math.nan
        if k * edges.shape[0] >= (recorded + 1) * steps:
            edges[recorded, 0], edges[recorded, 1] = k / steps, exercise_edge(work, row, direction)
            recorded += 1
    for i in range(size):
        row[i] /= growths[steps]
    return rows


def solve(problem: Problem[Option], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    (scheme, settings), ratio = scheme_of(problem, method), method.mesh_ratio or 0.5
    first = method.time_steps or max(16, _fewest_steps(problem, ratio)) * (4 if method.extrapolate else 1)

    def on_grid(bumped: Problem[Any], steps: int) -> Sample:
        nodes = _nodes(problem, ratio, steps)
        check_size(steps, nodes.below + nodes.above, 8 * (ROWS + 12), "/method/mesh_ratio", goal)
        goal.limits.check_memory(64 * steps, "/method/time_steps")
        used = problem.model.typical_variance(0.0, problem.contract.expiry) / 2 / steps / nodes.width**2
        if not scheme.theta and used > 0.5 + 1e-12:
            cure = "take 0.5 or less, or the implicit or crank_nicolson scheme"
            raise Refusal("/method/mesh_ratio", f"makes the explicit scheme unstable, with δτ/δx² = {used:.3g}; {cure}")
        return _sample(bumped, nodes, steps, scheme)

    def run(bumped: Problem[Any], level: int = 0) -> Sample:
        steps = first * 4**level
        fine = on_grid(bumped, steps)
        return extrapolated(on_grid(bumped, max(steps // 4, 1)), fine) if method.extrapolate else fine

    if method.time_steps:
        estimate = fixed(problem, run, goal)
    else:  # The strike falls anywhere between nodes and the ends are near, so levels cannot judge each other.
        estimate = refine(problem, run, SINGLE, goal, growth=8.0, reference=reference_for(problem, goal))
    settings |= {"mesh_ratio": ratio, "extrapolate": bool(method.extrapolate)}
    return estimate._replace(settings={**settings, **estimate.settings})


ENGINES = (
    Engine(
        "heat_grid",
        "finite_difference",
        (Option,),
        refuses,
        solve,
        rank=42,
        options=SCHEME_OPTIONS | {"mesh_ratio"},
        auto=False,
        reach=1e-5,
        variants=({"mesh_ratio": 0.4, "scheme": "explicit"}, {"mesh_ratio": 4.0}),
    ),
)
