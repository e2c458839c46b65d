"""Greeks at a spot so near a boundary of exercise that the grid cannot tell which side it is on."""

from typing import Any

from engines.engine import Estimate
from engines.terms.problem import Problem


def with_gamma_jump(problem: Problem[Any], estimate: Estimate, jump: float, cell: float) -> Estimate:
    """`estimate` with bounds that hold on either side, given the `jump` in gamma there and the width of a `cell`."""
    if not jump:
        return estimate
    stock = problem.market.diffusing_spot
    variance, expiry = problem.model.spot_variance(stock), problem.contract.expiry
    # A move in any other input shifts the boundary by at most about this much of the stock price a unit.
    travel = stock * max(expiry, expiry**0.5, 1.0)
    slope = jump * cell
    doubts = {"gamma": jump, "delta": slope, "theta": slope * variance * stock, "vanna": jump * travel}
    doubts |= {"volga": jump * travel**2} | dict.fromkeys(("vega", "rho", "dividend_rho"), slope * travel)
    greeks = {name: own and (own[0], own[1] + doubts[name]) for name, own in estimate.greeks.items()}
    return estimate._replace(greeks=greeks)
