"""Reads a table into requests, a row at a time and in little memory.

The file is gone through twice: once to learn its conventions, since the cell that settles them may be the last, and
once to read it. A fault in the table as a whole is a Refusal; a fault in a row stays with that row.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from pydantic import BaseModel

from app.settings import JsonLimits
from app.tables.cells import BadCell, CellReader, as_text
from app.tables.conventions import Conventions
from app.tables.decoding import encoding_of
from app.tables.fields import Field, required_sections
from app.tables.header import quoted, read_header
from app.tables.options import TableOptions
from app.tables.records import Record, read_records
from engines.errors import Refusal

Json = dict[str, Any]

_ASSUMED_ENCODING = "the file is not in Unicode, so its labels were read as cp1252; the option `encoding` names another"


class Row(NamedTuple):
    """One row, as plain data. Jobs store it as a list."""

    number: int
    """As a spreadsheet would show it."""
    request: Json
    kept: list[str]
    """The cells that are passed through."""
    faults: list[tuple[str, str]]
    """A pointer into the request, and a message, for whatever could not be read."""
    warnings: list[tuple[str, str]]
    """Codes and messages."""


class Layout(NamedTuple):
    """What it takes to answer in a table's own terms."""

    columns: dict[str, str]
    """The name of the column for each pointer."""
    kept: list[str]
    """The names of the columns that are passed through."""


class Table:
    """A table whose header has been checked. `spec` is the wire type of a row, and `file` must be seekable."""

    def __init__(
        self, file: BinaryIO, spec: type[BaseModel], options: TableOptions, most_rows: int, limits: JsonLimits
    ) -> None:
        self._file = file
        self._encoding = encoding_of(file, options.encoding)
        self._header = header = read_header(file, self._encoding, spec, options.kept)
        self._sections = required_sections(spec)
        self._unnamed = [position for position, name in enumerate(header.record.cells) if not name]
        self._narrowest = 0
        self.count = 0
        """How many rows it has."""
        conventions = Conventions(header, options, self._survey(most_rows))
        # An object comes before its fields, and a type before the `weights` that depend on it.
        columns = sorted(header.columns, key=lambda column: (len(column.fields), len(column.fields[0].path)))
        self._readers = [
            (position, fields, CellReader(fields[0], position, conventions, limits)) for position, _, fields in columns
        ]
        names = {field.pointer: name for _, name, fields in reversed(columns) for field in fields}
        tags = {f"{field.pointer}/{field.tag}": name for _, name, (field, *_) in columns if field.tag}
        self.layout = Layout(tags | names, list(header.kept))

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, self._records())

    def _records(self) -> Iterator[Record]:
        header = self._header.record
        for record in read_records(self._file, self._encoding, self._header.delimiter):
            # Exports that were joined, or printed in pages, repeat their header.
            if record.number > header.number and record.cells != header.cells:
                yield record

    def _survey(self, most_rows: int) -> Iterator[list[str]]:
        """The cells of the rows that line up with the header; those of the others are no evidence."""
        width = len(self._header.record.cells)
        for _, cells, fault in self._records():
            self.count += 1
            if self.count > most_rows:
                raise Refusal("", f"the table has more rows than the limit of {most_rows:,}; split it")
            if len(cells) >= width and not any(cells[width:]) and not fault:
                self._narrowest = min(self._narrowest or len(cells), len(cells))
            if not fault and not any(cells[width:]):
                yield cells[:width]

    def _row(self, record: Record) -> Row:
        number, cells, fault = record
        width, warnings = len(self._header.record.cells), [("above_header", note) for note in self._header.unread]
        if len(cells) < width:
            if any(self._header.record.cells[len(cells) :]):
                message = f"row {number} has {len(cells)} cells and the header {width}; the last were taken as empty"
                warnings.append(("short_row", message))
            cells = cells + [""] * (width - len(cells))
        elif len(cells) > width:
            fault = fault or self._overflow(cells, width)
        for position in self._unnamed:
            if cells[position]:
                fault = fault or f"has {quoted(cells[position])} in column {position + 1}, which has no name; name it"
        request: Json = {section: {} for section in self._sections}
        faults = self._fill(request, cells, warnings)
        kept = [as_text(cells[position]) for position in self._header.kept.values()]
        if self._encoding.is_assumed and not "".join([request.get("id", ""), *kept]).isascii():
            warnings.append(("encoding_assumed", _ASSUMED_ENCODING))
        return Row(number, request, kept, [("", fault)] if fault else faults, warnings)

    def _overflow(self, cells: list[str], width: int) -> str | None:
        # A comma in a number moves the later cells along, and the last of those may well be empty.
        may_have_slipped = self._header.delimiter == "," and len(cells) > self._narrowest
        if not may_have_slipped and not any(cells[width:]):
            return None
        return (
            f"has {len(cells)} cells and the header has {width}; "
            f"put a cell that holds {self._header.delimiter!r} in quotes, or remove what is too much"
        )

    def _fill(self, request: Json, cells: list[str], warnings: list[tuple[str, str]]) -> list[tuple[str, str]]:
        faults = []
        for position, fields, read in self._readers:
            if cell := cells[position]:
                field = fields[0] if len(fields) == 1 else _owned(fields, request)
                try:
                    _place(request, field.path, read.seen.get(cell) or read(cell))
                except BadCell as bad:
                    faults.append((field.pointer, str(bad)))
                if read.assumed:
                    warnings.append(read.assumed.pop())
        return faults


def _owned(fields: list[Field], request: Json) -> Field:
    """The one that this row's type of contract or model has."""
    for field in fields:
        section = request.get(field.path[0])
        if isinstance(section, dict) and str(section.get("type")).lower() in field.owners:
            return field
    return fields[0]


def _place(request: Json, path: tuple[str, ...], value: Any) -> None:
    home, last = request, path[-1]
    for name in path[:-1]:
        home = home[name] if name in home else home.setdefault(name, {})
        if type(home) is not dict:
            raise BadCell(f"is a part of `{name}`, which another column gives whole; leave one of them empty")
    if last in home and home[last] not in ({}, value):
        raise BadCell("is also given, differently, in another column; leave one of them empty")
    home[last] = value
