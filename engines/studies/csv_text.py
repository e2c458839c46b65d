"""Writes CSV that a spreadsheet opens safely."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """RFC 4180 text. Numbers keep every digit, None is an empty cell, and a list or an object is JSON."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A leading apostrophe is how a spreadsheet is told that a cell is text.
        is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    return json.dumps(value) if isinstance(value, (bool, list, dict)) else value
