"""Market data and hedging, over HTTP."""

import csv
import io
from xml.etree import ElementTree

import pytest

from tests.requests import MARKET, vanilla
from tests.service import wait_for

BOOK = {"market": MARKET, "model": {"volatility": 0.25}, "positions": [{"contract": vanilla(), "quantity": -10}]}


def test_a_fitted_model_goes_straight_to_a_price_route(shared_service):
    quotes = [
        {"right": "put", "strike": 90, "expiry": 0.5, "bid": 2.5, "ask": 2.7},
        {"right": "call", "strike": 105, "expiry": 0.5, "bid": 5.2, "ask": 5.0},
        {"right": "call", "strike": 110, "expiry": 0.5, "price": 3.1},
    ]
    surface = shared_service.client.post("/v1/implied/surface", json={"market": MARKET, "quotes": quotes}).json()
    assert surface["quotes"][1]["problem"]["errors"][0]["pointer"] == "/quotes/1/bid"
    request = {"contract": vanilla("call", 110, 0.5), "market": MARKET, "model": surface["model"]}
    assert shared_service.client.post("/v1/price/vanilla", json=request).json()["price"] == pytest.approx(3.1, abs=0.01)


def test_a_price_out_of_range_is_a_422_at_the_price(shared_service):
    reply = shared_service.client.post(
        "/v1/implied/volatility", json={"contract": vanilla(), "market": MARKET, "price": 99}
    )
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, "/price")


def test_a_hedge_simulation_runs_as_a_job_with_a_table_and_a_plot(shared_service):
    client = shared_service.client
    place = client.post("/v1/jobs/hedge-simulation", json=BOOK | {"rebalances": [4, 64], "paths": 2000}).headers[
        "location"
    ]
    wait_for(lambda: client.get(place).json()["status"] == "succeeded")
    rare, frequent = client.get(place).json()["result"]["runs"]
    assert frequent["rms"] == pytest.approx(rare["rms"] / 4, rel=0.2)
    rows = list(csv.DictReader(io.StringIO(client.get(f"{place}/result.csv").text)))
    assert [float(row["rms"]) for row in rows] == [rare["rms"], frequent["rms"]]
    assert "64 rebalances" in "".join(ElementTree.fromstring(client.get(f"{place}/plot.svg").content).itertext())


@pytest.mark.parametrize(
    ("route", "rest"), [("/v1/hedge/ratios", {}), ("/v1/jobs/hedge-simulation", {"rebalances": [4]})]
)
def test_risk_that_cannot_be_spanned_is_a_422(shared_service, route, rest):
    reply = shared_service.client.post(route, json=BOOK | rest | {"neutralise": ["delta", "gamma"]})
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, "/instruments")
