"""The streaming reader agrees with reading the whole document."""

import json
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.jobs import json_stream
from app.problems import Problem
from app.settings import Settings
from engines.errors import Refusal

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner, max_size=4),
)


def read(body, window=7, **limits):
    rows = []
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(json_stream, "_BLOCK_BYTES", window):
        Path(folder, "body").write_bytes(body)
        rest = json_stream.stream_list(
            Path(folder, "body"), "rows", lambda _, row: rows.append(row), Settings(**limits)
        )
    return rest, rows


@settings(max_examples=60)
@given(st.lists(VALUES, max_size=6), st.sampled_from([None, 2]), st.booleans(), st.integers(1, 60), st.data())
def test_any_document_in_any_layout_encoding_and_window(rows, indent, is_ascii, window, data):
    text = json.dumps({"before": 12345.678, "rows": rows, "after": [1]}, indent=indent, ensure_ascii=is_ascii)
    rest, lines = read(text.encode(data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]))), window)
    assert rest == {"before": 12345.678, "rows": [], "after": [1]}
    assert [json.loads(line) for line in lines] == rows and not any(b"\n" in line for line in lines)


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b'{"rows": [1,]}',
        b'{"rows": [1 2]}',
        b'{"rows": [{"a": NaN}]}',
        b'{"rows": [{"a": 1, "a": 2}]}',
        b'{"rows": [], "rows": []}',
        b'{"rows": ["open',
        b'{"rows": ["two\nlines"]}',
        b'{"rows": [{"a": 1}',
        b'{"rows": []} more',
        b'{"rows": [],}',
        b"{'rows': []}",
        b'{"rows": ["\xff"]}',
    ],
)
def test_what_is_not_json_is_a_400(body):
    with pytest.raises(Problem) as refused:
        read(body)
    assert refused.value.status == 400


@pytest.mark.parametrize(
    ("row", "why"), [(b"[" * 5000 + b"]" * 5000, "nested"), (b'"%b"' % (b"x" * 90_000), "longer")], ids=["deep", "long"]
)
def test_a_row_past_a_limit_is_refused(row, why):
    with pytest.raises(Refusal, match=why):
        read(b'{"rows": [%b]}' % row, max_body_bytes=20_000)
