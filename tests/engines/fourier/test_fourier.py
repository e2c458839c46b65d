"""Fourier prices, against published Heston values, QuantLib's integral and the Merton series."""

import math

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from tests.requests import FIVE_GREEKS, assert_agree, assert_holds, priced, vanilla

FOURIER = {"type": "fourier"}


def heston(*values):
    return {"type": "heston", **dict(zip(("v0", "kappa", "theta", "sigma", "rho"), values, strict=True))}


@pytest.mark.parametrize(
    ("contract", "rates", "model", "published", "within"),
    [
        (vanilla("put", 80), (0.01, 0.02), heston(0.04, 4, 0.25, 1, -0.5), 7.958878113257, 2e-12),  # Lewis
        (vanilla("put", 95, 0.01), (0.01, 0.02), heston(0.01, 4, 0.25, 1, -0.5), 0.000461954856, 2e-12),  # Lewis
        (vanilla(expiry=10), (0, 0), heston(0.04, 0.5, 0.04, 1, -0.9), 13.08467014, 5e-9),  # Andersen (2008)
        (vanilla(expiry=5), (0.05, 0), heston(0.09, 2, 0.09, 1, -0.3), 34.99975835, 5e-9),  # Broadie and Kaya (2006)
    ],
)
def test_matches_published_heston_prices(contract, rates, model, published, within):
    market = {"rate": rates[0], "dividend_yield": rates[1]}
    assert_holds(priced(contract, market, model, tolerance=1e-9), published, within)


@given(st.integers(1, 30 * 365), st.floats(-2, 2), st.floats(0.1, 5), st.floats(0.05, 2), st.floats(-0.95, 0.9))
def test_matches_quantlib_from_a_day_to_thirty_years(days, deviations, kappa, sigma, rho):
    today, values = ql.Date(4, 1, 2027), (0.04, kappa, 0.06, sigma, rho)
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, value, ql.Actual365Fixed())) for value in (0.05, 0.02))
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *values)
    strike = 100 * math.exp(deviations * 0.2 * math.sqrt(days / 365))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 10**6))
    assert_holds(priced(vanilla("call", strike, days / 365), model=heston(*values), tolerance=1e-7), option.NPV(), 1e-8)


@pytest.mark.parametrize("sigma", [0, 1e-12, 1e-7])
@pytest.mark.parametrize("kappa", [0, 2])
def test_heston_without_volatility_of_variance_is_black_scholes(sigma, kappa):
    variance = 0.09 - 0.05 * (-math.expm1(-kappa) / kappa if kappa else 1)
    answer = priced(vanilla(), model=heston(0.04, kappa, 0.09, sigma, -0.7), tolerance=1e-9)
    assert_holds(answer, priced(vanilla(), model=math.sqrt(variance)).price, 10 * sigma)


@pytest.mark.parametrize("payoff", ["standard", "cash_or_nothing", "asset_or_nothing"])
@pytest.mark.parametrize(("expiry", "jump_volatility"), [(1.0, 0.15), (0.005, 0.0)])
def test_merton_and_its_greeks_match_the_series(payoff, expiry, jump_volatility):
    model = {
        "type": "merton",
        "volatility": 0.1,
        "jump_intensity": 1,
        "jump_mean": -0.3,
        "jump_volatility": jump_volatility,
    }
    ours, series = (
        priced(vanilla("put", 101, expiry, payoff=payoff), model=model, greeks=FIVE_GREEKS, method=method)
        for method in (FOURIER, {"type": "analytic"})
    )
    assert_agree(ours, series)
    for name in FIVE_GREEKS:
        assert abs(ours.greeks[name] - series.greeks[name]) <= ours.greek_errors[name] + series.greek_errors[name], name


@given(
    st.sampled_from(["standard", "cash_or_nothing", "asset_or_nothing", "forward"]),
    st.floats(-5, 3),
    st.floats(-2, 2),
    st.sampled_from([0, 0.01, 0.2]),
    st.floats(0, 2),
    st.floats(-0.95, 0.9),
)
def test_hestons_integrated_greeks_match_differences_of_prices(payoff, log_expiry, deviations, v0, sigma, rho):
    """Volga has no integral, so asking for it has every Greek bumped."""
    expiry, names = math.exp(log_expiry), [*FIVE_GREEKS, "dividend_rho"]
    contract = vanilla("put", 100 * math.exp(deviations * 0.2 * math.sqrt(expiry)), expiry, payoff=payoff)
    market = {
        "rate": {"times": [0.5, 2], "values": [0.03, 0.05]},
        "dividends": [{"time": expiry / 2, "fraction": 0.02}],
    }
    integrated, bumped = (
        priced(contract, market, heston(v0, 1.5, 0.06, sigma, rho), greeks=greeks)
        for greeks in (names, [*names, "volga"])
    )
    for name in names:
        allowed = integrated.greek_errors[name] + bumped.greek_errors[name]
        assert abs(integrated.greeks[name] - bumped.greeks[name]) <= allowed, name
