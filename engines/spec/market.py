"""Market inputs."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from engines.spec.base import (
    ANY_CASE,
    Correlation,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Spec,
    by_field,
    form,
    shape,
)
from engines.spec.blocks import Curve, CurveEach, IsoDate, Time

DayCount = Literal["act/365", "act/360", "30/360", "act/act"]
Spots = Annotated[list[Positive], Field(min_length=2, max_length=50)]


class CashDividend(Spec):
    """At `time` the stock drops to max(stock × (1 − fraction) − amount, 0)."""

    time: Time
    """The ex-dividend time, in years or as a date. It counts if it is after valuation and not after expiry."""
    amount: NonNegative = 0.0
    """Cash per share, in price units."""
    fraction: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """A fraction of the stock price (0.02 is 2%)."""


class SpreadCredit(Spec):
    """Tsiveriotis–Fernandes: the cash-only part of the bond is discounted at the rate plus a spread."""

    model: Annotated[Literal["spread"], ANY_CASE]
    """The credit model."""
    spread: NonNegative
    """Continuously compounded, per year (0.02 is 200 basis points)."""


class BlendedCredit(Spec):
    """The whole bond is discounted at the rate plus the spread times the probability of not converting."""

    model: Annotated[Literal["blended"], ANY_CASE]
    """The credit model."""
    spread: NonNegative
    """Continuously compounded, per year (0.02 is 200 basis points)."""


class HazardCredit(Spec):
    """Ayache–Forsyth–Vetzal: on default the stock drops, and the holder takes the larger of recovery and conversion."""

    model: Annotated[Literal["hazard"], ANY_CASE]
    """The credit model."""
    hazard_rate: NonNegative
    """Defaults per year."""
    recovery: Fraction = 0.0
    """The fraction of face paid on default."""
    stock_drop: Fraction = 1.0
    """The fraction of its value that the stock loses on default."""


Credit = Annotated[
    Annotated[SpreadCredit, Tag("<spread>")]
    | Annotated[BlendedCredit, Tag("<blended>")]
    | Annotated[HazardCredit, Tag("<hazard>")],
    by_field("model", "spread, blended, hazard"),
]


class HullWhite(Spec):
    """A Hull–White short rate, fitted to `rate`."""

    mean_reversion: NonNegative
    """Per year."""
    volatility: NonNegative
    """Of the short rate, in absolute terms per √year (0.01 is 100 basis points)."""
    correlation: Correlation
    """With the stock, from −1 to 1."""


class MarketTerms(Spec):
    """What every market has."""

    rate: Curve
    """The risk-free zero rate, continuously compounded, per year (0.05 is 5%)."""
    valuation_date: IsoDate | None = None
    """Today, as an ISO date or date-time (UTC unless it says otherwise); required when any time is a date."""
    day_count: Annotated[DayCount, ANY_CASE] = "act/365"
    """How dates become years: `30/360` is bond basis, `act/act` is ISDA."""


class DividendTerms(MarketTerms):
    """What every market of one stock has."""

    dividends: list[CashDividend] = Field(default_factory=list)
    """Cash and proportional dividends, in any order."""
    dividend_model: Annotated[Literal["spot", "escrowed", "forward"], ANY_CASE] = "spot"
    """What diffuses: the stock, the stock less the cash dividends to come, or the stock plus those paid."""


class CreditTerms(MarketTerms):
    """What only a convertible's market has."""

    credit: Credit | None = None
    """The issuer's credit, for convertibles; riskless if absent."""
    short_rate: HullWhite | None = None
    """A stochastic short rate, for convertibles; rates are deterministic if absent."""


class StockMarket(DividendTerms):
    """The market for an option on one stock."""

    spot: Positive
    """The stock price at valuation, in price units."""
    dividend_yield: Curve = 0.0
    """Continuously compounded, per year; the foreign rate for FX, equal to `rate` for a future."""


class BondMarket(StockMarket, CreditTerms):
    """The market for a convertible."""


class MultiAssetMarket(MarketTerms):
    """The market for an option on several assets."""

    spot: Spots
    """The assets' prices at valuation, in price units."""
    dividend_yield: CurveEach = 0.0
    """Continuously compounded, per year: one for all assets, or one for each."""


class AnyMarket(DividendTerms, CreditTerms):
    """The market for a contract of any family. Fields that do not belong to that family are refused."""

    spot: Annotated[
        Annotated[Positive, Tag("<number>")] | Annotated[Spots, Tag("<list>")],
        form(shape, "a number, or a list of numbers for a multi-asset contract"),
    ]
    """The stock price at valuation, in price units; a list for a multi-asset contract."""
    dividend_yield: CurveEach = 0.0
    """Continuously compounded, per year; for several assets, one for all or one for each."""
