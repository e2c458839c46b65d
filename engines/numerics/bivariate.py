"""The bivariate normal distribution."""

import math

from scipy.special import owens_t

from engines.numerics.special import ROOT_HALF

_FAR = 40.0


def cdf(x: float) -> float:
    """The standard normal distribution, for callers outside kernels."""
    return 0.5 * math.erfc(-x * ROOT_HALF)


def bivariate_cdf(h: float, k: float, correlation: float, sine: float | None = None) -> float:
    """P(X ≤ h, Y ≤ k) for standard normals, to a few 1e-16, by Owen's (1956) T function. Limits may be infinite.

    `sine` is √(1 − correlation²), for a caller who knows it better than that subtraction would near ±1.
    """
    if sine is None:
        sine = math.sqrt(max((1 - correlation) * (1 + correlation), 0.0))
    if max(abs(h), abs(k)) > _FAR or (sine == 0 and correlation > 0):
        return cdf(min(h, k))
    if sine == 0:
        return max(cdf(h) - cdf(-k), 0.0)
    if h == 0 and k == 0:
        return 0.25 + math.atan2(correlation, sine) / (2 * math.pi)
    opposed = 0.5 if (h < 0) != (k < 0) else 0.0
    total = (cdf(h) + cdf(k)) / 2 - _wedge(h, k, correlation, sine) - _wedge(k, h, correlation, sine) - opposed
    return max(total, 0.0)


def _wedge(h: float, k: float, correlation: float, sine: float) -> float:
    run = h * sine
    return float(owens_t(h, (k - correlation * h) / run)) if run else math.copysign(0.25, -k if h < 0 else k)
