"""The requests for a calibration."""

from typing import Annotated, Literal

from pydantic import Field, WrapValidator

from engines.spec.base import ANY_CASE, NonNegative, Number, Positive, Spec
from engines.spec.blocks import Time, Times
from engines.spec.contracts import Right, VanillaContract
from engines.spec.market import StockMarket
from engines.spec.models import StockModel

MOST_QUOTES = 20_000


class ImpliedVolatilityRequest(Spec):
    """A request for the Black–Scholes volatility that gives a price."""

    contract: VanillaContract
    """The option's terms."""
    market: StockMarket
    """Spot, rates and dividends."""
    price: Number
    """The option's price, in price units."""
    time_limit: Positive = 10.0
    """Seconds. When it runs out, the best answer so far comes back, with its error."""


class Quote(Spec):
    """One row of an option chain: a `price`, or a `bid` and an `ask`."""

    right: Right
    """`call` or `put`."""
    strike: Positive
    """In price units."""
    expiry: Time
    """Years from valuation, or a date."""
    exercise: Annotated[Literal["european", "american"], ANY_CASE] = "european"
    """At expiry only, or at any time."""
    price: NonNegative | None = None
    """In price units."""
    bid: NonNegative | None = None
    """In price units; may be 0."""
    ask: NonNegative | None = None
    """In price units."""
    id: Annotated[str, Field(strict=True)] | None = None
    """Any text; it is echoed back."""


_UncheckedQuote = Annotated[Quote, WrapValidator(lambda data, validate: data)]
"""A Quote in the schema, but validated later and alone, so that a bad one fails only itself."""


class SurfaceRequest(Spec):
    """A request to fit a local-volatility surface to an option chain."""

    market: StockMarket
    """Spot, rates and dividends."""
    quotes: Annotated[list[_UncheckedQuote], Field(min_length=1, max_length=MOST_QUOTES)]
    """The chain, in any order. A bad row gets a problem of its own and spoils nothing."""
    time_limit: Positive = 60.0
    """Seconds."""


class ImpliedBarrierRequest(Spec):
    """A request for the default boundary that matches a term structure of default probabilities."""

    market: StockMarket
    """Spot, rates and dividends."""
    model: StockModel
    """How the stock moves."""
    times: Times
    """The end of each step, strictly increasing; years or dates."""
    default_probabilities: list[Annotated[Number, Field(ge=0, lt=1)]]
    """The risk-neutral chance of default by each time, as a fraction; it must not fall."""
    time_limit: Positive = 30.0
    """Seconds. With less time the levels are less accurate, and `error` says so."""


class HistoricalVolatilityRequest(Spec):
    """A request for the volatility of a price series."""

    prices: Annotated[list[Positive], Field(min_length=3)]
    """Equally spaced observations, oldest first, in price units."""
    periods_per_year: Positive = 252.0
    """How many observations make a year."""
