"""Barrier, lookback and Asian formulas, against QuantLib's and against limits in which those fail."""

import itertools
import math

import pytest
import QuantLib as ql
from scipy.integrate import quad

from tests.requests import asian, assert_agree, assert_holds, barrier, lookback, priced, vanilla

TODAY = ql.Date(4, 1, 2027)
EXERCISE = ql.EuropeanExercise(TODAY + 365)
RIGHTS = {"call": ql.Option.Call, "put": ql.Option.Put}


def theirs(option, engine, rate=0.05):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    yields = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, value, days)) for value in (0.02, rate))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, days))
    option.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *yields, volatility))
    )
    return option.NPV()


@pytest.mark.parametrize(
    ("side", "knock", "right", "strike"),
    list(itertools.product(["lower", "upper"], ["in", "out"], RIGHTS, [80, 100, 125])),
)
def test_single_barriers_with_rebates(side, knock, right, strike):
    level, kind = (90, "Down") if side == "lower" else (115, "Up")
    payoff = ql.PlainVanillaPayoff(RIGHTS[right], strike)
    option = ql.BarrierOption(getattr(ql.Barrier, kind + knock.title()), level, 3, payoff, EXERCISE)
    answer = priced(barrier(knock, right=right, strike=strike, rebate=3, **{side: level}), tolerance=1e-9)
    assert_holds(answer, theirs(option, ql.AnalyticBarrierEngine), 1e-12)


@pytest.mark.parametrize("right", RIGHTS)
def test_double_barriers(right):
    option = ql.DoubleBarrierOption(
        ql.DoubleBarrier.KnockOut, 80, 125, 0, ql.PlainVanillaPayoff(RIGHTS[right], 100), EXERCISE
    )
    assert_holds(
        priced(barrier(right=right, lower=80, upper=125)), theirs(option, ql.AnalyticDoubleBarrierEngine), 1e-12
    )


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.05, 0.02), (-0.04, -0.07), (0.0, 0.0)])
@pytest.mark.parametrize(
    "levels", [{"lower": 90}, {"lower": 85, "upper": 120}, {"upper": {"initial": 115, "growth": 0.1}}]
)
def test_a_rebate_at_the_hit_is_the_integral_of_rebates_at_expiry(rate, dividend_yield, levels):
    market = {"rate": rate, "dividend_yield": dividend_yield}

    def rebate(paid, expiry=1.0):
        return priced(barrier(right="put", strike=0, expiry=expiry, rebate=1, rebate_at=paid, **levels), market)

    exact = rebate("expiry").price + rate * quad(lambda t: rebate("expiry", t).price, 0, 1, epsabs=1e-12)[0]
    assert_holds(rebate("hit"), exact, 1e-10)


def test_levels_that_grow_apart_match_a_grid():
    contract = barrier(lower={"initial": 80, "growth": -0.1}, upper={"initial": 130, "growth": 0.1})
    assert_agree(priced(contract, method={"type": "analytic"}), priced(contract, method={"type": "finite_difference"}))


@pytest.mark.parametrize("volatility", [1e-4, 1e-6, 1e-9])
def test_a_barrier_at_tiny_volatility_is_hit_when_the_forward_reaches_it(volatility):
    hit_time = math.log(1.02) / 0.03
    answer = priced(barrier(upper=102, rebate=5), model=volatility)
    assert_holds(answer, 5 * math.exp(-0.05 * hit_time), 1e3 * volatility**2)
    assert_agree(priced(barrier(upper=110), model=volatility), priced(vanilla(), model=volatility))


@pytest.mark.parametrize(("right", "extreme"), [("call", 92), ("put", 111)])
@pytest.mark.parametrize("rate", [0.021, 0.05, 0.4])
def test_floating_lookbacks(right, extreme, rate):
    option = ql.ContinuousFloatingLookbackOption(extreme, ql.FloatingTypePayoff(RIGHTS[right]), EXERCISE)
    answer = priced(lookback(right=right, strike="floating", extreme=extreme), {"rate": rate})
    assert_holds(answer, theirs(option, ql.AnalyticContinuousFloatingLookbackEngine, rate), 1e-11)


@pytest.mark.parametrize(("right", "extreme"), [("call", 111), ("put", 92)])
@pytest.mark.parametrize("strike", [85, 100, 120])
def test_fixed_lookbacks(right, extreme, strike):
    option = ql.ContinuousFixedLookbackOption(extreme, ql.PlainVanillaPayoff(RIGHTS[right], strike), EXERCISE)
    answer = priced(lookback(right=right, strike=strike, extreme=extreme))
    assert_holds(answer, theirs(option, ql.AnalyticContinuousFixedLookbackEngine), 1e-11)


def test_a_lookback_is_smooth_through_rate_equal_to_yield():
    option = ql.ContinuousFloatingLookbackOption(100, ql.FloatingTypePayoff(ql.Option.Put), EXERCISE)
    sides = [theirs(option, ql.AnalyticContinuousFloatingLookbackEngine, 0.02 + move) for move in (-1e-5, 1e-5)]
    assert_holds(priced(lookback(right="put", strike="floating"), {"rate": 0.02}), sum(sides) / 2, 1e-8)


@pytest.mark.parametrize("right", RIGHTS)
def test_geometric_asians(right):
    payoff, dates = ql.PlainVanillaPayoff(RIGHTS[right], 100), [TODAY + 73 * i for i in range(1, 6)]
    continuous = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, payoff, EXERCISE)
    exact = theirs(continuous, ql.AnalyticContinuousGeometricAveragePriceAsianEngine)
    assert_holds(priced(asian(right=right, average="geometric", fixings="continuous")), exact, 1e-12)
    seasoned = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 95.0 * 104.0, 2, dates, payoff, EXERCISE)
    exact = theirs(seasoned, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine)
    contract = asian(right=right, average="geometric", fixings={"count": 5}, past_fixings=[95, 104])
    assert_holds(priced(contract), exact, 1e-12)


def test_an_average_sure_to_end_in_the_money_is_a_forward():
    answer = priced(asian(strike=50, fixings=[0.5, 1.0], past_fixings=[200, 100]))
    assert_holds(answer, math.exp(-0.05) * ((300 + 100 * math.exp(0.015) + 100 * math.exp(0.03)) / 4 - 50))


@pytest.mark.parametrize("fixings", [{"count": 12}, "continuous"])
def test_turnbull_wakeman_is_close_and_says_how_close(fixings):
    approximate = priced(asian(fixings=fixings), method={"type": "approximation"})
    exact = priced(asian(fixings=fixings), tolerance=1e-6)
    assert approximate.error_kind == "approximation"
    assert abs(approximate.price - exact.price) <= approximate.error < 0.05


def test_the_continuity_correction_is_the_continuous_formula_on_a_moved_barrier():
    approximate = priced(barrier(lower=90, monitoring={"count": 25}), method={"type": "approximation"})
    option = ql.BarrierOption(
        ql.Barrier.DownOut, 90 * math.exp(-0.5826 * 0.25 / 5), 0, ql.PlainVanillaPayoff(ql.Option.Call, 100), EXERCISE
    )
    assert approximate.price == pytest.approx(theirs(option, ql.AnalyticBarrierEngine), abs=1e-10)
    exact = priced(barrier(lower=90, monitoring={"count": 25}), tolerance=1e-7)
    assert abs(approximate.price - exact.price) <= approximate.error < 0.02
