"""Jobs outlive kills, outages and upgrades. Every process here is a real one, and is really killed."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from tests.gate import FATAL, Gate
from tests.jobs import PUT, book, done, finished, running_postgres, running_worker, start, steps_in, study
from tests.service import PATIENCE, running_service, wait_for

QUICK_TAKEOVER = {"PRICEBOUND_JOB_TAKEOVER_SECONDS": "3"}
STEPS = list(range(200, 240))
SAMPLE = Path(__file__).with_name("stored_format_1.sql")


@pytest.fixture
def gate(tmp_path):
    """Holds a study of STEPS in its last piece."""
    return Gate(tmp_path / "gate", STEPS[-1:])


def half_done(service, gate):
    """The route of a study that has stored some points and is held at another."""
    route = start(service, "study", study(*STEPS))
    wait_for(lambda: gate.waiting() and done(service, route))
    return route


def assert_whole(job, steps=STEPS):
    assert job["status"] == "succeeded" and job["progress"] == {"done": len(steps), "total": len(steps)}
    assert steps_in(job) == steps
    assert all(point["price"] for point in job["result"]["series"][0]["points"])


def rows_left(folder, table):
    with closing(sqlite3.connect(folder / "jobs.sqlite")) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_jobs_resume_after_a_kill_and_after_a_clean_stop(tmp_path, gate):
    env = QUICK_TAKEOVER | {"PRICEBOUND_DATA_DIR": str(tmp_path)}
    with running_service(env, gate=gate) as service:
        route = half_done(service, gate)
        before = service.client.get(route).json()
        just_accepted = start(service, "batch", book(5))
        service.process.kill()
        wait_for(lambda: not gate.waiting())
    with running_service(env, gate=gate) as service:
        wait_for(gate.waiting)
        # An open stream of events must not hold up the exit.
        with service.client.stream("GET", f"{route}/events") as stream:
            service.process.terminate()
            stream.read()
        assert service.process.wait() == 0
    with running_service(env) as service:
        job = finished(service, route)
        assert_whole(job)
        # A point computed again would have another time.
        assert all(point in job["result"]["series"][0]["points"] for point in before["result"]["series"][0]["points"])
        assert finished(service, just_accepted)["result"] == {"priced": 5, "failed": 0}


def test_a_point_that_kills_its_worker_each_time_is_given_up_alone(gate):
    with running_service(gate=gate) as service:
        steps = [10, 11, 12, 13, FATAL, 14, 15, 16, 17]
        job = finished(service, start(service, "study", study(*steps)))
        problems = [point.get("problem") for point in job["result"]["series"][0]["points"]]
        assert (job["status"], steps_in(job)) == ("succeeded", steps)
        assert "killed its worker" in problems.pop(4)["detail"] and not any(problems)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="only Linux can limit another process's files")
def test_a_full_disk_is_a_503_until_there_is_room_and_loses_nothing(gate):
    with running_service(gate=gate) as service:
        route = half_done(service, gate)
        process = psutil.Process(service.process.pid)
        roomy = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (2000, roomy[1]))
        gate.release()
        for request in (book(1), book(100)):  # The store refuses the one, and the upload's file the other.
            refused = service.client.post("/v1/jobs/batch", json=request)
            assert refused.status_code == 503 and refused.headers["retry-after"]
        assert service.client.post("/v1/price/vanilla", json=PUT).status_code == 200
        wait_for(lambda: service.metric("pricebound_job_store_failures_total") > 3)
        process.rlimit(psutil.RLIMIT_FSIZE, roomy)
        assert_whole(finished(service, route))
        assert finished(service, start(service, "batch", book(1)))["status"] == "succeeded"


def test_the_service_prices_without_a_data_folder_and_takes_jobs_once_it_has_one(tmp_path):
    (tmp_path / "blocked").touch()
    with running_service({"PRICEBOUND_DATA_DIR": str(tmp_path / "blocked" / "data")}) as service:
        assert service.client.get("/v1/jobs").status_code == 503
        assert service.client.post("/v1/jobs/batch", json=book(1)).status_code == 503
        assert service.client.post("/v1/price/vanilla", json=PUT).status_code == 200
        (tmp_path / "blocked").unlink()
        assert finished(service, start(service, "batch", book(1)))["status"] == "succeeded"


def test_old_jobs_expire_and_leave_nothing_behind(tmp_path):
    with running_service({"PRICEBOUND_DATA_DIR": str(tmp_path), "PRICEBOUND_JOB_RETENTION_DAYS": "1e-5"}) as service:
        route = start(service, "batch", book(20))
        wait_for(lambda: service.client.get(route).status_code == 404)
        tables = ("pricebound_jobs", "pricebound_setups", "pricebound_items", "pricebound_outcomes", "workflow_status")
        wait_for(lambda: not any(rows_left(tmp_path, table) for table in tables))
        assert not list((tmp_path / "uploads").iterdir())


def test_a_store_of_format_1_is_read_and_its_unfinished_jobs_are_finished(tmp_path):
    """The sample is what the first release wrote. Never write it again: add a sample for each new format."""
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as database:
        database.executescript(SAMPLE.read_text(encoding="utf-8"))
    with running_service({"PRICEBOUND_DATA_DIR": str(tmp_path)}) as service:
        routes = [f"/v1/jobs/{job['id']}" for job in service.client.get("/v1/jobs").json()["items"]]
        whole_study, whole_batch, waiting_study, waiting_batch = (finished(service, route) for route in routes[::-1])
        assert_whole(whole_study, [10, 20, 40])
        assert_whole(waiting_study, [10, 20, 40])
        assert whole_batch["result"] == waiting_batch["result"] == {"priced": 2, "failed": 1}
        assert json.loads(service.client.get(f"{routes[2]}/results").text)["items"][1]["id"] == "1"
        assert all(service.client.get(f"{route}/result.csv").text.count("\n") == 4 for route in routes)
        assert service.client.get(f"{routes[3]}/plot.svg").status_code == 200


def test_on_postgresql_a_job_spreads_and_a_dead_worker_is_taken_over(tmp_path, gate):
    service_gate = Gate(tmp_path / "service", STEPS)
    with running_postgres() as postgres:
        env = QUICK_TAKEOVER | {"PRICEBOUND_DATABASE_URL": postgres.url}
        with running_service(env, gate=service_gate) as service:
            route = start(service, "study", study(*STEPS))
            wait_for(service_gate.waiting)
            with running_worker(env, gate=gate) as worker:
                wait_for(lambda: gate.waiting() and done(service, route))
                worker.kill()
            service_gate.release()
            assert_whole(finished(service, route))
            assert wait_for(lambda: service.metric("pricebound_job_takeovers_total"))
            assert 0 < service.metric("pricebound_job_items_total") < len(STEPS)


def test_a_process_that_freezes_and_wakes_repeats_no_point_and_goes_on_working(tmp_path):
    gates = [Gate(tmp_path / name, STEPS) for name in ("worker", "service")]
    with running_postgres() as postgres:
        env = QUICK_TAKEOVER | {"PRICEBOUND_DATABASE_URL": postgres.url}
        with running_worker(env, gate=gates[0]) as worker, running_service(env, gate=gates[1]) as service:
            route = start(service, "study", study(*STEPS))
            wait_for(lambda: all(gate.waiting() for gate in gates))
            psutil.Process(worker.pid).suspend()
            wait_for(lambda: service.metric("pricebound_job_takeovers_total"))
            psutil.Process(worker.pid).resume()
            for gate in gates:
                gate.release()
                gate.hold([10])
            assert_whole(finished(service, route))
            start(service, "study", study(10, 10))
            wait_for(lambda: all(gate.waiting() for gate in gates))


def test_a_lost_database_is_a_503_until_it_is_back_and_loses_nothing(gate):
    with (
        running_postgres() as postgres,
        running_service({"PRICEBOUND_DATABASE_URL": postgres.url}, gate=gate) as service,
    ):
        route = half_done(service, gate)
        postgres.crash()
        gate.release()
        for refused in (service.client.get(route), service.client.post("/v1/jobs/batch", json=book(1))):
            assert refused.status_code == 503 and refused.headers["retry-after"]
        assert service.client.post("/v1/price/vanilla", json=PUT).status_code == 200
        postgres.start()
        assert_whole(finished(service, route))
        batch = start(service, "batch", book(30))
        assert finished(service, batch)["result"] == {"priced": 30, "failed": 0}
        assert len(service.client.get(f"{batch}/results").json()["items"]) == 30
        gate.hold(STEPS[-1:])
        busy = half_done(service, gate)
        postgres.crash()
        gate.release()
        wait_for(lambda: service.client.get(busy).status_code == 503)
        service.process.terminate()
        assert service.process.wait(PATIENCE) == 0
