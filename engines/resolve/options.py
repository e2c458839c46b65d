"""Vanillas, barriers and compound options."""

from typing import NamedTuple

import numpy as np

from engines.errors import Refusal
from engines.numerics.jit import Array
from engines.resolve.barriers import BREACHED, resolve_corridor, resolve_monitoring
from engines.resolve.dates import Calendar
from engines.resolve.market import Notes, check_lengths
from engines.spec import contracts as spec
from engines.terms.curves import NO_TIMES, SAME_TIME, Corridor
from engines.terms.options import Barrier, Cash, Compound, ExerciseStyle, Option, Parisian, Payoff

SIGNS = {"call": 1.0, "put": -1.0}


class Decision(NamedTuple):
    """A choice due at valuation, made on the value V of the rest: max(V, payoff), or for a stage payoff(V).

    A multi-asset contract decides on its own payoff, and gives none here.
    """

    payoff: Payoff | None = None
    is_stage: bool = False


def refuse_stray(value: object, field: str, condition: str) -> None:
    """Refuse a contract field that was given although it does not apply."""
    if value is not None:
        raise Refusal(f"/contract/{field}", f"applies only {condition}; remove it")


def exercise_schedule(contract: spec.OptionTerms | spec.MultiAssetContract, calendar: Calendar, expiry: float) -> Array:
    """All of a Bermudan's exercise times, past ones included; none for other styles."""
    if contract.exercise != "bermudan":
        refuse_stray(contract.exercise_times, "exercise_times", "when `exercise` is bermudan")
        return NO_TIMES
    if contract.exercise_times is None:
        raise Refusal("/contract/exercise_times", "is required for a Bermudan; list the times, or give a count")
    return calendar.schedule(contract.exercise_times, expiry, "/contract/exercise_times")


def _option(contract: spec.OptionTerms, calendar: Calendar) -> tuple[Option, Decision | None]:
    expiry = calendar.expiry(contract.expiry, "/contract/expiry")
    if contract.payoff != "cash_or_nothing":
        refuse_stray(contract.cash, "cash", "when `payoff` is cash_or_nothing")
    cash = 1.0 if contract.cash is None else contract.cash
    payoff = Payoff(contract.payoff, SIGNS[contract.right], contract.strike, cash)
    times = exercise_schedule(contract, calendar, expiry)
    if contract.exercise != "bermudan":
        refuse_stray(contract.exercise_strikes, "exercise_strikes", "when `exercise` is bermudan")
        return Option(payoff, expiry, contract.exercise), None
    strikes = np.full(times.size, contract.strike)
    if contract.exercise_strikes is not None:
        check_lengths(len(contract.exercise_strikes), times.size, "/contract/exercise_strikes", "exercise time")
        strikes = np.array(contract.exercise_strikes)
        if times[-1] == expiry:
            payoff = payoff._replace(strike=float(strikes[-1]))
    decision = None
    if times[0] <= 0 < expiry and 0.0 in times:
        decision = Decision(payoff._replace(strike=float(strikes[times == 0][0])))
    live = (times > 0) & (times < expiry)
    live[1:] &= times[1:] - times[:-1] > SAME_TIME
    style: ExerciseStyle = "bermudan" if live.any() else "european"
    return Option(payoff, expiry, style, times[live], strikes[live]), decision


def resolve_vanilla(
    contract: spec.VanillaContract, calendar: Calendar, spot: float, notes: Notes
) -> tuple[Option, Decision | None]:
    return _option(contract, calendar)


def resolve_barrier(
    contract: spec.BarrierContract, calendar: Calendar, spot: float, notes: Notes
) -> tuple[Option | Cash, Decision | None]:
    """A barrier that is already hit, or never can be, leaves a vanilla or a sure payment."""
    option, decision = _option(contract, calendar)
    expiry, knock_in = option.expiry, contract.knock == "in"
    if contract.lower is None and contract.upper is None:
        raise Refusal("/contract", "has no barrier; add `lower`, `upper` or both")
    if knock_in and contract.rebate_at == "hit" and contract.rebate:
        raise Refusal("/contract/rebate_at", "cannot be `hit`: a knock-in pays its rebate at expiry; remove it")
    at_hit = not knock_in and contract.rebate_at != "expiry"
    watch = resolve_monitoring(contract.monitoring, calendar, expiry)
    corridor, hit = resolve_corridor(contract.lower, contract.upper, watch, spot, calendar, expiry)
    parisian = None
    if contract.parisian and contract.parisian.window > SAME_TIME and not contract.knocked:
        parisian = Parisian(contract.parisian.window, contract.parisian.cumulative, contract.parisian.elapsed)
        if parisian.elapsed and not parisian.cumulative and watch.now and not hit:
            raise Refusal(
                "/contract/parisian/elapsed",
                "must be 0 while the spot is inside the barrier, because that restarts the clock; or set `cumulative`",
            )
        hit = parisian.elapsed >= parisian.window - SAME_TIME
        if parisian.window - parisian.elapsed > expiry + SAME_TIME:
            corridor = Corridor()
    if contract.knocked or hit:
        if not contract.knocked:
            notes.append(BREACHED)
        if knock_in:
            return option, decision
        return (
            Cash(0.0 if contract.knocked else contract.rebate, 0.0) if at_hit else Cash(contract.rebate, expiry)
        ), None
    if not corridor.exists:
        return (Cash(contract.rebate, expiry), None) if knock_in else (option, decision)
    barrier = Barrier(knock_in, corridor, watch.times, contract.rebate, at_hit, parisian)
    return option._replace(barrier=barrier), None if knock_in else decision


def resolve_compound(
    contract: spec.CompoundContract, calendar: Calendar, spot: float, notes: Notes
) -> tuple[Compound | Option, Decision | None]:
    calendar.check_count(len(contract.stages), "/contract/stages")
    times = [calendar.expiry(stage.expiry, f"/contract/stages/{i}/expiry") for i, stage in enumerate(contract.stages)]
    for i in np.flatnonzero(np.diff(times) <= SAME_TIME):
        raise Refusal(f"/contract/stages/{i + 1}/expiry", "is not after the stage before; list stages by rising expiry")
    payoffs = [Payoff("standard", SIGNS[stage.right], stage.strike) for stage in contract.stages]
    decision = None
    if times[0] == 0 and len(times) > 1:
        decision, times = Decision(payoffs.pop(0), is_stage=True), times[1:]
    if len(times) == 1:
        return Option(payoffs[0], times[0]), decision
    signs, strikes = [payoff.sign for payoff in payoffs], [payoff.strike for payoff in payoffs]
    return Compound(np.array(times), np.array(signs), np.array(strikes)), decision
