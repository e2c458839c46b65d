"""The inverse of the normal distribution: Wichura's (1988) algorithm AS 241, good to about 1e-16 relatively."""

import math

import numpy as np

from engines.numerics.jit import Array, inline, kernel
from engines.numerics.special import log, polynomial

# Highest power first.
_CENTRE_TOP = (
    2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4, 4.5921953931549871457e4,
    1.3731693765509461125e4, 1.9715909503065514427e3, 1.3314166789178437745e2, 3.3871328727963666080,
)  # fmt: skip
_CENTRE_BOTTOM = (
    5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4, 2.1213794301586595867e4,
    5.3941960214247511077e3, 6.8718700749205790830e2, 4.2313330701600911252e1, 1.0,
)  # fmt: skip
_NEAR_TOP = (
    7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1, 1.27045825245236838258,
    3.64784832476320460504, 5.76949722146069140550, 4.63033784615654529590, 1.42343711074968357734,
)  # fmt: skip
_NEAR_BOTTOM = (
    1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2, 1.48103976427480074590e-1,
    6.89767334985100004550e-1, 1.67638483018380384940, 2.05319162663775882187, 1.0,
)  # fmt: skip
_FAR_TOP = (
    2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3, 2.65321895265761230930e-2,
    2.96560571828504891230e-1, 1.78482653991729133580, 5.46378491116411436990, 6.65790464350110377720,
)  # fmt: skip
_FAR_BOTTOM = (
    2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5, 7.86869131145613259100e-4,
    1.48753612908506148525e-2, 1.36929880922735805310e-1, 5.99832206555887937690e-1, 1.0,
)  # fmt: skip
# A Chebyshev fit of Φ⁻¹(p)/(p − ½) in w − 3, for w = −ln 4p(1 − p) up to 6; the variable is Giles's (2011).
_BULK = (
    1.4022022114653032e-15, 4.333990779607374e-15, -1.5616038635756387e-13, 2.2039162442436155e-13,
    7.675699286451318e-12, -5.074433015789756e-11, -8.905838618908385e-11, 3.1506515698063908e-09,
    -1.546306744915252e-08, -6.702872458860538e-08, 1.2727502944681268e-06, -4.944050218841376e-06,
    -3.596747416984837e-05, 0.0005517167007433271, -0.002365079219205668, -0.016229897291050614,
    0.6834339893069566, 4.59207024924923,
)  # fmt: skip
_RUN = 256


@inline
def inverse_normal(p: float) -> float:
    """Φ⁻¹(p) for 1e-307 ≤ p < 1, free of branches so that a loop over it uses vector instructions."""
    q = p - 0.5
    square = 0.180625 - q * q
    root = math.sqrt(-log(min(p, 1.0 - p)))
    top, bottom = polynomial(_NEAR_TOP, root - 1.6), polynomial(_NEAR_BOTTOM, root - 1.6)
    far_top, far_bottom = polynomial(_FAR_TOP, root - 5.0), polynomial(_FAR_BOTTOM, root - 5.0)
    top, bottom = far_top if root > 5.0 else top, far_bottom if root > 5.0 else bottom
    centre_top, centre_bottom = q * polynomial(_CENTRE_TOP, square), polynomial(_CENTRE_BOTTOM, square)
    top = centre_top if square >= 0.0 else math.copysign(top, q)
    quantile: float = top / (centre_bottom if square >= 0.0 else bottom)
    return quantile


@kernel
def to_normals(values: Array) -> None:
    """Replace each uniform in [0, 1) of a flat array by its normal quantile, to 1e-11.

    One polynomial serves all but a draw in 800. The passes are separate because short loops keep the pipeline full.
    """
    depths = np.empty(_RUN)
    for first in range(0, values.size, _RUN):
        run, beyond = values[first : first + _RUN], 0
        for i in range(run.size):
            depths[i] = -log(4.0 * run[i] * (1.0 - run[i]) + 1e-300)
        for i in range(run.size):
            run[i] = (run[i] - 0.5) * polynomial(_BULK, min(depths[i], 6.0) - 3.0)
            beyond += depths[i] > 6.0
        # A search, since a plain loop with a test would be vectorised into working out every draw's tail.
        i = -1
        for _ in range(beyond):
            i += 1
            while depths[i] <= 6.0:
                i += 1
            product = math.exp(-min(depths[i], 40.0))
            run[i] = math.copysign(inverse_normal(product / (2.0 + 2.0 * math.sqrt(1.0 - product))), run[i])
