"""The jump-diffusion, range-bounded and implied trees."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.samples import MODELS
from tests.engines.lattice.plain_trees import tree
from tests.requests import barrier, priced, vanilla

MERTON, CEV, TABLE, MIXTURE = MODELS[2:]
CORRIDOR = {"lower": {"initial": 75.0, "growth": 0.05}, "upper": {"initial": 140.0, "growth": -0.04}}


@pytest.mark.parametrize("model", [MERTON, CEV, CEV | {"beta": -2.0}, TABLE, MIXTURE], ids=lambda model: model["type"])
@pytest.mark.parametrize(
    "contract",
    [vanilla(), vanilla("put", exercise="american"), barrier(**CORRIDOR), barrier(lower=90.0, monitoring={"count": 4})],
    ids=["european", "american", "moving barriers", "discrete"],
)
def test_each_model_gets_its_own_tree(model, contract):
    answer = priced(contract, model=model, method={"type": "trinomial"}, tolerance=5e-3)
    assert answer.converged
    assert answer.method["tree"] == ("jump_diffusion" if model is MERTON else "range_bounded")


@pytest.mark.parametrize("model", [CEV, TABLE, MIXTURE, 0.25], ids=str)
def test_the_implied_tree_prices_an_american(model):
    method = {"type": "trinomial", "tree": "implied"}
    assert priced(vanilla("put", exercise="american"), model=model, method=method, tolerance=5e-3).converged


def test_the_implied_tree_reprices_the_options_that_it_is_built_from():
    """The spot is a node of every layer, and the options come from a tree with four times the steps."""
    implied = tree(vanilla(), model=CEV, type="trinomial", tree="implied", steps=20).price
    source, plain = (tree(vanilla(), model=CEV, type="trinomial", steps=steps).price for steps in (80, 20))
    assert abs(implied - source) < 1e-6 < 0.01 < abs(plain - source)


def test_no_jumps_leave_the_crr_tree():
    put = vanilla("put", exercise="american")
    rare = tree(put, model=MERTON | {"jump_intensity": 1e-13}, type="trinomial", steps=50)
    assert rare.price == pytest.approx(tree(put, model=0.2, type="binomial", steps=50).price, abs=1e-10)


def test_a_flat_table_is_black_scholes():
    model = TABLE | {"values": [[0.25, 0.25, 0.2500001]] * 2}
    found = tree(vanilla(), model=model, type="trinomial", steps=400, extrapolate=True)
    assert found.price == pytest.approx(priced(vanilla()).price, abs=1e-4)


@given(st.sampled_from([MERTON, MERTON | {"jump_volatility": 0.0}, CEV, TABLE, MIXTURE]), st.integers(5, 80))
def test_the_forward_is_exact(model, steps):
    found = tree(vanilla(strike=0.0), model=model, type="trinomial", steps=steps)
    assert found.price == pytest.approx(100 * math.exp(-0.02), rel=1e-10)
