"""Market data in, parameters out."""

from fastapi import APIRouter, Request, Response

from app import market_data as answers
from app.answers import time_limit_of
from app.routers.computed import add_computed_route, add_raw_route, run_computation, unless_hung_up
from app.routers.tabular import GIVES_A_TABLE, negotiated, query_of, sends_table, takes_a_table, wants_table
from app.tables.chain import answer_chain, surface_as_csv
from app.tables.options import refuse_options, table_options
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
_QUOTE_TABLE = "right,strike,expiry,bid,ask,spot,rate\nput,90,0.5,2.25,2.45,100,4%\ncall,110,0.5,2.95,3.15,100,4%\n"
_SURFACE_SECONDS = spec.SurfaceRequest.model_fields["time_limit"].default


async def _fit_surface(request: Request) -> Response:
    pool, settings, as_csv = request.app.state.pool, request.app.state.settings, wants_table(request)
    if sends_table(request):
        options, body = table_options(query_of(request)), await request.body()
        pool.admit("request")
        seconds = time_limit_of(options, settings.limits, _SURFACE_SECONDS)
        work = pool.run(answer_chain, body, options, settings, as_csv, seconds=seconds)
        return negotiated(await unless_hung_up(request, work), as_csv)
    refuse_options(query_of(request))
    body = await request.body()
    surface = await run_computation(request, answers.surface_answer, spec.SurfaceRequest, body, _SURFACE_SECONDS)
    return negotiated(await pool.run(surface_as_csv, surface, seconds=_SURFACE_SECONDS) if as_csv else surface, as_csv)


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
add_raw_route(
    router,
    "/v1/implied/surface",
    _fit_surface,
    request=spec.SurfaceRequest,
    response=answers.ImpliedSurface,
    example={"market": _MARKET, "quotes": _QUOTES},
    operation_id="implied_surface",
    summary="Fit a local-volatility surface to an option chain",
    description="Each quote's volatility, the arbitrage between quotes, and a model that gives the quotes back. "
    "The chain may be a table, with the market's columns on each row.",
    responses=GIVES_A_TABLE,
    openapi_extra=takes_a_table(_QUOTE_TABLE),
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
