"""Requests about a hedge, and their answers."""

from typing import Annotated, Any, Literal

from pydantic import Field

from engines.spec.base import ANY_CASE, Count, Index, NonNegative, Number, Positive, Spec
from engines.spec.contracts import Contract
from engines.spec.market import BondMarket
from engines.spec.models import StockModel
from engines.spec.result import ResultWarning

Risk = Annotated[Literal["delta", "gamma", "vega"], ANY_CASE]


class Position(Spec):
    """A holding of one contract."""

    contract: Contract
    """An option on the stock; `type` is required."""
    quantity: Number
    """How many are held; negative if sold."""


class HedgeTerms(Spec):
    """What is held, and what it may be hedged with."""

    market: BondMarket
    """Spot, rates and dividends. `credit` and `short_rate` apply to the convertibles alone."""
    model: StockModel
    """The model that values the options and gives their Greeks."""
    positions: Annotated[list[Position], Field(min_length=1, max_length=1000)]
    """What is to be hedged."""
    instruments: Annotated[list[Contract], Field(default_factory=list, max_length=20)]
    """Options to hedge gamma and vega with; each needs `type`. Delta is hedged with the stock."""
    neutralise: Annotated[tuple[Risk, ...], Field(min_length=1, max_length=3)] = ("delta",)
    """The Greeks to bring to 0."""


class HedgeRequest(HedgeTerms):
    """A request for the holdings that neutralise a position."""

    time_limit: Positive = 30.0
    """Seconds, for all the contracts together."""


class HedgeRatios(Spec):
    """A self-financing hedge."""

    stock: float
    """Shares to hold; negative to sell short."""
    quantities: list[float]
    """How many of each instrument to hold."""
    cash: float
    """The money that makes the whole worth 0, in price units; negative if borrowed."""
    residual: dict[str, float | None]
    """The Greeks of position and hedge together, cash included: vega and rho per 1.00, theta per year."""
    residual_errors: dict[str, float | None]
    """A bound on each one's error, in the same units."""
    warnings: list[ResultWarning]
    """Things to know about the contracts."""


class SimulationRequest(HedgeTerms):
    """A request to simulate the profit of a discretely rebalanced hedge."""

    rebalances: Annotated[list[Count], Field(min_length=1, max_length=50)]
    """One run for each count: how many times the hedge is set, at equal steps from now to the first expiry."""
    paths: Annotated[Count, Field(ge=2, le=2_000_000)] = 10_000
    """How many paths each run follows."""
    seed: Annotated[Index, Field(lt=2**63)] = 1
    """A whole number that fixes the random numbers."""
    drift: Number | None = None
    """The real-world growth rate of the stock price between dividends, per year; rate less yield if absent."""
    realised_volatility: NonNegative | None = None
    """The real-world volatility, per √year (0.2 is 20%); the model's own, at today's spot, if absent."""


class Histogram(Spec):
    """How the profit is spread. The outermost bins take in the 0.1% of paths beyond them."""

    edges: list[float]
    """One more than `counts`, rising, in price units."""
    counts: list[int]
    """The number of paths in each bin."""


class Run(Spec):
    """The hedged profit at one rebalancing count, discounted to today. Its figures are null if it failed."""

    rebalances: int
    """How many times the hedge was set."""
    mean: float | None = None
    """In price units."""
    standard_error: float | None = None
    """The sampling noise of `mean`, in price units."""
    rms: float | None = None
    """The root of the mean square, about 0, in price units."""
    quantiles: dict[str, float] | None = None
    """By probability, from "0.01" to "0.99", in price units."""
    histogram: Histogram | None = None
    """Its distribution."""
    problem: dict[str, Any] | None = None
    """Why the run failed, as a problem document."""


class SimulationResult(Spec):
    """What a hedge simulation has found so far."""

    horizon: float
    """When the profit is taken, in years: the first expiry among positions and instruments."""
    runs: list[Run]
    """In the order of `rebalances`."""
