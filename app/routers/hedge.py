"""The holdings that neutralise a position."""

from fastapi import APIRouter

from app.routers.computed import add_computed_route
from engines.hedging.ratios import hedge_ratios
from engines.hedging.spec import HedgeRatios, HedgeRequest

router = APIRouter(tags=["hedging"])

add_computed_route(
    router,
    "/v1/hedge/ratios",
    hedge_ratios,
    request=HedgeRequest,
    response=HedgeRatios,
    example={
        "market": {"spot": 100, "rate": 0.05},
        "model": {"volatility": 0.2},
        "positions": [
            {"contract": {"type": "vanilla", "right": "call", "strike": 105, "expiry": 0.5}, "quantity": -1000}
        ],
        "instruments": [{"type": "vanilla", "right": "call", "strike": 100, "expiry": 0.25}],
        "neutralise": ["delta", "gamma"],
    },
    operation_id="hedge_ratios",
    summary="Find the holdings that neutralise a position",
    description="Stock, options and cash, such that the whole is worth 0 and has none of the named Greeks.",
)
