"""What the market-data routes answer, and the functions that workers run for them."""

from typing import Any, Literal

from app.problems import ProblemDocument, problem_for
from app.tables.wire import WithKept
from engines.calibration.historical import historical_volatility
from engines.calibration.spec import HistoricalVolatilityRequest, SurfaceRequest
from engines.calibration.surface import implied_surface
from engines.limits import Limits
from engines.spec.base import Spec
from engines.spec.blocks import SteppedLevel
from engines.spec.models import LocalVolatilityModel
from engines.spec.result import ResultWarning


class ImpliedVolatility(Spec):
    """The volatility that gives a price."""

    volatility: float
    """Per √year (0.2 is 20%)."""
    error: float
    """A bound on its error, in the same unit."""
    warnings: list[ResultWarning]
    """Things to know; `several_volatilities` if this is the lowest of more than one."""


class FittedQuote(WithKept):
    """One row of the chain: a `volatility` and a `fitted_price`, or a `problem`."""

    volatility: float | None = None
    """The Black–Scholes volatility of its price or mid, per √year."""
    error: float | None = None
    """A bound on that volatility's error, per √year."""
    fitted_price: float | None = None
    """Its price under `model`, in price units."""
    problem: ProblemDocument | None = None
    """Why it was left out of the fit."""
    id: str | None = None
    """The quote's `id`."""


class Arbitrage(Spec):
    """A riskless profit between some of the quotes, after crossing their spreads."""

    type: Literal["butterfly", "calendar", "spread", "parity"]
    """The kind of trade."""
    quotes: list[int]
    """The positions in `quotes`, from 0, of its legs."""
    amount: float
    """The profit, in price units."""
    message: str
    """The same in words."""


class ImpliedSurface(Spec):
    """A chain's volatilities, and a model fitted to it."""

    quotes: list[FittedQuote]
    """One for each quote, in the order sent."""
    arbitrage: list[Arbitrage]
    """What was found in the input. The model itself has none."""
    model: LocalVolatilityModel
    """To send, with the same market, to any price route."""
    warnings: list[ResultWarning]
    """Things to know about the request."""


class ImpliedBarrier(Spec):
    """A default boundary."""

    lower: SteppedLevel
    """The boundary, watched continuously, in price units."""
    error: float
    """A bound on the error of every level, in price units."""
    warnings: list[ResultWarning]
    """Things to know about the request."""


class HistoricalVolatility(Spec):
    """The volatility of a price series."""

    volatility: float
    """Per √year (0.2 is 20%)."""
    standard_error: float
    """Its sampling error if the log returns are normal, per √year."""


def surface_answer(request: SurfaceRequest, limits: Limits, seconds: float) -> dict[str, Any]:
    surface = implied_surface(request, limits, seconds)
    for quote in surface["quotes"]:
        if "problem" in quote:
            quote["problem"] = problem_for(quote["problem"]).document()
    return surface


def historical_answer(request: HistoricalVolatilityRequest, limits: Limits, seconds: float) -> dict[str, float]:
    return historical_volatility(request)
