"""The wire types of jobs."""

from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, Union

from app.jobs.kinds import KINDS
from app.problems import ProblemDocument
from app.tables.wire import WithKept
from engines.spec.base import Spec
from engines.spec.result import PriceResult

if TYPE_CHECKING:
    AnyResult = Any
else:
    AnyResult = Union[(*(kind.result for kind in KINDS.values()), None)]


class Progress(Spec):
    """How far a job has come."""

    done: int
    """The number of points or rows that have an outcome, failed ones included."""
    total: int
    """The number of points or rows in all."""


class JobSummary(Spec):
    """A job without its result."""

    id: str
    """The job's name in its routes."""
    kind: str
    """The last part of the route that started it, such as `study` or `batch`."""
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    """A job succeeds once every point or row has an outcome, even if some of those are problems."""
    progress: Progress
    """How far it has come."""
    created_at: datetime
    """When it was accepted, in UTC."""
    started_at: datetime | None
    """When work on it began, in UTC."""
    finished_at: datetime | None
    """When it succeeded, failed or was cancelled, in UTC."""
    problem: ProblemDocument | None
    """Why it failed."""


class Job(JobSummary):
    """A piece of background work."""

    result: AnyResult
    """What it has found so far; null until there is anything to tell."""


class JobPage(Spec):
    """Some of the caller's jobs."""

    items: list[JobSummary]
    """Newest first."""
    next_cursor: str | None
    """The `cursor` of the next page; null on the last."""


class PricedRow(WithKept, PriceResult):
    """The answer to one request of a batch job."""

    index: int
    """The request's place in the batch, from 0."""


class UnpricedRow(WithKept):
    """A request of a batch job that could not be priced."""

    index: int
    """The request's place in the batch, from 0."""
    problem: ProblemDocument
    """Why not; its pointers lead into this row's request."""
    id: str | None = None
    """The request's `id`."""


class RowPage(Spec):
    """Some of a batch job's rows."""

    items: list[PricedRow | UnpricedRow]
    """In the order of the requests. While the job runs a page may be short or empty."""
    next_cursor: str | None
    """The `cursor` of the next page; null once the job is over and every row has been given."""
