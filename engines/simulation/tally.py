"""Running means over independent replicates, and the bounds that follow from their spread."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from engines import clock
from engines.limits import Limits
from engines.numerics.jit import Array
from engines.simulation.plan import Bias, Plan
from engines.simulation.shocks import Sampler, Shocks

REPLICATES = 32
CONFIDENCE = 0.9995
"""One-sided, so that a two-sided bound holds 999 times in 1,000."""

_STRAY = 7.0
"""Standard errors from its mean that a well-sampled control never strays."""
_BLOCK_PATHS = 256
_BLOCK_DRAWS = 2**21
_COPIES = 5
"""How many arrays the size of a block's draws may exist at once."""

Measure = Callable[[Shocks, Array], Array]
"""From shocks and `weights[replicate, path]`, which are 1 or 0, to weighted sums `[replicate, ...]`."""


def power_below(number: int) -> int:
    """The largest power of two that is at most `number`, or 1. Sobol points are balanced in such numbers."""
    return 1 << (max(number, 1).bit_length() - 1)


def summed(values: Array, weights: Array) -> Array:
    """For a Measure: `values[..., path]` summed within each replicate."""
    sums: Array = np.einsum("...rp,rp->r...", values.reshape(*values.shape[:-1], *weights.shape), weights)
    return sums


class Tally:
    """Sums of a measure over a growing number of paths. Its memory does not grow with them."""

    def __init__(
        self, plan: Plan, lengths: Array, measure: Measure, limits: Limits, most: int = 0, runs: int = 1
    ) -> None:
        """`most` is the number of paths, if that is fixed. A measure of many `runs` gets smaller blocks."""
        replicates = min(REPLICATES, most or REPLICATES)
        draws = plan.needs.per_step * lengths.size * replicates
        limits.check_memory(8 * _COPIES * draws, "/method")
        self._sampler = Sampler(plan.source, plan.needs, lengths, replicates)
        self._measure = measure
        block = power_below(min(_BLOCK_PATHS, _BLOCK_DRAWS // draws, max(_BLOCK_DRAWS // (draws * runs), 32)))
        self._sums: Any = 0.0
        self._counts = np.zeros(replicates)
        self.paths = 0
        self.most = min(most or 2**62, self._sampler.capacity * replicates)
        self.block_paths = block * replicates

    def grow(self, paths: int, deadline: float) -> bool:
        """Go on to `paths` in all, and say whether there was time. The first block is always run."""
        replicates, spent = self._counts.size, 0.0
        while self.paths < min(paths, self.most):
            started = clock.now()
            if self.paths and started + spent > deadline:
                return False
            left = min(self.most - self.paths, self.block_paths)
            count = -(-left // replicates)
            weights = (np.arange(count) * replicates + np.arange(replicates)[:, None] < left).astype(float)
            self._sums = self._sums + self._measure(self._sampler.block(count), weights)
            self._counts += weights.sum(axis=1)
            self.paths += left
            spent = clock.now() - started
        return True

    @property
    def is_full(self) -> bool:
        return self.paths >= self.most

    def means(self) -> Array:
        """`[replicate, ...]`."""
        means: Array = (self._sums.T / self._counts).T
        return means


@cache
def quantile(freedom: int) -> float:
    """Student's t at `CONFIDENCE`."""
    return float(stdtrit(freedom, CONFIDENCE))


class Reading(NamedTuple):
    """An estimate, its standard error, a bound on its noise and one on its bias; each a number or an array."""

    value: Any
    standard_error: Any
    noise: Any
    bias: Any = 0.0
    is_extrapolated: bool = False

    @property
    def error(self) -> Any:
        return self.noise + self.bias


def _reading(value: Any, deviations: Array, freedom: int) -> Reading:
    """From each replicate's part in the estimate's noise.

    Where a few paths carry the mean, a sample that has too few of them also shows too small a spread. The first term of
    the Cornish–Fisher expansion of Student's ratio (Johnson 1978) widens the bound for that skew.
    """
    squares = deviations**2
    standard_error = np.sqrt(squares.sum(axis=0))
    skew = np.abs((squares * deviations).sum(axis=0)) / (standard_error**3 + 1e-300)
    width = quantile(max(freedom, 1)) + skew * (2 * quantile(REPLICATES) ** 2 + 1) / 6
    return Reading(value, standard_error, width * standard_error)


def _regressed(series: Array, controls: Array) -> Reading:
    """Each residual is from a fit to the other replicates, since a slope that one of them sets fits it exactly."""
    count, offsets = len(series), controls.mean(axis=0)
    inverse = np.linalg.pinv(controls - offsets, 1e-9)
    weights, centred = 1 / count - offsets @ inverse, series - series.mean()
    hat = (controls - offsets) @ inverse
    residuals = (centred - hat @ centred) / np.maximum(1 - 1 / count - np.diag(hat), 1e-9)
    return _reading(series.mean() + weights @ centred, weights * residuals, count - 1 - offsets.size)


def read(series: Array, controls: Array | None = None) -> Reading:
    """The mean of `series[replicate, ...]`; of numbers, adjusted by `controls[replicate, control]` of mean 0.

    Regressing replicates, not paths, gives the coefficients that suit a low-discrepancy sequence.
    """
    count, value = len(series), series.mean(axis=0)
    plain = _reading(value, (series - value) / math.sqrt(count * max(count - 1, 1)), count - 1)
    if controls is None or count <= 2 * controls.shape[1] + 4:
        return plain
    # A control far from its known mean has its value on paths that were not met, where no slope was measured.
    is_sampled = np.abs(controls.mean(axis=0)) * math.sqrt(count) < _STRAY * controls.std(axis=0)
    if not is_sampled.any():
        return plain
    return min(_regressed(series, controls[:, is_sampled]), plain, key=lambda found: found.noise)


def read_levels(levels: Array, bias: Bias | None, extrapolate: bool | None, controls: Array | None = None) -> Reading:
    """The same for `levels[replicate, level, ...]`, the finest first. Three levels also bound the bias.

    With `extrapolate` None, a regular bias is extrapolated away if that gives the smaller error.
    """
    plain = read(levels[:, 0], controls)
    if bias is None or levels.shape[1] == 1:
        return plain
    shrink = 2**bias.order
    corrections = (levels[:, :-1] - levels[:, 1:]) / (shrink - 1)
    limits = levels[:, :-1] + corrections
    if levels.shape[1] == 2:
        return read(limits[:, 0], controls)._replace(is_extrapolated=True)
    last, before, gap = read(corrections[:, 0]), read(corrections[:, 1]), read(limits[:, 0] - limits[:, 1])
    # The last change can vanish by accident, so the one before sets a floor under it.
    seen = np.maximum(np.abs(last.value), (0.5 if bias.is_regular else 1.0) * np.abs(before.value) / shrink)
    plain = plain._replace(bias=(1.25 if bias.is_regular else 1.6) * seen + 1.5 * last.standard_error)
    if extrapolate is False or not (extrapolate or bias.is_regular):
        return plain
    left = np.maximum(0.75 / min(shrink - 1, 1) * np.abs(gap.value), 0.2 * np.abs(last.value)) + gap.standard_error
    better = read(limits[:, 0], controls)._replace(bias=left, is_extrapolated=True)
    return better if extrapolate or np.max(better.error) < np.max(plain.error) else plain
