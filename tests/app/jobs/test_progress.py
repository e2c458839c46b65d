"""However the slices of a job overlap, each item is stored once."""

import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from app.jobs import progress, records
from app.jobs.tables import METADATA
from app.jobs.work import Planned, Slice

TOTAL = 30


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, TOTAL - 1), st.integers(1, 12)), max_size=8))
def test_overlapping_slices_and_then_the_pieces_left_give_each_outcome_once(slices):
    engine = sa.create_engine("sqlite://")
    with engine.begin() as connection:
        METADATA.create_all(connection)
        number = records.begin(connection, "batch", "", Planned("{}", True, None, TOTAL, ""), 1)
        job_id = records.publish(connection, number, None, False).id

        def record(first, end):
            indices = range(first, min(end, TOTAL))
            done = Slice([str(index) for index in indices], [index % 3 == 0 for index in indices])
            return progress.record(connection, number, first, done) or 0

        added = sum(record(first, first + length) for first, length in slices)
        left = progress.pieces_left(connection, number)
        assert added + sum(end - first for first, end in left) == TOTAL == added + sum(record(*piece) for piece in left)
        lines = "\n".join(run.lines for run in records.outcomes(connection, number, 0, TOTAL))
        job = records.find(connection, "", job_id)
    engine.dispose()
    assert lines.split("\n") == [str(index) for index in range(TOTAL)]
    assert (job.status, job.done, job.failures) == ("succeeded", TOTAL, TOTAL // 3)
