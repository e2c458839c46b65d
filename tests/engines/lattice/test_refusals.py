"""What a tree refuses, and that the cure it names works."""

import re

import pytest

from engines import Refusal
from engines.lattice.preferred import preferred_steps
from engines.samples import MODELS
from tests.engines.lattice.plain_trees import parsed, tree
from tests.requests import barrier, lookback, priced, vanilla

STEEP = vanilla(), {"rate": 0.2}
PAIR = {"type": "multi_asset", "payoff": "spread", "expiry": 1.0}, {"spot": [100.0, 95.0]}


@pytest.mark.parametrize(
    ("request_", "method"),
    [
        ((*STEEP, 0.02), {"type": "binomial"}),
        ((*STEEP, 0.02), {"type": "combinatorial"}),
        ((*STEEP, 0.02), {"type": "trinomial"}),
        ((*STEEP, 0.02), {"type": "trinomial", "tree": "binomial_trinomial"}),
        ((vanilla(expiry=0.2), STEEP[1], MODELS[3] | {"volatility": 0.02}), {"type": "trinomial", "stretch": 4.0}),
        ((vanilla(), {}, MODELS[2] | {"jump_intensity": 9.0, "jump_mean": -0.01}), {"type": "trinomial"}),
        ((barrier(lower=99.0), {}, 0.25), {"type": "trinomial", "tree": "ritchken"}),
        ((*PAIR, {"volatility": [0.1, 0.5], "correlation": 0.97}), {"type": "binomial"}),
    ],
)
def test_too_few_steps_are_refused_with_enough(request_, method):
    with pytest.raises(Refusal) as refused:
        tree(*request_, steps=2, **method)
    pointer, message = refused.value.errors[0]
    enough = int(re.search(r"use (?:about )?([\d,]+)", message)[1].replace(",", ""))
    assert pointer == "/method/steps"
    assert tree(*request_, steps=enough, **method).price > 0


@pytest.mark.parametrize(
    ("contract", "method", "pointer"),
    [
        (vanilla(), {"type": "binomial", "steps": 10**9}, "/method/steps"),
        (vanilla(), {"type": "combinatorial", "steps": 10**7 + 1}, "/method/steps"),
        (vanilla(), {"type": "binomial", "steps": 3, "extrapolate": True}, "/method/steps"),
        (vanilla(exercise="american"), {"type": "combinatorial"}, "/method"),
        (barrier(lower=80.0, upper=120.0), {"type": "combinatorial"}, "/method"),
        (barrier(lower=80.0, parisian={"window": 0.1}), {"type": "trinomial"}, "/method"),
        (vanilla(), {"type": "trinomial", "tree": "jump_diffusion"}, "/method"),
        (barrier(lower=80.0), {"type": "trinomial", "tree": "ritchken", "stretch": 2.0}, "/method/stretch"),
        (vanilla(), {"type": "trinomial", "barrier_adjustment": "interpolate"}, "/method/barrier_adjustment"),
        (lookback(), {"type": "binomial", "tree": "jarrow_rudd"}, "/method"),
    ],
)
def test_refusals_name_the_field(contract, method, pointer):
    with pytest.raises(Refusal) as refused:
        priced(contract, method=method)
    assert refused.value.errors[0][0] == pointer


def test_equal_steps_cannot_cross_a_time_without_volatility():
    model = {"volatility": {"times": [0.3, 1.0], "values": [0.0, 0.25]}}
    with pytest.raises(Refusal, match="no volatility"):
        tree(vanilla(), model=model, type="binomial", steps=100)
    cured = tree(vanilla(), model=model, type="trinomial", tree="binomial_trinomial", steps=1000)
    assert cured.price == pytest.approx(priced(vanilla()).price, abs=0.01)


def test_a_tree_too_large_for_memory_is_refused():
    with pytest.raises(Refusal, match="MB"):
        tree(*PAIR, {"volatility": 0.2, "correlation": 0.0}, type="trinomial", steps=100_000)


@pytest.mark.real_clock
def test_a_tree_that_cannot_finish_is_stopped():
    with pytest.raises(Refusal, match="time limit"):
        priced(lookback(), method={"type": "binomial", "steps": 60_000}, time_limit=0.01)


def test_leisen_reimer_says_when_it_adds_a_step():
    answer = priced(vanilla(), method={"type": "binomial", "tree": "leisen_reimer", "steps": 50})
    assert answer.method["steps"] == 51
    assert [warning.code for warning in answer.warnings] == ["steps_made_odd"]


@pytest.mark.parametrize(
    ("contract", "method"),
    [
        (vanilla(), {"type": "binomial"}),
        (barrier(lower=90.0), {"type": "binomial", "tree": "jarrow_rudd"}),
        (barrier(lower=90.0), {"type": "monte_carlo"}),
    ],
)
def test_some_requests_have_no_preferred_steps(contract, method):
    with pytest.raises(Refusal):
        preferred_steps(*parsed(contract, **method), 1, 100)
