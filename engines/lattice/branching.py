"""How each tree moves over one step. Variances and carries are per step, and moves are in the log price."""

import math
from typing import NamedTuple

BINOMIAL_TREES = ("crr", "crr_exact", "jarrow_rudd", "trigeorgis", "leisen_reimer")
STRETCHED_TREES = ("kamrad_ritchken", "boyle", "jarrow_rudd")


class Branching(NamedTuple):
    """The log price goes to `shift` − `move`, `shift` or `shift` + `move`; `middle` is None in a binomial tree."""

    move: float
    shift: float
    down: float
    middle: float | None
    up: float

    @property
    def spacing(self) -> float:
        """Between the nodes of one layer."""
        return 2 * self.move if self.middle is None else self.move

    @property
    def smallest(self) -> float:
        return min(self.down, self.middle or 0.0, self.up)


def matching_forward(move: float, carry: float, shift: float = 0.0) -> Branching:
    """Two branches whose probabilities give the stock its forward."""
    up = (math.expm1(carry - shift) - math.expm1(-move)) / (2 * math.sinh(move))
    return Branching(move, shift, 1 - up, None, up)


def binomial(tree: str, variance: float, carry: float, usual_carry: float) -> Branching:
    """Cox, Ross and Rubinstein (1979), its exact form, Jarrow and Rudd (1983), or Trigeorgis (1991).

    The move is set by `usual_carry`, the same for every step, so that the tree recombines under a curve.
    """
    drift = carry - variance / 2
    if tree == "jarrow_rudd":
        return Branching(math.sqrt(variance), drift, 0.5, None, 0.5)
    if tree == "trigeorgis":
        move = math.sqrt(variance + (usual_carry - variance / 2) ** 2)
        return Branching(move, 0.0, 0.5 - drift / (2 * move), None, 0.5 + drift / (2 * move))
    if tree == "crr_exact":
        excess = (math.expm1(-usual_carry) + math.expm1(usual_carry + variance)) / 2
        return matching_forward(math.log1p(excess + math.sqrt(excess * (2 + excess))), carry)
    return matching_forward(math.sqrt(variance), carry)


def _peizer_pratt(z: float, steps: int) -> tuple[float, float]:
    """The (down, up) probabilities with which most of `steps` moves are up as often as Φ(z): their second method."""
    exponent = (z / (steps + 1 / 3 + 0.1 / (steps + 1))) ** 2 * (steps + 1 / 6)
    tail = 0.5 * math.exp(-min(exponent, 600.0)) / (1 + math.sqrt(-math.expm1(-exponent)))
    return (tail, 1 - tail) if z > 0 else (1 - tail, tail)


def leisen_reimer(variance: float, carry: float, d2: float, steps: int) -> Branching:
    """Leisen and Reimer (1996): a tree of `steps` steps centred on the strike, where Black–Scholes has this `d2`."""
    down, up = _peizer_pratt(d2, steps)
    share_down, share_up = _peizer_pratt(d2 + math.sqrt(variance * steps), steps)
    rise, fall = math.log(share_up / up), math.log(share_down / down)
    return Branching((rise - fall) / 2, carry + (rise + fall) / 2, down, None, up)


def trinomial(tree: str, variance: float, carry: float, stretch: float) -> Branching:
    """Boyle (1988) and Jarrow–Rudd match the price's two moments; Kamrad and Ritchken (1991) those of its logarithm."""
    move, drift = stretch * math.sqrt(variance), carry - variance / 2
    if tree not in ("boyle", "jarrow_rudd"):
        side, tilt = 0.5 / stretch**2, drift / (2 * move)
        return Branching(move, 0.0, side - tilt, 1 - 2 * side, side + tilt)
    shift = drift if tree == "jarrow_rudd" else 0.0
    rise, fall, mean = math.expm1(move), -math.expm1(-move), math.expm1(carry - shift)
    square = (1 + mean) ** 2 * math.expm1(variance) + mean**2
    up, down = (square + mean * fall) / (rise * (rise + fall)), (square - mean * rise) / (fall * (rise + fall))
    return Branching(move, shift, down, 1 - up - down, up)
