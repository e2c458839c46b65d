"""Two assets by ADI.

Where it can, the second axis is the part of one asset that is independent of the first axis. That leaves no mixed
derivative, and keeps its accuracy up to a correlation of ±1.
"""

import math
from functools import partial

import numpy as np

from engines.engine import Engine, Estimate, Goal, Sample, Value
from engines.errors import Refusal
from engines.numerics.jit import Array
from engines.pde.two_factor.axes import barrier_places, growth_of, place_of, trimmed
from engines.pde.two_factor.driver import OPTIONS, Grid, Layout, refuses_options, solve_on_grid
from engines.pde.two_factor.mesh import Mesh, side_of
from engines.pde.two_factor.pair_plane import Chart, PairPlane, log_drifts
from engines.pde.two_factor.reading import read
from engines.pde.two_factor.sweep import sweep
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.curves import Curve, merge_times
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.terminal import theta_from_equation

_REACH = 5.7
"""In deviations; the chance of reaching one of the four edges is 5e-8."""
_WIDEST = 10.0

Crease = tuple[Array, float]
"""A line normal·ln(S/spots) = place along which an American's payoff peaks or jumps."""


def _creases(problem: MultiProblem) -> list[Crease] | None:
    """Exercise can be confined to such a line, so it must be one of the grid's. None if one is curved."""
    contract, spots, axes = problem.contract, problem.spots, np.eye(2)
    if contract.exercise != "american":
        return []
    if contract.payoff == "binary_max":
        return [(axes[asset], place_of(contract.strike, spots[asset])) for asset in (0, 1)]
    if contract.sign < 0 and contract.payoff in ("pyramid", "madonna"):
        return [(axes[asset], place_of(contract.strikes[asset], spots[asset])) for asset in (0, 1)]
    if (contract.payoff, contract.sign) in (("min", 1.0), ("max", -1.0), ("multi_strike", -1.0)):
        is_straight = contract.strikes[0] == contract.strikes[1]
        return [(np.array([1.0, -1.0]), math.log(spots[1] / spots[0]))] if is_straight else None
    return []


def _matrix(problem: MultiProblem, covariance: Array, creases: list[Crease]) -> Array:
    contract, axes = problem.contract, np.eye(2)
    watched = [asset for asset, corridor in enumerate(contract.corridors) if corridor.exists]
    normals = [*(axes[asset] for asset in watched if contract.monitoring is None), *(normal for normal, _ in creases)]
    first = normals[0] if normals else axes[(*watched, int(covariance[1, 1] > covariance[0, 0]))[0]]
    for normal in normals:
        if (normal != first).any():
            return np.array([first, normal])
    other, variance = axes[int(first[0] != 0)], first @ covariance @ first
    share = other @ covariance @ first / variance if variance > 1e-6 * covariance.trace() else 0.0
    return np.array([first, other - share * first])


def _axis(
    problem: MultiProblem, normal: Array, covariance: Array, creases: list[float], is_first: bool, cells: int | None
) -> tuple[Mesh, Curve, int | None, float]:
    """The mesh along normal·ln S, its frame, the asset whose barriers cross it, and its drift in deviations."""
    contract = problem.contract
    dates = merge_times([0.0], problem.dates()[len(contract.dates()) :], [contract.expiry])
    rates = [float(normal @ log_drifts(problem, time)) for time in dates[:-1]]
    own = math.sqrt(max(float(normal @ covariance @ normal), 0.0))
    # An axis that does not diffuse still needs cells about as long as the other's, to give derivatives along it.
    deviation = max(own, 0.4 * math.sqrt(np.abs(normal) ** 2 @ covariance.diagonal()), 1e-3 * covariance.trace() ** 0.5)
    asset = int(normal.argmax()) if np.count_nonzero(normal) == 1 else None
    corridor = contract.corridors[asset] if contract.corridors and asset is not None else None
    walled = asset if corridor and corridor.exists and contract.monitoring is None else None
    frame = Curve(tuple(rates), tuple(dates[1:-1].tolist()))
    drifts = frame.integrals(dates)
    is_slow = np.abs(drifts).max() < (20 if is_first else 2) * own
    if corridor and walled is not None:
        frame = Curve((growth_of(corridor) or 0.0,))
    elif creases or (contract.exercise == "american" and is_slow):
        frame = Curve((0.0,))
    drifts -= frame.integrals(dates)
    carry = float(np.abs(drifts).max())
    if carry > 25 * own:
        raise Refusal("/model/volatility", "is too small beside the drift for a grid with these terms; use monte_carlo")
    # A payoff that grows like a price weights the paths as that asset's own measure does.
    tilts = [0.0, *(normal @ covariance), float(normal @ covariance @ contract.weights)]
    span = (drifts.min() + min(tilts) - _REACH * deviation, drifts.max() + max(tilts) + _REACH * deviation)
    width = min(deviation, 1.5)
    layer = min(width, 2 * deviation**2 / carry) if carry else width
    soonest = math.sqrt(min(contract.dates()) / contract.expiry)
    foci, needed = [(0.0, layer * max(min(2 * soonest, 1.0), 0.2))], list(creases)
    if corridor and asset is not None and corridor.exists:
        places = sorted(barrier_places(corridor, problem.spots[asset]), key=abs)
        if contract.monitoring is None:
            needed, span = needed + places, trimmed(span, corridor, problem.spots[asset])
            foci += [(place, layer / 2) for place in places if abs(place) < 3 * deviation + carry]
        else:
            moved, gap = frame.integral(contract.expiry) / 2, 2 * width / math.sqrt(contract.monitoring.size)
            foci += [(place - moved, min(max(gap, abs(moved)), width)) for place in places]
    foci += [(place, layer / 4) for place in creases if abs(place) < 3 * deviation + carry]
    return Mesh.over(span, needed, 0.0, foci, 0.2, cells), frame, walled, carry / deviation


def _lay_out(problem: MultiProblem, cells: int | None) -> Layout:
    covariance, creases = problem.covariance(0.0, problem.contract.expiry), _creases(problem)
    if covariance.diagonal().max() > _WIDEST**2:
        raise Refusal("/model/volatility", "is too high for a grid over this long a time; lower it")
    matrix = _matrix(problem, covariance, creases or [])
    places = [[place for normal, place in creases or () if (normal == row).all()] for row in matrix]
    across, along = (_axis(problem, matrix[k], covariance, places[k], k == 0, cells) for k in (0, 1))
    chart = Chart(matrix, problem.spots, (across[1], along[1]), (across[2], along[2]))
    still = [own for own, frame in zip(places, chart.frames, strict=True) if not any(frame.forwards)]
    if sum(map(len, still)) < len(creases or ()):
        raise Refusal("/contract/barriers", "leave a grid no axis for this American payoff's kink; use monte_carlo")
    is_regular = creases is not None
    contract = problem.contract
    if is_regular and contract.payoff == "binary_max" and contract.sign > 0 and min(problem.rate.forwards) >= 0:
        if places[0] and min(places[0] + places[1]) > 0:
            chart = chart._replace(ceilings=(places[0][0], places[1][0]))
    elif places[1]:  # Exercise is solved exactly only along x.
        is_regular = False
    steps = 8 + min(2 * covariance.diagonal().max() + 2 * max(across[3], along[3]), 30) + (4 if creases else 0)
    guard = 0.6 if contract.exercise == "american" or contract.corridors else 0.3
    return Layout(across[0], along[0], partial(_run, chart, places), steps, guard, is_regular)


def _run(chart: Chart, creases: list[list[float]], problem: MultiProblem, grid: Grid) -> Sample:
    plane, matrix = PairPlane(problem, grid, chart), chart.matrix
    sweep([plane], grid, problem.rate)
    x, y = (matrix @ np.log(problem.spots / chart.origins)).tolist()
    smooth = side_of(grid.ys, creases[1], y), side_of(grid.xs, creases[0], x)
    found, ageing, is_exercised, blur = read(
        plane, grid.xs, grid.ys, (x, y), smooth, problem.contract.payoff == "binary_max"
    )
    price, slopes = float(found[0, 0]), np.array([found[1, 0], found[0, 1]]) @ matrix
    bends = matrix.T @ np.array([[found[2, 0], found[1, 1]], [found[1, 1], found[0, 2]]]) @ matrix - np.diag(slopes)
    if ageing is None or (chart.walled == (None, None) and not any(creases)):
        theta = theta_from_equation(problem, np.array(price), slopes, bends)
    else:
        theta = ageing - chart.frames[0].at(0.0) * found[1, 0] - chart.frames[1].at(0.0) * found[0, 1]
    greeks: dict[str, Value] = {
        "delta": slopes / problem.spots,
        "gamma": bends / np.outer(problem.spots, problem.spots),
        "theta": 0.0 if is_exercised else theta,
    }
    if is_exercised and (x in creases[0] or y in creases[1]):
        greeks.update(delta=None, gamma=None, vanna=None)
    return Sample(price, greeks, blur)


def _refuses(problem: MultiProblem, method: FiniteDifferenceMethod) -> str | None:
    contract = problem.contract
    if problem.spots.size > 2:
        return "takes at most two assets"
    if contract.monitoring is None and any(growth_of(corridor) is None for corridor in contract.corridors):
        return "needs an asset's two continuous barriers to grow at one rate"
    return refuses_options(method)


def _solve(problem: MultiProblem, method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    return solve_on_grid(_lay_out, problem, method, goal)


ENGINES = (Engine("two_asset_adi", "finite_difference", (Rainbow,), _refuses, _solve, 40, OPTIONS, 2.0, reach=1e-7),)
