"""Background jobs: start one, follow it, read what it made, stop it."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.jobs import records, views
from app.jobs.kind import JobKind
from app.jobs.kinds import KINDS
from app.jobs.lifespan import Jobs
from app.jobs.records import Record
from app.jobs.submission import Submission, submit
from app.jobs.wire import Job, JobPage, RowPage
from app.json_body import media_type, require_json
from app.json_text import dump_json
from app.keys import caller
from app.problems import problem_responses
from app.routers.computed import add_raw_route, json_response
from app.routers.tabular import BOOK_EXAMPLE, query_of, takes_a_table

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=problem_responses(503))

_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "required": False,
    "schema": {"type": "string"},
    "description": "Any text. Sent again with the same request, it returns the same job and starts no other.",
}
_LOCATION = {"Location": {"description": "The job's route.", "schema": {"type": "string"}}}
_UNKNOWN = problem_responses(404)
_UNREADABLE = problem_responses(404, 409, 504)
# The labels in a picture are the caller's own words; opened as a page, it must still run nothing.
_INERT = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}


async def _jobs(request: Request) -> Jobs:
    jobs: Jobs = request.app.state.jobs
    return jobs


TheJobs = Annotated[Jobs, Depends(_jobs)]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,9}$", description="The `next_cursor` of the page before.")]


async def _job(request: Request, jobs: TheJobs, id: Annotated[str, Path(description="The job's `id`.")]) -> Record:
    return await jobs.database.run(records.find, caller(request), id)


TheJob = Annotated[Record, Depends(_job)]


def _gives(content_type: str, description: str) -> dict[str, Any]:
    ok = {"description": description, "content": {content_type: {"schema": {"type": "string"}}}}
    return {"response_class": Response, "responses": {200: ok, **_UNREADABLE}}


def _add_start_route(kind: JobKind) -> None:
    async def start(request: Request) -> Response:
        require_json(request, kind.media_types)
        jobs, key = await _jobs(request), request.headers.get("idempotency-key")
        sent = media_type(request), query_of(request), request.stream()
        job = await submit(jobs, Submission(kind.name, caller(request), key, *sent))
        location = f"{request.scope.get('root_path', '')}{router.prefix}/{job.id}"
        return Response(await views.document(jobs, job), 202, {"Location": location}, "application/json")

    extra = takes_a_table(BOOK_EXAMPLE) if kind.media_types else {"parameters": []}
    extra["parameters"].append(_IDEMPOTENCY_KEY)
    add_raw_route(
        router,
        f"/{kind.name}",
        start,
        request=kind.request,
        response=Job,
        example=kind.example,
        operation_id=f"start_{kind.name.replace('-', '_')}_job",
        summary=kind.summary,
        description="The request is checked at once. A job that is answered with 202 is stored, and will be run.",
        status_code=202,
        responses={202: {"headers": _LOCATION}, **problem_responses(409)},
        openapi_extra=extra,
    )


for _kind in KINDS.values():
    _add_start_route(_kind)


@router.get("", operation_id="list_jobs", summary="List your jobs", response_model=JobPage)
async def list_jobs(
    request: Request,
    jobs: TheJobs,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most jobs on a page.")] = 50,
    cursor: Cursor = None,
) -> Response:
    """The jobs made with the caller's key, newest first and without their results."""
    found = await jobs.database.run(records.newest, caller(request), int(cursor) if cursor else None, limit + 1)
    following = str(found[limit - 1].number) if len(found) > limit else None
    return json_response(dump_json({"items": list(map(views.summary, found[:limit])), "next_cursor": following}))


@router.get("/{id}", operation_id="get_job", summary="Read a job", response_model=Job, responses=_UNREADABLE)
async def get_job(jobs: TheJobs, job: TheJob) -> Response:
    """The job, with its result so far."""
    return json_response(await views.document(jobs, job))


@router.delete("/{id}", operation_id="delete_job", summary="Delete a job", status_code=204, responses=_UNKNOWN)
async def delete_job(jobs: TheJobs, job: TheJob) -> None:
    """Stops the job if it is running, and removes it with its result."""
    await jobs.database.run(records.discard, job.number)
    jobs.executor.wake()


@router.post(
    "/{id}/cancel", operation_id="cancel_job", summary="Cancel a job", response_model=Job, responses=_UNREADABLE
)
async def cancel_job(jobs: TheJobs, job: TheJob) -> Response:
    """Stops the computing and keeps the result so far. A job that has finished is left as it is."""
    job = await jobs.database.run(records.cancel, job.owner, job.id)
    jobs.executor.wake()
    return json_response(await views.document(jobs, job))


@router.get(
    "/{id}/events",
    operation_id="follow_job",
    summary="Follow a job's progress",
    **_gives("text/event-stream", "Each event's data is the job without its `result`."),
)
async def follow_job(request: Request, jobs: TheJobs, job: TheJob) -> Response:
    """Server-sent events: one at once and one at each change, until the job is over."""
    events = views.events(jobs, job, request.app.state.is_stopping)
    return StreamingResponse(events, 200, {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}, "text/event-stream")


@router.get(
    "/{id}/results",
    operation_id="list_job_results",
    summary="Read a batch job's rows",
    response_model=RowPage,
    responses=_UNREADABLE,
)
async def list_job_results(
    jobs: TheJobs,
    job: TheJob,
    limit: Annotated[int, Query(ge=1, le=10_000, description="The most rows on a page.")] = 1000,
    cursor: Cursor = None,
) -> Response:
    """The rows in the order of the requests. They can be read while the job runs."""
    return json_response(await views.page(jobs, job, int(cursor or 0), limit))


@router.get(
    "/{id}/result.csv",
    operation_id="get_job_table",
    summary="Download a job's table",
    **_gives("text/csv", "A header, and a row for each point or request."),
)
async def get_job_table(jobs: TheJobs, job: TheJob) -> Response:
    """The result so far, as CSV in UTF-8."""
    chunks = views.table(jobs, job)
    # Made before the status is sent, so that an early failure is still a problem document.
    first = await anext(chunks)

    async def whole() -> AsyncIterator[bytes]:
        yield first
        async for chunk in chunks:
            yield chunk

    disposition = {"Content-Disposition": f'attachment; filename="{job.kind}-{job.id}.csv"'}
    return StreamingResponse(whole(), headers=disposition, media_type="text/csv")


@router.get(
    "/{id}/plot.svg", operation_id="get_job_plot", summary="Draw a job's result", **_gives("image/svg+xml", "The plot.")
)
async def get_job_plot(jobs: TheJobs, job: TheJob) -> Response:
    """The result so far, as a picture. A batch has none."""
    return Response(await views.plot(jobs, job), headers=_INERT, media_type="image/svg+xml")
