"""With given steps, a tree's price is the textbook's own number."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.trees import our_tree, request_for, their_tree
from engines.lattice.preferred import preferred_steps
from tests.engines.lattice.plain_trees import crr, crr_value, parsed, tree
from tests.requests import barrier, priced, vanilla

LYUU = barrier("in", lower=90.0), {"spot": 95.0, "rate": 0.1, "dividend_yield": 0.0}
"""The down-and-in call of Lyuu's tables, in his lectures on financial computing."""

rights, strikes = st.sampled_from(["call", "put"]), st.floats(60, 150)


def pays(right, strike, stock):
    return max(stock - strike if right == "call" else strike - stock, 0.0)


@given(rights, strikes, st.integers(1, 60), st.booleans())
def test_crr_is_the_whole_tree(right, strike, steps, american):
    def settle(step, stock, state, held):
        return max(pays(right, strike, stock) if american or held is None else 0.0, held or 0.0)

    found = tree(vanilla(right, strike, exercise="american" if american else "european"), type="binomial", steps=steps)
    assert found.price == pytest.approx(crr_value(steps, settle), abs=1e-11)


@pytest.mark.parametrize("volatility", [0.02, 0.25, 2.0])
@pytest.mark.parametrize(("right", "sign"), [("call", 1), ("put", -1)])
def test_the_band_of_nodes_loses_nothing(volatility, right, sign):
    steps = 3000
    up, chance, discount = crr(steps, volatility=volatility)
    values = np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        held = discount * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, sign * (100 * up ** np.arange(-step, step + 1, 2) - 101))
    found = tree(vanilla(right, 101.0, exercise="american"), model=volatility, type="binomial", steps=steps)
    assert found.price == pytest.approx(values[0], abs=1e-9)


@pytest.mark.parametrize("name", ["jarrow_rudd", "trigeorgis", "leisen_reimer"])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_binomial_trees_match_quantlib(name, exercise):
    request = request_for(
        {"type": "vanilla", "right": "put", "exercise": exercise}, type="binomial", tree=name, steps=201
    )
    with ql.SavedSettings():
        assert our_tree(request)() == pytest.approx(their_tree(name, exercise, 201)(), abs=1e-9)


@pytest.mark.parametrize(
    "method",
    [{"type": "binomial", "tree": "crr_exact"}, *({"type": "trinomial", "tree": t} for t in ("boyle", "jarrow_rudd"))],
)
def test_exact_trees_match_two_moments_in_one_step(method):
    """E[S²] is twice the integral of the undiscounted call over its strike."""
    grid = np.linspace(0, 200, 801)
    calls = [tree(vanilla("call", strike), steps=1, **method).price * math.exp(0.05) for strike in grid.tolist()]
    assert calls[0] == pytest.approx(100 * math.exp(0.03), rel=1e-13)
    assert 2 * np.trapezoid(calls, grid) == pytest.approx(1e4 * math.exp(0.06 + 0.25**2), rel=3e-6)


def test_hulls_american_put_and_its_greeks():
    """Hull, Options, Futures, and Other Derivatives, the five-step tree of the chapter on numerical procedures."""
    put, market = vanilla("put", 50.0, 5 / 12, exercise="american"), {"spot": 50.0, "rate": 0.1, "dividend_yield": 0.0}
    found = tree(put, market, 0.4, ("delta", "gamma", "theta"), type="binomial", steps=5)
    assert found.price == pytest.approx(4.49, abs=0.005)
    assert found.greeks["delta"][0] == pytest.approx(-0.41, abs=0.005)
    assert found.greeks["gamma"][0] == pytest.approx(0.03, abs=0.005)
    assert found.greeks["theta"][0] == pytest.approx(-4.3, abs=0.05)


def test_hulls_escrowed_dividend():
    """Hull's five-step tree with a known cash dividend, in the same chapter."""
    market = {"spot": 52.0, "rate": 0.1, "dividend_yield": 0.0, "dividend_model": "escrowed"}
    market["dividends"] = [{"time": 3.5 / 12, "amount": 2.06}]
    found = tree(vanilla("put", 50.0, 5 / 12, exercise="american"), market, 0.4, type="binomial", steps=5)
    assert found.price == pytest.approx(4.44, abs=0.005)


def test_a_proportional_dividend_scales_the_nodes():
    paid = tree(vanilla(), {"dividends": [{"time": 0.37, "fraction": 0.04}]}, type="binomial", steps=25)
    assert paid.price == pytest.approx(tree(vanilla(), {"spot": 96.0}, type="binomial", steps=25).price, abs=1e-11)


def test_dates_go_to_the_nearest_layer():
    def settle(step, stock, state, held):
        return max(pays("put", 105, stock) if step in (3, 7, 10) else 0.0, held or 0.0)

    bermudan = vanilla("put", 105.0, exercise="bermudan", exercise_times=[0.32, 0.66])
    assert tree(bermudan, type="binomial", steps=10).price == pytest.approx(crr_value(10, settle), abs=1e-11)


@pytest.mark.parametrize(("steps", "value"), [(21, 5.507548), (191, 5.635415), (2138, 5.660511), (7717, 5.660272)])
def test_lyuus_path_counts(steps, value):
    assert tree(*LYUU, type="combinatorial", steps=steps).price == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("steps", "value"), [(84, 5.634936), (342, 5.658590), (4809, 5.660454)])
def test_lyuus_ritchken_trees(steps, value):
    assert tree(*LYUU, type="trinomial", tree="ritchken", steps=steps).price == pytest.approx(value, abs=1e-6)


def test_lyuus_preferred_steps():
    assert preferred_steps(*parsed(*LYUU, type="combinatorial"), 1, 1400) == [21, 84, 191, 342, 533, 768, 1047, 1368]


def test_preferred_steps_are_where_the_trinomial_error_dips():
    contract, method = barrier(lower=85.0), {"type": "trinomial", "stretch": math.sqrt(3)}
    exact, counts = priced(contract).price, preferred_steps(*parsed(contract, **method), 20, 400)
    assert len(counts) > 4
    for steps in counts:
        at, after = (abs(tree(contract, steps=count, **method).price - exact) for count in (steps, steps + 1))
        assert at < after / 5


@given(
    rights,
    strikes,
    st.integers(3, 300),
    st.sampled_from([{"lower": 88.0}, {"upper": 117.0}, {"lower": 99.9}, {"upper": 1e4}]),
    st.sampled_from([{"knock": "in"}, {"knock": "out"}, {"knock": "out", "rebate_at": "expiry"}]),
    st.sampled_from(["standard", "cash_or_nothing", "asset_or_nothing"]),
)
def test_counting_paths_gives_the_crr_tree(right, strike, steps, level, knock, payoff):
    contract = barrier(right=right, strike=strike, rebate=2.0, payoff=payoff, **level, **knock)
    counted, rolled = (
        tree(contract, greeks=("delta",), type=name, steps=steps) for name in ("combinatorial", "binomial")
    )
    assert counted.price == pytest.approx(rolled.price, abs=1e-10)
    if level != {"lower": 99.9}:
        assert counted.greeks["delta"][0] == pytest.approx(rolled.greeks["delta"][0], abs=1e-10)


@pytest.mark.parametrize("contract", [vanilla(), barrier(lower=99.9, rebate=3.0)])
def test_counting_is_stable_at_the_most_steps(contract):
    steps = preferred_steps(*parsed(barrier(lower=99.9), type="combinatorial"), 1, 10_000_000)[-1]
    assert tree(contract, type="combinatorial", steps=steps).price == pytest.approx(priced(contract).price, abs=2e-6)


def test_ritchkens_longer_branch_ends_on_the_second_barrier():
    steps, lower, upper = 40, 83.0, 130.0
    step, drift = 0.25 / math.sqrt(steps), (0.03 - 0.25**2 / 2) / steps
    above = math.floor(math.log(upper / 100) / step)
    move = math.log(upper / 100) / above
    below = math.floor(math.log(100 / lower) / move) - 1
    gamma, a, b = math.log(100 / lower) / move - below, drift / move, (step / move) ** 2
    up, down = np.full(below + above, (b + a) / 2), np.full(below + above, (b - a) / 2)
    up[0], down[0] = (b + a * gamma) / (1 + gamma), (b - a) / (gamma + gamma**2)
    values = np.maximum(100 * np.exp(move * np.arange(-below, above)) - 100, 0)
    for _ in range(steps):
        padded = np.pad(values, 1)
        values = math.exp(-0.05 / steps) * (up * padded[2:] + down * padded[:-2] + (1 - up - down) * values)
    found = tree(barrier(lower=lower, upper=upper), type="trinomial", tree="ritchken", steps=steps)
    assert found.price == pytest.approx(values[below], abs=1e-12)


@pytest.mark.parametrize("levels", [{"lower": 87.0}, {"lower": 80.0, "upper": 135.0}, {"lower": 99.0}])
def test_interpolating_between_layers_removes_the_sawtooth(levels):
    exact = priced(barrier(**levels)).price

    def worst(**options):
        runs = (tree(barrier(**levels), type="trinomial", steps=steps, **options) for steps in range(200, 300, 9))
        return max(abs(run.price - exact) for run in runs)

    assert worst(barrier_adjustment="interpolate") < worst() / 15
