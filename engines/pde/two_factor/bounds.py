"""What a two-factor grid adds to the bounds that comparing its levels gives."""

import math

import numpy as np

from engines.bumps import Axes
from engines.engine import Bounded, Sample, Value
from engines.greeks import INPUTS, shape_of
from engines.terms.multi_asset import MultiProblem
from engines.terms.problem import AnyProblem


def _boundary_error(problem: AnyProblem, name: str, blur: float) -> Value:
    """What a Greek may owe to an exercise boundary that is known only to within a cell or so.

    The premium over exercise is about P·u², u scales away from the boundary, and u is uncertain by √(blur/P).
    """
    axes, shape = Axes(problem), shape_of(problem, name)
    scales = np.empty(shape)
    for index in np.ndindex(shape):
        inputs = zip(INPUTS[name], index or (0, 0), strict=False)
        scales[index] = math.prod(axes[moving].scale for moving in inputs)
    spot = problem.spots[0] if isinstance(problem, MultiProblem) else problem.market.spot
    premium = max(0.4 * problem.size * axes["spot", 0].scale / spot, blur)
    return 2 * (math.sqrt(blur * premium) if len(INPUTS[name]) == 1 else premium) / scales


def wary(problem: AnyProblem, name: str, greek: Bounded | None, samples: list[Sample], blur: float) -> Bounded | None:
    """A Greek's errors along x, y and time often cancel at one level, so the change before the last must count too."""
    if greek is None:
        return None
    coarse, middle = (sample.greeks.get(name) for sample in samples[:2])
    before = 0.0 if coarse is None or middle is None else np.abs(middle - coarse)
    error = 1.5 * greek[1] + before / 4
    return greek[0], error + np.max(error) / 8 + (_boundary_error(problem, name, blur) if blur else 0.0)
