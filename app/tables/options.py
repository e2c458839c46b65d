"""What a caller can say about a table, to settle what the file itself leaves open."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from engines.errors import Refusal
from engines.spec.base import ANY_CASE, Positive, Spec
from engines.spec.parsing import parse

MEDIA_TYPES = ("text/csv", "text/tab-separated-values")
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]


def _text_encoding(name: str) -> str:
    try:
        b"pricebound".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError("is not a known text encoding; name one such as cp1250, cp1251, shift_jis or gbk") from None
    return name


def _number(text: Any) -> Any:
    try:
        return float(text)
    except ValueError:
        raise ValueError("must be a number of seconds") from None


class TableOptions(Spec):
    """The query options of a route that takes a table, and the flags of `pricebound price`."""

    date_order: Annotated[DateOrder, ANY_CASE] | None = None
    """How to read a date such as 03/04/2027: day first (dmy) or month first (mdy)."""
    decimal: Annotated[DecimalMark, ANY_CASE] | None = None
    """The decimal mark, which says whether 1,250 is a little over one (comma) or over a thousand (point)."""
    keep: str = ""
    """Columns to copy into the answer as text, separated by commas."""
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = None
    """The code page of a file that is not in Unicode, such as cp1251; cp1252 if absent."""
    time_limit: Annotated[Positive, BeforeValidator(_number)] | None = None
    """Seconds for the whole table."""

    @property
    def kept(self) -> list[str]:
        """The names in `keep`."""
        return [name.strip() for name in self.keep.split(",") if name.strip()]


def table_options(given: Mapping[str, Any]) -> TableOptions:
    """The options, or a Refusal that names the bad one. They are not in the body, so it has no pointer."""
    try:
        return parse(TableOptions, dict(given))
    except Refusal as refusal:
        first, *others = (("", f"the option `{pointer[1:65]}` {message}") for pointer, message in refusal.errors)
        raise Refusal(*first, others) from None


def refuse_options(given: Mapping[str, Any]) -> None:
    """For a JSON request, on which they would have no effect."""
    if given:
        name = next(iter(given))[:64]
        raise Refusal("", f"the option `{name}` does not apply to JSON; leave it out, or send a table")
