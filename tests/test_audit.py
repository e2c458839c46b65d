"""A seeded slice of the audit in benchmarks/audit."""

import pytest

from benchmarks.audit.__main__ import passes
from benchmarks.audit.checks import audited


@pytest.mark.real_clock
def test_the_bounds_hold_on_random_contracts():
    outcomes = [audited(seed=7, index=index, seconds=0.25) for index in range(120)]
    checks = [check for outcome in outcomes for check in outcome.checks]
    assert len(checks) > 200
    assert passes(checks), [outcome for outcome in outcomes if any(check.miss > 1 for check in outcome.checks)]
