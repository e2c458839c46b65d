"""Capabilities, probes, metrics and the docs page."""

import re

from tests.app.european import VANILLA, european


def test_capabilities_list_methods_and_limits(shared_service):
    found = shared_service.client.get("/v1/capabilities").json()
    assert {"vanilla", "barrier", "asian", "lookback", "convertible", "multi_asset", "compound"} == {
        row["contract"] for row in found["contracts"]
    }
    assert found["contracts"][0]["auto"] == "analytic"
    expected = {"body_bytes": 32 * 2**20, "batch_requests": 10_000, "tree_steps": 200_000, "time_limit": 300}
    assert expected.items() <= found["limits"].items()


def test_probes_answer(shared_service):
    assert shared_service.client.get("/healthz").json() == {"status": "ok"}
    assert shared_service.client.get("/readyz").json()["status"] == "ready"


def test_metrics_count_by_route_and_engine(shared_service):
    client = shared_service.client
    engine = client.post(VANILLA, json=european()).json()["method"]["engine"]

    def counts():
        return (
            shared_service.metric("pricebound_request_seconds_count", route=VANILLA, status="200"),
            shared_service.metric("pricebound_engine_seconds_count", engine=engine),
            shared_service.metric("pricebound_unconverged_total"),
        )

    before = counts()
    assert not client.post(VANILLA, json=european(tolerance=1e-300)).json()["converged"]
    client.post("/v1/batch", json={"requests": [european(), european(-1), european()]})
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [1, 3, 1]


def test_an_unknown_path_adds_no_metric(shared_service):
    shared_service.client.get("/one-of-endlessly-many")
    assert "endlessly" not in shared_service.client.get("/metrics").text


def test_the_docs_page_needs_nothing_but_the_service(shared_service):
    links = re.findall(r'(?:src|href)="([^"]+)"', shared_service.client.get("/docs").text)
    assert len(links) == 3
    for link in links:
        assert link.startswith(shared_service.url)
        assert shared_service.client.get(link).status_code == 200
