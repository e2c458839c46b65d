"""A tree left to itself reaches the tolerance, which means that it came that near to the best engine's price."""

import pytest

from tests.engines.lattice.plain_trees import tree
from tests.requests import FIVE_GREEKS, barrier, priced, vanilla

TREES = [
    *({"type": "binomial", "tree": t} for t in ("crr", "crr_exact", "jarrow_rudd", "trigeorgis", "leisen_reimer")),
    *({"type": "trinomial", "tree": t} for t in ("kamrad_ritchken", "boyle", "jarrow_rudd", "ritchken")),
    {"type": "trinomial", "tree": "binomial_trinomial"},
]
CASH = [{"time": 0.3, "amount": 3.0}, {"time": 0.77, "amount": 2.0, "fraction": 0.02}]
AMERICAN_CALL, AMERICAN_PUT = vanilla(exercise="american"), vanilla("put", exercise="american")
STAGES = [{"right": "put", "strike": 8.0, "expiry": 0.4}, {"right": "call", "strike": 100.0, "expiry": 1.0}]
CASES = {
    "american": (AMERICAN_PUT, {}, 0.25),
    "bermudan": (vanilla("put", exercise="bermudan", exercise_times=[0.2, 0.7], exercise_strikes=[108, 104]), {}, 0.25),
    "digital": (vanilla(strike=103.0, payoff="asset_or_nothing"), {}, 0.25),
    "compound": ({"type": "compound", "stages": STAGES}, {}, 0.25),
    "curves": (
        AMERICAN_PUT,
        {"rate": {"times": [0.3, 1.0], "values": [0.01, 0.06]}},
        {"volatility": {"times": [0.45, 1.0], "values": [0.35, 0.27]}},
    ),
    "no volatility at first": (AMERICAN_PUT, {}, {"volatility": {"times": [0.3, 1.0], "values": [0.0, 0.25]}}),
    **{m: (AMERICAN_CALL, {"dividends": CASH, "dividend_model": m}, 0.25) for m in ("spot", "escrowed", "forward")},
    "dividend above the stock": (vanilla("put"), {"dividends": [{"time": 0.5, "amount": 80.0}]}, 0.4),
    "double, rebate": (barrier(lower=80.0, upper=135.0, rebate=2.0), {}, 0.25),
    "near the spot": (barrier(lower=99.8), {}, 0.25),
    "moving": (barrier(lower={"initial": 85.0, "growth": 0.1}, rebate=1.0, rebate_at="expiry"), {}, 0.25),
    "window": (barrier("in", lower={"times": [0.3, 0.8], "values": [None, 92.0]}, rebate=1.0), {}, 0.25),
    "discrete": (barrier(lower=92.0, upper=140.0, monitoring={"count": 6}), {}, 0.25),
    "barrier, dividends": (barrier(lower=85.0), {"dividends": CASH}, 0.25),
    "american knock-out": (barrier(right="put", lower=85.0, exercise="american"), {}, 0.25),
    "american knock-in": (barrier("in", right="put", upper=110.0, exercise="american"), {}, 0.25),
}


@pytest.mark.parametrize("case", CASES)
def test_every_tree_reaches_the_tolerance(case):
    for method in TREES:
        answer = priced(*CASES[case], method=method, tolerance=2e-3)
        assert answer.converged, (method, answer.error)
        assert answer.method["tree"] == method["tree"]


@pytest.mark.parametrize("case", [case for case in CASES if case != "no volatility at first"])
@pytest.mark.parametrize("method", [TREES[0], TREES[5], TREES[-1]], ids=lambda method: method["tree"])
def test_the_plain_tree_tends_to_the_price(case, method):
    """Where the value jumps, as at a barrier, the error is of the order of one node: a tenth of a percent here."""
    jumps = CASES[case][0]["type"] == "barrier" or case == "digital"
    found = tree(*CASES[case], steps=60_000 if jumps else 4000, **method)
    assert found.price == pytest.approx(priced(*CASES[case], tolerance=1e-4).price, abs=0.15 if jumps else 0.004)


@pytest.mark.parametrize("method", [*TREES, {"type": "combinatorial"}], ids=str)
@pytest.mark.parametrize("contract", [vanilla("put", 105.0), barrier(lower=85.0)], ids=["vanilla", "barrier"])
def test_greeks_come_near_the_formulas(method, contract):
    answer, exact = (
        priced(contract, method=method, tolerance=2e-5, greeks=FIVE_GREEKS),
        priced(contract, greeks=FIVE_GREEKS),
    )
    for name in FIVE_GREEKS:
        assert answer.greeks[name] == pytest.approx(exact.greeks[name], rel=0.01), name


@pytest.mark.parametrize("method", [*TREES, {"type": "combinatorial"}], ids=str)
def test_extrapolating_gains_digits(method):
    put = vanilla("put", 107.0)
    exact = priced(put).price

    def worst(**options):
        return max(abs(tree(put, steps=steps, **method, **options).price - exact) for steps in (401, 451, 501))

    assert worst(extrapolate=True) < worst() / 10


def test_the_error_of_given_steps_covers_the_exact_value():
    answer, exact = priced(barrier(lower=90.0), method={"type": "binomial", "steps": 30}), priced(barrier(lower=90.0))
    assert 0.01 < abs(answer.price - exact.price) <= answer.error < 1.01 * abs(answer.price - exact.price)
    assert answer.method == {
        "type": "binomial",
        "engine": "binomial_tree",
        "tree": "crr",
        "steps": 30,
        "extrapolate": False,
    }
