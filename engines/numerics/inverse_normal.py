"""The inverse of the normal distribution: Wichura's (1988) algorithm AS 241, good to about 1e-16 relatively."""

import math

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


@inline
def _quantile(p: float, reaches_far: bool) -> float:
    q = p - 0.5
    square = 0.180625 - q * q
    root = math.sqrt(-log(min(p, 1.0 - p)))
    top, bottom = polynomial(_NEAR_TOP, root - 1.6), polynomial(_NEAR_BOTTOM, root - 1.6)
    if reaches_far:
        far_top, far_bottom = polynomial(_FAR_TOP, root - 5.0), polynomial(_FAR_BOTTOM, root - 5.0)
        top, bottom = far_top if root > 5.0 else top, far_bottom if root > 5.0 else bottom
    centre_top, centre_bottom = q * polynomial(_CENTRE_TOP, square), polynomial(_CENTRE_BOTTOM, square)
    top = centre_top if square >= 0.0 else math.copysign(top, q)
    return top / (centre_bottom if square >= 0.0 else bottom)


@inline
def inverse_normal(p: float) -> float:
    """Φ⁻¹(p) for 1e-307 ≤ p < 1, free of branches so that a loop over it uses vector instructions."""
    return _quantile(p, True)


@kernel
def to_normals(values: Array) -> None:
    """Replace each uniform of a flat array by its normal quantile.

    The far tails' fit is left out for speed: that costs nothing down to p = 1e-11, and 1e-9 at p = 1e-16.
    """
    for i in range(values.size):
        values[i] = _quantile(values[i], False)
