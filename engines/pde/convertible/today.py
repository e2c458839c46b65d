"""What only valuation day decides: rights that lapse today, and Greeks at a spot that sits on the call's edge."""

import math

from engines.engine import Bounded, Estimate
from engines.terms.convertible import Convertible
from engines.terms.problem import Problem


def decided_today(problem: Problem[Convertible], held: Estimate) -> Estimate:
    """`held`, the value just after valuation, once the rights that hold at valuation have been weighed."""
    bond, spot = problem.contract, problem.market.spot
    open_now = [window for window in bond.windows if window.start == 0]
    parity, accrued = bond.conversion_ratio * spot, bond.accrued_now
    calls = [call for call in bond.calls if call.start == 0 and spot >= call.trigger]
    estimate = held
    if any(window.end == 0 for window in open_now):
        cap = max(min((call.price + accrued for call in calls), default=math.inf), parity)
        floors = [put.price + accrued for put in bond.puts if put.start == 0]
        floors += [parity] if bond.conversion in open_now else []
        estimate = _between(held, max(floors, default=-math.inf), cap, parity, bond.conversion_ratio)
    for call in calls:
        is_called = estimate.price >= max(call.price + accrued, parity) * (1 - 1e-12)
        if is_called and min(abs(spot - call.trigger) / spot, abs(call.price + accrued - parity) / bond.face) < 1e-12:
            undefined = {name: None for name in ("delta", "gamma", "vanna") if name in estimate.greeks}
            estimate = estimate._replace(greeks={**estimate.greeks, **undefined})
    return estimate


def _between(held: Estimate, floor: float, cap: float, parity: float, ratio: float) -> Estimate:
    price = max(min(held.price, cap), floor)
    margin = min(abs(held.price - floor), abs(held.price - cap))
    nearest = floor if abs(held.price - floor) == margin else cap
    is_unsure = margin <= held.error < math.inf
    greeks: dict[str, Bounded | None] = {}
    for name, own in held.greeks.items():
        acted = ratio if name == "delta" and (nearest if price == held.price else price) == parity else 0.0
        doubt = abs(own[0] - acted) + own[1] if own and is_unsure else 0.0
        if price == held.price:
            greeks[name] = own and (own[0], max(own[1], doubt))
        else:  # A moment later the right has lapsed, so the price jumps in time.
            greeks[name] = None if name == "theta" and abs(price - held.price) > 1e-12 * price else (acted, doubt)
    return held._replace(price=price, greeks=greeks)
