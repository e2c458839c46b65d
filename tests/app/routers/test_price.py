"""The price routes, over HTTP."""

import json

import pytest

import engines
from app.routers.examples import EXAMPLES
from tests.app.european import JSON, VANILLA, european, is_right, problem_of


def test_a_european_has_its_textbook_value_and_five_greeks(shared_service):
    answer = shared_service.client.post(VANILLA, json=european(id="é-1")).json()
    assert is_right(answer)
    assert answer["id"] == "é-1"
    assert list(answer["greeks"]) == list(answer["greek_errors"]) == ["delta", "gamma", "theta", "vega", "rho"]


@pytest.mark.parametrize("family", EXAMPLES)
def test_each_route_answers_as_the_library_does(shared_service, family):
    request = {**EXAMPLES[family], "time_limit": 300}
    answer = shared_service.client.post(f"/v1/price/{family.replace('_', '-')}", json=request).json()
    assert answer["converged"]
    assert answer | {"elapsed_ms": 0} == engines.price(request).model_dump(mode="json") | {"elapsed_ms": 0}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_json_as_windows_saves_it(shared_service, encoding):
    body = json.dumps(european(), indent=2).replace("\n", "\r\n").replace("call", "Call").encode(encoding)
    assert is_right(shared_service.client.post(VANILLA, content=body, headers=JSON).json())


@pytest.mark.parametrize("headers", [{}, {"Content-Type": "application/x-www-form-urlencoded"}])
def test_a_body_without_its_type_is_told_which_header_to_add(shared_service, headers):
    response = shared_service.client.post(VANILLA, content=json.dumps(european()), headers=headers)
    assert "Content-Type: application/json" in problem_of(response, 415)["detail"]


@pytest.mark.parametrize("strike", ["NaN", '40, "strike": 41', "40,"])
def test_what_is_not_json_is_a_400(shared_service, strike):
    body = json.dumps(european()).replace("40.0", strike)
    problem_of(shared_service.client.post(VANILLA, content=body, headers=JSON), 400)


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        (json.dumps(european(strike=True)), "/contract/strike"),
        (json.dumps(european()).replace("40.0", "1e999"), "/contract/strike"),
        (json.dumps(european(tolerence=1)), "/tolerence"),
        (json.dumps(european(time_limit=301)), "/time_limit"),
        (json.dumps(european(time_limit=0)), "/time_limit"),
        ("[]", ""),
        ("[" * 10**5, ""),
    ],
    ids=lambda value: value[-20:],
)
def test_a_refusal_points_into_the_request(shared_service, body, pointer):
    problem = problem_of(shared_service.client.post(VANILLA, content=body, headers=JSON), 422)
    assert [error["pointer"] for error in problem["errors"]] == [pointer]


def test_a_wrong_route_or_verb_is_told_the_right_one(shared_service):
    assert "/v1/price/multi-asset" in problem_of(shared_service.client.post("/v1/price/multi_asset"), 404)["detail"]
    response = shared_service.client.get(VANILLA)
    assert "POST" in problem_of(response, 405)["detail"]
    assert response.headers["allow"] == "POST"


def test_what_would_otherwise_be_ignored_or_misread_is_refused(shared_service):
    problem_of(shared_service.client.post(f"{VANILLA}?tolerance=1e-9", json=european()), 422)
    problem_of(shared_service.client.post(VANILLA, json=european(), headers={"Content-Encoding": "gzip"}), 415)
