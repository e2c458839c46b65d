"""European payoffs from a characteristic function: Black's formula, corrected by Lewis's integral."""

import math
from typing import Any

from engines.accuracy import exact
from engines.analytic.black import claim
from engines.analytic.terminal import rounding, terminal_claim, why_not_terminal
from engines.engine import Bounded, Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.fourier.characteristic import FourierModel, packed
from engines.fourier.integral import BY_EXPIRY, BY_VARIANCE, FIRST, SECOND, VALUE, integral, path_for
from engines.terms.models import Heston, Merton
from engines.terms.options import Option
from engines.terms.problem import Problem

_PARTS = {
    "delta": (FIRST,),
    "gamma": (SECOND,),
    "theta": (VALUE, FIRST, BY_EXPIRY),
    "vega": (BY_VARIANCE,),
    "rho": (VALUE, FIRST),
    "dividend_rho": (FIRST,),
}
"""The integrals that each Greek is a weighted sum of."""


class _Transform:
    """One problem's integrals."""

    def __init__(self, problem: Problem[Option], tolerance: float) -> None:
        model: Any = problem.model
        self.problem, expiry = problem, problem.contract.expiry
        forward, self.discount, strike, sign, shares, money = terminal_claim(problem)
        self.variance = variance = model.typical_variance(0.0, expiry)
        self.control, self.has_strike = claim(forward, strike, variance, sign, shares, money), strike > 0
        if self.has_strike:
            # The payoff is a kink of `shares` and a jump at the strike; the control has its linear rest right.
            root, moneyness = math.sqrt(forward * strike) / math.pi, math.log(forward / strike)
            self.integrand = moneyness, variance, -sign * shares * root, sign * (shares + money / strike) * root
            self.model, self.path = packed(model, expiry), path_for(model, expiry, moneyness, variance)
            self.aim = max(tolerance / self.discount, 1e-14 * root)

    def part(self, part: int, scale: float = 1.0) -> tuple[float, float, float]:
        """Discounted, with its errors of integration and of rounding. It is about `scale` times a price in size."""
        value, error, size = self.control[part] if part <= SECOND else 0.0, 0.0, 0.0
        if self.has_strike:
            extra, error, size = integral(self.model, self.integrand, part, self.path, self.aim * scale)
            value += extra
        floor = scale * rounding(self.problem, self.discount * (self.control[3] + size / scale))
        return self.discount * value, self.discount * error, floor

    def sample(self) -> Sample:
        value, error, floor = self.part(VALUE)
        if error == math.inf:
            raise Refusal("/method", "the Fourier integral does not settle at these inputs; use finite_difference")
        return Sample(value, floor=error + floor, noise=error + floor / 64)


def _integrated_greeks(transform: _Transform, sample: Sample, names: tuple[str, ...]) -> dict[str, Bounded] | None:
    """Heston's Greeks from their own integrals; None unless every one has such an integral, and it settles."""
    contract, market, model = transform.problem
    if not isinstance(model, Heston) or market.has_cash_dividends or not _PARTS.keys() >= set(names):
        return None
    expiry, spot, rate, steep = contract.expiry, market.spot, market.rate.forwards[0], max(1 / transform.variance, 1)
    scales = {FIRST: math.sqrt(steep), SECOND: steep, BY_VARIANCE: expiry * steep, BY_EXPIRY: 1 / expiry}
    weights = {
        "delta": (1 / spot,),
        "gamma": (1 / spot**2,),
        "theta": (rate, market.dividend_yield.forwards[0] - rate, -1.0),
        "vega": (2 * math.sqrt(model.v0),),
        "rho": (-expiry, expiry),
        "dividend_rho": (-expiry,),
    }
    found, greeks = {VALUE: (sample.price, sample.floor, 0.0)}, {}
    for name in names:
        total = bound = 0.0
        for part, weight in zip(_PARTS[name], weights[name], strict=True):
            if part not in found:
                found[part] = transform.part(part, scales[part])
            value, error, floor = found[part]
            total, bound = total + weight * value, bound + abs(weight) * (error + floor)
        if not math.isfinite(total + bound):
            return None
        greeks[name] = total, bound
    return greeks


def _solve(problem: Problem[Option], method: Any, goal: Goal) -> Estimate:
    transform = _Transform(problem, min(goal.tolerance / 2, (1e-9 if goal.greeks else 1e-7) * problem.size))
    sample = transform.sample()
    greeks = _integrated_greeks(transform, sample, goal.greeks) if goal.greeks else {}
    if greeks is not None:
        return Estimate(sample.price, sample.floor, "discretisation", greeks)
    # Bumped prices get panels of their own, so every price is taken close to rounding.
    tolerance = min(goal.tolerance / 2, 1e-13 * problem.size)
    return exact(problem, lambda moved: _Transform(moved, tolerance).sample(), goal, "discretisation")


def _refuses(problem: Problem[Option], method: Any) -> str | None:
    model = problem.model
    if not isinstance(model, FourierModel):
        return "needs a characteristic function: black_scholes, merton or heston"
    if isinstance(model, Merton) and not model.variance.integral(problem.contract.expiry):
        return "needs some diffusion, or the characteristic function never decays"
    return why_not_terminal(problem)


ENGINES = (Engine("fourier", "fourier", (Option,), _refuses, _solve, rank=15, reach=1e-12),)
