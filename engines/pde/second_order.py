"""Extrapolation for a grid of second order whose error also has an irregular part, from boundaries between nodes."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from engines.convergence import Rule
from engines.engine import Sample


class SecondOrder(NamedTuple):
    """Richardson's extrapolation of the last two of three levels, each twice as fine as the one before.

    The bound is `safety` times its gap from the extrapolation before, which alone covers convergence of first order,
    plus `guard` times the correction made, for the irregular part, which can close that gap by accident.
    """

    guard: float
    safety: float = 1.5
    extrapolates: bool = True
    levels: int = 3

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        coarse, middle, fine = values[-3:]
        before, correction = (middle - coarse) / 12, (fine - middle) / 3
        error = self.safety * 4 * abs(correction - before) + self.guard * max(abs(correction), abs(before))
        return (fine + correction, error) if self.extrapolates else (fine, error + abs(correction))


class Remembering(NamedTuple):
    """`rule`, with a bound no less than what the levels before its three foretell.

    Errors in space and in time can cancel for two levels running, which hides the irregular part that is left.
    With no earlier level to go by, the bound is wider, unless the three show their order and are `trusted`.
    """

    rule: SecondOrder
    history: Mapping[int, Sample]
    """Every level so far; the caller goes on filling it."""
    trusted: bool
    levels: int = 3

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        value, error = self.rule.judge(values)
        prices = [sample.price for sample in reversed(list(self.history.values()))]
        foretold = [abs(later - earlier) / 4**age for age, (later, earlier) in enumerate(pairwise(prices[:5]))]
        before, last = values[1] - values[0], values[2] - values[1]
        is_confirmed = len(prices) > 3 or (self.trusted and last != 0 and 3 < before / last < 5.3)
        return value, max(error, self.rule.guard * max(foretold) / 3) * (1.0 if is_confirmed else 2.5)


class Blurred(NamedTuple):
    """`rule`, plus the `blur` of a boundary next to the spot: levels misplace that alike, but a finer one has less."""

    rule: Rule
    blur: Callable[[], float]

    @property
    def levels(self) -> int:
        return self.rule.levels

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        value, error = self.rule.judge(values)
        return value, error + self.blur()


class SmoothSecondOrder(NamedTuple):
    """For a grid with its kinks on nodes, whose extrapolations converge at third or fourth order in their turn.

    Four levels give three of them. The bound is `safety` times their last change, or what the change before foretells,
    plus `guard` times the correction made, for whatever kinks do fall between nodes.
    """

    guard: float = 0.0
    safety: float = 1.5
    levels: int = 4

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        first, second, third = (fine + (fine - coarse) / 3 for coarse, fine in pairwise(values[-4:]))
        last, before = abs(third - second), abs(second - first)
        change = max(last, before / (4 if self.guard else 8)) if last < before / 2.5 else 2 * last + before / 2
        return third, self.safety * change + self.guard * abs(third - values[-1])


class SecondAndThirdOrder(NamedTuple):
    """Romberg's scheme, for an error whose third-order term is as large as its second at the resolutions in use.

    The bound is `safety` times the gap between two such extrapolations, plus `guard` times each correction made.
    """

    guard: float
    safety: float = 1.5
    levels: int = 4

    def judge(self, values: Sequence[float]) -> tuple[float, float]:
        first, second, third = (fine + (fine - coarse) / 3 for coarse, fine in pairwise(values[-4:]))
        earlier, later = second + (second - first) / 7, third + (third - second) / 7
        corrections = max(abs(third - values[-1]), abs(second - values[-2]) / 8) + abs(later - third)
        return later, self.safety * abs(later - earlier) + self.guard * corrections
