"""Dates as spreadsheets write them, with the day or the month first."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple

from app.tables.options import DateOrder

LONGEST_DATE = 60
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
_YEARS = re.compile(r"\d*[.,]?\d*")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = re.compile(r"[ t,]{1,2}(\d{1,2}):(\d\d)(?::(\d\d))? ?([ap]m)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_NAMED = r"(?P<month>[a-z]{3,9})"
_GAP = r"[-/., ]{0,2}"
_CERTAIN = [
    re.compile(r"(?P<year>\d{4})([-/.]) ?(?P<month>\d{1,2}|[a-z]{3,9})\2 ?(?P<day>\d{1,2})\.?"),
    re.compile(_DAY + _GAP + _NAMED + _GAP + _YEAR),
    re.compile(_NAMED + _GAP + _DAY + r"[-/., ]{1,2}" + _YEAR),
]
_EITHER_ORDER = re.compile(rf"(\d{{1,2}})([-/.]) ?(\d{{1,2}})\2 ?{_YEAR}")


class Readings(NamedTuple):
    """What a cell may mean as a date."""

    values: dict[DateOrder, str]
    """The ISO text under each order that it fits; none if it is no date."""
    is_dotted: bool = False
    """It is like 03.04.2027, which no spreadsheet writes with the month first."""


@lru_cache(maxsize=4096)
def date_readings(text: str) -> Readings:
    """Allows for English month names, a weekday, a time of day, and a year of two digits, which is in this century."""
    if _YEARS.fullmatch(text):
        return Readings({})
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if _ISO.match(text):
        with suppress(ValueError):
            datetime.fromisoformat(text.upper())
            return Readings({"dmy": text, "mdy": text})
    text = _WEEKDAY.sub("", text.lower())
    clock = _CLOCK.search(text)
    text = text[: clock.start()] if clock else text
    for pattern in _CERTAIN:
        if found := pattern.fullmatch(text):
            iso = _iso(found["year"], found["month"], found["day"], clock)
            return Readings({"dmy": iso, "mdy": iso} if iso else {})
    if not (found := _EITHER_ORDER.fullmatch(text)):
        return Readings({})
    first, mark, second, year = found.groups()
    both: dict[DateOrder, str] = {"dmy": _iso(year, second, first, clock), "mdy": _iso(year, first, second, clock)}
    return Readings({order: iso for order, iso in both.items() if iso}, mark == ".")


def _iso(year: str, month: str, day: str, clock: re.Match[str] | None) -> str:
    """Empty if there is no such day or time."""
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(month))
    try:
        when = date(int(year) + 2000 * (len(year) == 2), int(month) if month.isdigit() else next(named, 0), int(day))
        if clock is None:
            return when.isoformat()
        hour, minute, second, half = clock.groups("")
        hours = int(hour) % 12 + 12 * (half == "pm") if half and int(hour) <= 12 else int(hour)
        return datetime.combine(when, time(hours, int(minute), int(second or 0))).isoformat()
    except ValueError:
        return ""
