"""The stages of a study: plan it, find the reference, price each point, and sum up.

What passes between the stages is plain JSON, so that a job can store it and spread the points over many machines.
`run_study` does it all in one process.
"""

from collections.abc import Callable, Iterable
from time import perf_counter, thread_time
from typing import Any, NamedTuple

from engines import registry
from engines.analytic import certain
from engines.engine import Estimate
from engines.errors import OutOfTime, Refusal
from engines.limits import DEFAULT_LIMITS, Limits
from engines.pricing import price_document
from engines.resolve import resolve
from engines.spec.methods import AUTO, PLAIN_METHODS
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest
from engines.spec.result import warning_documents
from engines.studies.fitting import fit_convergence
from engines.studies.spec import GivenReference, Series, StudyRequest
from engines.studies.sweeps import expand, parameter_of, within

Json = dict[str, Any]

MOST_POINTS = 100_000
_REFERENCE_TOLERANCE = 1e-9
"""As a fraction of the contract's size."""
_WORTH_REPEATING_MS = 200
"""A point that takes longer is not much distorted by being the first in its process."""


class Study(NamedTuple):
    """A request that has been checked and expanded."""

    setup: Json
    """What all the points share: the `request`, its `warnings`, the `series`, and the `reference` once it is known."""
    points: list[Json]
    """The `series` index and the `method` of each."""


def plan_study(data: Any, limits: Limits = DEFAULT_LIMITS, most_points: int = MOST_POINTS) -> Study:
    """Check a study request given as plain data, without pricing anything. Raises a Refusal if it is bad."""
    study = parse(StudyRequest, data)
    for field in study.model_fields_set & {"time_limit", "reference_time_limit"}:
        if getattr(study, field) > limits.time_limit:
            raise Refusal(f"/{field}", f"must be {limits.time_limit:g} seconds or less")
    request = {name: data[name] for name in ("contract", "market", "model")}
    request |= {"greeks": study.greeks, "tolerance": study.tolerance}
    request["time_limit"] = min(study.time_limit, limits.time_limit)
    resolved = resolve(parse(PriceRequest, request), limits)
    problem = resolved.problem
    if not certain.applies(problem) and not registry.suitable_methods(problem):
        raise registry.refusal(problem, AUTO)
    described, points = [], list[Json]()
    for index, series in enumerate(study.series):
        with within(f"/series/{index}"):
            methods = expand(series, problem, limits, most_points - len(points))
            if len(points) + len(methods) > most_points:
                raise Refusal("/sweep", f"takes the study past its limit of {most_points:,} points; thin or split it")
        described.append({"label": _label(series), "parameter": parameter_of(methods)})
        points += [{"series": index, "method": {"type": method.type, **method.options()}} for method in methods]
    setup = {
        "request": request,
        "warnings": warning_documents(dict.fromkeys(resolved.notes)),
        "series": described,
        "reference": _given(study.reference),
        "reference_time_limit": min(study.reference_time_limit, limits.time_limit),
    }
    return Study(setup, points)


def with_reference(setup: Json, limits: Limits) -> Json:
    """The setup with a reference: the one that was given, or the best price to be had in its time limit."""
    if setup["reference"]:
        return setup
    request = parse(PriceRequest, setup["request"])
    tight = request.model_copy(update={"tolerance": _REFERENCE_TOLERANCE * resolve(request, limits).size})
    best = price_document(tight, limits, setup["reference_time_limit"])
    return setup | {"reference": {name: best[name] for name in ("price", "error", "method", "greeks")}}


def point_pricer(setup: Json, limits: Limits) -> Callable[[Json], Json]:
    """A function from a planned point to its outcome, which raises if the point fails. The setup needs a reference."""
    request = parse(PriceRequest, setup["request"])
    known = setup["reference"]
    # A point reports its Greeks but not their errors, so any value will do to measure them against.
    reference = Estimate(known["price"], known["error"], "discretisation", dict.fromkeys(request.greeks, (0.0, 0.0)))

    def price_point(point: Json) -> Json:
        method = parse(type(PLAIN_METHODS.get(point["method"]["type"], AUTO)), point["method"])
        asked = request.model_copy(update={"method": method})
        result, was_cold = _timed(asked, limits, reference)
        if was_cold and result["elapsed_ms"] < _WORTH_REPEATING_MS:
            result, _ = _timed(asked, limits, reference)
        outcome = _outcome(setup, point) | {name: result[name] for name in ("price", "elapsed_ms", "greeks")}
        outcome |= {"method": point["method"] | dict(result["method"]), "deviation": result["price"] - known["price"]}
        if "standard_error" in result["details"]:
            outcome["standard_error"] = result["details"]["standard_error"]
        if warnings := [warning for warning in result["warnings"] if warning not in setup.get("warnings", ())]:
            # One may say that another resolution ran than was asked for, and the fit must be to that.
            outcome |= {"warnings": warnings, "resolution": _outcome(setup, outcome)["resolution"]}
        return outcome

    return price_point


def _timed(request: PriceRequest, limits: Limits, reference: Estimate) -> tuple[Json, bool]:
    """The result, with its cost as `elapsed_ms`; and whether it had to load a kernel, which inflates that."""
    started, processor = perf_counter(), thread_time()
    result = price_document(request, limits, request.time_limit, reference)
    was_cold = (perf_counter() - started) * 1e3 > result["elapsed_ms"] + 1
    # Wall time includes waiting for a core and processor time includes compiling; the lesser is nearer the cost.
    result["elapsed_ms"] = min(result["elapsed_ms"], (thread_time() - processor) * 1e3)
    return result, was_cold


def failed_point(setup: Json, point: Json, problem: Json) -> Json:
    """The outcome of a point that has a `problem` in place of a price."""
    return _outcome(setup, point) | {"problem": problem}


def study_result(setup: Json, outcomes: Iterable[Json]) -> Json:
    """A StudyResult as plain data, from the outcomes so far in the order of the plan."""
    reference = setup["reference"]
    series = [{**described, "points": []} for described in setup["series"]]
    for outcome in outcomes:
        series[outcome["series"]]["points"].append({name: outcome[name] for name in outcome if name != "series"})
    for one in series:
        priced = [point for point in one["points"] if point["price"] is not None and point["resolution"]]
        one["order"] = one["extrapolated"] = None
        if priced:
            resolutions, prices = ([point[name] for point in priced] for name in ("resolution", "price"))
            one["order"], one["extrapolated"] = fit_convergence(
                resolutions, prices, reference["price"], reference["error"]
            )
    return {"reference": reference, "series": series, "warnings": setup.get("warnings", [])}


def run_study(
    study: Study, limits: Limits = DEFAULT_LIMITS, on_point: Callable[[Json], object] = lambda outcome: None
) -> Json:
    """Run a planned study here and now. `on_point` is told of each outcome, for a progress bar."""
    setup = with_reference(study.setup, limits)
    price_point, outcomes = point_pricer(setup, limits), []
    for point in study.points:
        try:
            outcomes.append(price_point(point))
        except (Refusal, OutOfTime) as failure:
            outcomes.append(failed_point(setup, point, {"detail": str(failure)}))
        on_point(outcomes[-1])
    return study_result(setup, outcomes)


def _outcome(setup: Json, point: Json) -> Json:
    resolution = point["method"].get(setup["series"][point["series"]]["parameter"])
    return point | {"resolution": resolution, "price": None, "deviation": None, "elapsed_ms": None, "greeks": {}}


def _label(series: Series) -> str:
    if series.label is not None:
        return series.label
    options = series.method.options().items()
    return ", ".join([series.method.type, *(v if isinstance(v, str) else f"{name}={v}" for name, v in options)])


def _given(reference: float | GivenReference | None) -> Json | None:
    if reference is None:
        return None
    price, error = (reference.price, reference.error) if isinstance(reference, GivenReference) else (reference, 0.0)
    return {"price": price, "error": error, "method": None, "greeks": {}}
