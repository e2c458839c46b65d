"""JSON as people send it."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.json_text import load_json
from app.problems import Problem
from app.settings import JsonLimits
from engines.errors import Refusal

LIMITS = JsonLimits()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_unicode_encoding_reads_alike(encoding):
    assert load_json('{"id": "é€",\r\n "spot": 1.5}'.encode(encoding), LIMITS) == {"id": "é€", "spot": 1.5}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"", "empty"),
        (b'{"a": NaN}', "finite"),
        (b'{"a": [-Infinity]}', "finite"),
        (b'{"a": {"spot": 1, "spot": 1}}', '"spot"'),
        (b'{"a": 1, "\\u0061": 2}', "repeated"),
        (b"{'a': 1}", "double quotes"),
        ("{“a”: 1}".encode(), "straight quotes"),
        (b'{"a": True}', "true, false and null"),
        (b'{"a": 1 // the spot\n}', "comments"),
        (b'{"a": 5%}', "0.05"),
        (b'{\n"a": 1,}', "trailing comma at line 2"),
        (b'{"a": 1} {"a": 2}', "not JSON"),
        ('{"a": "é"}'.encode("cp1252"), "UTF-8"),
        ('{"a": 1}'.encode("utf-16")[:-1], "utf-16"),
    ],
)
def test_what_is_not_json_is_told_why(text, words):
    with pytest.raises(Problem) as problem:
        load_json(text, LIMITS)
    assert problem.value.status == 400
    assert words in problem.value.detail


def depth_of(value):
    if not isinstance(value, (list, dict)):
        return 0
    return 1 + max(map(depth_of, value.values() if isinstance(value, dict) else value), default=0)


TRICKY_TEXT = st.text('[]{}"\\,a', max_size=6)


@settings(max_examples=200)
@given(st.recursive(TRICKY_TEXT, lambda inner: st.lists(inner) | st.dictionaries(TRICKY_TEXT, inner), max_leaves=10))
def test_depth_is_measured_exactly_whatever_the_strings_hold(value):
    text, depth = json.dumps([value]).encode(), depth_of([value])
    assert load_json(text, JsonLimits(depth=depth)) == [value]
    with pytest.raises(Refusal, match="nested"):
        load_json(text, JsonLimits(depth=depth - 1))


def test_a_string_that_spans_blocks_is_not_structure():
    value = [["[" * 3 * 2**20], []]
    assert load_json(json.dumps(value).encode(), JsonLimits(depth=2)) == value


def test_a_body_that_would_swell_past_the_memory_limit_is_not_parsed():
    with pytest.raises(Refusal, match="too many values"):
        load_json(b"[" + b"{}," * 2**21 + b"{}]", LIMITS)
