"""Writes CSV that a spreadsheet opens safely."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")
_AS_IS = {float, int, type(None)}


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """RFC 4180 text. Numbers keep every digit, None is an empty cell, and a list or an object is JSON."""
    text = io.StringIO()
    csv.writer(text).writerows([value if type(value) in _AS_IS else _cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A leading apostrophe is how a spreadsheet is told that a cell is text.
        is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    if isinstance(value, bool):
        return "true" if value else "false"
    return json.dumps(value) if isinstance(value, (list, dict)) else value
