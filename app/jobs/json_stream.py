"""Reads a JSON object with one very long list from a file, an element at a time, in a small and fixed memory."""

import codecs
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from app.json_text import load_json
from app.problems import Problem
from app.settings import MEGABYTE, Settings
from engines.errors import Refusal

_BLOCK_BYTES = MEGABYTE
_SPACE = re.compile(r"[ \t\n\r]*")
# This only finds where a value ends, so it is told to build next to nothing; `load_json` then judges the value.
_SCANNER = json.JSONDecoder(object_pairs_hook=len, parse_float=len, parse_int=len)


def stream_list(path: Path, name: str, take: Callable[[int, bytes], object], settings: Settings) -> Any:
    """The document in the file, with its list `name` left empty: `take` gets each element's index and JSON instead.

    That JSON is checked as any body is, and is on one line of UTF-8.
    """
    with path.open("rb") as file:
        reader = _Reader(file, settings)
        if reader.peek() != "{":
            return reader.value("The body")[1]
        document: dict[str, Any] = {}
        for _ in reader.members("}"):
            key = reader.value("A key")[1] if reader.peek() == '"' else reader.expect('"')
            reader.expect(":")
            if key in document:
                raise Problem(400, f"A key is repeated: {key[:200]!r}. Give each field once.")
            if key == name and reader.peek() == "[":
                document[key] = []
                for index in reader.members("]"):
                    take(index, reader.value(f"/{name}/{index}")[0])
            else:
                document[key] = reader.value(f"/{key[:200]}")[1]
            if len(document) > settings.max_json_depth:
                return document  # So many fields cannot all be known ones, and the caller will say so.
        if reader.peek():
            raise Problem(400, "The body is not JSON: there is more after the closing brace.")
        return document


class _Reader:
    """A window on the text of a file."""

    def __init__(self, file: BinaryIO, settings: Settings) -> None:
        self._file = file
        self._settings = settings
        self._decoder = codecs.getincrementaldecoder(json.detect_encoding(file.read(4)))()
        self._text, self._at = "", 0
        file.seek(0)

    def peek(self) -> str:
        """The next character that is not a space, or "" at the end."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def expect(self, marks: str) -> str:
        """Step over the next character, which must be one of these."""
        found = self.peek()
        if not found or found not in marks:
            near = repr(self._text[self._at : self._at + 40]) if found else "the end"
            raise Problem(400, f"The body is not JSON: expected {' or '.join(f'`{m}`' for m in marks)} at {near}.")
        self._at += 1
        return found

    def members(self, closing: str) -> Iterator[int]:
        """Step into the list or object that is next, stop before each member, and step out."""
        self._at += 1
        if self.peek() == closing:
            self._at += 1
            return
        index = 0
        while True:
            yield index
            if self.expect("," + closing) == closing:
                return
            index += 1

    def value(self, where: str) -> tuple[bytes, Any]:
        """The next value, as one line of JSON and as data."""
        self.peek()
        end = self._find_end(where)
        text, self._at = self._text[self._at : end].encode(), end
        try:
            data = load_json(text, self._settings.json_limits)
        except Problem as problem:
            raise Problem(400, f"{problem.detail} This is in {where}." if where[0] == "/" else problem.detail) from None
        return text.replace(b"\n", b" ").replace(b"\r", b" "), data

    def _find_end(self, where: str) -> int:
        """Where the value ends; for a malformed one, somewhere past its fault."""
        while True:
            try:
                end: int = _SCANNER.raw_decode(self._text, self._at)[1]
                is_in_string = False
            except RecursionError:
                return len(self._text)
            except json.JSONDecodeError as fault:
                end, is_in_string = fault.pos + 20, fault.msg.startswith("Unterminated")
            # Near the window's edge, a fault or the end of a number may be the edge's doing.
            if not is_in_string and end + 20 < len(self._text):
                return end
            if len(self._text) - self._at > self._settings.max_body_bytes:
                limit = self._settings.max_body_bytes / MEGABYTE
                raise Refusal(
                    where if where[0] == "/" else "", f"is longer than {limit:,.3g} MB, the limit for a value"
                )
            if not self._read_more():
                return len(self._text) if is_in_string else min(end, len(self._text))

    def _read_more(self) -> bool:
        block = self._file.read(max(_BLOCK_BYTES, len(self._text) - self._at))
        try:
            more = self._decoder.decode(block, final=not block)
        except UnicodeError:
            raise Problem(400, "The body is not UTF-8 or UTF-16. Save it as UTF-8.") from None
        if block:
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(block)
