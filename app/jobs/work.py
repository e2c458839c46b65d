"""The part of a job that runs in pool workers. Items and outcomes travel, as they are stored, as lines of JSON."""

import asyncio
import hashlib
import json
from collections.abc import Awaitable, Callable, Iterator
from itertools import islice
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import jiter
import orjson

from app.jobs.kind import Json, Upload
from app.jobs.kinds import KINDS
from app.json_text import dump_json
from app.problems import Problem, problem_for
from app.settings import Settings
from engines.errors import OutOfTime
from engines.studies.csv_text import csv_text

# A worker hands back the rest of its piece after this long. It bounds the work lost to a kill and the age of the
# progress, and is long beside the ten milliseconds or so that storing a slice takes.
_SLICE_SECONDS = 0.5


class Planned(NamedTuple):
    """A submission that is ready to store; its items are in a file."""

    setup: str
    is_prepared: bool
    time_limit: float | None
    total: int
    digest: str
    """The same for two submissions that ask for the same."""


class Slice(NamedTuple):
    """The outcomes of a piece's first items."""

    outcomes: list[str]
    have_failed: list[bool]


def plan(kind: str, upload: Upload, items: Path, settings: Settings) -> Planned:
    """Check a submission and write its items to a file."""
    digest, total = hashlib.sha256(kind.encode()), 0

    def add_item(item: bytes) -> None:
        nonlocal total
        total += 1
        digest.update(_canonical(_load(item)))
        file.write(item + b"\n")

    try:
        with items.open("wb") as file:
            made = KINDS[kind].plan(upload, settings, add_item)
    except OSError as failure:
        raise no_room(failure) from None
    digest.update(_canonical([made.setup, made.time_limit]))
    return Planned(dump_json(made.setup).decode(), made.is_prepared, made.time_limit, total, digest.hexdigest())


def no_room(failure: OSError) -> Problem:
    """The answer to a submission that could not be written to disk."""
    detail = f"The job cannot be stored just now ({failure.strerror}). Try again."
    return Problem(503, detail, headers={"Retry-After": "5"})


def prepare(kind: str, setup: str, settings: Settings) -> str:
    """The completed setup."""
    complete = KINDS[kind].prepare
    assert complete is not None
    return dump_json(complete(_load(setup), settings)).decode()


def compute(kind: str, setup: str, items: list[str], seconds: float, settings: Settings) -> Slice:
    """Compute the first item, and as many more as fit in a slice. `seconds` is what is left of the job's time."""
    started, shared, outcomes = monotonic(), _load(setup), []
    compute_item = KINDS[kind].computer(shared, settings)
    for item in map(_load, items):
        try:
            if (left := seconds - (monotonic() - started)) <= 0:
                raise OutOfTime("The job's time limit ran out first; raise its `time_limit`, or leave it out.")
            outcomes.append(compute_item(item, left))
        except Exception as failure:
            outcomes.append(KINDS[kind].failed(shared, item, problem_for(failure).document()))
        if monotonic() - started > _SLICE_SECONDS:
            break
    return Slice([dump_json(outcome).decode() for outcome in outcomes], ["problem" in one for one in outcomes])


def give_up(kind: str, setup: str, item: str, problem: Json) -> Slice:
    """The outcome of an item that no worker survives, or finishes in time."""
    return Slice([dump_json(KINDS[kind].failed(_load(setup), _load(item), problem)).decode()], [True])


def result(kind: str, setup: str, outcomes: list[str]) -> bytes:
    """The JSON of a job's `result`."""
    summarise = KINDS[kind].summarise
    assert summarise is not None
    return dump_json(summarise(_load(setup), _load_lines(outcomes)))


def table(kind: str, setup: str, outcomes: list[str], with_header: bool) -> bytes:
    """These outcomes as CSV."""
    rows = KINDS[kind].table(_load(setup), _load_lines(outcomes))
    return csv_text(islice(rows, 0 if with_header else 1, None)).encode()


async def table_by_parts(
    in_worker: Callable[..., Awaitable[bytes]],
    parts: int,
    kind: str,
    setup: str,
    outcomes: list[str],
    with_header: bool,
) -> bytes:
    """On the event loop: the `table` of a paged kind, written by this many workers side by side."""
    size = max(1, -(-len(outcomes) // parts))
    shares = [outcomes[start : start + size] for start in range(0, len(outcomes) or 1, size)]
    calls = (in_worker(table, kind, setup, share, with_header and not at) for at, share in enumerate(shares))
    return b"".join(await asyncio.gather(*calls))


def plot(kind: str, setup: str, outcomes: list[str]) -> bytes:
    """These outcomes as an SVG."""
    draw = KINDS[kind].plot
    assert draw is not None
    return draw(_load(setup), _load_lines(outcomes))


def _load(text: str | bytes) -> Any:
    # Unlike orjson, jiter reads a number too large for a float, which is then that one item's problem.
    return jiter.from_json(text if isinstance(text, bytes) else text.encode())


def _load_lines(blocks: list[str]) -> Iterator[Json]:
    return (orjson.loads(line) for block in blocks for line in block.split("\n"))


def _canonical(data: Any) -> bytes:
    try:
        return orjson.dumps(data, option=orjson.OPT_SORT_KEYS | orjson.OPT_APPEND_NEWLINE)
    except orjson.JSONEncodeError:  # A whole number beyond 64 bits.
        return json.dumps(data, sort_keys=True).encode()
