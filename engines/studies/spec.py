"""The wire types of a study: its request and its result."""

from typing import Annotated, Any, Literal

from pydantic import Field, Tag

from engines.spec.base import ANY_CASE, Count, Flag, NonNegative, Number, Positive, Spec, form, shape
from engines.spec.contracts import Contract
from engines.spec.market import AnyMarket
from engines.spec.methods import Method
from engines.spec.models import AnyModel
from engines.spec.request import GreekName
from engines.spec.result import GreekValue, ResultWarning

MOST_SERIES = 100
Resolution = Annotated[Count, Field(le=10**15)]


class SweepRange(Spec):
    """The values of one resolution, rising from `from` to at most `to`."""

    parameter: Annotated[Literal["steps", "time_steps", "space_steps", "points", "paths"], ANY_CASE]
    """The method option to vary."""
    first: Resolution = Field(alias="from")
    """The first value."""
    last: Resolution = Field(alias="to")
    """The largest value."""
    step: Resolution | None = None
    """What is added to each value to give the next; 1 if absent."""
    factor: Annotated[Number, Field(gt=1)] | None = None
    """What each value is multiplied by to give the next, in place of `step`. Values are rounded."""
    optimal: Flag = False
    """Take only the step counts that put a layer of the tree on the barrier."""


Sweep = Annotated[
    Annotated[Annotated[list[dict[str, Any]], Field(min_length=1)], Tag("<list>")]
    | Annotated[SweepRange, Tag("<object>")],
    form(shape, 'a list of method options such as [{"steps": 50}], or an object with `parameter`, `from` and `to`'),
]


class Series(Spec):
    """One method, at several resolutions."""

    label: Annotated[str, Field(strict=True, max_length=200)] | None = None
    """The name in the plot and the table; made from the method if absent."""
    method: Method
    """The method, with the options that all the points share."""
    sweep: Sweep | None = None
    """The options that vary: a list with an entry for each point, or a range. One point if absent."""


class GivenReference(Spec):
    """A value that the caller trusts."""

    price: Number
    """The value, in price units."""
    error: NonNegative = 0.0
    """How wrong it can be, in price units. Deviations of about this size are left out of the fitted order."""


class StudyRequest(Spec):
    """A request to measure how methods converge on one contract."""

    contract: Contract
    """The contract's terms; `type` is required."""
    market: AnyMarket
    """Spot, rates, dividends and credit."""
    model: AnyModel
    """How the stock moves."""
    series: Annotated[list[Series], Field(min_length=1, max_length=MOST_SERIES)]
    """The methods to compare."""
    greeks: tuple[GreekName, ...] = ()
    """The sensitivities to report at each point."""
    reference: (
        Annotated[
            Annotated[Number, Tag("<number>")] | Annotated[GivenReference, Tag("<object>")],
            form(shape, "a number, or an object with `price` and `error`"),
        ]
        | None
    ) = None
    """The price to measure against, in price units; the service's best if absent."""
    reference_time_limit: Positive = 10.0
    """Seconds that the service may spend on its best price."""
    tolerance: Positive | None = None
    """For points that fix no resolution and so refine themselves; in price units."""
    time_limit: Positive = 300.0
    """Seconds for each point."""


class StudyReference(Spec):
    """What the points are measured against."""

    price: float
    """The value, in price units."""
    error: float
    """A bound on its distance from the exact value, in price units."""
    method: dict[str, Any] | None
    """What computed it; null if the request gave it."""
    greeks: dict[str, GreekValue]
    """Its Greeks, if the service computed it."""


class Point(Spec):
    """One run of a method."""

    method: dict[str, Any]
    """What ran, with every option in force."""
    resolution: int | None
    """The value of the series' `parameter`."""
    price: float | None
    """The method's own number, in price units; null if the point failed."""
    deviation: float | None
    """`price` less the reference, with its sign, in price units."""
    elapsed_ms: float | None
    """Compute time, in milliseconds."""
    greeks: dict[str, GreekValue]
    """The method's own Greeks."""
    standard_error: float | None = None
    """The sampling noise of a simulation, in price units."""
    warnings: list[ResultWarning] | None = None
    """Things to know about this point alone; absent if there are none."""
    problem: dict[str, Any] | None = None
    """Why the point failed, as a problem document; absent if it did not."""


class SeriesResult(Spec):
    """The points of one series so far, and how they converge."""

    label: str
    """The series' name."""
    parameter: str | None
    """The resolution that varies, which is the n of `order`."""
    points: list[Point]
    """In the order of the sweep."""
    order: float | None
    """The fitted rate: |deviation| ∝ n^−order. Null until two resolutions stand clear of the reference's error."""
    extrapolated: float | None
    """Where the prices are heading as n grows, in price units. It is an estimate and has no error bound."""


class StudyResult(Spec):
    """What a study has found so far."""

    reference: StudyReference | None
    """Null until it is computed."""
    series: list[SeriesResult]
    """In the order of the request."""
    warnings: list[ResultWarning]
    """Things to know about the contract, market and model, which hold at every point."""
