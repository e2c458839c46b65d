"""A command's input and output, and its exit status when either goes wrong. Nothing here is slow to import."""

import io
import os
import signal
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

SOME_FAILED = 1
UNUSABLE = 2
STANDARD = "-"


class Unusable(Exception):
    """Nothing can be done with what was given. The arguments are lines for the user."""


def guarded(command: Callable[[], int]) -> int:
    """The exit status of a command, which never ends in a traceback for the user's mistake or a closed pipe."""
    try:
        return command()
    except Unusable as unusable:
        for line in unusable.args:
            say(line)
        return UNUSABLE
    except BrokenPipeError:
        return 128 + signal.SIGPIPE


def say(message: str) -> None:
    """A line for the user, apart from the output."""
    print(f"pricebound: {printable(message)}", file=sys.stderr)


def printable(text: str) -> str:
    """A caller's words on one line, with nothing that a terminal would obey."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def shown_name(name: str) -> str:
    """What to call an input in a message."""
    return "standard input" if name == STANDARD else name


def open_input(name: str) -> BinaryIO:
    """A file, or standard input, in which one can seek."""
    if name == STANDARD and (sys.stdin is None or sys.stdin.isatty()):
        raise Unusable("name a file, or pipe one in; --help has examples")
    try:
        if name == STANDARD:
            return io.BytesIO(sys.stdin.buffer.read())
        file = open(name, "rb")  # noqa: SIM115
        if file.seekable():
            return file
        with file:
            return io.BytesIO(file.read())
    except OSError as failure:
        raise Unusable(f"cannot read {shown_name(name)}: {failure.strerror}") from None


def check_output(name: str, source: str) -> None:
    """Refuse now, and not after the work is done, a file that cannot be written or that is the input."""
    if name == STANDARD:
        return
    path = Path(name)
    if os.path.isdir(path):
        raise Unusable(f"cannot write {name}: it is a folder")
    if not os.path.isdir(path.parent):
        raise Unusable(f"cannot write {name}: there is no folder {path.parent}")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise Unusable(f"cannot write {name}: permission denied")
    if source != STANDARD and os.path.exists(path) and path.samefile(source):
        raise Unusable(f"cannot write {name}: it is the input; choose another name")


def write_output(name: str, chunks: Iterable[bytes]) -> None:
    """To a file, or to standard output."""
    try:
        # A file object of its own, so that nothing is left in `sys.stdout` to fail again as Python exits.
        with open(os.dup(1) if name == STANDARD else name, "wb") as file:
            file.writelines(chunks)
    except BrokenPipeError:
        raise
    except OSError as failure:
        raise Unusable(f"cannot write {'the output' if name == STANDARD else name}: {failure.strerror}") from None
