"""Overload, overruns, hang-ups, deaths and shutdown. A suspended worker stands in for a kernel that runs for ever."""

import http.client
import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import psutil
import pytest

from tests.app.european import JSON, VANILLA, european, is_right, problem_of
from tests.service import PATIENCE, running_service, wait_for

PATIENT = european(time_limit=300)


@pytest.fixture
def service():
    with running_service({"PRICEBOUND_MAX_QUEUE": "2"}) as running:
        yield running


@pytest.fixture
def stuck(service):
    """The only worker, suspended."""
    [worker] = service.workers()
    worker.suspend()
    yield worker
    with suppress(psutil.NoSuchProcess):
        worker.resume()


@pytest.fixture
def send(service):
    """Posts without waiting for the answer."""
    threads = ThreadPoolExecutor(8)
    yield lambda request: threads.submit(service.client.post, VANILLA, json=request)
    threads.shutdown(wait=False)


def until_busy(service):
    wait_for(lambda: service.metric("pricebound_busy_workers", lane="request") == 1)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_overload_is_a_503_and_accepted_requests_are_still_answered(service, stuck, send):
    accepted = [send(PATIENT) for _ in range(3)]
    wait_for(lambda: service.metric("pricebound_queue_depth", lane="request") == 2)
    response = service.client.post(VANILLA, json=PATIENT)
    problem_of(response, 503)
    assert response.headers["retry-after"] == "1"
    assert service.client.get("/healthz").status_code == 200
    stuck.resume()
    assert all(is_right(answer.result().json()) for answer in accepted)


def test_the_time_limit_covers_queueing(service, stuck, send):
    send(PATIENT)
    until_busy(service)
    assert "waited" in problem_of(service.client.post(VANILLA, json=european(time_limit=0.1)), 504)["detail"]


def test_a_batch_does_not_wait_for_single_requests(service, stuck, send):
    send(PATIENT)
    until_busy(service)
    assert is_right(service.client.post("/v1/batch", json={"requests": [european()]}).json()["results"][0])


def test_an_overrun_is_a_504_and_costs_only_its_worker(service, stuck):
    problem_of(service.client.post(VANILLA, json=european(time_limit=0.1)), 504)
    assert is_right(service.client.post(VANILLA, json=european()).json())
    wait_for(lambda: is_gone(stuck))
    assert service.metric("pricebound_worker_restarts_total", reason="overran") == 1


@pytest.mark.parametrize(("path", "body"), [(VANILLA, PATIENT), ("/v1/batch", {"requests": [PATIENT]})])
def test_a_client_that_hangs_up_frees_its_worker(service, stuck, path, body):
    with closing(http.client.HTTPConnection(service.url.removeprefix("http://"))) as connection:
        connection.request("POST", path, json.dumps(body), JSON)
        wait_for(lambda: service.metric("pricebound_busy_workers") == 1)
    wait_for(lambda: service.metric("pricebound_worker_restarts_total", reason="cancelled") == 1)
    assert is_right(service.client.post(VANILLA, json=european()).json())
    assert not [line for line in service.log() if line["level"] == "error"]


def test_a_worker_that_dies_with_the_nursery_costs_no_request(service, stuck, send):
    answer = send(PATIENT)
    until_busy(service)
    nursery = stuck.parent()
    nursery.kill()
    wait_for(lambda: is_gone(nursery))
    stuck.kill()
    assert is_right(answer.result().json())
    assert service.metric("pricebound_worker_restarts_total", reason="died") == 1


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_the_whole_group_finishes_what_is_in_flight(service, stuck, send, stop):
    answer = send(PATIENT)
    until_busy(service)
    family = psutil.Process(service.process.pid).children(recursive=True)
    for process in (service.process, *family):
        process.send_signal(stop)

    def refuses_connections():
        with suppress(httpx.TransportError):
            return not service.client.get("/healthz")
        return True

    wait_for(refuses_connections)
    stuck.resume()
    assert is_right(answer.result().json())
    assert service.process.wait(PATIENCE) == 0
    wait_for(lambda: all(map(is_gone, family)))


def test_no_process_outlives_a_service_that_is_killed(service):
    family = psutil.Process(service.process.pid).children(recursive=True)
    assert set(service.workers()) < set(family)
    service.process.kill()
    wait_for(lambda: all(map(is_gone, family)))


def test_a_second_interrupt_does_not_wait(service, stuck, send):
    send(PATIENT)
    until_busy(service)
    wait_for(lambda: service.process.send_signal(signal.SIGINT) or service.process.poll() is not None)
    wait_for(lambda: is_gone(stuck))
