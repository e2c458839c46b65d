"""An option as the backward solvers see it: a payoff and dated events."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array
from engines.terms.curves import merge_times, positions
from engines.terms.options import Compound, Option, Payoff
from engines.terms.problem import Problem


class Events(NamedTuple):
    """What happens at each of `times`, which run from 0 to expiry. Forward in time, the fields apply in this order."""

    times: Array
    fractions: Array
    """The diffusing part of the stock is multiplied by 1 − fraction."""
    amounts: Array
    """It then drops by this, floored at 0. Always 0 under the escrowed and forward models."""
    offsets: Array
    """The stock is now its diffusing part plus this."""
    lowers: Array
    """A discrete barrier is hit at or below this; −∞ where none is watched."""
    uppers: Array
    """A discrete barrier is hit at or above this; ∞ where none is watched."""
    strikes: Array
    """A Bermudan may be exercised, or a compound stage is struck, at this strike; NaN elsewhere and at expiry."""
    stage_signs: Array
    """±1 at a compound stage before the last; 0 elsewhere."""
    payoff: Payoff
    """Paid at expiry."""


def events_of(problem: Problem[Option] | Problem[Compound], extra: Array | tuple[float, ...] = ()) -> Events:
    """The contract's and the dividends' events, with `extra` times at which nothing happens (curve knots, say)."""
    contract, market = problem.contract, problem.market
    dividends = market.dividends
    times = merge_times([0.0], contract.dates(), extra, () if dividends is None else dividends.times)
    fractions, amounts, stage_signs = np.zeros((3, times.size))
    lowers, uppers, strikes = (np.full(times.size, value) for value in (-math.inf, math.inf, math.nan))
    if dividends is not None:
        paid = positions(times, dividends.times)
        fractions[paid] = dividends.fractions
        amounts[paid] = dividends.amounts if dividends.model == "spot" else 0.0
    if isinstance(contract, Compound):
        staged = positions(times, contract.times[:-1])
        strikes[staged], stage_signs[staged] = contract.strikes[:-1], contract.signs[:-1]
        payoff = Payoff("standard", float(contract.signs[-1]), float(contract.strikes[-1]))
    else:
        payoff, barrier = contract.payoff, contract.barrier
        strikes[positions(times, contract.exercise_times)] = contract.exercise_strikes
        if barrier and barrier.monitoring is not None:
            watched, floors = positions(times, barrier.monitoring), barrier.corridor.lower.at_each(barrier.monitoring)
            lowers[watched] = np.where(floors > 0, floors, -math.inf)
            uppers[watched] = barrier.corridor.upper.at_each(barrier.monitoring)
    return Events(times, fractions, amounts, market.offsets(times), lowers, uppers, strikes, stage_signs, payoff)
