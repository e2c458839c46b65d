"""The general grid against published values, other methods and identities."""

import math

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from engines.limits import Limits
from tests.engines.pde.options.on_grid import on_grid
from tests.requests import FIVE_GREEKS, assert_agree, assert_holds, barrier, priced, vanilla

AMERICAN = {"exercise": "american"}
NO_YIELD = {"dividend_yield": 0.0}
DIVIDENDS = [{"time": 0.3, "amount": 2.0}, {"time": 0.75, "amount": 1.5, "fraction": 0.01}]
CURVES = {"rate": {"times": [0.4, 1.0], "values": [0.02, 0.06]}}
JUMPS = {"type": "merton", "volatility": 0.2, "jump_intensity": 1.0, "jump_mean": -0.1, "jump_volatility": 0.15}
MIXTURE = {"type": "lognormal_mixture", "weights": [0.6, 0.4], "volatilities": [0.15, 0.4]}
STAGES = [{"right": "put", "strike": 9.0, "expiry": 0.4}, {"right": "call", "strike": 100.0, "expiry": 1.0}]


def merton(volatility, intensity, mean, spread):
    return JUMPS | {"volatility": volatility, "jump_intensity": intensity, "jump_mean": mean, "jump_volatility": spread}


def cev(beta):
    return {"type": "cev", "volatility": 0.25, "beta": beta}


PUBLISHED = {
    "Haug, Haug and Lewis (2003)": (
        vanilla(**AMERICAN), {"rate": 0.06, "dividends": [{"time": 0.5, "amount": 7}]}, 0.3, 11.6564, 5e-5,
    ),
    "Healy (2021), two boundaries": (
        vanilla("put", **AMERICAN), {"spot": 80, "rate": -0.005, "dividend_yield": -0.05}, 0.2, 20.030947, 5e-6,
    ),
    "d'Halluin, Forsyth and Labahn (2004)": (
        vanilla("put", expiry=0.25, **AMERICAN), {"spot": 90}, merton(0.15, 0.1, -0.9, 0.45), 10.003822, 4e-6,
    ),
    "Metwally and Atiya (2002)": (
        barrier(strike=110, lower=95, rebate=1), {}, merton(0.25, 2, 0, 0.1), 5.303, 5e-4,
    ),
    "Davydov and Linetsky (2001), down": (
        barrier(strike=105, expiry=0.5, lower=90), {"rate": 0.1}, cev(-2), 5.7415, 8e-5,
    ),
    "Davydov and Linetsky (2001), double": (
        barrier(expiry=0.5, lower=90, upper=120), {"rate": 0.1}, cev(0.5), 1.0958, 5e-5,
    ),
}  # fmt: skip

# Each has a formula, an integral or a quadrature that `auto` prefers to the grid.
ELSEWHERE = {
    "american": (vanilla("put", 105, **AMERICAN), {}, 0.25),
    "thirty years at 150%": (vanilla("call", 300, 30), {}, 1.5),
    "tiny volatility": (vanilla("call", 103.04, payoff="cash_or_nothing", cash=100), {}, 1e-4),
    "zero strike": (barrier(strike=0, upper=130), {}, 0.25),
    "forward": (vanilla("put", payoff="forward"), CURVES, 0.25),
    "bermudan": (vanilla("put", exercise="bermudan", exercise_times={"count": 6}), {"dividends": DIVIDENDS}, 0.25),
    "escrowed": (vanilla(**AMERICAN), NO_YIELD | {"dividends": DIVIDENDS, "dividend_model": "escrowed"}, 0.25),
    "accrued": (vanilla("put"), {"dividends": DIVIDENDS, "dividend_model": "forward"}, 0.25),
    "a stock that goes negative": (
        vanilla("put", payoff="asset_or_nothing"),
        {"dividends": [{"time": 0.5, "amount": 30}], "dividend_model": "forward"},
        0.9,
    ),
    "dividend above the spot": (vanilla("put", 20), {"dividends": [{"time": 0.5, "amount": 110}]}, 0.4),
    "next to a barrier": (barrier(lower=99.95, rebate=2), {}, 0.25),
    "knock-in": (barrier("in", right="put", upper=115, rebate=3), {}, 0.25),
    "narrowing": (barrier(lower={"initial": 75, "growth": 0.1}, upper={"initial": 140, "growth": -0.1}), {}, 0.2),
    "discrete": (barrier(lower=92, upper=135, monitoring={"count": 12}), {"dividends": DIVIDENDS}, 0.25),
    "compound": ({"type": "compound", "stages": STAGES}, CURVES, 0.25),
    "jumps": (vanilla(), {}, JUMPS),
    "jumps of one size": (vanilla("put"), {}, merton(0.2, 1.0, -0.2, 0.0)),
    "absorbed at zero": (vanilla("put", 60, 5), {}, cev(-1)),
    "mixture": (vanilla(), {}, {"type": "lognormal_mixture", "weights": [0.6, 0.4], "volatilities": [0.15, 0.4]}),
}


@pytest.mark.parametrize("source", PUBLISHED)
def test_published_values(source):
    contract, market, model, value, within = PUBLISHED[source]
    assert_holds(on_grid(contract, NO_YIELD | market, model, tolerance=5e-5), value, within)


@pytest.mark.parametrize("name", ELSEWHERE)
def test_price_and_greeks_agree_with_another_method(name):
    other = priced(*ELSEWHERE[name], tolerance=1e-7, greeks=FIVE_GREEKS)
    assert other.method["type"] != "finite_difference"
    found = on_grid(*ELSEWHERE[name], greeks=FIVE_GREEKS)
    assert_holds(found, other.price, other.error)
    for greek, (value, error) in found.greeks.items():
        assert abs(value - other.greeks[greek]) <= error + other.greek_errors[greek], greek


def test_an_american_put_with_dividends_agrees_with_quantlib():
    today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
    days, days_to_pay = ql.Actual360(), [45, 135, 225, 315]
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days)),
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 105), ql.AmericanExercise(today, today + 360))
    paid = ql.DividendVector([today + day for day in days_to_pay], [1.0] * 4)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, 2000, 1000, 2))
    market = NO_YIELD | {"dividends": [{"time": day / 360, "amount": 1.0} for day in days_to_pay]}
    assert_holds(on_grid(vanilla("put", 105, **AMERICAN), market), option.NPV(), within=5e-4)


@pytest.mark.parametrize("dividends", [{}, {"dividends": DIVIDENDS, "dividend_model": "escrowed"}])
def test_an_american_digital_is_a_rebate_paid_at_the_hit(dividends):
    digital = on_grid(vanilla("call", 115, payoff="cash_or_nothing", cash=100, **AMERICAN), dividends)
    assert_agree(digital, priced(barrier(strike=200, upper=115, rebate=100), dividends, tolerance=1e-5))


@pytest.mark.parametrize("payoff", [{"payoff": "cash_or_nothing", "cash": 115}, {"payoff": "asset_or_nothing"}])
@pytest.mark.parametrize(
    ("upper", "market"),
    [({"initial": 130, "growth": 0.004}, {}), (130, {"dividends": DIVIDENDS, "dividend_model": "forward"})],
)
def test_a_digitals_strike_may_slide_between_nodes(payoff, upper, market):
    """The mesh follows the barrier, which lies past the strike and so never matters."""
    market = market | {"dividend_yield": 0.03}
    digital = on_grid(barrier(strike=115, upper=upper, **payoff, **AMERICAN), market, tolerance=1e-3)
    assert digital.converged
    assert_agree(digital, priced(barrier(strike=200, upper=115, rebate=115), market, tolerance=1e-5))


def test_an_american_knock_out_is_exercised_at_its_barrier():
    """With no yield a call is held to the last instant, when it pays the barrier less the strike."""
    american = on_grid(barrier(upper=125, **AMERICAN), NO_YIELD)
    assert_agree(american, priced(barrier(upper=125, rebate=25), NO_YIELD))


def test_an_american_knock_in_call_without_yield_is_european():
    assert_agree(on_grid(barrier("in", lower=90, **AMERICAN), NO_YIELD), priced(barrier("in", lower=90), NO_YIELD))


def test_a_knock_in_that_starts_in_the_exercise_region_is_a_rebate():
    """Below 50 the put is exercised at once, so knocking in there pays 50."""
    knocked_in = on_grid(barrier("in", right="put", lower=50, **AMERICAN), model=0.3)
    assert_agree(knocked_in, priced(barrier(right="put", strike=0, lower=50, rebate=50), model=0.3))


def test_stepped_barriers_keep_in_out_parity_with_dividends():
    terms = {"lower": {"times": [0.3, 0.6, 0.9], "values": [90, None, 95]}, "upper": 150}
    market = CURVES | {"dividends": DIVIDENDS}
    inside, outside = (on_grid(barrier(knock, **terms), market) for knock in ("in", "out"))
    whole = priced(vanilla(), market, tolerance=1e-7)
    assert abs(inside.price + outside.price - whole.price) <= inside.error + outside.error + whole.error


def test_the_mixture_keeps_the_second_order():
    """Its European is a weighted sum of Black–Scholes prices."""
    found, exact = on_grid(vanilla("put", 103), model=MIXTURE, tolerance=1e-5), priced(vanilla("put", 103), {}, MIXTURE)
    assert_holds(found, exact.price, exact.error)
    assert found.settings["space_steps"] < 4000


def test_greeks_under_the_mixture_have_four_digits():
    found = on_grid(vanilla("put", 103), model=MIXTURE, tolerance=1e-5, greeks=FIVE_GREEKS)
    exact = priced(vanilla("put", 103), {}, MIXTURE, greeks=FIVE_GREEKS)
    for greek, (value, error) in found.greeks.items():
        assert abs(value - exact.greeks[greek]) - exact.greek_errors[greek] <= error < 1e-4 * abs(value), greek


@pytest.mark.parametrize("lower", [85, 97, 99.5])
def test_a_mixture_of_equal_parts_has_the_barrier_formulas_greeks(lower):
    """The mesh bends after each bumped spot all the same."""
    found = on_grid(barrier(lower=lower), model=MIXTURE | {"volatilities": [0.25, 0.25]}, greeks=FIVE_GREEKS)
    exact = priced(barrier(lower=lower), greeks=FIVE_GREEKS)
    for greek, (value, error) in found.greeks.items():
        assert abs(value - exact.greeks[greek]) <= error + exact.greek_errors[greek], greek
        assert value == pytest.approx(exact.greeks[greek], rel=1e-3), greek


def test_a_flat_table_is_black_scholes():
    table = {"type": "local_volatility", "times": [0, 1], "spots": [80, 120], "values": [[0.25, 0.25]] * 2}
    assert_agree(on_grid(vanilla("put", **AMERICAN), model=table), priced(vanilla("put", **AMERICAN), tolerance=1e-7))


@pytest.mark.parametrize("volatility", [1e-2, 1e-4, 1e-6])
def test_a_stock_that_drifts_through_its_barrier_keeps_an_honest_bound(volatility):
    terms = barrier(upper=102, rebate=10)
    assert_holds(on_grid(terms, model=volatility, tolerance=1e-3), priced(terms, model=volatility).price, 1e-9)


@pytest.mark.parametrize("away", [-0.02, -0.002, 0.002, 0.02, 0.3])
def test_every_bound_holds_next_to_the_exercise_boundary(away):
    contract = vanilla("put", **AMERICAN)
    boundary = on_grid(contract).details["exercise_boundary"]
    assert boundary["times"][0] == 0
    assert boundary["spots"] == sorted(boundary["spots"])
    market = {"spot": boundary["spots"][0] + away}
    found, other = (
        on_grid(contract, market, greeks=FIVE_GREEKS),
        priced(contract, market, tolerance=1e-8, greeks=FIVE_GREEKS),
    )
    assert_holds(found, other.price, other.error)
    assert other.greeks["delta"] == pytest.approx(-1, abs=0.02)
    for greek, (value, error) in found.greeks.items():
        assert abs(value - other.greeks[greek]) <= error + other.greek_errors[greek], greek


@pytest.mark.parametrize("strike", [90, 100, 112])
def test_an_americans_greeks_have_four_digits(strike):
    contract = vanilla("put", strike, **AMERICAN)
    found = on_grid(contract, tolerance=1e-5, greeks=FIVE_GREEKS)
    other = priced(contract, tolerance=1e-9, greeks=FIVE_GREEKS)
    for greek, (value, error) in found.greeks.items():
        assert value == pytest.approx(other.greeks[greek], rel=2e-5), greek
        assert abs(value - other.greeks[greek]) - other.greek_errors[greek] <= error < 5e-4 * abs(value), greek


def test_a_date_just_before_expiry_costs_an_american_no_order():
    contract, late = vanilla("put", **AMERICAN), {"rate": {"times": [0.9999, 1.0], "values": [0.05, 0.0500001]}}
    assert on_grid(contract, late).settings["space_steps"] <= 2.5 * on_grid(contract).settings["space_steps"]


def test_the_boundary_is_null_while_a_put_waits_for_a_dividend():
    found = on_grid(vanilla("put", **AMERICAN), {"dividends": [{"time": 0.5, "amount": 3}]})
    boundary = dict(zip(*found.details["exercise_boundary"].values(), strict=True))
    assert {spot for time, spot in boundary.items() if 0.2 < time < 0.49} == {None}
    assert all(60 < spot < 100 for time, spot in boundary.items() if time > 0.51)


def test_refining_stops_at_the_memory_limit_with_a_true_error():
    found = on_grid(vanilla(), tolerance=1e-9, limits=Limits(memory_bytes=200_000))
    assert not found.converged
    assert abs(found.price - priced(vanilla()).price) <= found.error


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    right=st.sampled_from(["call", "put"]),
    moneyness=st.floats(-1.5, 1.5),
    expiry=st.floats(0.003, 20),
    volatility=st.floats(0.02, 1.2),
    rate=st.floats(-0.03, 0.1),
    dividend_yield=st.floats(-0.03, 0.1),
)
def test_more_rights_are_worth_more(right, moneyness, expiry, volatility, rate, dividend_yield):
    strike = 100 * math.exp(moneyness * min(volatility * math.sqrt(expiry), 1))
    market = {"rate": rate, "dividend_yield": dividend_yield}
    styles = ({}, {"exercise": "bermudan", "exercise_times": {"count": 5}}, AMERICAN)
    european, bermudan, american = (
        on_grid(vanilla(right, strike, expiry, **style), market, volatility, tolerance=2e-3) for style in styles
    )
    assert_holds(european, priced(vanilla(right, strike, expiry), market, volatility).price, 1e-9)
    assert european.price <= bermudan.price + european.error + bermudan.error
    assert bermudan.price <= american.price + bermudan.error + american.error


@pytest.mark.parametrize("knock", ["out", "in"])
def test_exercise_comes_before_a_barrier_that_starts_on_its_date(knock):
    def starting(time):
        upper = {"times": [time, 0.9], "values": [None, 105]}
        return on_grid(barrier(knock, upper=upper, exercise="bermudan", exercise_times=[0.5]), {"dividend_yield": 0.15})

    assert starting(0.5).price == pytest.approx(starting(0.5001).price, abs=5e-3)
