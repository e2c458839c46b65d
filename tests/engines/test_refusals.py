"""Terms that contradict each other, or that would be ignored, are refused at the field."""

import pytest

from engines import Limits, Refusal, price
from tests.requests import MARKET, asian, barrier, priced, vanilla

FALLING = {"volatility": {"times": [1, 2], "values": [0.4, 0.1]}}
MAX = {"type": "multi_asset", "payoff": "max", "expiry": 1}
IMPOSSIBLE = {"volatility": 0.2, "correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}


@pytest.mark.parametrize(
    ("contract", "rest", "pointer"),
    [
        (vanilla(expiry=-1), {}, "/contract/expiry"),
        (vanilla(expiry="2030-01-01"), {}, "/market/valuation_date"),
        (vanilla(cash=5), {}, "/contract/cash"),
        (vanilla(exercise_times=[0.5]), {}, "/contract/exercise_times"),
        (vanilla(exercise="bermudan"), {}, "/contract/exercise_times"),
        (vanilla(exercise="bermudan", exercise_times=[0.5, 0.2]), {}, "/contract/exercise_times"),
        (vanilla(exercise="bermudan", exercise_times=[0.5], exercise_strikes=[1, 2]), {}, "/contract/exercise_strikes"),
        (barrier(), {}, "/contract"),
        (barrier(lower=120, upper=110), {}, "/contract/lower"),
        (barrier("in", lower=90, rebate=1, rebate_at="hit"), {}, "/contract/rebate_at"),
        (barrier(lower=90, parisian={"window": 0.1, "elapsed": 0.05}), {}, "/contract/parisian/elapsed"),
        (asian(fixings=[-0.5, 0.5]), {}, "/contract/past_fixings"),
        (asian(fixings="continuous", averaging_start=-1), {}, "/contract/past_average"),
        (asian(past_average=90), {}, "/contract/past_average"),
        (vanilla(), {"market": {"credit": {"model": "spread", "spread": 0.01}}}, "/market/credit"),
        (
            vanilla(),
            {"market": {"dividends": [{"time": 0.5, "amount": 200}], "dividend_model": "escrowed"}},
            "/market/dividends",
        ),
        (vanilla(), {"model": FALLING}, "/model/volatility/values/1"),
        (vanilla(), {"model": {"type": "cev", "volatility": 0.2, "beta": 2}}, "/model/beta"),
        (
            vanilla(),
            {"model": {"type": "lognormal_mixture", "weights": [0.5], "volatilities": [0.2]}},
            "/model/weights",
        ),
        (MAX, {"market": {"spot": [1, 1, 1]}, "model": IMPOSSIBLE}, "/model/correlation"),
        (vanilla(exercise="american", right="put"), {"method": {"type": "analytic"}}, "/method"),
        (vanilla(), {"method": {"type": "monte_carlo", "basis": "laguerre"}}, "/method/basis"),
        (vanilla(), {"time_limit": 301}, "/time_limit"),
    ],
)
def test_the_pointer_names_the_field(contract, rest, pointer):
    with pytest.raises(Refusal) as caught:
        priced(contract, **rest)
    assert caught.value.errors[0][0].startswith(pointer)


def test_an_unsuitable_method_is_told_the_suitable_ones():
    with pytest.raises(Refusal, match=r"auto, boundary_integral, binomial.*finite_difference"):
        priced(vanilla("put", exercise="american"), method={"type": "fourier"})


def test_limits_can_be_set_in_process():
    request = {"contract": asian(fixings={"count": 11}), "market": MARKET, "model": {"volatility": 0.2}}
    with pytest.raises(Refusal, match="/contract/fixings"):
        price(request, Limits(schedule_dates=10))


def test_a_percentage_is_priced_as_given_with_a_warning():
    assert [warning.code for warning in priced(vanilla(), model=20).warnings] == ["looks_like_percent"]


@pytest.mark.parametrize("rate", [-0.75, {"times": [1, 2], "values": [-0.75, 0.1]}])
def test_the_advice_on_a_percentage_keeps_its_sign(rate):
    assert priced(vanilla(), {"rate": rate}).warnings[0].message.endswith("-75%; write -0.0075 for -0.75%")
