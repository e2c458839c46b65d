"""Relations that hold whatever the model's numbers, checked through `auto` on random contracts."""

import datetime
import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.requests import asian, assert_agree, assert_holds, barrier, lookback, priced, vanilla

rights = st.sampled_from(["call", "put"])
strikes = st.floats(70, 140)
expiries = st.floats(0.05, 4)
volatilities = st.floats(0.08, 0.7)
schedules = st.integers(1, 24).map(lambda count: {"count": count})
monitorings = st.just("continuous") | schedules
markets = st.fixed_dictionaries({"rate": st.floats(-0.03, 0.1), "dividend_yield": st.floats(-0.02, 0.08)})
dividend_models = st.sampled_from(["spot", "escrowed", "forward"])


def assert_ordered(*answers):
    for low, high in pairwise(answers):
        assert low.price <= high.price + low.error + high.error


@given(strikes, expiries, volatilities, markets, dividend_models)
def test_put_call_parity_with_dividends(strike, expiry, volatility, market, dividend_model):
    rate, carry = market["rate"], market["rate"] - market["dividend_yield"]
    market = market | {"dividends": [{"time": expiry / 20, "amount": 2}], "dividend_model": dividend_model}
    call, put = (priced(vanilla(right, strike, expiry), market, volatility) for right in ("call", "put"))
    forward = 100 * math.exp(carry * expiry) - 2 * math.exp(carry * expiry * 0.95)
    assert abs(call.price - put.price - math.exp(-rate * expiry) * (forward - strike)) <= call.error + put.error


@given(strikes, expiries, volatilities, markets, st.integers(1, 30))
def test_put_call_parity_for_an_average(strike, expiry, volatility, market, count):
    call, put = (
        priced(asian(right=right, strike=strike, expiry=expiry, fixings={"count": count}), market, volatility)
        for right in ("call", "put")
    )
    carry = market["rate"] - market["dividend_yield"]
    average = sum(100 * math.exp(carry * expiry * (i + 1) / count) for i in range(count)) / count
    forward = math.exp(-market["rate"] * expiry) * (average - strike)
    assert abs(call.price - put.price - forward) <= call.error + put.error + 1e-12


@given(
    rights, strikes, expiries, volatilities, markets, monitorings, st.floats(60, 99), st.none() | st.floats(101, 160)
)
def test_in_and_out_make_the_vanilla(right, strike, expiry, volatility, market, monitoring, lower, upper):
    terms = {"right": right, "strike": strike, "expiry": expiry}
    levels = {"lower": lower, "upper": upper, "monitoring": monitoring}
    # By different methods, or the identity would only be tested against itself.
    knocked_in = priced(barrier("in", **terms, **levels), market, volatility)
    knocked_out = priced(barrier(**terms, **levels), market, volatility, method={"type": "finite_difference"})
    whole = priced(vanilla(**terms), market, volatility)
    assert abs(knocked_in.price + knocked_out.price - whole.price) <= knocked_in.error + knocked_out.error + whole.error


@given(rights, strikes, expiries, volatilities, markets, st.integers(1, 10))
def test_more_exercise_dates_are_worth_more(right, strike, expiry, volatility, market, count):
    styles = [
        {},
        {"exercise": "bermudan", "exercise_times": {"count": count}},
        {"exercise": "bermudan", "exercise_times": {"count": 3 * count}},
        {"exercise": "american"},
    ]
    assert_ordered(*(priced(vanilla(right, strike, expiry, **style), market, volatility) for style in styles))


@pytest.mark.parametrize(
    ("make", "order"),
    [
        (lambda dates: barrier(lower=90, monitoring=dates), 0.5),
        (lambda dates: lookback(right="put", strike="floating", monitoring=dates), 0.5),
        (lambda dates: asian(fixings=dates), 1.0),
        (
            lambda dates: (
                vanilla("put", exercise="american")
                if dates == "continuous"
                else vanilla("put", exercise="bermudan", exercise_times=dates)
            ),
            1.0,
        ),
    ],
    ids=["barrier", "lookback", "asian", "bermudan"],
)
def test_discrete_tends_to_continuous_at_the_known_rate(make, order):
    limit, coarse, fine = (
        priced(make(dates), tolerance=1e-5).price for dates in ("continuous", {"count": 100}, {"count": 400})
    )
    assert math.log((coarse - limit) / (fine - limit), 4) == pytest.approx(order, abs=0.07)


@given(st.floats(-6, 7), volatilities, st.integers(0, 6))
def test_scaling_every_amount_scales_the_price(exponent, volatility, which):
    def answer(unit):
        contracts = [
            vanilla("put", 105 * unit, exercise="american"),
            vanilla("put", 105 * unit, exercise="bermudan", exercise_times={"count": 5}),
            barrier(strike=100 * unit, lower=88 * unit, rebate=2 * unit),
            barrier(strike=100 * unit, upper=130 * unit, monitoring={"count": 10}),
            asian(strike=98 * unit),
            lookback(strike=104 * unit, monitoring={"count": 6}),
            {"type": "convertible", "maturity": 2, "conversion_ratio": 1, "face": 100 * unit, "coupon_rate": 0.03},
        ]
        dividends = [{"time": 0.45, "amount": unit}] if which < 4 else []
        return priced(contracts[which], {"spot": 100 * unit, "dividends": dividends}, volatility)

    unit, plain = 10**exponent, answer(1.0)
    assert_holds(answer(unit), unit * plain.price, unit * plain.error)


@given(st.integers(2, 2000), st.sampled_from([("act/365", 365), ("act/360", 360)]))
def test_a_date_is_its_year_fraction(days, day_count):
    today, (name, year) = datetime.date(2027, 1, 15), day_count

    def answer(time, market):
        contract = barrier(expiry=time(days), lower=90, monitoring=[time(days // 2), time(days)])
        return priced(contract, market | {"dividends": [{"time": time(days // 2), "amount": 1}]})

    dated = answer(lambda n: str(today + datetime.timedelta(n)), {"valuation_date": str(today), "day_count": name})
    assert dated.price == pytest.approx(answer(lambda n: n / year, {}).price, abs=1e-11)


@pytest.mark.parametrize(("day_count", "years"), [("30/360", 1 + 29 / 360), ("act/act", 335 / 365 + 59 / 366)])
def test_the_calendar_day_counts(day_count, years):
    market = {"valuation_date": "2027-01-31", "day_count": day_count}
    exact = priced(vanilla(expiry=years)).price
    assert_holds(priced(vanilla(expiry="2028-02-29"), market), exact, 1e-12)


def test_a_decision_due_now_is_taken():
    contract = vanilla("put", 150, exercise="bermudan", exercise_times=[0, 0.5])
    answer = priced(contract, greeks=["delta", "vega"])
    assert (answer.price, answer.greeks) == (50, pytest.approx({"delta": -1, "vega": 0}, abs=1e-9))
    stages = [{"right": "call", "strike": 4, "expiry": 0}, {"right": "call", "strike": 100, "expiry": 1}]
    assert_holds(priced({"type": "compound", "stages": stages}), priced(vanilla()).price - 4, 1e-12)


def test_a_breached_barrier_is_hit_now():
    knocked_out = priced(barrier(lower=100, rebate=3))
    assert (knocked_out.price, knocked_out.warnings[0].code) == (3, "barrier_breached")
    assert_agree(priced(barrier("in", lower=100)), priced(vanilla()))
    assert priced(barrier(lower=90, rebate=3, knocked=True)).price == 0
