"""Rules that turn results at rising resolutions into a best value and a bound on its error."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

from engines.engine import Sample, Value


class Rule(Protocol):
    """Reads the last `levels` results, coarsest first."""

    @property
    def levels(self) -> int: ...

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        """The best value, and a bound on its error."""
        ...


class Single(NamedTuple):
    """One result, whose error is known from elsewhere."""

    levels: int = 1

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        return values[-1], 0.0


class Spectral(NamedTuple):
    """For a method whose every level gains digits: the last change bounds the error with room to spare.

    Two levels agree by accident about as often as the error shrinks from one to the next. So `levels` may be 2 only if
    that is a factor of some hundreds; with 3, `guard` times the change before is a floor under the bound.
    """

    levels: int = 3
    guard: float = 0.03
    safety: float = 1.0

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        last = abs(values[-1] - values[-2])
        if self.levels == 2:
            return values[-1], self.safety * last
        before = abs(values[-2] - values[-3])
        if last < before / 2:
            return values[-1], max(self.safety * last, self.guard * before)
        return values[-1], max(self.safety, 2.0) * last + before


class Richardson(NamedTuple):
    """For an error ∝ resolution^−`order`, where each level multiplies the resolution by `ratio`.

    It extrapolates only if three levels show that order. The bound is then `safety` times the gap between two
    extrapolations, and at least `guard` times the correction made, since that gap can vanish by accident.
    """

    order: float = 2.0
    ratio: float = 2.0
    safety: float = 1.0
    guard: float = 0.1
    levels: int = 3

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        coarse, middle, fine = values[-3:]
        before, last, expected = middle - coarse, fine - middle, self.ratio**self.order
        observed = before / last if last else 0.0
        if expected**0.75 < observed < expected**1.3:
            correction = last / (expected - 1)
            gap = abs(last + correction - before / (expected - 1))
            return fine + correction, max(self.safety * gap, self.guard * abs(correction))
        # The changes still to come, if they go on shrinking no faster than was seen.
        shrink = min(max(abs(observed), 1.3), expected)
        return fine, self.safety * max(abs(last), abs(before) / expected) * (1 + 1.5 / (shrink - 1))


class Envelope(NamedTuple):
    """For an error that oscillates within ± c × resolution^−`order`: every recent change is a measure of c."""

    order: float = 1.0
    ratio: float = 2.0
    safety: float = 2.0
    levels: int = 4

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        shrink = self.ratio**self.order
        changes = [abs(later - earlier) for earlier, later in pairwise(values)]
        largest = max(change / shrink**age for age, change in enumerate(reversed(changes)))
        return values[-1], self.safety * largest / min(shrink - 1, 1.0)


SINGLE = Single()


def blended(first: Sample, second: Sample, share: float) -> Sample:
    """`first` moved `share` of the way to `second`, Greeks included.

    Richardson's extrapolation from a run to one with 1/k of its error is `blended(fine, coarse, -1 / (k - 1))`.
    """

    def blend(one: Value, other: Value) -> Value:
        return None if one is None or other is None else one + share * (other - one)

    greeks = {name: blend(own, second.greeks[name]) for name, own in first.greeks.items() if name in second.greeks}
    return first._replace(price=blend(first.price, second.price), greeks=greeks)
