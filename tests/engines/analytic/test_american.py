"""The boundary integral, against Ju and Zhong (1999), the perpetual put and QuantLib's own boundary iteration."""

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from engines import Refusal
from tests.engines.analytic.test_path_formulas import RIGHTS, TODAY, theirs
from tests.requests import FIVE_GREEKS, assert_holds, priced, vanilla

METHOD = {"type": "boundary_integral"}


def american(right="put", **terms):
    return vanilla(right, exercise="american", **terms)


@pytest.mark.parametrize(("strike", "volatility", "published"), [(35, 0.2, 0.433), (45, 0.4, 7.383)])
def test_matches_ju_and_zhong(strike, volatility, published):
    market = {"spot": 40, "rate": 0.0488, "dividend_yield": 0}
    assert_holds(priced(american(strike=strike, expiry=7 / 12), market, volatility, method=METHOD), published, 5e-4)


@given(st.sampled_from(list(RIGHTS)), st.floats(70, 140), st.floats(0.001, 0.12))
def test_matches_quantlib_at_high_precision(right, strike, rate):
    """That scheme is itself good to about 1e-7: it is 5e-8 off the payoff where the option is exercised at once."""
    option = ql.VanillaOption(ql.PlainVanillaPayoff(RIGHTS[right], strike), ql.AmericanExercise(TODAY, TODAY + 365))
    exact = theirs(
        option, lambda process: ql.QdFpAmericanEngine(process, ql.QdFpTanhSinhIterationScheme(25, 48, 1e-11)), rate
    )
    assert_holds(priced(american(right, strike=strike), {"rate": rate}, method=METHOD, tolerance=1e-6), exact, 1e-7)


def test_the_longstaff_schwartz_put_to_nine_places():
    """QuantLib's QdFpTanhSinhIterationScheme(40, 64, 1e-13). Its `highPrecisionScheme` is 6e-8 higher, and wrong."""
    market = {"spot": 36, "rate": 0.06, "dividend_yield": 0}
    assert_holds(priced(american(strike=40), market, 0.2, method=METHOD, tolerance=1e-9), 4.486674357, 5e-10)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
@pytest.mark.parametrize(
    ("strike", "expiry", "rate", "dividend_yield", "volatility", "exact"),
    [
        (95, 0.25, 0.056, 0.06, 0.31, 3.8340150979),
        (96, 0.25, 0.03, 0.033, 0.41, 6.1447781500),
        (89, 1, 0.043, 0.046, 0.29, 6.1107907155),
    ],
)
def test_a_yield_just_above_the_rate(strike, expiry, rate, dividend_yield, volatility, exact, tolerance):
    """The boundary then bends soon after expiry. QuantLib's QdFpTanhSinhIterationScheme(40, 96, 1e-13)."""
    market = {"rate": rate, "dividend_yield": dividend_yield}
    assert_holds(priced(american(strike=strike, expiry=expiry), market, volatility, tolerance=tolerance), exact, 1e-9)


@pytest.mark.parametrize("volatility", [0.02, 0.1])
def test_a_long_put_tends_to_the_perpetual_one(volatility):
    power = 2 * 0.15 / volatility**2
    boundary = 100 * power / (1 + power)
    answer = priced(american(expiry=50), {"rate": 0.15, "dividend_yield": 0}, volatility, tolerance=1e-6)
    assert_holds(answer, (100 - boundary) * (100 / boundary) ** -power, 1e-9)
    assert answer.details["exercise_boundary"]["spots"][0] == pytest.approx(boundary, rel=1e-5)


@pytest.mark.parametrize("right", RIGHTS)
def test_greeks_match_a_grid(right):
    ours, grid = (
        priced(american(right), {"dividend_yield": 0.06}, greeks=FIVE_GREEKS, method=method, tolerance=1e-4)
        for method in (METHOD, {"type": "finite_difference"})
    )
    for name in FIVE_GREEKS:
        assert abs(ours.greeks[name] - grid.greeks[name]) <= ours.greek_errors[name] + grid.greek_errors[name], name


def test_an_exercised_put_has_the_greeks_of_its_payoff():
    answer = priced(american(), {"spot": 50}, greeks=FIVE_GREEKS)
    assert (answer.price, answer.greeks) == (50, {"delta": -1, "gamma": 0, "theta": 0, "vega": 0, "rho": 0})


def test_two_boundaries_are_refused_with_the_methods_that_can():
    with pytest.raises(Refusal, match=r"two.*finite_difference"):
        priced(american(), {"rate": -0.01, "dividend_yield": -0.05}, method=METHOD)
