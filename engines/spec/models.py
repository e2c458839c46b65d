"""Models of the stock."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from engines.spec.base import ANY_CASE, Correlation, NonNegative, Number, Positive, Spec, by_field, form, shape
from engines.spec.blocks import Curve, CurveEach, Times

# A matrix worked out from covariances can have a diagonal a rounding error above 1.
_Entry = Annotated[Number, Field(ge=-1 - 1e-12, le=1 + 1e-12)]
Correlations = Annotated[
    Annotated[Correlation, Tag("<number>")] | Annotated[list[list[_Entry]], Tag("<list>")],
    form(shape, "one number from −1 to 1, or a matrix as a list of rows"),
]


class BlackScholesModel(Spec):
    """A lognormal stock."""

    type: Annotated[Literal["black_scholes"], ANY_CASE] = "black_scholes"
    """The model."""
    volatility: Curve
    """Implied volatility per √year (0.2 is 20%)."""


class MultiAssetModel(Spec):
    """Correlated lognormal assets."""

    type: Annotated[Literal["black_scholes"], ANY_CASE] = "black_scholes"
    """The model."""
    volatility: CurveEach
    """Implied volatility per √year (0.2 is 20%): one for all assets, or one for each."""
    correlation: Correlations
    """Of the assets' returns, from −1 to 1: one number for every pair, or a matrix, which may be singular."""


class AnyBlackScholesModel(Spec):
    """One lognormal stock, or several correlated ones."""

    type: Annotated[Literal["black_scholes"], ANY_CASE] = "black_scholes"
    """The model."""
    volatility: CurveEach
    """Implied volatility per √year (0.2 is 20%); for several assets, one for all or one for each."""
    correlation: Correlations | None = None
    """For several assets, from −1 to 1: one number for every pair, or a matrix."""


class MertonModel(Spec):
    """A lognormal stock with lognormal jumps; the drift is compensated."""

    type: Annotated[Literal["merton"], ANY_CASE]
    """The model."""
    volatility: Curve
    """Of the diffusion alone, per √year (0.2 is 20%)."""
    jump_intensity: NonNegative
    """Jumps per year."""
    jump_mean: Number
    """The mean of a jump in the log price."""
    jump_volatility: NonNegative
    """The standard deviation of a jump in the log price."""


class CevModel(Spec):
    """Constant elasticity of variance: volatility × (stock / reference_spot)^(beta − 1). Zero absorbs."""

    type: Annotated[Literal["cev"], ANY_CASE]
    """The model."""
    volatility: NonNegative
    """At `reference_spot`, per √year (0.2 is 20%)."""
    beta: Annotated[Number, Field(le=1)]
    """The elasticity, at most 1, which is Black–Scholes; it may be negative."""
    reference_spot: Positive | None = None
    """In price units; the spot if absent."""


class LocalVolatilityModel(Spec):
    """A table of volatility by time and stock price: bilinear inside, flat outside."""

    type: Annotated[Literal["local_volatility"], ANY_CASE]
    """The model."""
    times: Times
    """Strictly increasing; years or dates."""
    spots: Annotated[list[NonNegative], Field(min_length=1)]
    """Strictly increasing stock prices, in price units."""
    values: list[list[NonNegative]]
    """Volatility per √year: a row for each time, and in it a value for each spot."""


class LognormalMixtureModel(Spec):
    """The Brigo–Mercurio local volatility, under which the stock's density is a mixture of lognormals."""

    type: Annotated[Literal["lognormal_mixture"], ANY_CASE]
    """The model."""
    weights: Annotated[list[NonNegative], Field(min_length=1, max_length=100)]
    """The probability of each component; they sum to 1."""
    volatilities: Annotated[list[Positive], Field(min_length=1, max_length=100)]
    """The volatility of each component, per √year (0.2 is 20%)."""


class HestonModel(Spec):
    """A stock whose variance follows a square-root process."""

    type: Annotated[Literal["heston"], ANY_CASE]
    """The model."""
    v0: NonNegative
    """The variance at valuation, per year (0.04 is a volatility of 20%)."""
    kappa: NonNegative
    """The speed of mean reversion, per year."""
    theta: NonNegative
    """The long-run variance, per year."""
    sigma: NonNegative
    """The volatility of variance, per year; 0 is valid."""
    rho: Correlation
    """The correlation of the stock with its variance, from −1 to 1."""


_BY_TYPE = by_field("type", "black_scholes, merton, cev, local_volatility, lognormal_mixture, heston", "black_scholes")
_Others = (
    Annotated[MertonModel, Tag("<merton>")]
    | Annotated[CevModel, Tag("<cev>")]
    | Annotated[LocalVolatilityModel, Tag("<local_volatility>")]
    | Annotated[LognormalMixtureModel, Tag("<lognormal_mixture>")]
    | Annotated[HestonModel, Tag("<heston>")]
)
StockModel = Annotated[Annotated[BlackScholesModel, Tag("<black_scholes>")] | _Others, _BY_TYPE]
AnyModel = Annotated[Annotated[AnyBlackScholesModel, Tag("<black_scholes>")] | _Others, _BY_TYPE]
