"""The expected value of a one-sided linear claim on a lognormal variable (Black 1976)."""

import math

from engines.numerics.jit import kernel
from engines.numerics.special import INVERSE_ROOT_TWO_PI, ROOT_HALF


@kernel
def claim(
    forward: float, strike: float, variance: float, sign: float, shares: float, money: float
) -> tuple[float, float, float, float]:
    """E[(shares·X + money) if sign·(X − strike) > 0] for a lognormal X with mean `forward` and this log variance.

    Returns that, F·∂/∂F and F²·∂²/∂F² of it, and the size of the terms, which sets its rounding error.
    """
    if strike <= 0.0 or variance <= 0.0 or forward <= 0.0:
        paid = 1.0 if sign * (forward - strike) > 0.0 else 0.0
        return paid * (shares * forward + money), paid * shares * forward, 0.0, abs(shares * forward) + abs(money)
    deviation = math.sqrt(variance)
    d2 = math.log(forward / strike) / deviation - deviation / 2
    d1 = d2 + deviation
    in_shares = shares * forward * 0.5 * math.erfc(-sign * d1 * ROOT_HALF)
    in_money = money * 0.5 * math.erfc(-sign * d2 * ROOT_HALF)
    density = sign * INVERSE_ROOT_TWO_PI * math.exp(-0.5 * d2 * d2) / deviation
    jump = (shares * strike + money) * density
    second = shares * strike * density - jump * d1 / deviation
    return in_shares + in_money, in_shares + jump, second, abs(in_shares) + abs(in_money) + abs(jump)


def black(forward: float, strike: float, variance: float, sign: float) -> float:
    """A call (sign +1) or a put (−1), undiscounted."""
    return claim(forward, strike, variance, sign, sign, -sign * strike)[0]
