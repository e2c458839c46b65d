"""An option that depends only on the stock at expiry, restated as a claim on the stock's diffusing part."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.special import EPSILON
from engines.terms.options import Option
from engines.terms.problem import Problem


class TerminalClaim(NamedTuple):
    """Pays shares·X + money if sign·(X − strike) > 0, where X has mean `forward`. The strike may be negative."""

    forward: float
    discount: float
    strike: float
    sign: float
    shares: float
    money: float

    def from_probabilities(self, in_shares: float, in_money: float) -> float:
        """The price, from the chance that X ends above the strike under the share and the money measures."""
        if self.sign < 0:
            in_shares, in_money = 1 - in_shares, 1 - in_money
        return self.discount * (self.shares * self.forward * in_shares + self.money * in_money)

    @property
    def size(self) -> float:
        return self.discount * (abs(self.shares) * self.forward + abs(self.money))


def terminal_claim(problem: Problem[Option]) -> TerminalClaim:
    payoff, expiry, market = problem.contract.payoff, problem.contract.expiry, problem.market
    (shares, money), interest = payoff.linear_part(), market.rate.integral(expiry)
    if market.dividends is None:
        forward, offset = market.spot * math.exp(interest - market.dividend_yield.integral(expiry)), 0.0
    else:
        at_expiry = np.array([expiry])
        forward = market.diffusing_spot * float(market.growths(at_expiry)[0])
        offset = float(market.offsets(at_expiry)[0])
    strike, sign = (-1.0, 1.0) if payoff.kind == "forward" else (payoff.strike - offset, payoff.sign)
    return TerminalClaim(forward, math.exp(-interest), strike, sign, shares, money + shares * offset)


def rounding(problem: Problem[Option], size: float) -> float:
    """The rounding error of a formula whose terms have this size; it grows with the exponents in its factors.

    This is the worst case, in which some hundred operations all round the same way; the usual error is far smaller.
    """
    market, expiry = problem.market, problem.contract.expiry
    exponents = abs(market.rate.integral(expiry)) + abs(market.dividend_yield.integral(expiry))
    dividends = 0 if market.dividends is None else market.dividends.times.size
    return EPSILON * (256 + 4 * exponents + 2 * dividends) * (size + problem.size)


def why_not_terminal(problem: Problem[Option]) -> str | None:
    """Why the option's value is not that of a `TerminalClaim`, if it is not."""
    if problem.contract.barrier:
        return "takes no barrier"
    if problem.market.has_cash_drops:
        return "takes cash dividends only under the escrowed and forward models"
    if problem.contract.exercise != "european" and not _is_never_exercised(problem):
        return "takes no early exercise"
    return None


def _is_never_exercised(problem: Problem[Option]) -> bool:
    """Whether what exercise would start to earn is never positive, nor above what it gives up (Merton 1973)."""
    option, market = problem.contract, problem.market
    gained, lost = (
        (market.dividend_yield, market.rate) if option.payoff.sign > 0 else (market.rate, market.dividend_yield)
    )
    if max(gained.forwards) > min(0.0, *lost.forwards) or option.payoff.kind != "standard" or market.dividends:
        return False
    return bool((option.exercise_strikes == option.payoff.strike).all())
