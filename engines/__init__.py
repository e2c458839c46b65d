"""Pricebound's mathematics, for use in-process: `price(request)` does what a price route does."""

from engines.errors import OutOfTime, Refusal
from engines.limits import Limits
from engines.pricing import price
from engines.spec.request import PriceRequest
from engines.spec.result import PriceResult

__all__ = ["Limits", "OutOfTime", "PriceRequest", "PriceResult", "Refusal", "price"]
