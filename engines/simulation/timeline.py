"""The times at which a path is simulated."""

from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray
from engines.terms.curves import NO_TIMES, SAME_TIME, merge_times, positions
from engines.terms.multi_asset import MultiProblem
from engines.terms.problem import AnyProblem


class Timeline(NamedTuple):
    """Nodes from 0 to expiry; step j leads from node j to node j + 1.

    A dividend date has two nodes, cum and ex, joined by a step of no length.
    """

    times: Array
    draws: IntArray
    """For each step, its place among those that take time and so need random numbers; −1 for a dividend."""

    @property
    def lengths(self) -> Array:
        """Of the steps that take time."""
        return np.diff(self.times)[self.draws >= 0]

    def nodes(self, times: Array) -> IntArray:
        """The last node at each of `times`."""
        return np.searchsorted(self.times, times + SAME_TIME, "right") - 1

    def marks(self, times: Array) -> np.ndarray:
        """For each node, whether it is the last at one of `times`."""
        marked = np.zeros(self.times.size, bool)
        marked[self.nodes(times)] = True
        return marked


def _dividend_times(problem: AnyProblem) -> Array:
    dividends = None if isinstance(problem, MultiProblem) else problem.market.dividends
    return NO_TIMES if dividends is None else dividends.times


def fixed_dates(problem: AnyProblem, with_knots: bool) -> Array:
    """The times that must be nodes, 0 among them. The curves' knots matter only if the path between dates does."""
    if with_knots:
        return merge_times([0.0], problem.dates())
    return merge_times([0.0], problem.contract.dates(), _dividend_times(problem))


def at_least(dates: Array, steps: float) -> IntArray:
    """For each interval between dates, the fewest steps that are no longer than expiry / `steps`."""
    counts: IntArray = np.maximum(np.ceil(np.diff(dates) / dates[-1] * steps - 1e-6), 1).astype(np.int64)
    return counts


def exactly(dates: Array, steps: int) -> IntArray:
    """`steps` shared among the intervals between dates, one or more to each, as evenly as may be."""
    lengths = np.diff(dates)
    counts: IntArray = np.maximum(np.floor(lengths / dates[-1] * (steps - lengths.size) + 1e-6), 1).astype(np.int64)
    while spare := steps - int(counts.sum()):
        sizes = lengths / counts
        longest = np.argsort(-sizes, kind="stable")[:spare]
        counts[longest[sizes[longest] >= 0.999 * sizes.max()]] += 1
    return counts


def timeline_of(problem: AnyProblem, dates: Array, counts: IntArray) -> Timeline:
    """`counts[i]` equal steps between `dates[i]` and the next."""
    at_dates = np.append(0, np.cumsum(counts))
    times = np.interp(np.arange(at_dates[-1] + 1), at_dates, dates)
    paid = at_dates[positions(dates, _dividend_times(problem))]
    return Timeline(np.insert(times, paid, times[paid]), np.insert(np.arange(at_dates[-1]), paid, -1))
