"""What a kind of job supplies. Every function here runs in a pool worker, on plain JSON data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from app.json_text import load_json
from app.settings import Settings

Json = dict[str, Any]


class Upload(NamedTuple):
    """A submission's body, on disk."""

    path: Path
    media_type: str
    query: Mapping[str, str]

    def load(self, settings: Settings) -> Any:
        """The whole body, parsed as JSON."""
        return load_json(self.path.read_bytes(), settings.json_limits)


class Plan(NamedTuple):
    """What a kind makes of a submission, beside its items."""

    setup: Json
    """What all the items share."""
    is_prepared: bool = True
    """False if `prepare` must complete the setup before any item runs."""
    time_limit: float | None = None
    """Seconds for the whole job, from its start. Items that it leaves no time for fail."""


class JobKind(NamedTuple):
    """One kind of job, served at /v1/jobs/`name`. Setups, items and outcomes are stored, so keep old ones readable."""

    name: str
    summary: str
    request: type[BaseModel]
    result: type[BaseModel]
    example: Json
    plan: Callable[[Upload, Settings, Callable[[bytes], object]], Plan]
    """Checks a submission, and calls its last argument with the JSON of each item, on one line. Raises a Refusal."""
    computer: Callable[[Json, Settings], Callable[[Any, float], Json]]
    """From the setup, a function from an item and the job's seconds left to its outcome. That calls `allow` first."""
    failed: Callable[[Json, Any, Json], Json]
    """(setup, item, problem document) to the outcome of an item that failed, which must have the key `problem`."""
    table: Callable[[Json, Iterable[Json]], Iterable[Sequence[Any]]]
    """(setup, outcomes) to a header and rows. A paged kind is asked part by part, and must keep to one header."""
    summarise: Callable[[Json, Iterable[Json]], Json] | None = None
    """(setup, outcomes so far) to `result`. Without it the kind is paged: its outcomes are served under `results`."""
    prepare: Callable[[Json, Settings], Json] | None = None
    """Completes the setup, once, and calls `allow` first. If it raises, the job fails."""
    plot: Callable[[Json, Iterable[Json]], bytes] | None = None
    """(setup, outcomes so far) to an SVG."""
    media_types: tuple[str, ...] = ()
    """What `plan` reads besides JSON."""
