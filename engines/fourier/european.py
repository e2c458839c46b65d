"""European payoffs from a characteristic function, by Lewis's (2001) integral with a Black–Scholes control.

The control cancels the integrand's poles. The path of integration leaves the real axis at an angle that turns
oscillation into decay (Andersen and Lake 2018), and is covered by Gauss–Kronrod panels that split until each is sure.
"""

import cmath
import math
from typing import Any

import numpy as np

from engines.accuracy import exact
from engines.analytic.black import claim
from engines.analytic.terminal import rounding, terminal_claim, why_not_terminal
from engines.engine import Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.fourier.characteristic import FourierModel, exponent, packed
from engines.numerics.jit import Array, kernel
from engines.numerics.kronrod import KRONROD_GAUSS_WEIGHTS, KRONROD_NODES, KRONROD_WEIGHTS
from engines.terms.models import Heston, Merton
from engines.terms.options import Option
from engines.terms.problem import Problem

_MOST_PANELS = 4000
_ANGLE = math.pi / 10


Integrand = tuple[float, float, float, float]
"""ln(forward/strike), the control's variance, and the weights of the payoff's kink and of its jump."""
Path = tuple[float, float, float]
"""The angle to the real axis, the least distance to go, and the longest panel."""


@kernel
def _panel(
    model: Array, terms: Integrand, turn: complex, start: float, end: float
) -> tuple[float, float, float, float]:
    """One panel's integral, its error, the integral of its size, and its size at the far end."""
    moneyness, control, with_kink, with_jump = terms
    half = (end - start) / 2
    value = rough = size = height = 0.0
    for j in range(KRONROD_NODES.size):
        u = turn * (start + half * (1 + KRONROD_NODES[j]))
        square, phase = u * u + 0.25, 1j * u * moneyness
        payoff = turn * (with_kink + with_jump * (0.5 - 1j * u)) / square
        term = payoff * (cmath.exp(exponent(model, u) + phase) - cmath.exp(phase - square * control / 2))
        height = abs(term.real) + abs(term.imag)
        value += KRONROD_WEIGHTS[j] * term.real
        rough += KRONROD_GAUSS_WEIGHTS[j] * term.real
        size += KRONROD_WEIGHTS[j] * height
    return half * value, half * abs(value - rough), half * size, height


@kernel
def _integral(model: Array, terms: Integrand, path: Path, tolerance: float) -> tuple[float, float, float]:
    """The integral, its error and its size."""
    angle, nearest_end, longest = path
    turn, ends = cmath.exp(1j * angle), np.empty(32)
    total = error = total_size = start = 0.0
    depth, ends[0] = 0, min(2.5 / math.sqrt(terms[1]), longest)
    for _ in range(_MOST_PANELS):
        value, miss, size, height = _panel(model, terms, turn, start, ends[depth])
        # The two rules can agree by chance on a panel that neither resolves, unless they agree to several digits.
        miss = size if miss > 1e-3 * size else miss
        if miss > tolerance / 8 and depth < 30:
            ends[depth + 1] = (start + ends[depth]) / 2
            depth += 1
            continue
        start, total, error, total_size = ends[depth], total + value, error + miss, total_size + size
        if depth:
            depth -= 1
        elif height * start < tolerance / 8 and start > nearest_end:
            return total, error + height * start, total_size
        else:
            ends[0] = min(2.5 * start, start + longest)
    return total, math.inf, total_size


def _path(model: FourierModel, expiry: float, moneyness: float, control: float) -> Path:
    if isinstance(model, Merton):
        # Jumps of nearly one size make the function ripple, for as long as the diffusion lets it.
        return 0.0, 8 / math.sqrt(model.variance.integral(expiry)), 6 / max(abs(model.jump_mean), 1e-300)
    angle = 0.0
    if isinstance(model, Heston) and model.sigma:
        # Towards the side on which the far integrand decays, if the near integrand does not grow there.
        far = moneyness - model.rho * (model.v0 + model.kappa * model.theta * expiry) / model.sigma
        angle = math.copysign(_ANGLE, far) if far * moneyness >= 0 or moneyness**2 < 16 * control else 0.0
    return angle, 6 / math.sqrt(control), math.inf


def _sample(problem: Problem[Option], tolerance: float) -> Sample:
    model: Any = problem.model
    expiry, terms = problem.contract.expiry, terminal_claim(problem)
    forward, discount, strike, sign, shares, money = terms
    control = model.typical_variance(0.0, expiry)
    value, _, _, size = claim(forward, strike, control, sign, shares, money)
    error = 0.0
    if strike > 0:
        # The payoff is a kink of `shares` and a jump at the strike; the rest is linear, and the control has it right.
        root, moneyness = math.sqrt(forward * strike) / math.pi, math.log(forward / strike)
        integrand = moneyness, control, -sign * shares * root, sign * (shares + money / strike) * root
        path, aim = _path(model, expiry, moneyness, control), max(tolerance / discount, 1e-14 * root)
        extra, error, extra_size = _integral(packed(model, expiry), integrand, path, aim)
        if error == math.inf:
            raise Refusal("/method", "the Fourier integral does not settle at these inputs; use finite_difference")
        value, size = value + extra, size + extra_size
    floor = rounding(problem, discount * size)
    return Sample(discount * value, floor=discount * error + floor, noise=discount * error + floor / 64)


def _solve(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    # Bumped prices get panels of their own, so with Greeks every price is taken close to rounding.
    tolerance = min(goal.tolerance / 2, (1e-13 if goal.greeks else 1e-7) * problem.size)
    return exact(problem, lambda moved: _sample(moved, tolerance), goal, "discretisation")


def _refuses(problem: Problem[Option], method: Any) -> str | None:
    model = problem.model
    if not isinstance(model, FourierModel):
        return "needs a characteristic function: black_scholes, merton or heston"
    if isinstance(model, Merton) and not model.variance.integral(problem.contract.expiry):
        return "needs some diffusion, or the characteristic function never decays"
    return why_not_terminal(problem)


ENGINES = (Engine("fourier", "fourier", (Option,), _refuses, _solve, rank=15, reach=1e-12),)
