"""Tables through the real service: /v1/batch, the batch job and the surface."""

import csv
import io
import re

import pytest

from tests.jobs import finished
from tests.service import ROOT

CSV = {"content-type": "text/csv"}
BOTH = {**CSV, "accept": "text/csv"}
# Hull, Options, Futures, and Other Derivatives: S = 42, K = 40, r = 10%, σ = 20% and half a year give 4.76 and 0.81.
CALL, PUT = pytest.approx(4.76, abs=0.005), pytest.approx(0.81, abs=0.005)
BOOK = """\
Book of 21 December;;

ID;Type;Right;Strike;Expiry;Spot;Rate;Volatility;Quantity;Price
007;Vanilla;C;40,00;0,5;42;10%;20%;-5;4,7
=1+1;vanilla;P;-40;0,5;42;10%;20%;2;@x
Zoë;vanilla;P;forty;0,5;42;10%;20%;3;
last;vanilla;P;40;0,5;42;10%;20%;4;0,8
""".encode("cp1252")
KEEP = "keep=quantity&keep=price"
CHAIN = """\
id,right,strike,expiry,price,spot,rate,venue
a,C,40,0.5,4.7594,42,10%,X
b,P,oops,0.5,1,42,10%,Y
c,C,45,0.5,2,43,10%,Z
d,C,44,0.5,50,42,10%,X
e,P,40,0.5,0.8086,,,X
"""


def rows_of(response):
    assert response.status_code == 200, response.text
    assert response.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(response.text)))


def test_a_saved_book_is_priced_and_its_bad_rows_are_named(shared_service):
    results = shared_service.client.post(f"/v1/batch?{KEEP}", content=BOOK, headers=CSV).json()["results"]
    assert [row["id"] for row in results] == ["007", "=1+1", "Zoë", "last"]
    assert (results[0]["price"], results[3]["price"]) == (CALL, PUT)
    assert results[0]["kept"] == {"Quantity": "-5", "Price": "4,7"}
    assert results[1]["problem"]["detail"] == "row 5, column `Strike`: must be 0 or more"
    assert results[2]["problem"]["errors"][0]["pointer"] == "/contract/strike"
    assert results[2]["problem"]["detail"].startswith("row 6, column `Strike`: `forty`")


def test_the_answer_as_a_table_holds_no_formula(shared_service):
    rows = rows_of(shared_service.client.post(f"/v1/batch?{KEEP}", content=BOOK, headers=BOTH))
    assert list(rows[0])[:5] == ["id", "price", "error", "converged", "greeks.delta"]
    assert [row["id"] for row in rows] == ["007", "'=1+1", "Zoë", "last"]
    assert (float(rows[0]["price"]), rows[0]["converged"], rows[0]["problem"]) == (CALL, "true", "")
    assert (rows[0]["Quantity"], rows[1]["kept.Price"], rows[1]["price"]) == ("-5", "'@x", "")


def test_a_job_gives_the_same_table_as_a_batch(shared_service):
    client = shared_service.client
    route = client.post(f"/v1/jobs/batch?{KEEP}", content=BOOK, headers=CSV).headers["location"]
    assert finished(shared_service, route)["result"] == {"priced": 2, "failed": 2}
    assert client.get(f"{route}/result.csv").text == client.post(f"/v1/batch?{KEEP}", content=BOOK, headers=BOTH).text
    assert client.get(f"{route}/results").json()["items"][3]["kept"]["Quantity"] == "4"


def test_a_jobs_rows_that_run_out_of_time_keep_their_labels(shared_service):
    route = shared_service.client.post(f"/v1/jobs/batch?{KEEP}&time_limit=1e-9", content=BOOK, headers=CSV)
    finished(shared_service, route.headers["location"])
    last = rows_of(shared_service.client.get(f"{route.headers['location']}/result.csv"))[-1]
    assert (last["id"], last["Quantity"]) == ("last", "4")
    assert last["problem"].startswith("row 7: The job's time limit ran out")


@pytest.mark.parametrize(
    ("accept", "is_table"),
    [("text/csv", True), ("*/*", False), ("application/json;q=0.5, Text/CSV", True), ("text/csv;q=0", False)],
)
def test_a_json_batch_is_answered_as_the_accept_header_asks(shared_service, accept, is_table):
    response = shared_service.client.post("/v1/batch", json={"requests": [{"id": "x"}]}, headers={"accept": accept})
    assert response.text.startswith("id,price," if is_table else '{"results":')


@pytest.mark.parametrize("path", ["/v1/batch", "/v1/jobs/batch"])
@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("", "column `Quantity`: is not a known field"),
        ("dateorder=dmy", "did you mean `date_order`"),
        ("decimal=dot", "the option `decimal` must be 'point' or 'comma'"),
        ("decimal=point&decimal=comma", "is repeated"),
        ("encoding=hex", "not a known text encoding"),
        (f"{KEEP},quantty", "did you mean `quantity`"),
    ],
)
def test_a_fault_in_the_header_or_the_options_refuses_the_table(shared_service, path, query, words):
    response = shared_service.client.post(f"{path}?{query}", content=BOOK, headers=CSV)
    assert response.status_code == 422
    assert words in response.json()["detail"]


@pytest.mark.parametrize("path", ["/v1/batch", "/v1/jobs/batch", "/v1/implied/surface"])
def test_options_are_not_ignored_on_json_and_a_wrong_type_mentions_tables(shared_service, path):
    assert "does not apply" in shared_service.client.post(f"{path}?decimal=comma", json={}).json()["detail"]
    response = shared_service.client.post(path, content=BOOK, headers={"content-type": "text/plain"})
    assert response.status_code == 415 and "text/csv" in response.json()["detail"]


def test_the_charset_of_the_content_type_is_heeded(shared_service):
    body = "id,type,right,strike,expiry,spot,rate,volatility\nОпцион,vanilla,c,40,.5,42,.1,.2".encode("cp1251")
    response = shared_service.client.post(
        "/v1/batch", content=body, headers={"content-type": "text/csv; charset=cp1251"}
    )
    [result] = response.json()["results"]
    assert (result["id"], result["price"], result["warnings"]) == ("Опцион", CALL, [])


def test_the_tables_in_the_manual_and_the_example_book_run(shared_service):
    book, chain = re.findall(r"```csv.*?\n(.*?)```", (ROOT / "docs/tables.md").read_text("utf-8"), re.DOTALL)
    example = (ROOT / "examples/book.csv").read_text("utf-8")
    for path, body in [("batch?keep=desk", book), ("batch?keep=desk", example), ("implied/surface", chain)]:
        rows = rows_of(shared_service.client.post(f"/v1/{path}", content=body, headers=BOTH))
        assert [row["problem"] for row in rows] == [""] * (body.count("\n") - 1)


def test_a_table_is_held_to_the_batch_limit(shared_service):
    response = shared_service.client.post("/v1/batch", content="strike\n" + "1\n" * 10_001, headers=CSV)
    assert response.status_code == 422 and "10,000" in response.json()["detail"]


def test_a_chain_is_fitted_past_its_bad_rows(shared_service):
    surface = shared_service.client.post("/v1/implied/surface?keep=venue", content=CHAIN, headers=CSV).json()
    a, b, c, d, e = surface["quotes"]
    assert (a["volatility"], e["volatility"]) == pytest.approx((0.2, 0.2), abs=1e-4)
    assert surface["model"]["type"] == "local_volatility"
    assert (b["id"], b["kept"], b["problem"]["errors"][0]["pointer"]) == ("b", {"venue": "Y"}, "/quotes/1/strike")
    assert b["problem"]["detail"].startswith("row 3, column `strike`: `oops`")
    assert c["problem"]["detail"].startswith("row 4, column `spot`: differs from row 2")
    assert d["problem"]["detail"].startswith("row 5, column `price`: ")


def test_a_surface_is_answered_as_a_table(shared_service):
    rows = rows_of(shared_service.client.post("/v1/implied/surface?keep=venue", content=CHAIN, headers=BOTH))
    assert (float(rows[0]["volatility"]), rows[0]["venue"]) == (pytest.approx(0.2, abs=1e-4), "X")
    quote = {"right": "call", "strike": 40, "expiry": 0.5, "price": 4.7594}
    request = {"market": {"spot": 42, "rate": 0.1}, "quotes": [quote]}
    [row] = rows_of(shared_service.client.post("/v1/implied/surface", json=request, headers={"accept": "text/csv"}))
    assert row["volatility"] == rows[0]["volatility"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("", "no quotes"),
        ("C,40,.5,4.76,42,.1\nC,41,.5,4,43,.1", "row 3, column `spot`: differs from row 2"),
        ("C,40,.5,4.76,-42,.1", "row 2, column `spot`: must be above 0"),
        ("C,40,.5,4.76,,", "row 2, column `spot`: is required"),
        ("C,40,03/04/2027,4.76,42,.1", "row 2, column `expiry`: `03/04/2027` is ambiguous"),
        ("X,40,.5,4.76,42,.1", "row 2, column `right`: must be"),
    ],
)
def test_a_chain_with_no_one_market_or_no_good_quote_is_refused(shared_service, rows, words):
    body = f"right,strike,expiry,price,spot,rate\n{rows}"
    response = shared_service.client.post("/v1/implied/surface", content=body, headers=CSV)
    assert response.status_code == 422
    assert words in response.json()["detail"]
