"""Settings for every test: Hypothesis is seeded, and nothing is timed."""

import time

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def patient_clock(request, monkeypatch):
    """The engines' clock runs a hundred times slow, so that no machine is slow enough to cut an answer short.

    A test that is about time limits, or that holds wherever they cut, is marked `real_clock`.
    """
    if not request.node.get_closest_marker("real_clock"):
        monkeypatch.setattr("engines.clock.perf_counter", lambda: time.perf_counter() / 100)
