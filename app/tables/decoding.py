"""From a file's bytes to its text, whatever saved it."""

import codecs
import io
import json
from typing import BinaryIO, NamedTuple

from engines.errors import Refusal

_BLOCK_BYTES = 2**20
_AS_WESTERN = "pricebound-cp1252"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook (.xls)",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Byte by byte, so that it also reads a UTF-8 file in which one line was edited under a code page.
codecs.register_error(_AS_WESTERN, _as_western)


class Encoding(NamedTuple):
    """How a file's bytes are read."""

    name: str
    is_assumed: bool = False
    """Nothing says which code page this is. They agree on digits and field names, so only labels can suffer."""

    def text_of(self, file: BinaryIO) -> io.TextIOWrapper:
        """The file from its start, with every kind of line end as a line feed. Detach it to keep the file open."""
        file.seek(0)
        return io.TextIOWrapper(file, self.name, _AS_WESTERN if self.is_assumed else "replace")


def encoding_of(file: BinaryIO, declared: str | None) -> Encoding:
    """What the file's first bytes show, else what was declared, else UTF-8 with Windows-1252 for what is not that."""
    file.seek(0)
    start = file.read(4)
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise Refusal("", f"this file is {kind}, not text; save the sheet as CSV")
    shown = json.detect_encoding(start)
    if not shown.startswith("utf-8"):
        return Encoding(shown)
    # HTTP clients declare UTF-8 by habit, whatever the file holds.
    if declared and shown == "utf-8" and codecs.lookup(declared).name != "utf-8":
        return Encoding(declared)
    return Encoding(shown, is_assumed=not _is_utf8(file))


def _is_utf8(file: BinaryIO) -> bool:
    file.seek(0)
    try:
        for _ in codecs.iterdecode(iter(lambda: file.read(_BLOCK_BYTES), b""), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True
