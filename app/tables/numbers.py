"""Numbers as spreadsheets write them, under either decimal mark."""

import math
import re
import unicodedata
from typing import NamedTuple

from app.tables.options import DecimalMark

_UNITS = {"%": -2, "bp": -4, "bps": -4}
_CURRENCY = "$€£¥₹"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<before>[-+{_CURRENCY} ]{{0,4}})(?P<digits>[.,]?\d(?:[\d.,' ]{{0,400}}[\d.,])?)"
    rf"(?:e(?P<exponent>[-+]?\d{{1,4}}))? ?(?P<unit>%|bps?|[{_CURRENCY}])?(?P<after>-)?(?(open)\))",
    re.ASCII,
)
_PLAIN_LOOKALIKES = str.maketrans("−–’", "--'")


def _digits(mark: str, other: str) -> re.Pattern[str]:
    # In threes, or in twos and then a three as in India.
    grouped = rf"[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d{{2}}\1)+)\d{{3}}"
    return re.compile(rf"(?:\d*|{grouped})(?:[{mark}]\d*)?")


_MARKS: dict[DecimalMark, tuple[re.Pattern[str], dict[int, int | None]]] = {
    "point": (_digits(".", ","), str.maketrans("", "", ",' ")),
    "comma": (_digits(",", "."), str.maketrans(",", ".", ".' ")),
}


_COMMON: dict[DecimalMark, re.Pattern[str]] = {
    name: re.compile(rf"-?(?:\d+(?:[{mark}]\d+)?%?|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d+)?)", re.ASCII)
    for name, mark, other in zip(_MARKS, ".,", ",.", strict=True)
}


def common_number(text: str, mark: DecimalMark) -> float | None:
    """A quick way to what `number_readings` gives under this mark, for the forms that fill most tables."""
    if len(text) > 100 or not _COMMON[mark].fullmatch(text):
        return None
    plain = text.replace(",", "") if mark == "point" else text.replace(".", "").replace(",", ".")
    return float(plain.replace("%", "e-2"))


class Readings(NamedTuple):
    """What a cell may mean as a number."""

    values: dict[DecimalMark, float]
    """Under each decimal mark that it fits; none if it is no number."""
    is_share: bool = False
    """It is in per cent or basis points."""
    is_money: bool = False
    """It has a currency's sign."""


def number_readings(text: str) -> Readings:
    """Allows for thousands separators, `%`, `bp`, a currency's sign, and a minus as brackets or at the end."""
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):
            return Readings({})  # Normalising would make 102 of 10².
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_LOOKALIKES)
    found = _DRESSED.fullmatch(text.lower())
    if not found:
        return Readings({})
    opening, before, digits, exponent, unit, after = found.groups("")
    signs = opening + before.strip(_CURRENCY + " ") + after
    if len(signs) > 1:
        return Readings({})
    sign, power = "-" if signs not in ("", "+") else "", int(exponent or 0) + _UNITS.get(unit, 0)
    if (exponent or unit == "%") and sum(not digit.isdigit() for digit in digits) == 1:
        # Neither 4,125% nor 1.250E+03 has thousands, so the one separator is the decimal mark.
        marks = [mark for mark, letter in zip(_MARKS, ".,", strict=True) if letter in digits]
    else:
        marks = [mark for mark, (pattern, _) in _MARKS.items() if pattern.fullmatch(digits)]
    # Shifting the exponent, unlike dividing by 100, gives the very number that the decimal fraction would.
    values = {mark: float(f"{sign}{digits.translate(_MARKS[mark][1])}e{power}") for mark in marks}
    values = {mark: value for mark, value in values.items() if math.isfinite(value)}
    return Readings(values, unit in _UNITS, bool(before.strip("-+ ")) or (unit != "" and unit not in _UNITS))
