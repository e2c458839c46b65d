"""The batch route, over HTTP."""

import json

from tests.app.european import JSON, european, is_right, problem_of

BATCH = "/v1/batch"


def test_the_largest_batch_comes_back_in_order(shared_service):
    strikes = [30 + index / 500 for index in range(10_000)]
    batch = {"requests": [european(strike, greeks=[]) for strike in strikes], "time_limit": 300}
    results = shared_service.client.post(BATCH, json=batch).json()["results"]
    assert all(is_right(result, strike) for result, strike in zip(results, strikes, strict=True))


def test_a_bad_row_fails_alone_and_keeps_its_id(shared_service):
    rows = [european(), european(-1, id="bad"), None, european(tolerance=123), european(time_limit=301), european(41)]
    body = json.dumps({"requests": rows}).replace("123", "1e999")
    first, *bad, last = shared_service.client.post(BATCH, content=body, headers=JSON).json()["results"]
    assert is_right(first) and is_right(last, 41)
    pointers = [row["problem"]["errors"][0]["pointer"] for row in bad]
    assert pointers == ["/contract/strike", "", "/tolerance", "/time_limit"]
    assert bad[0]["id"] == "bad"


def test_an_empty_batch_has_no_results(shared_service):
    assert shared_service.client.post(BATCH, json={"requests": []}).json() == {"results": []}


def test_rows_that_the_time_limit_leaves_out_say_so(shared_service):
    response = shared_service.client.post(BATCH, json={"requests": [european()] * 3, "time_limit": 1e-9})
    assert [row["problem"]["status"] for row in response.json()["results"]] == [504] * 3


def test_a_bad_envelope_is_refused_whole(shared_service):
    for batch, pointer in [
        ({"requests": [{}] * 10_001}, "/requests"),
        ({"requests": {}}, "/requests"),
        ({"request": []}, "/request"),
        ({"requests": [], "time_limit": 301}, "/time_limit"),
    ]:
        assert problem_of(shared_service.client.post(BATCH, json=batch), 422)["errors"][0]["pointer"] == pointer
