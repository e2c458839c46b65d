"""Finds a table's header and delimiter, and what each column stands for."""

from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple

from pydantic import BaseModel

from app.tables.decoding import Encoding
from app.tables.fields import Field, column_names, fields_by_name, key_of
from app.tables.records import Record, read_records
from engines.errors import Refusal
from engines.spec.parsing import MOST_ERRORS
from engines.spec.wording import meant_name

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_MOST_COLUMNS = 16_384
"""As many as a spreadsheet has."""


class Column(NamedTuple):
    """A column that is read into the request."""

    position: int
    name: str
    fields: list[Field]
    """Usually one. `weights` is the contract's or the model's, whichever has any on that row."""


class Header(NamedTuple):
    """How a table is laid out."""

    record: Record
    delimiter: str
    columns: list[Column]
    kept: dict[str, int]
    """The position of each column that is passed through, by its name."""
    unread: list[str]
    """What stands above the header and looks like a field's value."""


def quoted(text: str) -> str:
    """A caller's words, fit for a message."""
    return f"`{text[:40]}…`" if len(text) > 40 else f"`{text}`"


def read_header(file: BinaryIO, encoding: Encoding, spec: type[BaseModel], keep: list[str]) -> Header:
    """The header is the row near the top that names the most fields, under the delimiter that makes it do so."""
    known = fields_by_name(spec)
    best, delimiter, header = 0, ",", None
    for candidate in _DELIMITERS:
        for record in islice(read_records(file, encoding, candidate), _MOST_TITLE_ROWS):
            count = len(known.keys() & map(key_of, set(record.cells[:_MOST_COLUMNS])))
            if count > best:
                best, delimiter, header = count, candidate, record
    if header is None:
        raise Refusal("", _why_no_header(next(read_records(file, encoding, ","), None)))
    if header.fault or len(header.cells) > _MOST_COLUMNS:
        raise Refusal("", f"row {header.number}, the header, {header.fault or f'has over {_MOST_COLUMNS:,} columns'}")
    keys, kept_keys = [key_of(name) for name in header.cells], {key_of(name): name for name in keep}
    columns = [Column(at, header.cells[at], known[key]) for at, key in enumerate(keys) if key in known]
    if faults := list(islice(_faults(header, keys, kept_keys, spec), MOST_ERRORS)):
        if len(faults) > 3 and not any(islice(read_records(file, encoding, delimiter), 1, 2)):
            faults.insert(0, "the whole table is on one line; with curl, use --data-binary, as -d drops the line ends")
        raise Refusal("", faults[0], [("", fault) for fault in faults[1:]])
    kept = {header.cells[at]: at for at, key in enumerate(keys) if key in kept_keys}
    titles = islice(read_records(file, encoding, delimiter), _MOST_TITLE_ROWS)
    unread = [note for title in titles if title.number < header.number and (note := _unread(title, columns, spec))]
    return Header(header, delimiter, columns, kept, unread)


def _why_no_header(first: Record | None) -> str:
    if first is None:
        return "the table is empty; it needs a header, and a row for each request"
    start = ",".join(first.cells[:20])
    if start.startswith(("{", "[")):
        return "this looks like JSON, not a table; send it as application/json, or name the file .json"
    return (
        f"no header was found: none of the first rows names a field (row {first.number} starts {quoted(start)}). "
        "Add a row of names such as right, strike, expiry and spot, separated by commas, semicolons or tabs"
    )


def _faults(header: Record, keys: list[str], kept: dict[str, str], spec: type[BaseModel]) -> Iterator[str]:
    known, taken = fields_by_name(spec), dict[str, str]()
    for name, key in zip(header.cells, keys, strict=True):
        where, fields = f"row {header.number}, column {quoted(name)}", known.get(key, [])
        if not fields and key not in kept:
            if name:
                meant = meant_name("_".join(name.split()), column_names(spec))
                advice = f"did you mean `{meant}`? If not, remove it" if meant else "remove it"
                yield f"{where}: is not a known field; {advice}, or pass it through with the option `keep`"
            continue
        if len(fields) > 1 and not all(len(one.path) == 2 and one.owners for one in fields):
            yield f"{where}: could be any of {', '.join('.'.join(one.path) for one in fields)}; write it in full"
        place = fields[0].pointer if len(fields) == 1 else key
        if place in taken:
            yield f"{where}: gives the same field as column {quoted(taken[place])}; remove one"
        taken[place] = name
    for key, name in kept.items():
        if key not in keys:
            meant = meant_name(name, [cell.lower() for cell in header.cells])
            advice = f"did you mean {quoted(meant)}?" if meant else "leave it out"
            yield f"the option `keep` names {quoted(name)}, which is not a column; {advice}"


def _unread(title: Record, columns: list[Column], spec: type[BaseModel]) -> str | None:
    words = [word for cell in title.cells[:10] for word in cell.split(":", 1) if word.strip()]
    fields = fields_by_name(spec).get(key_of(words[0])) if len(words) > 1 else None
    if not fields or key_of(words[1]) in fields_by_name(spec) or any(fields == one.fields for one in columns):
        return None
    return f"row {title.number} is above the header, so its {quoted(words[0])} was not used; make that a column"
