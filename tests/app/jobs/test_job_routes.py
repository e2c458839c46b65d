"""The job routes, on the real service with SQLite."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest

from app.jobs.wire import Job, JobPage, RowPage
from engines.studies.spec import StudyResult
from tests.gate import Gate
from tests.jobs import PUT, book, done, finished, slow_study, start, steps_in, study
from tests.service import running_service, wait_for

JSON = {"Content-Type": "application/json"}
OTHER = {"headers": {"Authorization": "Bearer second"}}
ENDLESS = 77


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("jobs") / "gate", [ENDLESS])


@pytest.fixture(scope="module")
def service(gate):
    env = {"PRICEBOUND_API_KEYS": "first,second", "PRICEBOUND_MAX_JOB_ROWS": "3000", "PRICEBOUND_MAX_ACTIVE_JOBS": "4"}
    with running_service(env, workers=2, gate=gate) as service:
        service.client.headers["Authorization"] = "Bearer first"
        yield service


def test_a_study_is_accepted_followed_and_read(service):
    request = study(50, 100, 200, 400, greeks=["delta"], reference=None)
    accepted = service.client.post("/v1/jobs/study", json=request)
    route = accepted.headers["location"]
    assert (accepted.status_code, route) == (202, f"/v1/jobs/{Job(**accepted.json()).id}")
    with service.client.stream("GET", f"{route}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        events = [json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:")]
    counts = [event["progress"]["done"] for event in events]
    assert counts == sorted(counts) and events[-1]["progress"] == {"done": 4, "total": 4}
    job = service.client.get(route).json()
    result = StudyResult(**job.pop("result"))
    assert job == events[-1] and job["status"] == "succeeded"
    for point in result.series[0].points:
        alone = {**PUT, "method": {"type": "binomial", "steps": point.resolution}}
        priced = service.client.post("/v1/price/vanilla", json=alone).json()
        assert (point.price, point.greeks["delta"]) == (priced["price"], priced["greeks"]["delta"])
        assert point.deviation == point.price - result.reference.price
    assert result.series[0].order == pytest.approx(1, abs=0.1)


def test_labels_stay_text_in_the_table_and_the_plot(service):
    request = study(10, 20)
    label = request["series"][0]["label"] = "=1+1 <script>$x^$</script>"
    route = start(service, "study", request)
    points = finished(service, route)["result"]["series"][0]["points"]
    rows = list(csv.DictReader(io.StringIO(service.client.get(f"{route}/result.csv").text)))
    assert [(row["label"], float(row["price"])) for row in rows] == [(f"'{label}", point["price"]) for point in points]
    picture = ElementTree.fromstring(service.client.get(f"{route}/plot.svg").content)
    assert label in "".join(picture.itertext())
    assert not [element for element in picture.iter() if element.tag.endswith("script")]


@pytest.mark.parametrize(
    ("request_", "statuses"),
    [
        # With one step the drift outruns the move, and a probability is negative.
        (study(1, 50, model={"volatility": 0.03}), [422, None]),
        (study(ENDLESS, ENDLESS, ENDLESS, time_limit=0.1), [504] * 3),
    ],
    ids=["fails", "overruns"],
)
def test_a_point_that_fails_is_recorded_and_the_rest_go_on(service, request_, statuses):
    job = finished(service, start(service, "study", request_))
    points = job["result"]["series"][0]["points"]
    assert (job["status"], [point.get("problem", {}).get("status") for point in points]) == ("succeeded", statuses)


def test_a_study_whose_reference_cannot_be_had_fails_with_the_reason(service):
    request = study(10, reference=None, market={"spot": 100, "rate": -800})
    request["contract"] = {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1}
    job = finished(service, start(service, "study", request))
    assert (job["status"], job["problem"]["status"], job["progress"]["done"]) == ("failed", 422, 0)


def test_cancelling_stops_the_computing_and_keeps_the_points_so_far(service, gate):
    route = start(service, "study", study(10, ENDLESS, ENDLESS, ENDLESS))
    wait_for(lambda: done(service, route) and len(gate.waiting()) == 2)
    job = service.client.post(f"{route}/cancel").json()
    assert (job["status"], steps_in(job)) == ("cancelled", [10])
    wait_for(lambda: not gate.waiting() and service.metric("pricebound_busy_workers", lane="background") == 0)
    assert service.metric("pricebound_worker_restarts_total", reason="cancelled") >= 1
    assert service.client.post(f"{route}/cancel").json() == job


def test_a_small_job_does_not_wait_for_a_large_one(service):
    large = start(service, "study", slow_study(*range(300, 3000)))
    wait_for(lambda: done(service, large))
    assert finished(service, start(service, "study", study(10)))["status"] == "succeeded"
    assert service.client.get(large).json()["status"] == "running"
    assert service.client.delete(large).status_code == 204
    assert service.client.get(large).status_code == service.client.delete(large).status_code == 404


def test_too_many_unfinished_jobs_are_told_to_wait(service):
    routes = [start(service, "study", study(ENDLESS)) for _ in range(4)]
    refused = service.client.post("/v1/jobs/study", json=study(10))
    for route in routes:
        service.client.delete(route)
    assert refused.status_code == 503 and refused.headers["retry-after"]


def test_a_batch_gives_the_rows_of_the_batch_route_in_pages_and_as_a_table(service):
    request = book(2500)
    request["requests"][7] = {"id": "@bad", "contract": {}}
    route = start(service, "batch", request)
    rows, cursor = [], "0"
    while cursor:  # Read while it runs.
        page = service.client.get(f"{route}/results", params={"limit": 333, "cursor": cursor}).json()
        assert len(RowPage(**page).items) <= 333
        rows, cursor = rows + page["items"], page["next_cursor"]
    assert finished(service, route)["result"] == {"priced": 2499, "failed": 1}
    assert [row.pop("index") for row in rows] == list(range(2500))
    expected = service.client.post("/v1/batch", json=request).json()["results"]
    assert [row | {"elapsed_ms": 0} for row in rows] == [row | {"elapsed_ms": 0} for row in expected]
    table = list(csv.DictReader(io.StringIO(service.client.get(f"{route}/result.csv").text)))
    assert len(table) == 2500 and float(table[-1]["greeks.delta"]) == expected[-1]["greeks"]["delta"]
    assert table[7]["id"] == "'@bad" and "/contract" in table[7]["problem"]
    assert service.client.get(f"{route}/plot.svg").status_code == 404
    assert service.metric("pricebound_job_items_total", kind="batch", outcome="failed") >= 1


def test_an_empty_batch_succeeds(service):
    route = start(service, "batch", {"requests": []})
    assert finished(service, route)["result"] == {"priced": 0, "failed": 0}
    assert service.client.get(f"{route}/results").json() == {"items": [], "next_cursor": None}
    assert service.client.get(f"{route}/result.csv").text.startswith("id,price,error,converged")


def test_a_batch_past_its_time_limit_fails_its_rows(service):
    route = start(service, "batch", book(3) | {"time_limit": 1e-6})
    assert finished(service, route)["result"] == {"priced": 0, "failed": 3}
    assert {row["problem"]["status"] for row in service.client.get(f"{route}/results").json()["items"]} == {504}


def test_a_number_that_overflows_fails_only_its_row(service):
    body = json.dumps(book(3)).replace('"strike": 51', '"strike": 1e999').replace('"id": "2"', f'"id": {10**30}')
    route = service.client.post("/v1/jobs/batch", content=body, headers=JSON).headers["location"]
    assert finished(service, route)["result"] == {"priced": 1, "failed": 2}


@pytest.mark.parametrize(
    ("kind", "body", "status", "pointer"),
    [
        ("study", json.dumps(study(0)), 422, "/series/0/sweep/0/steps"),
        ("study", '{"series": NaN}', 400, None),
        ("batch", json.dumps(book(3001)), 422, "/requests"),
        ("batch", '{"request": []}', 422, "/request"),
        ("batch", '{"requests": [{"id": "a", "id": "b"}]}', 400, None),
    ],
    ids=range(5),
)
def test_a_bad_job_is_refused_at_submission(service, kind, body, status, pointer):
    before = service.client.get("/v1/jobs").json()["items"]
    response = service.client.post(f"/v1/jobs/{kind}", content=body, headers=JSON)
    assert (response.status_code, response.json().get("errors", [{}])[0].get("pointer")) == (status, pointer)
    assert len(service.client.get("/v1/jobs").json()["items"]) == len(before)


def test_an_idempotency_key_makes_one_job_for_each_caller(service):
    key = {"Idempotency-Key": "monday"}
    with ThreadPoolExecutor(3) as threads:
        (route,) = set(threads.map(lambda _: start(service, "study", study(10), headers=key), range(3)))
    assert start(service, "study", dict(reversed(study(10).items())), headers=key) == route
    assert service.client.post("/v1/jobs/study", json=study(11), headers=key).status_code == 409
    assert start(service, "study", study(10), headers=key | OTHER["headers"]) != route
    service.client.delete(route)
    assert finished(service, start(service, "study", study(11), headers=key))["status"] == "succeeded"


def test_a_job_is_visible_only_to_its_key(service):
    route = start(service, "batch", book(1))
    for method, tail in [("DELETE", ""), ("POST", "/cancel"), ("GET", "")] + [
        ("GET", f"/{part}") for part in ("events", "results", "result.csv", "plot.svg")
    ]:
        assert service.client.request(method, route + tail, **OTHER).status_code == 404
    assert route.rpartition("/")[2] not in service.client.get("/v1/jobs", **OTHER).text
    assert finished(service, route)["status"] == "succeeded"


def test_jobs_are_listed_newest_first_in_pages(service):
    ids = [start(service, "batch", book(0)).rpartition("/")[2] for _ in range(3)]
    first = JobPage(**service.client.get("/v1/jobs", params={"limit": 2}).json())
    rest = JobPage(**service.client.get("/v1/jobs", params={"limit": 1000, "cursor": first.next_cursor}).json())
    assert [job.id for job in first.items + rest.items[:1]] == ids[::-1] and rest.next_cursor is None
    assert service.client.get("/v1/jobs", params={"cursor": "x"}).status_code == 422
    assert service.client.get("/v1/jobs/%00").status_code == 404
