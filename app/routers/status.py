"""What the service can do and how it is doing: capabilities, probes and metrics."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from app.problems import RETRY_SOON, Problem, problem_responses
from app.settings import Settings
from app.version import VERSION
from engines.capabilities import capabilities
from engines.spec.base import Spec

router = APIRouter(tags=["service"])


class Health(Spec):
    """The service is alive."""

    status: Literal["ok"]
    """Always `ok`."""


class Readiness(Spec):
    """The service can price."""

    status: Literal["ready"]
    """Always `ready`."""
    workers: int
    """The number of pricing processes that serve requests."""
    compiling: bool
    """Whether kernels are still being compiled; until then, the first request of a kind can wait for its kernel."""


class LimitsInForce(Spec):
    """The caps on a request. Each is the setting PRICEBOUND_MAX_ followed by its name."""

    body_bytes: int
    """The size of a body, in bytes."""
    job_body_bytes: int
    """The size of a batch job's body, in bytes."""
    batch_requests: int
    """The number of requests in a batch."""
    job_rows: int
    """The number of requests in a batch job."""
    study_points: int
    """The number of points in a study."""
    active_jobs: int
    """The number of jobs that may be queued or running."""
    json_depth: int
    """The number of levels of lists and objects."""
    schedule_dates: int
    """The number of dates in a schedule."""
    tree_steps: int
    """The number of steps in a tree."""
    counted_steps: int
    """The number of steps for the combinatorial method."""
    time_limit: float
    """The longest `time_limit`, in seconds."""
    memory_bytes: int
    """The estimated memory of one grid, simulation or parsed body, in bytes."""
    queue: int
    """The number of requests that may wait for a worker."""


class Capability(Spec):
    """The methods that price one kind of contract under one model."""

    contract: str
    """The `contract.type`."""
    terms: str
    """Which contracts of that type, in words."""
    model: str
    """The `model.type`."""
    auto: str | None
    """The method that `auto` tries first."""
    methods: list[str]
    """Every `method.type` that prices it, quickest first."""


class Capabilities(Spec):
    """What this service prices, and within which limits."""

    version: str
    """The release of Pricebound."""
    contracts: list[Capability]
    """A row for each kind of contract under each model that can be priced."""
    limits: LimitsInForce
    """The caps on a request."""


@router.get("/v1/capabilities", operation_id="get_capabilities", summary="List the methods and limits")
def get_capabilities(request: Request) -> Capabilities:
    """Which method prices which contract under which model, and the limits in force."""
    settings: Settings = request.app.state.settings
    limits = LimitsInForce(**{name: getattr(settings, f"max_{name}") for name in LimitsInForce.model_fields})
    return Capabilities(version=VERSION, contracts=[Capability(**row) for row in capabilities()], limits=limits)


@router.get("/healthz", operation_id="get_health", summary="Check that the service is alive")
async def get_health() -> Health:
    """Answers at once, however busy the workers are."""
    return Health(status="ok")


@router.get(
    "/readyz", operation_id="get_readiness", summary="Check that it can price", responses=problem_responses(503)
)
async def get_readiness(request: Request) -> Readiness:
    """Answers 503 until there is a worker."""
    state = request.app.state
    if not state.pool.ready_workers:
        raise Problem(503, "The workers are starting.", headers=RETRY_SOON)
    return Readiness(status="ready", workers=state.pool.ready_workers, compiling=not state.warming_up.done())


@router.get(
    "/metrics",
    operation_id="get_metrics",
    summary="Read the metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics() -> Response:
    """In the Prometheus text format."""
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
