"""The random inputs of a block of paths, from any of the four sequences.

Shocks are arrays by name, with steps along the first axis and paths along the last:

- `normals[step, factor]`: standardised Brownian increments, correlated across assets;
- `reach`: a unit exponential that sets how far the path strays between two nodes;
- `counts`, `jumps`: the number of jumps in the step, and their total in the log price.

A block holds the same number of paths from each of several independent replicates, one replicate after another.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, pdtrc

from engines.numerics import congruential
from engines.numerics.bridge import Bridge
from engines.numerics.faure import Faure
from engines.numerics.inverse_normal import to_normals
from engines.numerics.jit import Array, kernel
from engines.numerics.sobol import BITS, Sobol
from engines.numerics.special import log, normal_cdf
from engines.terms.models import Merton

Shocks = dict[str, Array]

_BALANCED_DIMENSIONS = 1024
"""Beyond these a low-discrepancy sequence gains nothing, and pseudo-random numbers take over."""


class Needs(NamedTuple):
    """What a model and a contract draw at each step."""

    factors: int
    root: Array | None = None
    """Turns independent factors into correlated ones."""
    jumps: Merton | None = None
    reach: float = 0.0
    """+1 if the path's high between nodes is wanted, −1 for its low, 0 for neither."""

    @property
    def per_step(self) -> int:
        return self.factors + bool(self.reach) + 2 * (self.jumps is not None)


class Source(NamedTuple):
    """Where the numbers come from."""

    sequence: str
    seed: int
    antithetic: bool
    bridge: bool


class Sampler:
    """Successive blocks of shocks. Different `streams` of one source are independent; the same one repeats itself."""

    def __init__(
        self, source: Source, needs: Needs, lengths: Array, replicates: int, stream: tuple[int, ...] = ()
    ) -> None:
        self.needs, self.lengths, self.replicates, self._source = needs, lengths, replicates, source
        self.dimensions = needs.per_step * lengths.size
        self.generator = np.random.Generator(np.random.SFC64(np.random.SeedSequence(source.seed, spawn_key=stream)))
        self._bridge = Bridge(lengths) if source.bridge and lengths.size > 1 else None
        self._drawn, self._balanced = 0, 0
        self.capacity = 2**BITS
        """The paths that each replicate can have before the sequence repeats."""
        if source.sequence == "lcg":
            self.capacity = congruential.CAPACITY // (self.dimensions * replicates)
            start = int(self.generator.integers(congruential.MODULUS)) if stream else source.seed - 1
            self._state = start % (congruential.MODULUS - 1) + 1
        elif source.sequence != "pseudo":
            self._balanced = min(self.dimensions, _BALANCED_DIMENSIONS)
            self._points = (Sobol if source.sequence == "sobol" else Faure)(self._balanced, self.generator, replicates)

    def _fresh(self, count: int) -> Array:
        draws = np.empty((self.dimensions, self.replicates * count))
        if self._source.sequence == "lcg":
            self._state = congruential.fill_polar(self._state, draws)
            return draws
        if self._balanced:
            self._points.fill(self._drawn, draws[: self._balanced].reshape(-1, count))
            self._drawn += count
        self.generator.random(out=draws[self._balanced :])
        to_normals(draws.reshape(-1))
        return draws

    def _normals(self, count: int) -> Array:
        if not self._source.antithetic:
            return self._fresh(count)
        halves = self._fresh((count + 1) // 2)
        paired = np.stack([halves, -halves], axis=-1).reshape(self.dimensions, self.replicates, -1)
        return np.ascontiguousarray(paired[:, :, :count]).reshape(self.dimensions, -1)

    def block(self, count: int) -> Shocks:
        """The next `count` paths of each replicate."""
        needs, steps, draws = self.needs, self.lengths.size, self._normals(count)
        normals, others = draws[: steps * needs.factors], draws[steps * needs.factors :]
        if self._bridge:
            normals = self._bridge.increments(normals.reshape(steps, -1))
        normals = normals.reshape(steps, needs.factors, -1)
        shocks = {"normals": normals if needs.root is None else needs.root @ normals}
        if needs.jumps:
            shocks |= _jumps(needs.jumps, self.lengths, others[:steps], others[steps : 2 * steps])
        if needs.reach:
            shocks["reach"] = others[-steps:]
            _to_exponentials(shocks["reach"].reshape(-1))
        return shocks


@kernel
def _to_exponentials(normals: Array) -> None:
    for i in range(normals.size):
        normals[i] = -log(normal_cdf(normals[i]))


@lru_cache(maxsize=256)
def _poisson_thresholds(mean: float) -> Array:
    """The normal quantiles at which a Poisson count steps up."""
    thresholds: Array = -ndtri(pdtrc(np.arange(math.ceil(mean + 9 * math.sqrt(mean)) + 12), mean))
    return thresholds[thresholds < 9.0]


def _jumps(model: Merton, lengths: Array, for_counts: Array, for_sizes: Array) -> Shocks:
    counts = np.empty_like(for_counts)
    for step, mean in enumerate((model.jump_intensity * lengths).tolist()):
        counts[step] = _poisson_thresholds(mean).searchsorted(for_counts[step])
    return {"counts": counts, "jumps": counts * model.jump_mean + np.sqrt(counts) * model.jump_volatility * for_sizes}


@kernel
def _join_reaches(normals: Array, reaches: Array, sign: float, out: Array) -> None:
    """A bridge that rises by z has the high (z + √(z² + 2E))/2. The joint high is turned back into its own E."""
    for step in range(out.shape[0]):
        for i in range(out.shape[1]):
            early, late = sign * normals[2 * step, 0, i], sign * normals[2 * step + 1, 0, i]
            first = (early + math.sqrt(early * early + 2.0 * reaches[2 * step, i])) / 2.0
            second = early + (late + math.sqrt(late * late + 2.0 * reaches[2 * step + 1, i])) / 2.0
            high = max(first, second)
            out[step, i] = max(high * (high - early - late), 0.0)


def halved(shocks: Shocks, needs: Needs) -> Shocks:
    """The same Brownian paths and jumps on steps twice as long, so that two resolutions differ by little but bias."""
    joined = {name: values[::2] + values[1::2] for name, values in shocks.items()}
    joined["normals"] *= math.sqrt(0.5)
    if needs.reach:
        _join_reaches(shocks["normals"], shocks["reach"], needs.reach, joined["reach"])
    return joined
