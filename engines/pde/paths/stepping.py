"""Time steps for the path grids. A step is two implicit stages, and the schemes differ only in their weights."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray


class Scheme(NamedTuple):
    """The first stage is implicit over `reach` of a step. The second starts from the old value plus `repeat` times the
    first's change, and is implicit over `closing` of the step."""

    reach: float
    repeat: float
    closing: float


_GAMMA = 1 - math.sqrt(0.5)
TR_BDF2 = Scheme(_GAMMA, (1 - _GAMMA) / _GAMMA, _GAMMA)
"""A Crank–Nicolson stage closed by a backward difference, which damps what kinks excite; of second order."""
_HALVES = Scheme(0.5, 1.0, 0.5)
TEXTBOOK = {"crank_nicolson": Scheme(0.5, 2.0, 0.0), "implicit": Scheme(1.0, 1.0, 0.0)}


class Steps(NamedTuple):
    """Steps in rising time. Stages come two to a step, in the order of a backward sweep: the later, then the start."""

    intervals: IntArray
    """For each step, which interval between dates it lies in."""
    times: Array
    """[step, stage]"""
    weights: Array
    """[step, stage]: the years over which the stage is implicit."""
    repeats: Array
    lengths: Array


def steps_between(dates: Array, counts: IntArray, scheme: Scheme, grading: str = "none", gentle: int = 0) -> Steps:
    """`counts[i]` steps after `dates[i]`.

    With `grading` "today" they shorten towards valuation; with "dates", also towards the end of each interval. The last
    `gentle` steps of an interval are two implicit half steps, which cannot overshoot at a jump.
    """
    intervals = np.repeat(np.arange(counts.size), counts)
    shares = (np.arange(intervals.size) - (np.cumsum(counts) - counts)[intervals]) / counts[intervals]
    first = shares[: counts[0]].copy()
    if grading == "dates":
        shares = 1 - (1 - shares) ** 2 * (1 + shares)
        shares[: counts[0]] = first**2 * (3 - 2 * first)
    elif grading == "today":
        shares[: counts[0]] = first**2 * (2 - first)
    starts = dates[intervals] + shares * np.diff(dates)[intervals]
    lengths = np.diff(starts, append=dates[-1])
    is_gentle = np.cumsum(counts)[intervals] - np.arange(intervals.size) <= gentle
    reaches, repeats, closings = np.where(is_gentle, np.array(_HALVES)[:, None], np.array(scheme)[:, None])
    times = np.column_stack([starts + lengths * (1 - reaches), starts])
    return Steps(intervals, times, np.column_stack([lengths * reaches, lengths * closings]), repeats, lengths)


def coarsest_counts(dates: Array, variances: Array, steps: float) -> IntArray:
    """About `steps` in all, shared by time and by variance, and a few in any interval that is long for its date."""
    lengths = np.diff(dates)
    shares = np.maximum(lengths / dates[-1], variances / max(variances.sum(), 1e-300))
    counts: IntArray = np.ceil(np.maximum(steps * shares, 2.9 * lengths / dates[1:]) * (1 - 1e-9)).astype(np.int64)
    return counts
