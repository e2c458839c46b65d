"""Keeps DBOS in step with the table of jobs, which has the last word. Every process does so.

A job is durable once its row is committed. Whatever then befalls its workflows, a later round notices and mends it.
"""

import logging
from time import monotonic

import sqlalchemy as sa
from dbos import DBOS, WorkflowStatus

from app.jobs import metrics, workflows
from app.jobs.kinds import KINDS
from app.jobs.records import Record
from app.jobs.tables import ACTIVE, EXECUTORS, FORMAT, ITEMS, JOBS, NOW
from app.json_text import dump_json
from app.problems import Problem

_LIVE = ["ENQUEUED", "PENDING"]
# Long enough for a workflow to be queued after its job's row says so, or for a cancelled one to notice.
_GRACE_SECONDS = 5.0

_log = logging.getLogger("pricebound.jobs")

_UNSETTLED = (
    sa.select(
        JOBS.c.number,
        JOBS.c.id,
        JOBS.c.status,
        JOBS.c.starts,
        (JOBS.c.touched_at < NOW - _GRACE_SECONDS).label("is_quiet"),
        sa.exists().where(ITEMS.c.job == JOBS.c.number).label("has_items"),
    )
    .where(
        JOBS.c.is_settled == sa.false(),
        JOBS.c.status != "receiving",
        JOBS.c.format <= FORMAT,
        sa.or_(*(JOBS.c.kind == kind for kind in KINDS)),
    )
    .order_by(JOBS.c.number)
)
_ALIVE = sa.select(EXECUTORS.c.id, EXECUTORS.c.workers).where(EXECUTORS.c.alive_until > NOW)


class Supervisor:
    """Its rounds block, so they run in a thread."""

    def __init__(self, engine: sa.Engine, executor_id: str) -> None:
        self._engine = engine
        self._executor_id = executor_id
        self._queue_size = 0
        self._idle: dict[str, float] = {}

    def round(self) -> None:
        """Start new jobs, stop stopped ones, take over from the dead, and clear away what is finished."""
        with self._engine.connect() as connection:
            jobs, sizes = connection.execute(_UNSETTLED).all(), [row.workers for row in connection.execute(_ALIVE)]
        if (largest := max(sizes, default=self._queue_size)) != self._queue_size:
            workflows.size_queue(largest)
            self._queue_size = largest
        if not jobs:
            return
        # Workflows of an earlier format do not count as live, so their jobs are started afresh in this one.
        live = DBOS.list_workflows(status=_LIVE, app_version=str(FORMAT), load_input=False, load_output=False)
        by_job: dict[str, list[str]] = {}
        for workflow in live:
            by_job.setdefault(workflow.workflow_id.partition("-")[0], []).append(workflow.workflow_id)
        for job in jobs:
            if job.status in ACTIVE:
                if job.id not in by_job and (job.starts == 0 or job.is_quiet):
                    self._start(job)
            elif job.id in by_job and (job.status != "succeeded" or job.is_quiet):
                DBOS.cancel_workflows(by_job[job.id])
                self._update(job, touched_at=NOW)
            elif job.is_quiet and not job.has_items:
                DBOS.delete_workflows([workflow.workflow_id for workflow in _workflows_of(job)])
                self._update(job, is_settled=True)
        self._rescue([workflow for workflow in live if workflow.status == "PENDING"])

    def _start(self, job: Record) -> None:
        """Start a job that has no live workflow: a new one, or one whose workflows broke, as on a full disk."""
        if job.starts and any(one.status == "MAX_RECOVERY_ATTEMPTS_EXCEEDED" for one in _workflows_of(job)):
            detail = f"A piece of this job brought down {workflows.MOST_RECOVERIES} processes, so it was given up."
            problem = dump_json(Problem(500, detail).document()).decode()
            self._update(job, status="failed", problem=problem, finished_at=NOW)
        elif self._update(job, starts=job.starts + 1, touched_at=NOW):
            workflows.start(job.id, job.number, job.starts + 1)

    def _rescue(self, pending: list[WorkflowStatus]) -> None:
        owners = {str(workflow.executor_id) for workflow in pending} - {self._executor_id}
        if owners:
            # Read after the workflows, since a process beats before it takes any.
            with self._engine.connect() as connection:
                silent = owners - set(connection.scalars(_ALIVE))
            if silent and (taken := len(DBOS.recover_workflows(list(silent)))):
                metrics.TAKEOVERS.inc(taken)
                _log.warning("taking over from silent processes", extra={"fields": {"pieces": taken}})
                DBOS.wake_queue(workflows.QUEUE)
        # One of our own that stays pending though its code is not running could not record its end.
        idle = {one.workflow_id for one in pending if one.executor_id == self._executor_id} - workflows.running
        self._idle = {workflow_id: self._idle.get(workflow_id, monotonic()) for workflow_id in idle}
        if stuck := [workflow_id for workflow_id, since in self._idle.items() if monotonic() - since > _GRACE_SECONDS]:
            DBOS.cancel_workflows(stuck)

    def _update(self, job: Record, **values: object) -> bool:
        """Change the job's row, unless another process has done so since the survey."""
        unchanged = JOBS.c.number == job.number, JOBS.c.status == job.status, JOBS.c.starts == job.starts
        with self._engine.begin() as connection:
            return bool(connection.execute(JOBS.update().where(*unchanged).values(values)).rowcount)


def _workflows_of(job: Record) -> list[WorkflowStatus]:
    return DBOS.list_workflows(workflow_id_prefix=job.id, load_input=False, load_output=False)
