"""Market data in, parameters out."""

from fastapi import APIRouter

from app import market_data as answers
from app.routers.computed import add_computed_route
from engines.calibration import spec
from engines.calibration.default_barrier import implied_barrier
from engines.calibration.volatility import implied_volatility

router = APIRouter(tags=["market data"])

_MARKET = {"spot": 100, "rate": 0.04}
_QUOTES = [
    {"right": "put", "strike": 90, "expiry": 0.5, "bid": 2.25, "ask": 2.45},
    {"right": "call", "strike": 100, "expiry": 0.5, "bid": 7.35, "ask": 7.6},
    {"right": "call", "strike": 110, "expiry": 0.5, "bid": 2.95, "ask": 3.15},
    {"right": "put", "strike": 90, "expiry": 1, "exercise": "american", "price": 4.1},
    {"right": "call", "strike": 110, "expiry": 1, "price": 6.3},
]

add_computed_route(
    router,
    "/v1/implied/volatility",
    implied_volatility,
    request=spec.ImpliedVolatilityRequest,
    response=answers.ImpliedVolatility,
    example={
        "contract": {"right": "put", "strike": 100, "expiry": 1, "exercise": "american"},
        "market": _MARKET,
        "price": 8.5,
    },
    operation_id="implied_volatility",
    summary="Find the volatility that gives a price",
    description="For any vanilla. A price outside the no-arbitrage range is refused with that range.",
)
add_computed_route(
    router,
    "/v1/implied/surface",
    answers.surface_answer,
    request=spec.SurfaceRequest,
    response=answers.ImpliedSurface,
    example={"market": _MARKET, "quotes": _QUOTES},
    operation_id="implied_surface",
    summary="Fit a local-volatility surface to an option chain",
    description="Each quote's volatility, the arbitrage between quotes, and a model that gives the quotes back.",
)
add_computed_route(
    router,
    "/v1/implied/barrier",
    implied_barrier,
    request=spec.ImpliedBarrierRequest,
    response=answers.ImpliedBarrier,
    example={
        "market": _MARKET,
        "model": {"volatility": 0.3},
        "times": [1, 2, 3],
        "default_probabilities": [0.02, 0.05, 0.09],
    },
    operation_id="implied_barrier",
    summary="Find the default boundary that matches default probabilities",
    description="A stepped lower barrier, watched continuously, whose first-passage probabilities are those given.",
)
add_computed_route(
    router,
    "/v1/historical/volatility",
    answers.historical_answer,
    request=spec.HistoricalVolatilityRequest,
    response=answers.HistoricalVolatility,
    example={"prices": [100, 101.2, 100.4, 102.1, 101.5, 103.0, 102.2]},
    operation_id="historical_volatility",
    summary="Estimate volatility from a price series",
    description="The sample deviation of log returns, annualised, with its standard error.",
)
