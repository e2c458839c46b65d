"""Keys, caps on bodies, request ids and logs, on a service with keys and low limits."""

import http.client
import json
from contextlib import closing

import pytest

from tests.app.european import JSON, VANILLA, european, is_right, problem_of
from tests.service import PATIENCE, running_service, wait_for

KEY = {"Authorization": "Bearer first-secret"}
SETTINGS = {
    "PRICEBOUND_API_KEYS": "first-secret, second-secret",
    "PRICEBOUND_MAX_BODY_BYTES": "200000",
    "PRICEBOUND_MAX_BUFFERED_BYTES": "250000",
    "PRICEBOUND_MAX_SCHEDULE_DATES": "10",
    "PRICEBOUND_MAX_TIME_LIMIT": "8",
    "PRICEBOUND_BODY_TIMEOUT": "3",
}


@pytest.fixture(scope="module")
def service():
    with running_service(SETTINGS) as running:
        yield running


def unfinished_upload(service, declared, sent=b""):
    connection = http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=PATIENCE)
    connection.request("POST", VANILLA, sent, KEY | JSON | {"Content-Length": str(declared)})
    return closing(connection)


@pytest.mark.parametrize("header", ["Bearer first-secret", "bearer second-secret"])
def test_each_key_opens_the_service(service, header):
    assert is_right(service.client.post(VANILLA, json=european(), headers={"Authorization": header}).json())


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer first-secre", "Basic first-secret", "first-secret"])
@pytest.mark.parametrize("path", [VANILLA, "/v1/capabilities", "/v1/jobs", "/metrics"])
def test_anything_else_is_a_401(service, header, path):
    response = service.client.get(path, headers={"Authorization": header} if header else {})
    problem_of(response, 401)
    assert response.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/docs", "/openapi.json"])
def test_probes_and_docs_need_no_key(service, path):
    assert service.client.get(path).status_code == 200


def test_a_request_is_logged_under_its_id_and_without_its_key(service):
    response = service.client.post(VANILLA, json=european(), headers=KEY | {"X-Request-Id": "trade-17"})
    assert response.headers["x-request-id"] == "trade-17"
    [line] = wait_for(lambda: [line for line in service.log() if line.get("request_id") == "trade-17"])
    assert (line["path"], line["status"]) == (VANILLA, 200)
    assert "secret" not in service.log_file.read_text()


def test_a_missing_or_odd_request_id_is_replaced(service):
    headers = ({}, {}, {"X-Request-Id": "a b"})
    assert (
        len({service.client.get("/healthz", headers=each).headers["x-request-id"] for each in headers} - {"a b"}) == 3
    )


def test_a_body_declared_too_large_is_refused_before_it_is_sent(service):
    with unfinished_upload(service, 200_001) as connection:
        assert connection.getresponse().status == 413


def test_a_chunked_body_is_held_to_the_same_limit(service):
    def post(size):
        body = json.dumps(european()).encode().ljust(size)
        return service.client.post(VANILLA, content=iter([body[:100_000], body[100_000:]]), headers=KEY | JSON)

    assert is_right(post(200_000).json())
    assert "200,000 bytes" in problem_of(post(200_001), 413)["detail"]


def test_large_bodies_share_one_budget_which_a_stalled_upload_gives_back(service):
    sent = b" " * 190_000
    with unfinished_upload(service, 200_000, sent) as first, unfinished_upload(service, 200_000, sent) as second:
        assert is_right(service.client.post(VANILLA, json=european(), headers=KEY).json())
        assert {first.getresponse().status, second.getresponse().status} == {408, 503}
    large = json.dumps(european()).ljust(200_000)
    assert is_right(service.client.post(VANILLA, content=large, headers=KEY | JSON).json())


def test_limits_are_settings_that_reach_the_engines(service):
    limits = service.client.get("/v1/capabilities", headers=KEY).json()["limits"]
    assert (limits["schedule_dates"], limits["time_limit"]) == (10, 8)
    bermudan = european()
    bermudan["contract"] |= {"exercise": "bermudan", "exercise_times": {"count": 11}}
    for request, pointer in [(bermudan, "/contract/exercise_times"), (european(time_limit=9), "/time_limit")]:
        problem = problem_of(service.client.post(VANILLA, json=request, headers=KEY), 422)
        assert problem["errors"][0]["pointer"].startswith(pointer)
