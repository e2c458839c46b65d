"""Reading a command's JSON, and wording what is wrong with its input."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from app.json_text import load_json
from app.local.files import Unusable, shown_name
from app.problems import Problem
from app.settings import JsonLimits, Settings
from engines.errors import OutOfTime, Refusal


def load_document(file: BinaryIO, settings: Settings) -> Any:
    """The whole file as JSON. Its size is the user's own affair."""
    file.seek(0)
    return load_json(file.read(), JsonLimits(settings.max_json_depth, sys.maxsize))


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Turn what the service would answer with a problem into lines about this file."""
    try:
        yield
    except Refusal as refusal:
        lines = (f"{pointer}: {message}" if pointer else message for pointer, message in refusal.errors)
        raise Unusable(*(f"{shown_name(name)}: {line}" for line in lines)) from None
    except (Problem, OutOfTime) as failure:
        raise Unusable(f"{shown_name(name)}: {str(failure).replace('The body', 'the file', 1)}") from None


def encoded(lines: Iterable[str]) -> Iterator[bytes]:
    """Lines for a person, in the terminal's encoding."""
    encoding = getattr(sys.stdout, "encoding", "utf-8")
    return (f"{line}\n".encode(encoding, "replace") for line in lines)
