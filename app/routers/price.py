"""The price of one contract: a typed route for each family."""

from fastapi import APIRouter

from app.routers.computed import add_computed_route
from app.routers.examples import EXAMPLES
from engines.pricing import price_document
from engines.spec import request
from engines.spec.result import PriceResult

router = APIRouter(tags=["price"])

for _family, _spec, _subject in (
    ("vanilla", request.VanillaRequest, "a European, American or Bermudan option"),
    ("barrier", request.BarrierRequest, "a barrier or Parisian option"),
    ("asian", request.AsianRequest, "an option on an average"),
    ("lookback", request.LookbackRequest, "an option on a maximum or minimum"),
    ("convertible", request.ConvertibleRequest, "a convertible bond"),
    ("multi_asset", request.MultiAssetRequest, "an option on several assets"),
    ("compound", request.CompoundRequest, "an option on an option"),
):
    add_computed_route(
        router,
        f"/v1/price/{_family.replace('_', '-')}",
        price_document,
        request=_spec,
        response=PriceResult,
        example=EXAMPLES[_family],
        operation_id=f"price_{_family}",
        summary=f"Price {_subject}",
        description="The price, its Greeks, and a bound on the error of each.",
    )
