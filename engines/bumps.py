"""Moving a problem's inputs, and the finite differences built from such moves."""

import math
from typing import Any, Literal, NamedTuple

from engines.terms.multi_asset import MultiProblem
from engines.terms.problem import AnyProblem, Problem

InputName = Literal["spot", "volatility", "rate", "yield", "time"]
Input = tuple[InputName, int]
"""What to move, and for which asset."""
Move = tuple[tuple[Input, float], ...]
"""Inputs and the amounts added to them; () is the problem as it stands."""

SMOOTH = 1e-11
"""Below this noise, as a fraction of the contract's size, a first derivative needs only one tiny bump."""

# (offset in steps, weight) for a first and a second derivative; all are of second order but the first.
_FORWARD = ((0, -1.0), (1, 1.0))
_CENTRAL = {1: ((-1, -0.5), (1, 0.5)), 2: ((-1, 1.0), (0, -2.0), (1, 1.0))}
_ONE_SIDED = {1: ((0, -1.5), (1, 2.0), (2, -0.5)), 2: ((0, 2.0), (1, -5.0), (2, 4.0), (3, -1.0))}


class Stencil(NamedTuple):
    """A derivative as Σ weight × price(move). `doubled` is the same with steps twice as long, to show its error."""

    terms: list[tuple[Move, float]]
    doubled: list[tuple[Move, float]]
    order: int


def moved(problem: AnyProblem, move: Move) -> AnyProblem:
    for (name, asset), amount in move:
        if name == "time":
            problem = problem.aged(amount)
        elif isinstance(problem, MultiProblem):
            problem = _moved_assets(problem, name, asset, amount)
        else:
            problem = _moved_stock(problem, name, amount)
    return problem


def _moved_stock(problem: Problem[Any], name: InputName, amount: float) -> Problem[Any]:
    contract, market, model = problem
    if name == "volatility":
        model = model.volatility_shifted(amount)
    elif name == "spot":
        market = market._replace(spot=market.spot + amount)
    elif name == "rate":
        market = market._replace(rate=market.rate.shifted(amount))
    else:
        market = market._replace(dividend_yield=market.dividend_yield.shifted(amount))
    return Problem(contract, market, model)


def _moved_assets(problem: MultiProblem, name: InputName, asset: int, amount: float) -> MultiProblem:
    if name == "rate":
        return problem._replace(rate=problem.rate.shifted(amount))
    if name == "spot":
        spots = problem.spots.copy()
        spots[asset] += amount
        return problem._replace(spots=spots)
    if name == "yield":
        curves = list(problem.dividend_yields)
        curves[asset] = curves[asset].shifted(amount)
        return problem._replace(dividend_yields=tuple(curves))
    curves = list(problem.variances)
    curves[asset] = curves[asset].volatility_shifted(amount)
    return problem._replace(variances=tuple(curves))


class Axis(NamedTuple):
    """Along one input: the move over which the price changes appreciably, and the room before it stops being smooth."""

    scale: float
    down: float
    up: float


class Axes(dict[Input, Axis]):
    """A problem's axes, worked out as they are asked for.

    They scale with the deviation of the log price. Where there is none, a `deviation` is given to stand in for it.
    """

    def __init__(self, problem: AnyProblem, deviation: float = 0.0) -> None:
        self.problem, self.deviation = problem, deviation

    def __missing__(self, moving: Input) -> Axis:
        axis = self[moving] = self._axis(*moving)
        return axis

    def _deviation(self, asset: int, time: float) -> float:
        problem = self.problem
        if isinstance(problem, MultiProblem):
            variance = problem.variances[asset].integral(time)
        else:
            variance = problem.model.typical_variance(problem.market.spot, time)
        return self.deviation or max(math.sqrt(max(variance, 0.0)), 1e-6)

    def _axis(self, name: InputName, asset: int) -> Axis:
        problem, expiry = self.problem, self.problem.contract.expiry or 1.0
        if name == "time":
            first = min([date for date in problem.dates() if date > 0], default=1.0)
            # Where drift outruns diffusion, the forward crosses a deviation long before the first date.
            carry = 0.0 if isinstance(problem, MultiProblem) else abs(problem.market.carry(first))
            return Axis(first / max(1.0, carry / self._deviation(asset, first)), 0.0, first)
        if name == "volatility":  # Upwards only, so that no volatility in a curve or a table turns negative.
            return Axis(min(self._deviation(asset, expiry), 1.0) / math.sqrt(expiry), 0.0, math.inf)
        if name != "spot":
            return Axis(min(self._deviation(asset, expiry) / expiry, 1 / expiry, 1.0), math.inf, math.inf)
        first = min([date for date in problem.contract.dates() if date > 0], default=expiry)
        if isinstance(problem, MultiProblem):
            spot, contract = float(problem.spots[asset]), problem.contract
            watched = contract.corridors and contract.monitoring is None
            down, up = contract.corridors[asset].room(spot) if watched else (spot, math.inf)
        else:
            spot = problem.market.diffusing_spot
            down, up = problem.contract.spot_room(problem.market.spot)
        return Axis(spot * min(self._deviation(asset, first), 0.5), min(down, spot), up)

    def stencil(self, inputs: tuple[Input, ...], noise: float) -> Stencil:
        """For the derivative along `inputs` of a price that jitters by `noise`, as a fraction of the size."""
        if len(inputs) == 1 and inputs[0][0] != "spot" and noise <= SMOOTH and not self.deviation:
            tiny: list[_Shape] = [(inputs[0], 1e-5 * self[inputs[0]].scale, 1, _FORWARD)]
            return Stencil(_product(tiny, 1.0), _product(tiny, 2.0), 1)
        # Delta takes gamma's step, so that the two share their runs.
        fraction = min(max(noise ** (1 / 3 if len(inputs) == 1 and inputs[0][0] != "spot" else 1 / 4), 1e-3), 0.15)
        wide = [self._shape(moving, inputs.count(moving), fraction) for moving in dict.fromkeys(inputs)]
        return Stencil(_product(wide, 1.0), _product(wide, 2.0), 2)

    def _shape(self, moving: Input, degree: int, fraction: float) -> "_Shape":
        scale, down, up = self[moving]
        step = fraction * scale
        if min(down, up) > 2.1 * step:
            return moving, step, degree, _CENTRAL[degree]
        step = min(step, max(down, up) / 6.5)
        return moving, step if up >= down else -step, degree, _ONE_SIDED[degree]


_Shape = tuple[Input, float, int, tuple[tuple[int, float], ...]]


def _product(shapes: list[_Shape], stretch: float) -> list[tuple[Move, float]]:
    terms: list[tuple[Move, float]] = [((), 1.0)]
    for moving, step, degree, points in shapes:
        length = step * stretch
        terms = [
            ((*move, (moving, offset * length)) if offset else move, weight * own / length**degree)
            for move, weight in terms
            for offset, own in points
        ]
    return terms
