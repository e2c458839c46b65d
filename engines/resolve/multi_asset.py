"""Options on several assets, with their market and model."""

from collections.abc import Callable

import numpy as np

from engines.errors import Refusal
from engines.numerics.jit import Array
from engines.resolve.barriers import BREACHED, resolve_corridor, resolve_monitoring
from engines.resolve.dates import Calendar
from engines.resolve.market import Notes, check_lengths, rate_curve, variance_curve
from engines.resolve.options import SIGNS, exercise_schedule, refuse_stray
from engines.spec.blocks import CurveEach, CurvePoints
from engines.spec.contracts import MultiAssetContract
from engines.spec.market import AnyMarket, MultiAssetMarket
from engines.spec.models import AnyBlackScholesModel, AnyModel, MultiAssetModel
from engines.terms.curves import Corridor, Curve, merge_times
from engines.terms.multi_asset import MultiProblem, Rainbow


def resolve_multi_asset(
    contract: MultiAssetContract,
    market: MultiAssetMarket | AnyMarket,
    model: MultiAssetModel | AnyModel,
    calendar: Calendar,
    notes: Notes,
) -> tuple[MultiProblem, bool]:
    """The problem, and whether it may be exercised at valuation. One that is knocked out pays no cash, at once."""
    if not isinstance(market.spot, list):
        raise Refusal("/market/spot", "must be a list of 2 to 50 prices for a multi_asset contract")
    if isinstance(market, AnyMarket) and (market.dividends or market.dividend_model != "spot"):
        field = "dividends" if market.dividends else "dividend_model"
        raise Refusal(f"/market/{field}", "applies only to a contract on one stock; use `dividend_yield`")
    if not isinstance(model, (MultiAssetModel, AnyBlackScholesModel)):
        raise Refusal("/model/type", "must be black_scholes for a multi_asset contract")
    spots = np.array(market.spot)
    expiry = calendar.expiry(contract.expiry, "/contract/expiry")
    times = exercise_schedule(contract, calendar, expiry)
    rainbow, exercisable = _payoff(contract, spots.size, expiry), times.size > 0 and expiry > 0 and 0.0 in times
    if contract.exercise == "bermudan":
        live = merge_times(times[(times > 0) & (times < expiry)])
        rainbow = rainbow._replace(exercise="bermudan" if live.size else "european", exercise_times=live)
    if contract.barriers:
        rainbow, hit = _with_barriers(rainbow, contract, spots, calendar)
        if hit:
            notes.append(BREACHED)
            rainbow, exercisable = Rainbow("binary_max", 1.0, 0.0, 0.0, rainbow.weights, rainbow.strikes, 0.0), False
    elif not isinstance(contract.monitoring, str):
        refuse_stray(contract.monitoring, "monitoring", "when there are `barriers`")
    problem = MultiProblem(
        rainbow,
        spots,
        rate_curve(market.rate, calendar, "/market/rate", notes),
        _each(rate_curve, market.dividend_yield, spots.size, calendar, "/market/dividend_yield", notes),
        _each(variance_curve, model.volatility, spots.size, calendar, "/model/volatility", notes),
        _correlation(model.correlation, spots.size),
    )
    return problem, exercisable


def _payoff(contract: MultiAssetContract, assets: int, expiry: float) -> Rainbow:
    payoff, weights, strikes = contract.payoff, np.array([1 / assets] * assets), np.zeros(assets)
    if payoff not in ("basket", "geometric_basket"):
        refuse_stray(contract.weights, "weights", "to the basket and geometric_basket payoffs")
    elif contract.weights is not None:
        check_lengths(len(contract.weights), assets, "/contract/weights", "asset")
        weights = np.array(contract.weights)
    if payoff not in ("multi_strike", "pyramid", "madonna"):
        refuse_stray(contract.strikes, "strikes", "to the multi_strike, pyramid and madonna payoffs")
    else:
        check_lengths(len(contract.strikes or []), assets, "/contract/strikes", "asset")
        strikes = np.array(contract.strikes)
    if payoff != "binary_max":
        refuse_stray(contract.cash, "cash", "to the binary_max payoff")
    if payoff == "best_of_cash" and contract.right == "put":
        raise Refusal("/contract/right", "must be call for the best_of_cash payoff")
    if payoff == "spread":
        if assets != 2:
            raise Refusal("/market/spot", "must have 2 prices for a spread; for more, use a basket with signed weights")
        payoff, weights = "basket", np.array([1.0, -1.0])
    cash = 1.0 if contract.cash is None else contract.cash
    return Rainbow(payoff, SIGNS[contract.right], contract.strike, expiry, weights, strikes, cash, contract.exercise)


def _with_barriers(
    rainbow: Rainbow, contract: MultiAssetContract, spots: Array, calendar: Calendar
) -> tuple[Rainbow, bool]:
    watch = resolve_monitoring(contract.monitoring, calendar, rainbow.expiry)
    corridors, any_hit = [Corridor()] * spots.size, False
    for i, barrier in enumerate(contract.barriers):
        pointer = f"/contract/barriers/{i}"
        if barrier.asset >= spots.size:
            raise Refusal(f"{pointer}/asset", f"must be from 0 to {spots.size - 1}")
        if barrier.lower is None and barrier.upper is None:
            raise Refusal(pointer, "has no level; add `lower`, `upper` or both")
        spot, known = float(spots[barrier.asset]), corridors[barrier.asset]
        new, hit = resolve_corridor(barrier.lower, barrier.upper, watch, spot, calendar, rainbow.expiry, pointer)
        if (known.lower.exists and new.lower.exists) or (known.upper.exists and new.upper.exists):
            raise Refusal(pointer, f"gives asset {barrier.asset} a second level on the same side; keep one")
        corridors[barrier.asset] = Corridor(
            new.lower if new.lower.exists else known.lower, new.upper if new.upper.exists else known.upper
        )
        any_hit = any_hit or hit
    if any(corridor.exists for corridor in corridors):
        rainbow = rainbow._replace(corridors=tuple(corridors), monitoring=watch.times)
    return rainbow, any_hit


def _each(
    read: Callable[[float | CurvePoints, Calendar, str, Notes], Curve],
    given: CurveEach,
    assets: int,
    calendar: Calendar,
    pointer: str,
    notes: Notes,
) -> tuple[Curve, ...]:
    if not isinstance(given, list):
        return (read(given, calendar, pointer, notes),) * assets
    check_lengths(len(given), assets, pointer, "asset")
    return tuple([read(curve, calendar, f"{pointer}/{i}", notes) for i, curve in enumerate(given)])


def _correlation(given: float | list[list[float]] | None, assets: int) -> Array:
    pointer = "/model/correlation"
    if given is None:
        raise Refusal(pointer, "is required for a multi_asset contract; give one number or a matrix")
    if not isinstance(given, list):
        if given < -1 / (assets - 1) - 1e-12:
            raise Refusal(pointer, f"is impossible for {assets} assets; the lowest is {-1 / (assets - 1):.6g}")
        matrix = np.empty((assets, assets))
        matrix.fill(given)
    else:
        check_lengths(len(given), assets, pointer, "asset")
        for row, values in enumerate(given):
            check_lengths(len(values), assets, f"{pointer}/{row}", "asset")
        matrix = np.array(given)
        for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-12):
            raise Refusal(f"{pointer}/{i}/{i}", "must be 1, as it is on the diagonal")
        for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-12):
            raise Refusal(f"{pointer}/{i}/{j}", f"differs from {pointer}/{j}/{i}; make the matrix symmetric")
        matrix = np.ascontiguousarray(np.clip((matrix + matrix.T) / 2, -1.0, 1.0))
        lowest = np.linalg.eigvalsh(matrix)[0]
        if lowest < -1e-10:
            raise Refusal(pointer, f"is impossible (an eigenvalue is {lowest:.3g}); make it positive semi-definite")
    matrix.ravel()[:: assets + 1] = 1.0
    return matrix
