"""Asians and lookbacks."""

import math

from engines.errors import Refusal
from engines.resolve.barriers import BREACHED, resolve_corridor, resolve_monitoring
from engines.resolve.dates import Calendar
from engines.resolve.market import Notes, check_lengths
from engines.resolve.options import SIGNS, refuse_stray
from engines.spec import contracts as spec
from engines.terms.curves import NO_TIMES, SAME_TIME
from engines.terms.options import Cash
from engines.terms.paths import Asian, Lookback


def resolve_asian(contract: spec.AsianContract, calendar: Calendar, spot: float, notes: Notes) -> tuple[Asian, None]:
    expiry = calendar.expiry(contract.expiry, "/contract/expiry")
    strike = None if isinstance(contract.strike, str) else contract.strike
    terms = (SIGNS[contract.right], strike, expiry, contract.average == "geometric")
    if isinstance(contract.fixings, str):
        return _continuous(contract, calendar, Asian(*terms, None, 0.0)), None
    refuse_stray(contract.averaging_start, "averaging_start", "when `fixings` is continuous")
    refuse_stray(contract.past_average, "past_average", "when `fixings` is continuous (use `past_fixings`)")
    times, prices = calendar.schedule(contract.fixings, expiry, "/contract/fixings"), contract.past_fixings or []
    calendar.check_count(len(prices), "/contract/past_fixings")
    over, started = (0, 0) if times[0] > 0 else (int(times.searchsorted(0.0)), int(times.searchsorted(0.0, "right")))
    if over:
        check_lengths(len(prices), over, "/contract/past_fixings", "time in `fixings` before valuation")
    weight = 1 / (len(prices) + times.size - over)
    past = math.fsum(map(math.log, prices) if contract.average == "geometric" else prices)
    return Asian(*terms, times[started:], weight, 0.0, past * weight, (started - over) * weight), None


def _continuous(contract: spec.AsianContract, calendar: Calendar, asian: Asian) -> Asian:
    refuse_stray(contract.past_fixings, "past_fixings", "to discrete `fixings` (use `past_average`)")
    start = calendar.years(contract.averaging_start or 0.0, "/contract/averaging_start")
    if start >= 0:
        refuse_stray(contract.past_average, "past_average", "when `averaging_start` is before valuation")
    elif contract.past_average is None:
        raise Refusal("/contract/past_average", "is required, because averaging began before valuation; add it")
    length = asian.expiry - start
    if length <= SAME_TIME:
        if start:
            raise Refusal("/contract/averaging_start", "must be before expiry")
        return asian._replace(fixings=NO_TIMES, spot_weight=1.0)
    so_far = contract.past_average or 1.0
    past = max(-start, 0.0) / length * (math.log(so_far) if asian.geometric else so_far)
    return asian._replace(weight=1 / length, start=max(start, 0.0), past=past)


def resolve_lookback(
    contract: spec.LookbackContract, calendar: Calendar, spot: float, notes: Notes
) -> tuple[Lookback | Cash, None]:
    expiry = calendar.expiry(contract.expiry, "/contract/expiry")
    watch = resolve_monitoring(contract.monitoring, calendar, expiry)
    corridor, hit = resolve_corridor(contract.lower, contract.upper, watch, spot, calendar, expiry)
    if hit:
        notes.append(BREACHED)
        return Cash(0.0, 0.0), None
    strike = None if isinstance(contract.strike, str) else contract.strike
    extreme, american = contract.extreme or spot, contract.exercise == "american"
    return Lookback(SIGNS[contract.right], strike, expiry, watch.times, extreme, watch.now, american, corridor), None
