"""A convergence study as a job: the reference is its preparation, and each point is an item."""

from collections.abc import Callable, Iterable
from typing import Any

from app.jobs.kind import JobKind, Json, Plan, Upload
from app.json_text import dump_json
from app.pool import allow
from app.settings import Settings
from engines.studies.spec import StudyRequest, StudyResult
from engines.studies.study import failed_point, plan_study, point_pricer, study_result, with_reference
from engines.studies.table import study_table

_EXAMPLE = {
    "contract": {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1, "exercise": "american"},
    "market": {"spot": 100, "rate": 0.05},
    "model": {"volatility": 0.2},
    "series": [
        {
            "label": "Cox–Ross–Rubinstein",
            "method": {"type": "binomial"},
            "sweep": {"parameter": "steps", "from": 25, "to": 1600, "factor": 2},
        }
    ],
}


def _plan(upload: Upload, settings: Settings, add_item: Callable[[bytes], object]) -> Plan:
    study = plan_study(upload.load(settings), settings.limits, settings.max_study_points)
    for point in study.points:
        add_item(dump_json(point))
    return Plan(study.setup, is_prepared=study.setup["reference"] is not None)


def _prepare(setup: Json, settings: Settings) -> Json:
    # The engines aim at the time limit; a reference that comes late is still far better than a failed study.
    allow(setup["reference_time_limit"] + settings.max_time_limit)
    return with_reference(setup, settings.limits)


def _computer(setup: Json, settings: Settings) -> Callable[[Any, float], Json]:
    price_point = point_pricer(setup, settings.limits)

    def compute(point: Json, seconds: float) -> Json:
        allow(setup["request"]["time_limit"])
        return price_point(point)

    return compute


def _plot(setup: Json, outcomes: Iterable[Json]) -> bytes:
    from engines.studies.plot import study_plot

    return study_plot(study_result(setup, outcomes), setup["request"])


STUDY = JobKind(
    name="study",
    summary="Start a convergence study",
    request=StudyRequest,
    result=StudyResult,
    example=_EXAMPLE,
    plan=_plan,
    prepare=_prepare,
    computer=_computer,
    failed=failed_point,
    summarise=study_result,
    table=lambda setup, outcomes: study_table(study_result(setup, outcomes)),
    plot=_plot,
)
