"""A seeded slice of the audit in benchmarks/audit."""

from benchmarks.audit.checks import audited


def test_the_bounds_hold_on_random_contracts():
    outcomes = [audited(seed=7, index=index, seconds=0.25) for index in range(120)]
    checks = [(check, outcome) for outcome in outcomes for check in outcome.checks]
    missed = [(check, outcome) for check, outcome in checks if check.miss > 1]
    assert sum(bool(outcome.refusal) for outcome in outcomes) <= 6
    assert len(checks) > 250
    assert len(missed) <= len(checks) / 100, missed
    assert all(check.miss <= 3 or outcome.is_statistical for check, outcome in missed), missed
