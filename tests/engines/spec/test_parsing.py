"""Each mistake in a request gets a pointer and a message in the request's own terms."""

import copy
from functools import reduce
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engines.errors import Refusal
from engines.spec.parsing import MOST_ERRORS, parse
from engines.spec.request import PriceRequest, VanillaRequest

GOOD = {
    "contract": {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1},
    "market": {"spot": 100, "rate": {"times": [1], "values": [0.05]}, "dividends": [{"time": 0.5, "amount": 1}]},
    "model": {"volatility": 0.2},
    "method": {},
}


def changed(pointer, value):
    request = copy.deepcopy(GOOD)
    *parents, last = (int(part) if part.isdigit() else part for part in pointer.split("/")[1:])
    reduce(getitem, parents, request)[last] = value
    return request


def errors_of(request, spec=VanillaRequest):
    with pytest.raises(Refusal) as refusal:
        parse(spec, request)
    return refusal.value.errors


@pytest.mark.parametrize(
    ("pointer", "value", "words"),
    [
        ("/market/dividend_yeild", 0.01, "did you mean `dividend_yield`?"),
        ("/market/dividends/0/ammount", 1, "did you mean `amount`?"),
        ("/market/rate/value", [1], "did you mean `values`?"),
        ("/model/Volatility", 0.2, "did you mean `volatility`?"),
        ("/model/sigma", 0.2, "did you mean `volatility`?"),
        ("/contract/maturity", 1, "did you mean `expiry`?"),
        ("/market/volatility", 0.2, "move it into `model`"),
        ("/market/tolerance", 0.1, "move it to the top level"),
        ("/method/paths", 1000, "make `type` one of: monte_carlo"),
        ("/contract/<list>", 1, "The fields are: "),
        ("/contract/right", "cal", "did you mean `call`?"),
        ("/contract/type", "asian", "on this route"),
        ("/model/type", "hestn", "did you mean `heston`?"),
        ("/contract/strike", True, "must be a number"),
        ("/contract/strike", "100", "without quotes"),
        ("/contract/strike", "5%", "0.05"),
        ("/contract/strike", None, "not null"),
        ("/contract/strike", float("inf"), "finite"),
        ("/contract/strike", 10**400, "below 1e308"),
        ("/contract/strike", -1, "0 or more"),
        ("/contract/expiry", "18/06/2027", "ISO date"),
        ("/market/rate/times/0", None, "years as a number"),
        ("/market", [], "must be an object"),
    ],
)
def test_a_mistake_is_reported_once_where_it_stands(pointer, value, words):
    [(found, message)] = errors_of(changed(pointer, value))
    assert found == pointer
    assert words in message


def test_names_are_read_in_any_letter_case():
    assert parse(PriceRequest, changed("/contract/right", "CALL")) == parse(PriceRequest, GOOD)


def test_a_pointer_escapes_slash_and_tilde():
    assert errors_of({**GOOD, "a/b~c": 1})[0][0] == "/a~1b~0c"


def test_a_missing_family_is_named():
    [(pointer, message)] = errors_of(changed("/contract", {"strike": 1}), PriceRequest)
    assert (pointer, message[:11]) == ("/contract/type", "is required")


def test_a_small_request_has_each_bad_item_reported():
    found = errors_of(changed("/market/rate/values", ["a", 1, "b"]))
    assert [pointer for pointer, _ in found] == ["/market/rate/values/0", "/market/rate/values/2"]
    assert len(errors_of(changed("/market/rate/values", ["a"] * 100))) == MOST_ERRORS


def test_a_flood_of_mistakes_stops_at_the_first():
    assert [pointer for pointer, _ in errors_of(changed("/market/rate/values", ["a"] * 10**6))] == [
        "/market/rate/values/0"
    ]
    assert errors_of(changed("/market", dict.fromkeys(map(str, range(10**5)))))[0][0] == "/market"


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["type", "times", "count", "<a>"]), inner)
    ),
    max_leaves=6,
)
PLACES = [
    "/contract",
    "/contract/exercise_times",
    "/market/rate",
    "/market/credit",
    "/market/spot",
    "/model",
    "/method",
]


@settings(max_examples=300)
@given(st.sampled_from(PLACES), JSON)
def test_any_value_anywhere_is_read_or_refused_in_plain_words(place, value):
    request = changed(place, value)
    try:
        assert parse(PriceRequest, request) == PriceRequest.model_validate(request)
    except Refusal as refusal:
        for pointer, message in refusal.errors:
            assert pointer.startswith(place)
            assert message.startswith(("must ", "is "))
