"""Building blocks: times, schedules, curves and barrier levels."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, Tag

from engines.spec.base import ANY_CASE, Count, NonNegative, Number, Positive, Spec, form, shape


def _as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value


def _iso(text: str) -> str:
    try:
        # Python would also read 20270618, which is more likely a number that was quoted by mistake.
        if text[4:5] == "-":
            datetime.fromisoformat(text.upper())
            return text.upper()
    except ValueError:
        pass
    raise ValueError("is not an ISO date such as 2027-06-18 or 2027-06-18T16:00:00Z; write years as a number, unquoted")


def _time_shape(value: Any) -> str | None:
    return "<text>" if isinstance(value, date) else shape(value)


def _level_shape(value: Any) -> str | None:
    growing = isinstance(value, GrowingLevel) or (isinstance(value, dict) and ("initial" in value or "growth" in value))
    return "<growing>" if growing else shape(value)


IsoDate = Annotated[str, Field(strict=True, examples=["2027-06-18"]), BeforeValidator(_as_text), AfterValidator(_iso)]
Time = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[IsoDate, Tag("<text>")],
    form(_time_shape, "years as a number, or an ISO date such as 2027-06-18"),
]
Times = Annotated[list[Time], Field(min_length=1)]


class EqualSteps(Spec):
    """Equally spaced times, the last at expiry."""

    count: Count
    """The number of times."""
    start: Time = 0.0
    """Where the first step begins, in years or as a date; it is not itself one of the times."""


class CurvePoints(Spec):
    """A term structure. Rate × time, or variance, is linear between the points; the last forward holds after them."""

    times: Times
    """Strictly increasing, after valuation; years or dates."""
    values: Annotated[list[Number], Field(min_length=1)]
    """One for each time: continuously compounded zero rates, or implied volatilities, per year (0.05 is 5%)."""


class SteppedLevel(Spec):
    """A barrier that changes in steps. There is none after the last time."""

    times: Times
    """The end of each step, strictly increasing; years or dates."""
    values: Annotated[list[NonNegative | None], Field(min_length=1)]
    """The level over (previous time, this time], in price units; null for no barrier."""


class GrowingLevel(Spec):
    """A barrier at initial × exp(growth × years from valuation)."""

    initial: Positive
    """The level at valuation, in price units."""
    growth: Number
    """The continuously compounded rate of growth, per year."""


_Listed = Annotated[Times, Tag("<list>")]
_Counted = Annotated[EqualSteps, Tag("<object>")]
Schedule = Annotated[_Listed | _Counted, form(shape, 'a list of times or {"count": n}')]
Observation = Annotated[
    Annotated[Literal["continuous"], ANY_CASE, Tag("<text>")] | _Listed | _Counted,
    form(shape, '"continuous", a list of times or {"count": n}'),
]
Curve = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[CurvePoints, Tag("<object>")],
    form(shape, 'a number (0.05 for 5%) or {"times": [...], "values": [...]}'),
]
CurveEach = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[CurvePoints, Tag("<object>")]
    | Annotated[list[Curve], Tag("<list>")],
    form(shape, 'a number, {"times": [...], "values": [...]}, or a list with one of these for each asset'),
]
Level = Annotated[
    Annotated[NonNegative, Tag("<number>")]
    | Annotated[SteppedLevel, Tag("<object>")]
    | Annotated[GrowingLevel, Tag("<growing>")],
    form(_level_shape, 'a number, {"times": [...], "values": [...]} or {"initial": level, "growth": rate}'),
]
