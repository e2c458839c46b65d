"""The fitted model, sent to the pricer, gives the quotes back."""

import numpy as np
import pytest

from engines import Refusal
from engines.calibration.spec import SurfaceRequest
from engines.calibration.surface import implied_surface
from engines.spec.parsing import parse
from tests.engines.calibration.chains import HESTON, clean_chain, with_spreads
from tests.requests import MARKET, priced, vanilla

SKEW = {"type": "cev", "volatility": 0.24, "beta": -1.0}


def surface(quotes, market=None):
    return implied_surface(parse(SurfaceRequest, {"market": MARKET | (market or {}), "quotes": quotes}))


def repriced(quote, answer, market=None):
    terms = {name: quote[name] for name in ("right", "strike", "expiry", "exercise") if name in quote}
    return priced(vanilla(**terms), market, answer["model"], tolerance=2e-3).price


def test_clean_prices_come_back_within_a_cent():
    quotes = clean_chain([1 / 52, 0.1, 0.5, 1, 2], 11)
    answer = surface(quotes)
    assert answer["arbitrage"] == []
    for quote, row in zip(quotes, answer["quotes"], strict=True):
        assert repriced(quote, answer) == pytest.approx(quote["price"], abs=0.01)
        assert repriced(quote, answer) == pytest.approx(row["fitted_price"], abs=0.004)
        terms = vanilla(quote["right"], quote["strike"], quote["expiry"])
        assert priced(terms, model=row["volatility"]).price == pytest.approx(quote["price"], abs=1e-10)


def test_flat_prices_give_a_flat_surface():
    answer = surface(clean_chain([0.25, 1], 9, model=0.2))
    assert np.allclose(answer["model"]["values"], 0.2, atol=0.002)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed", "forward"])
def test_americans_on_curves_with_dividends_come_back(dividend_model):
    paid = [{"time": 0.2, "amount": 1.5}, {"time": 0.7, "amount": 1.5, "fraction": 0.01}]
    market = {"rate": {"times": [0.3, 1], "values": [0.03, 0.05]}, "dividends": paid, "dividend_model": dividend_model}
    quotes = clean_chain([0.1, 0.5, 1], 7, market, SKEW, american_puts=True)
    answer = surface(quotes, market)
    for quote, row in zip(quotes, answer["quotes"], strict=True):
        assert "problem" not in row
        assert repriced(quote, answer, market) == pytest.approx(quote["price"], abs=0.01)


def test_a_chain_as_messy_as_a_real_one():
    quotes = with_spreads(clean_chain([1 / 52, 1 / 12, 0.25, 1, 2], 15, american_puts=True))
    assert any(quote["bid"] == 0 for quote in quotes)
    quotes[20] |= {"bid": quotes[20]["ask"] + 0.1}
    quotes[38] |= {"bid": quotes[38]["bid"] + 1.5, "ask": quotes[38]["ask"] + 1.5}
    quotes[53] |= {"bid": quotes[53]["bid"] * 0.4, "ask": quotes[53]["ask"] * 0.4}
    quotes += [
        {"right": "call", "strike": 60, "expiry": 1, "price": 5},
        {"right": "call", "strike": 100, "expiry": 1, "bid": 0, "ask": 0},
        {"right": "cal", "strike": 100, "expiry": 1, "price": 9, "id": "typo"},
        "not a quote",
    ]
    answer = surface(quotes)
    pointers = {i: row["problem"].errors[0][0] for i, row in enumerate(answer["quotes"]) if "problem" in row}
    fields = {20: "/bid", 38: "", 53: "", 75: "/price", 76: "/price", 77: "/right", 78: ""}
    assert pointers == {i: f"/quotes/{i}{field}" for i, field in fields.items()}
    assert answer["quotes"][77]["id"] == "typo"
    for i, quote in enumerate(quotes):
        assert i in fields or quote["bid"] <= repriced(quote, answer) <= quote["ask"], i
    assert any(found["type"] == "butterfly" and 38 in found["quotes"] for found in answer["arbitrage"])
    assert any(found["type"] == "calendar" and 53 in found["quotes"] for found in answer["arbitrage"])
    assert all({38, 53} & set(found["quotes"]) for found in answer["arbitrage"])
    assert np.abs(np.diff(np.log(answer["model"]["values"]), axis=1)).max() < 0.4


def test_a_deep_americans_spread_may_straddle_its_exercise_value():
    put = {"right": "put", "expiry": 1.5, "exercise": "american"}
    deep = [put | {"strike": strike, "bid": strike - 100.7, "ask": strike - 99.6} for strike in (150, 157, 170, 200)]
    rows = surface([*with_spreads(clean_chain([1.5], 9)), *deep])["quotes"]
    assert not any("problem" in row for row in rows)
    assert [row["fitted_price"] for row in rows[-4:]] == pytest.approx([50, 57, 70, 100], abs=1e-3)


def test_american_puts_whose_premium_is_most_of_their_price_come_back():
    market, calm = {"rate": 0.12, "dividend_yield": 0}, SKEW | {"volatility": 0.08}
    terms = [{"right": "put", "strike": strike, "expiry": 1.5, "exercise": "american"} for strike in range(84, 100, 3)]
    quotes = [one | {"price": priced(vanilla(**one), market, calm).price} for one in terms]
    answer = surface(quotes, market)
    assert [repriced(quote, answer, market) for quote in quotes] == pytest.approx(
        [q["price"] for q in quotes], abs=0.01
    )


def test_a_far_wing_is_reached_from_a_calm_slice():
    calm = {"right": "call", "strike": 101, "expiry": 0.04, "price": 1.0}
    wing = {"right": "put", "strike": 35, "expiry": 1, "bid": 2.2, "ask": 2.3}
    assert 2.2 <= repriced(wing, surface([calm, wing])) <= 2.3


def test_a_lone_put_on_a_skew_leaves_room_for_a_later_call():
    terms = [("put", 65, 0.75), ("call", 125, 1)]
    quotes = [
        {
            "right": right,
            "strike": strike,
            "expiry": expiry,
            "price": priced(vanilla(right, strike, expiry), model=HESTON).price,
        }
        for right, strike, expiry in terms
    ]
    answer = surface(quotes)
    assert [repriced(quote, answer) for quote in quotes] == pytest.approx([q["price"] for q in quotes], abs=0.01)


def test_americans_owe_no_parity_but_their_butterflies_are_found():
    market, falling = {"rate": 0.12}, {"volatility": {"times": [0.1, 0.75], "values": [0.5, 0.33]}}
    terms = [
        {"right": right, "strike": strike, "expiry": 0.75, "exercise": "american"}
        for right in ("put", "call")
        for strike in (90, 95, 100, 105, 110)
    ]
    quotes = [one | {"price": priced(vanilla(**one), market, falling).price} for one in terms]
    assert surface(quotes, market)["arbitrage"] == []
    quotes[2]["price"] += 0.3
    assert [(found["type"], found["quotes"]) for found in surface(quotes[:5], market)["arbitrage"]] == [
        ("butterfly", [1, 2, 3])
    ]


def test_one_quote_is_enough_and_none_is_refused():
    quote = {"right": "call", "strike": 105, "expiry": 0.5, "price": 5.0}
    assert repriced(quote, surface([quote])) == pytest.approx(5.0, abs=0.01)
    with pytest.raises(Refusal, match=r"no usable quote.*/quotes/0/price"):
        surface([quote | {"price": 500}])
