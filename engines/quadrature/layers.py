"""A discrete barrier as layers of value, and the moves between them at each observation."""

import numpy as np

from engines.errors import Refusal
from engines.numerics.jit import Array, IntArray
from engines.quadrature.layout import KNOCKED_OUT
from engines.quadrature.plan import KNOCK_OUT
from engines.terms.curves import SAME_TIME
from engines.terms.options import Barrier, Parisian

_KNOCK_IN: IntArray = np.array([[[0, 1], [0, 0]]])
_MOST_READINGS = 2000
_MOST_MOVES = 2_000_000


def moves_of(barrier: Barrier) -> IntArray:
    """`moves[observation, beyond, layer]`. It starts in the last layer; layer 0 is knocked in."""
    if barrier.parisian is None or barrier.monitoring is None:
        return _KNOCK_IN if barrier.knock_in else KNOCK_OUT
    turns = _clock_moves(barrier.parisian, barrier.monitoring)
    # A spare layer keeps the sweep from taking the first observation beyond the barrier as final.
    layers = 1 + max(turn.shape[1] for turn in turns)
    moves = np.full((len(turns), 2, layers), 0 if barrier.knock_in else KNOCKED_OUT)
    for own, turn in zip(moves, turns, strict=True):
        own[:, layers - turn.shape[1] :] = np.where(turn < 0, own[0, 0], layers - 1 - turn)[:, ::-1]
    return moves


def _clock_moves(parisian: Parisian, monitoring: Array) -> list[IntArray]:
    """For each observation, what each reading of the clock becomes, inside and beyond; −1 if it triggers."""
    readings, turns, total = np.array([parisian.elapsed]), [], 0
    for step in np.diff(monitoring, prepend=0.0):
        after = np.stack([readings if parisian.cumulative else np.zeros(readings.size), readings + step])
        running = after < parisian.window - SAME_TIME
        ordered = np.sort(after[running])
        readings = ordered[np.diff(ordered, prepend=-1.0) > SAME_TIME / 100]
        turns.append(np.where(running, np.searchsorted(readings, after, "right") - 1, -1))
        total = max(total, readings.size)
        if total > _MOST_READINGS or total * monitoring.size > _MOST_MOVES:
            raise Refusal("/contract/parisian", "gives the clock too many readings for quadrature; use monte_carlo")
    # The last observation may lead to more readings than any starts from.
    turns[-1] = np.minimum(turns[-1], 0)
    return turns
