"""The parts of a convertible's price that need no grid."""

import numpy as np

from engines.spec.market import HazardCredit
from engines.terms.convertible import Convertible
from engines.terms.problem import Problem


def bond_floor(problem: Problem[Convertible]) -> float:
    """The dirty value of the coupons and the redemption alone, under the market's credit model."""
    bond, market = problem.contract, problem.market
    credit, recovered = market.credit, 0.0
    if isinstance(credit, HazardCredit):
        spread = credit.hazard_rate
        edges = np.array([0.0, *market.rate.knots(bond.expiry), bond.expiry])
        exponents = market.rate.integrals(edges) + spread * edges
        decay = np.diff(exponents)
        means = np.divide(-np.expm1(-decay), decay, out=np.ones_like(decay), where=decay != 0)
        recovered = credit.recovery * bond.face * spread * float(np.exp(-exponents[:-1]) @ (means * np.diff(edges)))
    else:
        spread = credit.spread if credit else 0.0
    discounts = np.exp(-market.rate.integrals(bond.coupon_times) - spread * bond.coupon_times)
    return float(bond.coupon * discounts.sum() + bond.redemption * discounts[-1]) + recovered


def bond_parts(problem: Problem[Convertible], dirty_price: float) -> dict[str, float]:
    """`clean_price`, `accrued`, `parity` and `bond_floor`, in money per bond."""
    bond = problem.contract
    accrued = bond.accrued_now
    return {
        "clean_price": dirty_price - accrued,
        "accrued": accrued,
        "parity": bond.conversion_ratio * problem.market.spot,
        "bond_floor": bond_floor(problem),
    }
