"""An option chain as a table, with the market's columns on each row. All of this runs in workers."""

import io
from collections import Counter

import orjson

from app.json_text import dump_json
from app.market_data import surface_answer
from app.pool import seconds_left
from app.settings import Settings
from app.tables.options import TableOptions
from app.tables.reader import Json, Layout, Row, Table
from app.tables.writer import errors_in, located, problem_of, quote_table, with_kept
from engines.calibration.spec import MOST_QUOTES, Quote, SurfaceRequest
from engines.errors import Refusal
from engines.spec.market import StockMarket
from engines.spec.parsing import parse
from engines.spec.result import warning_documents
from engines.studies.csv_text import csv_text


class QuoteRow(Quote):
    """What a row of the table holds."""

    market: StockMarket


def answer_chain(body: bytes, options: TableOptions, settings: Settings, as_csv: bool) -> bytes:
    """The body that answers a table of quotes."""
    table = Table(io.BytesIO(body), QuoteRow, options, MOST_QUOTES, settings.json_limits)
    rows, layout = list(table), table.layout
    if not rows:
        raise Refusal("", "the table has a header and no quotes; add a row for each")
    source = _agree_on_market(rows, layout)
    data = {"market": source.request["market"], "quotes": list(map(_quote, rows))}
    try:
        surface = surface_answer(parse(SurfaceRequest, data), settings.limits, max(0.0, seconds_left()))
    except Refusal as refusal:
        raise problem_of(_in_table_terms(refusal.errors, rows, source, layout)) from None
    for quote, row in zip(surface["quotes"], rows, strict=True):
        if "problem" in quote:
            quote["problem"] = problem_of(_in_table_terms(errors_in(quote["problem"]), rows, row, layout)).document()
        with_kept(quote, row, layout)
    warnings = dict.fromkeys(warning for row in rows for warning in row.warnings)
    surface["warnings"] += warning_documents(warnings)
    return csv_text(quote_table(surface["quotes"], layout.kept)).encode() if as_csv else dump_json(surface)


def surface_as_csv(surface: bytes) -> bytes:
    """The table of the quotes in a JSON answer."""
    return csv_text(quote_table(orjson.loads(surface)["quotes"], ())).encode()


def _quote(row: Row) -> Json:
    """A row that could not be read holds its place with a quote that is sure to be refused."""
    return {name: value for name, value in row.request.items() if name == "id" or not (row.faults or name == "market")}


def _agree_on_market(rows: list[Row], layout: Layout) -> Row:
    """The first row with the market that most rows give. One that gives another gets a fault; one with none, shares."""
    giving = [row for row in rows if not row.faults and row.request["market"]]
    if not giving:
        if unread := next((row for row in rows if row.faults), None):
            raise problem_of(located(unread.faults, unread.number, layout))
        return rows[0]
    markets = [orjson.dumps(row.request["market"], option=orjson.OPT_SORT_KEYS) for row in giving]
    commonest, count = Counter(markets).most_common(1)[0]
    source = giving[markets.index(commonest)]
    for row in giving:
        ours, theirs = row.request["market"], source.request["market"]
        if ours != theirs:
            are_objects = isinstance(ours, dict) and isinstance(theirs, dict)
            names = [f"/{name}" for name in ours | theirs if ours.get(name) != theirs.get(name)] if are_objects else []
            message = f"differs from row {source.number}; a chain has one market, so give the same on every row"
            row.faults.extend((f"/market{name}", message) for name in names or [""])
            if 2 * count <= len(giving):
                raise problem_of(located(row.faults, row.number, layout))
    return source


def _in_table_terms(
    errors: list[tuple[str, str]], rows: list[Row], market_row: Row, layout: Layout
) -> list[tuple[str, str]]:
    """The errors of a SurfaceRequest, each with its row and column."""
    found = []
    for pointer, message in errors:
        _, section, position, *rest = [*pointer.split("/"), "", ""]
        if section == "quotes" and position:
            row = rows[int(position)]
            own = located(row.faults or [("/".join(["", *rest]).rstrip("/"), message)], row.number, layout)
            found += [(at if at.startswith("/market") else f"/quotes/{position}{at}", text) for at, text in own]
        elif section == "market":
            found += located([(pointer, message)], market_row.number, layout)
        else:
            found.append((pointer, f"the table {message}" if section == "quotes" else message))
    return list(dict.fromkeys(found))
