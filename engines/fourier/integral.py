"""Lewis's (2001) integral with a Black–Scholes control, and its derivatives.

The control cancels the integrand's poles. The path of integration leaves the real axis at an angle that turns
oscillation into decay (Andersen and Lake 2018), and is covered by Gauss–Kronrod panels that split until each is sure.
"""

import cmath
import math

import numpy as np

from engines.fourier.characteristic import FourierModel, exponent, exponent_by_expiry
from engines.numerics.jit import Array, kernel
from engines.numerics.kronrod import KRONROD_GAUSS_WEIGHTS, KRONROD_NODES, KRONROD_WEIGHTS
from engines.terms.models import Heston, Merton

VALUE, FIRST, SECOND, BY_VARIANCE, BY_EXPIRY = range(5)
"""What to integrate. The first three are the value, F·∂/∂F and F²·∂²/∂F², each less the control's. The last two are
Heston's whole derivatives by v0 and by the expiry at a fixed forward, which have no poles and so need no control."""

_MOST_PANELS = 4000
_ANGLE = math.pi / 10

Integrand = tuple[float, float, float, float]
"""ln(forward/strike), the control's variance, and the weights of the payoff's kink and of its jump."""
Path = tuple[float, float, float]
"""The angle to the real axis, the least distance to go, and the longest panel."""


@kernel
def _panel(
    model: Array, terms: Integrand, part: int, turn: complex, start: float, end: float
) -> tuple[float, float, float, float]:
    """One panel's integral, its error, the integral of its size, and its size at the far end."""
    moneyness, control, with_kink, with_jump = terms
    half = (end - start) / 2
    value = rough = size = height = 0.0
    for j in range(KRONROD_NODES.size):
        u = turn * (start + half * (1 + KRONROD_NODES[j]))
        square, phase = u * u + 0.25, 1j * u * moneyness
        logarithm, by_variance = exponent(model, u)
        term = cmath.exp(logarithm + phase)
        if part == BY_VARIANCE:
            term *= by_variance
        elif part == BY_EXPIRY:
            term *= exponent_by_expiry(model, u, by_variance)
        else:
            term -= cmath.exp(phase - square * control / 2)
            if part != VALUE:
                term *= 1j * u + 0.5 if part == FIRST else -square
        term *= turn * (with_kink + with_jump * (0.5 - 1j * u)) / square
        height = abs(term.real) + abs(term.imag)
        value += KRONROD_WEIGHTS[j] * term.real
        rough += KRONROD_GAUSS_WEIGHTS[j] * term.real
        size += KRONROD_WEIGHTS[j] * height
    return half * value, half * abs(value - rough), half * size, height


@kernel
def integral(model: Array, terms: Integrand, part: int, path: Path, tolerance: float) -> tuple[float, float, float]:
    """The integral, its error and its size. The error is infinite if it does not settle."""
    angle, nearest_end, longest = path
    turn, ends = cmath.exp(1j * angle), np.empty(32)
    total = error = total_size = start = 0.0
    depth, ends[0] = 0, min(2.5 / math.sqrt(terms[1]), longest)
    for _ in range(_MOST_PANELS):
        value, miss, size, height = _panel(model, terms, part, turn, start, ends[depth])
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


def path_for(model: FourierModel, expiry: float, moneyness: float, control: float) -> Path:
    """A path along which the integrand soon dies away."""
    if isinstance(model, Merton):
        # Jumps of nearly one size make the function ripple, for as long as the diffusion lets it.
        return 0.0, 8 / math.sqrt(model.variance.integral(expiry)), 6 / max(abs(model.jump_mean), 1e-300)
    angle = 0.0
    if isinstance(model, Heston) and model.sigma:
        # Towards the side on which the far integrand decays, if the near integrand does not grow there.
        far = moneyness - model.rho * (model.v0 + model.kappa * model.theta * expiry) / model.sigma
        angle = math.copysign(_ANGLE, far) if far * moneyness >= 0 or moneyness**2 < 16 * control else 0.0
    return angle, 6 / math.sqrt(control), math.inf
