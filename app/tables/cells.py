"""Turns a cell's text into the value of its field."""

import re
from typing import Any

import orjson

from app.json_text import load_json
from app.problems import Problem
from app.settings import JsonLimits
from app.tables.conventions import Conventions
from app.tables.dates import LONGEST_DATE, date_readings
from app.tables.fields import Field, key_of
from app.tables.header import quoted
from app.tables.numbers import Readings, common_number, number_readings

# As Excel writes them in English, German, French, Spanish, Italian and Dutch, and as people do.
_FLAGS = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar", "yes", "y", "t", "1"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar", "no", "n", "f", "0"), False),
}
_INITIALS = {"c": "call", "p": "put"}
_FORCED_TEXT = re.compile(r'="([^"]*)"')
# A spreadsheet counts days from 1900 or 1904, so any date since 1932 that lost its format is above this.
_MOST_YEARS = 10_000
_LONGEST_PLAIN_VALUE = 500
_MOST_REMEMBERED = 4096
_DESCRIPTIONS = {
    "number": "a number",
    "whole": "a whole number",
    "flag": "true or false",
    "date": "a date such as 2027-03-15 or 15-Mar-2027",
    "list": "a JSON list",
    "object": "a JSON object",
}


class BadCell(Exception):
    """A cell that cannot be read, or could be read in two ways. Its text gives the cause and the cure."""


def as_text(cell: str) -> str:
    """A label. Exports write ="007" to make a spreadsheet keep the zeros."""
    found = _FORCED_TEXT.fullmatch(cell) if cell.startswith("=") else None
    return found[1] if found else cell


class CellReader:
    """Reads the cells of one column."""

    def __init__(self, field: Field, position: int, conventions: Conventions, limits: JsonLimits) -> None:
        self._field = field
        self._conventions = conventions
        self._orders = conventions.orders[position]
        self._limits = limits
        self._is_text = "text" in field.kinds
        self._mark = conventions.mark if "number" in field.kinds else None
        self._takes_share = not field.is_money and not field.kinds & {"date", "whole"}
        self.seen: dict[str, Any] = {}
        """The values of some cells that were read before; a column mostly repeats itself."""
        self.assumed: list[tuple[str, str]] = []
        """The code and message of a warning, if only custom settled the last cell. The caller takes it away."""

    def __call__(self, cell: str) -> Any:
        """The value of a cell that is not empty. Raises BadCell."""
        if self._is_text:
            return as_text(cell)
        if cell[0] in "[{":
            return self._json(cell)
        if len(cell) > _LONGEST_PLAIN_VALUE:
            raise self._unfit(cell)
        value = self._read_plain(cell)
        if self._field.tag:
            return {self._field.tag: value}
        if len(self.seen) < _MOST_REMEMBERED and not self.assumed:
            self.seen[cell] = value
        return value

    def _read_plain(self, cell: str) -> Any:
        kinds = self._field.kinds
        number = common_number(cell, self._mark) if self._mark else None
        if number is not None and (self._takes_share or cell[-1] != "%"):
            return self._checked(cell, number)
        if "names" in kinds:
            words = re.split(r"[\s,;|]+", cell.lower())
            return [] if words == ["none"] else [self._name(word) or word for word in words if word]
        if name := self._name(cell):
            return name
        if "flag" in kinds and cell.lower() in _FLAGS:
            return _FLAGS[cell.lower()]
        if "whole" in kinds and cell.isascii() and cell.isdigit() and len(cell) < 20:
            return int(cell)
        if "date" in kinds and len(cell) <= LONGEST_DATE and (day := self._date(cell)):
            return day
        if kinds & {"number", "whole"} and (readings := number_readings(cell)).values:
            return self._checked(cell, self._number(cell, readings))
        if self._field.names and "number" not in kinds:
            return cell  # The request's own check lists the names, and suggests the nearest.
        raise self._unfit(cell)

    def _name(self, cell: str) -> str | None:
        key = key_of(cell)
        return self._field.names.get(_INITIALS.get(key, key))

    def _number(self, cell: str, readings: Readings) -> float:
        values, conventions = readings.values, self._conventions
        if readings.is_share and not self._takes_share:
            raise BadCell(f"{quoted(cell)} is a percentage, and this field is not; give the amount itself")
        if readings.is_money and not self._field.is_money:
            raise BadCell(f"{quoted(cell)} is money, and this field is not; see whether it is in the right column")
        if mark := conventions.options.decimal:
            if mark not in values:
                raise BadCell(f"{quoted(cell)} is not a number when the option `decimal` is {mark}; mend one of them")
            return values[mark]
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if conventions.mark:
            return values[conventions.mark]
        if not conventions.marks and conventions.is_comma_separated and "," not in cell:
            self._assume(cell, f"{values['point']:.15g}", f"{values['comma']:.15g}", "decimal")
            return values["point"]
        why = "other numbers use both marks" if conventions.marks else "no other number shows the decimal mark"
        raise BadCell(
            f"{quoted(cell)} is ambiguous: it could be {values['point']:.15g} or {values['comma']:.15g}, and {why}; "
            "set the option `decimal` to point or comma"
        )

    def _checked(self, cell: str, number: float) -> float:
        if "date" in self._field.kinds and number >= _MOST_YEARS:
            raise BadCell(
                f"{quoted(cell)} is too many years, and looks like a date that has lost its format; "
                "format the column as dates, or write them as 2027-03-15"
            )
        return number

    def _date(self, cell: str) -> str | None:
        values, is_dotted = date_readings(cell)
        if values and (order := self._conventions.options.date_order):
            if order not in values:
                raise BadCell(f"{quoted(cell)} is not a date when the option `date_order` is {order}; mend one of them")
            return values[order]
        if len(set(values.values())) <= 1:
            return next(iter(values.values()), None)
        if len(self._orders) == 1:
            return values[next(iter(self._orders))]
        if is_dotted and "mdy" not in (shown := self._conventions.all_orders):
            if not shown:
                self._assume(cell, values["dmy"], values["mdy"], "date_order")
            return values["dmy"]
        why = "the column has dates in both orders" if self._orders else "nothing else in the column settles it"
        raise BadCell(
            f"{quoted(cell)} is ambiguous: it could be {values['dmy']} or {values['mdy']}, and {why}; "
            "set the option `date_order` to dmy or mdy"
        )

    def _assume(self, cell: str, taken: str, other: str, option: str) -> None:
        message = f"{quoted(cell)} was read as {taken}, not {other}; the option `{option}` settles it"
        self.assumed.append((f"{option}_assumed", message))

    def _json(self, cell: str) -> Any:
        try:
            load_json(cell.encode(), self._limits)
            # Read again by the stricter parser, which refuses a number that could not be stored with the row.
            return orjson.loads(cell)
        except (Problem, ValueError) as failure:
            raise BadCell(str(failure).replace("The body", quoted(cell), 1).rstrip(".")) from None

    def _unfit(self, cell: str) -> BadCell:
        if cell.startswith(("#", "=")):
            return BadCell(f"{quoted(cell)} is a spreadsheet's error or formula; give its value")
        forms = [words for kind, words in _DESCRIPTIONS.items() if kind in self._field.kinds]
        forms += [f"`{name}`" for name in self._field.names.values()]
        return BadCell(f"{quoted(cell)} cannot be read; it must be {', or '.join(forms)}")
