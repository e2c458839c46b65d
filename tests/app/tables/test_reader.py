"""A book as a spreadsheet saves it is the same requests as a clean one; what is ambiguous is never guessed."""

import codecs
import csv
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.routers.examples import EXAMPLES
from app.settings import JsonLimits
from app.tables.numbers import common_number, number_readings
from app.tables.options import TableOptions
from app.tables.reader import Table
from app.tables.records import LONGEST_ROW
from app.tables.writer import located
from engines.errors import Refusal
from engines.spec.request import PriceRequest

CLEAN = """\
id,type,right,strike,expiry,spot,rate,volatility,valuation_date
007,vanilla,call,1250.5,2027-03-15,1200,0.035,0.2,2027-01-20
Zoë,vanilla,put,1100,2027-06-04,1200,-0.005,0.255,2027-01-20
"""
REQUESTS = [
    {
        "id": label,
        "contract": {"type": "vanilla", "right": right, "strike": strike, "expiry": expiry},
        "market": {"spot": 1200, "rate": rate, "valuation_date": "2027-01-20"},
        "model": {"volatility": volatility},
    }
    for label, right, strike, expiry, rate, volatility in [
        ("007", "call", 1250.5, "2027-03-15", 0.035, 0.2),
        ("Zoë", "put", 1100, "2027-06-04", -0.005, 0.255),
    ]
]
GERMAN = """\
sep=;
Optionsbuch, Stand 20.01.2027;;;;;;;;
;;;;;;;;
 ID ;Contract.Type;RIGHT;Strike;Expiry;Spot;Rate;Model Volatility;Valuation Date;
="007";Vanilla; C ;1.250,50 €;15.03.2027;1.200;3,5%;20 %;20.01.27;

Zoë;VANILLA;p;1.100;04.06.2027;1\u00a0200;\u22120,5%;0,255;20.01.27;
;;;;;;;;
"""
AMERICAN = """\
Options book
"id","type","right","strike","expiry","spot","rate","volatility","valuationDate"
"007", "vanilla", "Call", "$1,250.50", "3/15/2027", "1,200", "350bp", "2.0E-01", "Jan 20, 2027"
"Zoë", "vanilla", "Put", "1,100", "6/4/2027", "1,200", "(0.5%)", "25.5%", "20-Jan-27"
"""
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    "big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r").rstrip(),
    "bars": CLEAN.replace(",", " | "),
    "trailing commas": CLEAN.replace("20\n", "20,,\n"),
    "two files joined": "".join(f"\ufeff{CLEAN.splitlines()[0]}\n{line}\n" for line in CLEAN.splitlines()[1:]),
    "german": GERMAN,
    "american": AMERICAN,
}
seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)


def table(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return Table(io.BytesIO(data), PriceRequest, TableOptions(**options), 100, JsonLimits())


def read(text, **options):
    """Each row's request, or what is wrong with it."""
    found = table(text, **options)
    faults = [(row, located(row.faults, row.number, found.layout)) for row in found]
    return ["; ".join(message for _, message in errors) or row.request for row, errors in faults]


def column(name, *cells, delimiter=";", **options):
    """The values of one column, or what is wrong with each."""
    rows = [["id", name], *(["x", cell] for cell in cells)]
    found = read(written(rows, delimiter), **options)
    return [one if isinstance(one, str) else next(v for k, v in flattened(one).items() if k != "id") for one in found]


def written(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def flattened(data, prefix=""):
    if not isinstance(data, dict):
        return {prefix[:-1]: data}
    return {path: value for name in data for path, value in flattened(data[name], f"{prefix}{name}.").items()}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_is_the_clean_book(form):
    assert read(SAVED[form]) == REQUESTS


def test_a_book_of_every_family_is_read_from_dotted_columns_and_json_cells():
    rows = [flattened(example) for example in EXAMPLES.values()]
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[row.get(name, "") for name in header] for row in rows]
    cells = [[cell if isinstance(cell, str) else json.dumps(cell) for cell in row] for row in cells]
    assert read(written([header, *cells])) == list(EXAMPLES.values())


def test_bare_names_find_their_sections():
    text = "type;model;method;steps;weights;credit;spread;parisian.window;greeks;knocked\n"
    text += "Multi-Asset;;Monte Carlo;1.000;[1,2];;;;Delta, Gamma;\n"
    text += 'barrier;Lognormal Mixture;{"type":"binomial"};50;[1];Blended;2%;0,1;none;WAHR\n'
    first, second = read(text)
    assert first["contract"] == {"type": "multi_asset", "weights": [1, 2]}
    assert (first["method"], first["greeks"]) == ({"type": "monte_carlo", "steps": 1000}, ["delta", "gamma"])
    assert second == {
        "contract": {"type": "barrier", "parisian": {"window": 0.1}, "knocked": True},
        "market": {"credit": {"model": "blended", "spread": 0.02}},
        "model": {"type": "lognormal_mixture", "weights": [1]},
        "method": {"type": "binomial", "steps": 50},
        "greeks": [],
    }


@pytest.mark.parametrize(
    ("cell", "iso"),
    [
        *((cell, "2027-03-15") for cell in ("15-Mar-2027", "15MAR27", "15th March 2027", "2027/3/15", "15. 3. 2027")),
        ("Monday, March 15, 2027", "2027-03-15"),
        ("3/15/2027 4:30 PM", "2027-03-15T16:30:00"),
        ("15.03.2027 00:00", "2027-03-15T00:00:00"),
        ("2027-03-15T16:00:00+01:00", "2027-03-15T16:00:00+01:00"),
        ("03.04.2027", "2027-04-03"),
        ("04/04/2027", "2027-04-04"),
    ],
)
def test_dates_that_can_mean_one_thing(cell, iso):
    assert column("expiry", cell) == [iso]


def test_a_date_in_either_order_is_settled_by_its_column_or_the_option():
    assert column("expiry", "03/04/2027", "0,5") == [
        "row 2, column `expiry`: `03/04/2027` is ambiguous: it could be 2027-04-03 or 2027-03-04, and nothing else "
        "in the column settles it; set the option `date_order` to dmy or mdy",
        0.5,
    ]
    assert column("expiry", "03/04/2027", "13/04/2027")[0] == "2027-04-03"
    assert column("expiry", "03/04/2027", "04/13/2027")[0] == "2027-03-04"
    assert "both orders" in column("expiry", "03/04/2027", "04/13/2027", "13/04/2027")[0]
    settled, against = column("expiry", "03/04/2027", "13/04/2027", date_order="mdy")
    assert settled == "2027-03-04" and "`date_order` is mdy" in against


def test_a_separator_before_three_digits_is_settled_by_the_table_or_the_option():
    for cell in ("1,250", "1.250"):
        [message] = column("strike", cell)
        assert message.startswith(f"row 2, column `strike`: `{cell}` is ambiguous") and "`decimal`" in message
    assert column("strike", "1,250", "0.5") == [1250, 0.5]
    assert column("strike", "1,250", "0,5") == [1.25, 0.5]
    assert column("strike", "1.250", "1.000.000") == [1250, 1e6]
    assert "both marks" in column("strike", "1,250", "0,5", "0.5")[0]
    assert column("strike", "1.250", delimiter=",") == [1.25]
    assert column("rate", "4,125%") == [0.04125]
    settled, against = column("strike", "1.250", "0.5", decimal="comma")
    assert settled == 1250 and "`decimal` is comma" in against


@pytest.mark.parametrize(
    ("cells", "options", "codes"),
    [
        ("1.250,03.04.2027,05.01.2027,5%", {}, ["decimal_assumed", "date_order_assumed", "date_order_assumed"]),
        ("1.250,03.04.2027,20.01.2027,0.05", {}, []),
        ("1.250,03.04.2027,05.01.2027,5%", {"decimal": "point", "date_order": "dmy"}, []),
    ],
)
def test_a_reading_that_only_custom_supports_is_warned_of_on_every_row(cells, options, codes):
    first, second = table(f"strike,expiry,valuation_date,rate\n{cells}\n{cells}\n", **options)
    for row in (first, second):
        assert row.request["contract"] == {"strike": 1.25, "expiry": "2027-04-03"}
        assert [code for code, _ in row.warnings] == codes


def test_a_dotted_date_is_not_taken_as_day_first_beside_a_column_that_has_the_month_first():
    [message] = read("expiry,valuation_date\n03.04.2027,01.20.2027\n")
    assert "`03.04.2027` is ambiguous" in message


@pytest.mark.parametrize(
    ("name", "cell", "words"),
    [
        *(("strike", cell, "cannot be read") for cell in ("NaN", "1e999", "1_000", "1,2,3", "--1", "10²", "1 2", "-")),
        ("strike", "#DIV/0!", "error or formula"),
        ("strike", "105%", "is a percentage"),
        ("rate", "$5", "is money"),
        ("expiry", "46461", "lost its format"),
        ("expiry", "31/02/2027", "must be a number, or a date"),
        ("expiry", "Mar-27", "must be a number, or a date"),
        ("knocked", "maybe", "true or false"),
        ("spot", "[100, 90", "is not JSON"),
        ("spot", "[1e999]", "infinity"),
        ("rate", '{"times": [1], "times": [2]}', "repeated"),
    ],
)
def test_a_bad_cell_is_named_and_stops_no_other_row(name, cell, words):
    bad, good = read(written([["id", name, "tolerance"], ["a", cell, "0.5"], ["b", "", "0.5"]]))
    assert bad.startswith(f"row 2, column `{name}`: ") and words in bad
    assert good["tolerance"] == 0.5


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('"a,1,', "never closed"),
        ("a,1,250,", "has 4 cells and the header has 3"),
        ("a,1,2,3", "has 4 cells and the header has 3"),
        pytest.param("a," + "1" * 2 * LONGEST_ROW, "limit for a row", id="long"),
    ],
)
def test_a_row_that_does_not_line_up_stops_no_other(line, words):
    bad, *others = read(f'id,strike,rebate\n{line}\nb,2,\n"c\nd",3,\n"e",4,\n')
    assert bad.startswith("row 2: ") and words in bad
    assert [(one["id"], one["contract"]["strike"]) for one in others] == [("b", 2), ("c\nd", 3), ("e", 4)]


def test_no_cell_is_passed_over_in_silence():
    assert "column 2, which has no name" in read("strike,,spot\n1,x,2")[0]
    assert "also given" in read('model;volatility\n{"volatility": 0.2};0.3')[0]
    assert "gives whole" in read("rate;rate.times\n0.1;[1]")[0]
    [row] = table("Dividend yield,2%\nid,strike,spot\nZoë,1".encode("cp1252"))
    assert [code for code, _ in row.warnings] == ["above_header", "short_row", "encoding_assumed"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("spot,Strik", "row 1, column `Strik`: is not a known field; did you mean `strike`?"),
        ("Title\nspot,Vol", "row 2, column `Vol`: is not a known field; did you mean `volatility`?"),
        ("spot,contract.expirry", "did you mean `contract.expiry`?"),
        ("spot,Rate (%)", "is not a known field"),
        ("spot,desk", "pass it through with the option `keep`"),
        ("strike,Contract.Strike", "the same field as column `strike`"),
        (CLEAN.replace("\n", ""), "--data-binary"),
        ("spot,count", "could be any of"),
        ("\n,,\n", "empty"),
        ("1,2,3", "no header"),
        ('{"requests": []}', "looks like JSON"),
        (b"PK\x03\x04...", "save the sheet as CSV"),
        ("spot\n" + "1\n" * 101, "limit of 100"),
    ],
)
def test_a_fault_of_the_whole_table_refuses_it(text, words):
    with pytest.raises(Refusal) as refusal:
        table(text)
    assert words in str(refusal.value)


def test_kept_columns_stay_text_and_a_known_one_is_read_as_well():
    found = table("Desk;strike\n0042;1,50".encode("cp1250"), keep="strike, desk")
    [row] = found
    assert (found.layout.kept, row.kept, row.request["contract"]) == (
        ["Desk", "strike"],
        ["0042", "1,50"],
        {"strike": 1.5},
    )


@seeded
@given(st.integers(-(10**12), 10**12), st.integers(0, 6), st.sampled_from([".,", ",.", ", ", ".'"]), st.booleans())
def test_a_formatted_number_is_read_back_or_called_ambiguous(whole, places, marks, is_grouped):
    value = float(f"{whole}e-{places}")
    cell = f"{value:{',' * is_grouped}.{places}f}".translate(str.maketrans(".,", marks))
    assert column("strike", cell, decimal="point" if marks[0] == "." else "comma") == [value]
    [unaided] = column("strike", cell)
    assert unaided == value or "ambiguous" in unaided


@seeded
@given(st.from_regex(r"-?[0-9]{1,4}([.,][0-9]{1,4}){0,2}%?", fullmatch=True), st.sampled_from(["point", "comma"]))
def test_the_quick_way_to_a_number_agrees_with_the_full_one(cell, mark):
    assert common_number(cell, mark) in (None, number_readings(cell).values.get(mark))


@seeded
@given(st.binary(max_size=40) | st.text('01.,;-%"[]{}\n e/:Mar', max_size=60).map(str.encode))
def test_no_bytes_in_one_row_crash_the_reader_or_spoil_the_next(noise):
    rows = read(b"id,expiry,strike,steps,model\nx," + noise + b"\nlast,2027-03-15,7,,\n")
    assert rows[-1]["contract"] == {"expiry": "2027-03-15", "strike": 7}
