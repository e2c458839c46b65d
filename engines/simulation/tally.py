"""Running means over independent replicates, and the bounds that follow from their spread."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from engines import clock
from engines.limits import Limits
from engines.numerics.jit import Array
from engines.simulation.dynamics import asset_variances, deviation_of
from engines.simulation.plan import Bias, Plan
from engines.simulation.shocks import Sampler, Shocks
from engines.terms.models import BlackScholes
from engines.terms.multi_asset import MultiProblem, Rainbow
from engines.terms.options import Option
from engines.terms.paths import Lookback
from engines.terms.problem import AnyProblem

REPLICATES = 32
CONFIDENCE = 0.9995
"""One-sided, so that a two-sided bound holds 999 times in 1,000."""
UNSEEN = -math.log(1 - CONFIDENCE)
"""An event that none of n paths met has a chance below this over n."""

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


def read(series: Array, controls: Array | None = None) -> Reading:
    """The mean of `series[replicate, ...]`, adjusted by regression on `controls[replicate, control]` of mean 0.

    Regressing replicates, not paths, gives the coefficients that suit a low-discrepancy sequence.
    """
    count = len(series)
    value, freedom, leverage = series.mean(axis=0), count - 1, 1 / count
    residuals = series - value
    if controls is not None and controls.size and count > 2 * controls.shape[1] + 4:
        offsets = controls.mean(axis=0)
        inverse = np.linalg.pinv(controls - offsets, 1e-9)
        slopes = inverse @ residuals
        value, residuals = value - offsets @ slopes, residuals - (controls - offsets) @ slopes
        freedom, leverage = freedom - offsets.size, leverage + float(np.sum((offsets @ inverse) ** 2))
    standard_error = np.sqrt((residuals**2).sum(axis=0) / max(freedom, 1) * leverage)
    return Reading(value, standard_error, quantile(max(freedom, 1)) * standard_error)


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


def pays_cash(problem: AnyProblem) -> bool:
    """Whether the payoff is a fixed sum or nothing."""
    contract = problem.contract
    if isinstance(contract, Rainbow):
        return contract.payoff == "binary_max"
    return isinstance(contract, Option) and contract.payoff.kind == "cash_or_nothing"


def _tails(problem: AnyProblem) -> tuple[Array, Array]:
    """For each asset, the deviation of a lognormal with about its tail, and the most that its delivery is worth."""
    expiry = problem.contract.expiry
    if isinstance(problem, MultiProblem):
        contract, yields = problem.contract, np.array([curve.integral(expiry) for curve in problem.dividend_yields])
        units = np.abs(contract.weights) if contract.payoff.endswith("basket") else 1.0
        return np.sqrt(asset_variances(problem, np.array([expiry]))[0]), units * problem.spots * np.exp(
            np.maximum(-yields, 0)
        )
    deviation = deviation_of(problem) * (1.0 if isinstance(problem.model, BlackScholes) else 1.25)
    return np.array([deviation]), np.array(
        [problem.size * math.exp(max(-problem.market.dividend_yield.integral(expiry), 0))]
    )


def unseen(plan: Plan, paths: int, of_one_asset: bool = False) -> float:
    """What the events that no path met could be worth; the spread of the replicates cannot show them.

    They are valued as the far tail of a lognormal stock, plus the
    payoff's jump if it has one.
    """
    problem, contract = plan.problem, plan.problem.contract
    chance = min(UNSEEN / paths, 0.4)
    payoff = contract.payoff if isinstance(contract, Option) else None
    if pays_cash(problem):
        return chance * problem.size
    deviations, amounts = _tails(problem)
    deviation, edge = float(deviations.max()), -float(ndtri(chance))
    tails = ndtr(deviations - edge) - np.exp(deviations * edge - deviations**2 / 2) * chance
    sign = payoff.sign if payoff and payoff.kind != "forward" else getattr(contract, "sign", 1.0)
    is_bounded = sign < 0 and not (isinstance(contract, Lookback) and contract.on_maximum)
    worths = amounts * (np.minimum(tails, chance) if is_bounded else tails)
    tail = float(worths.max() if of_one_asset else worths.sum())
    jump = 1.0 if plan.traits.is_digital else min(deviation, 1.0) * bool(plan.traits.corridors)
    rebate = contract.barrier.rebate if isinstance(contract, Option) and contract.barrier else 0.0
    return tail + chance * (problem.size * jump + rebate)
