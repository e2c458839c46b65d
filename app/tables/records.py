"""Splits text into rows of cells, in such a way that a stray quote spoils one row and not all that follow."""

import csv
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO, NamedTuple

from app.tables.decoding import Encoding

LONGEST_ROW = 2**22
"""In characters; room for a large volatility surface in one cell."""

csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_ROW))


class Record(NamedTuple):
    """A row that is not empty."""

    number: int
    """As a spreadsheet would show it: from 1, counting titles and empty rows."""
    cells: list[str]
    """Without the spaces round them."""
    fault: str | None = None
    """Why the cells cannot be trusted."""


def read_records(file: BinaryIO, encoding: Encoding, delimiter: str) -> Iterator[Record]:
    """The file's rows, from its start."""
    lines, ahead = _lines(file, encoding), deque[str]()
    number = 0
    while line := ahead.popleft() if ahead else next(lines, ""):
        number, fault = number + 1, None
        if len(line) > LONGEST_ROW:
            yield Record(number, [], f"is longer than {LONGEST_ROW:,} characters, the limit for a row")
            continue
        if '"' not in line:
            cells = line.split(delimiter)
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if cells[-1].endswith("\n"):
                whole = _continued(line, lines, ahead, delimiter)
                cells = whole or line.replace('"', "").split(delimiter)
                fault = None if whole else 'has a quote (") that is never closed; remove it, or close it'
        cells = [cell.strip() for cell in cells]
        if fault or any(cells):
            yield Record(number, cells, fault)


def _lines(file: BinaryIO, encoding: Encoding) -> Iterator[str]:
    """Each ends in a line feed. Of one that is too long, only the start is kept."""
    text = encoding.text_of(file)
    try:
        while line := text.readline(LONGEST_ROW + 1):
            rest = line
            while rest and not rest.endswith("\n"):
                rest = text.readline(LONGEST_ROW)
            if len(line) <= LONGEST_ROW:
                # Padding, the end mark of DOS, and the byte-order marks of files that were joined.
                line = line.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
            yield line if line.endswith("\n") else line + "\n"
    finally:
        if not file.closed:
            text.detach()


def _continued(first: str, lines: Iterator[str], ahead: deque[str], delimiter: str) -> list[str] | None:
    """The cells of a row that has line breaks inside quotes. If it is no such row, the later lines stay in `ahead`."""
    taken, length, is_open = [first], len(first), True
    while is_open and length <= LONGEST_ROW and (line := ahead.popleft() if ahead else next(lines, "")):
        taken.append(line)
        length += len(line)
        is_open = line.count('"') % 2 == 0
    if not is_open:
        with suppress(csv.Error):
            rows = list(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
            if len(rows) == 1:
                return rows[0]
    ahead.extendleft(reversed(taken[1:]))
    return None
