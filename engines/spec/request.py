"""A request for a price: one type for each family's route, and one for a contract of any family."""

from typing import Annotated, Literal

from pydantic import Field

from engines.spec import contracts
from engines.spec.base import ANY_CASE, Positive, Spec
from engines.spec.market import AnyMarket, BondMarket, MultiAssetMarket, StockMarket
from engines.spec.methods import AUTO, Method
from engines.spec.models import AnyModel, MultiAssetModel, StockModel

GreekName = Annotated[Literal["delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga"], ANY_CASE]


class RequestTerms(Spec):
    """What every request for a price has."""

    method: Method = AUTO
    """How to price; by default the quickest method that meets the tolerance."""
    tolerance: Positive | None = None
    """The largest acceptable `error`, in price units. If absent: 1e-5 × the contract's size, more for simulation."""
    greeks: Annotated[tuple[GreekName, ...], Field(max_length=32)] = ("delta", "gamma", "theta", "vega", "rho")
    """The sensitivities to return; [] for the price alone."""
    time_limit: Positive = 10.0
    """Seconds. When it runs out, the best answer so far comes back with `converged` false."""
    id: Annotated[str, Field(strict=True)] | None = None
    """Any text; it is echoed back."""


class StockRequest(RequestTerms):
    """What every request on one stock has."""

    market: StockMarket
    """Spot, rates and dividends."""
    model: StockModel
    """How the stock moves."""


class VanillaRequest(StockRequest):
    """A request to price a vanilla option."""

    contract: contracts.VanillaContract
    """The option's terms."""


class BarrierRequest(StockRequest):
    """A request to price a barrier option."""

    contract: contracts.BarrierContract
    """The option's terms."""


class AsianRequest(StockRequest):
    """A request to price an Asian option."""

    contract: contracts.AsianContract
    """The option's terms."""


class LookbackRequest(StockRequest):
    """A request to price a lookback option."""

    contract: contracts.LookbackContract
    """The option's terms."""


class CompoundRequest(StockRequest):
    """A request to price a compound option."""

    contract: contracts.CompoundContract
    """The option's terms."""


class ConvertibleRequest(StockRequest):
    """A request to price a convertible bond."""

    contract: contracts.ConvertibleContract
    """The bond's terms."""
    market: BondMarket
    """Spot, rates, dividends and credit."""


class MultiAssetRequest(RequestTerms):
    """A request to price an option on several assets."""

    contract: contracts.MultiAssetContract
    """The option's terms."""
    market: MultiAssetMarket
    """Spots, rates and yields."""
    model: MultiAssetModel
    """How the assets move."""


class PriceRequest(RequestTerms):
    """A request to price a contract of any family; `contract.type` says which."""

    contract: contracts.Contract
    """The contract's terms."""
    market: AnyMarket
    """Spot, rates, dividends and credit."""
    model: AnyModel
    """How the stock moves."""


AnyRequest = (
    PriceRequest
    | VanillaRequest
    | BarrierRequest
    | AsianRequest
    | LookbackRequest
    | CompoundRequest
    | ConvertibleRequest
    | MultiAssetRequest
)
