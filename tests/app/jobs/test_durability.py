"""Jobs outlive kills, outages and upgrades. Every process here is a real one, and is really killed."""

import json
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from tests.jobs import (
    ENDLESS,
    PUT,
    book,
    computing,
    done,
    finished,
    running_postgres,
    running_worker,
    slow_study,
    start,
    steps_in,
)
from tests.service import PATIENCE, running_service, wait_for

QUICK_TAKEOVER = {"PRICEBOUND_JOB_TAKEOVER_SECONDS": "3"}
STEPS = list(range(200, 240))
SAMPLE = Path(__file__).with_name("stored_format_1.sql")


def assert_whole(job, steps=STEPS):
    assert job["status"] == "succeeded" and job["progress"] == {"done": len(steps), "total": len(steps)}
    assert steps_in(job) == steps
    assert all(point["price"] for point in job["result"]["series"][0]["points"])


def rows_left(folder, table):
    with closing(sqlite3.connect(folder / "jobs.sqlite")) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_jobs_resume_after_a_kill_and_after_a_clean_stop(tmp_path):
    env = QUICK_TAKEOVER | {"PRICEBOUND_DATA_DIR": str(tmp_path)}
    with running_service(env) as service:
        route = start(service, "study", slow_study(*STEPS))
        wait_for(lambda: done(service, route))
        before = service.client.get(route).json()
        just_accepted = start(service, "batch", book(5))
        service.process.kill()
    with running_service(env) as service:
        wait_for(lambda: done(service, route) > before["progress"]["done"] + 5)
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


def test_a_point_that_kills_its_worker_each_time_is_given_up_alone():
    with running_service() as service:
        steps = [10, 11, 12, 13, ENDLESS, 14, 15, 16, 17]
        finished(service, start(service, "study", slow_study(10)))  # So that none is caught compiling.
        route, first_seen = start(service, "study", slow_study(*steps)), {}
        while not service.client.get(route).json()["finished_at"]:
            for worker in computing(service.process):
                with suppress(psutil.NoSuchProcess):
                    if worker.cpu_times().user > first_seen.setdefault(worker.pid, worker.cpu_times().user) + 0.8:
                        worker.kill()
            time.sleep(0.05)
        job = finished(service, route)
        problems = [point.get("problem") for point in job["result"]["series"][0]["points"]]
        assert (job["status"], steps_in(job)) == ("succeeded", steps)
        assert "killed its worker" in problems.pop(4)["detail"] and not any(problems)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="only Linux can limit another process's files")
def test_a_full_disk_is_a_503_until_there_is_room_and_loses_nothing():
    with running_service() as service:
        route = start(service, "study", slow_study(*STEPS))
        wait_for(lambda: done(service, route))
        process = psutil.Process(service.process.pid)
        roomy = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (2000, roomy[1]))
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


def test_on_postgresql_a_job_spreads_and_a_dead_worker_is_taken_over():
    with running_postgres() as postgres:
        env = QUICK_TAKEOVER | {"PRICEBOUND_DATABASE_URL": postgres.url}
        with running_worker(env) as worker, running_service(env) as service:
            route = start(service, "study", slow_study(*STEPS))

            def worker_has_stored_points():
                return done(service, route) > service.metric("pricebound_job_items_total") + 3

            wait_for(worker_has_stored_points)
            wait_for(lambda: computing(worker))
            worker.kill()
            assert_whole(finished(service, route))
            assert service.metric("pricebound_job_takeovers_total") >= 1
            assert 0 < service.metric("pricebound_job_items_total") < len(STEPS)


def test_a_process_that_freezes_and_wakes_repeats_no_point_and_goes_on_working():
    with running_postgres() as postgres:
        env = QUICK_TAKEOVER | {"PRICEBOUND_DATABASE_URL": postgres.url}
        with running_worker(env) as worker, running_service(env) as service:
            route = start(service, "study", slow_study(*STEPS))
            wait_for(lambda: computing(worker))
            psutil.Process(worker.pid).suspend()
            wait_for(lambda: service.metric("pricebound_job_takeovers_total"))
            psutil.Process(worker.pid).resume()
            assert_whole(finished(service, route))
            start(service, "study", slow_study(ENDLESS, ENDLESS))
            wait_for(lambda: computing(worker) and computing(service.process))


def test_a_lost_database_is_a_503_until_it_is_back_and_loses_nothing():
    with running_postgres() as postgres, running_service({"PRICEBOUND_DATABASE_URL": postgres.url}) as service:
        route = start(service, "study", slow_study(*STEPS))
        wait_for(lambda: done(service, route))
        postgres.crash()
        for refused in (service.client.get(route), service.client.post("/v1/jobs/batch", json=book(1))):
            assert refused.status_code == 503 and refused.headers["retry-after"]
        assert service.client.post("/v1/price/vanilla", json=PUT).status_code == 200
        postgres.start()
        assert_whole(finished(service, route))
        batch = start(service, "batch", book(30))
        assert finished(service, batch)["result"] == {"priced": 30, "failed": 0}
        assert len(service.client.get(f"{batch}/results").json()["items"]) == 30
        busy = start(service, "study", slow_study(*STEPS))
        wait_for(lambda: done(service, busy))
        postgres.crash()
        wait_for(lambda: service.client.get(busy).status_code == 503)
        service.process.terminate()
        assert service.process.wait(PATIENCE) == 0
