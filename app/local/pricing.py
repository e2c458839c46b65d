"""The work of `pricebound price`."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from app.batch import BatchEnvelope
from app.json_text import dump_json
from app.local.display import price_lines
from app.local.documents import blamed_on, encoded, load_document
from app.local.files import SOME_FAILED, say, write_output
from app.local.run import Done, Work, run_here
from app.settings import Settings
from app.tables.book import plan_book
from app.tables.decoding import encoding_of
from app.tables.options import refuse_options, table_options
from engines.errors import Refusal
from engines.spec.parsing import parse

_TABLE_SUFFIXES = (".csv", ".tsv")


def price_file(file: BinaryIO, name: str, given: Mapping[str, Any], output: str, style: str, settings: Settings) -> int:
    """Price what is in the file, write the results in this style, and return the exit status."""
    with blamed_on(name):
        if _is_json(file, name):
            refuse_options({option: value for option, value in given.items() if option != "time_limit"})
            job, is_single = _plan_json(load_document(file, settings))
        else:
            setup, total, items = plan_book(file, table_options(given), settings)
            job, is_single = Work("batch", dump_json(setup).decode(), total, map(bytes.decode, items)), False
        if not job.total:
            raise Refusal("", "there is nothing in it to price")
        seconds = table_options(given).time_limit or job.time_limit
    done = run_here(job._replace(time_limit=seconds, needs_table=style == "csv"), settings, "rows")
    write_output(output, _json(done, is_single) if style == "json" else done.table if style == "csv" else _table(done))
    if done.failures and not (is_single and style == "table"):
        first = next(outcome["problem"] for outcome in map(orjson.loads, done.outcomes) if "problem" in outcome)
        say(f"{done.failures:,} of {job.total:,} failed. The first: {first['detail']}")
    return SOME_FAILED if done.failures else 0


def _is_json(file: BinaryIO, name: str) -> bool:
    suffix = Path(name).suffix.lower()
    if suffix == ".json" or suffix in _TABLE_SUFFIXES:
        return suffix == ".json"
    text = encoding_of(file, None).text_of(file)
    start = "".join(text.read(4096).split())
    text.detach()
    return start.startswith(("{", "[{", "[]"))


def _plan_json(document: Any) -> tuple[Work, bool]:
    """From one request, a list of them or a batch; and whether it was one."""
    seconds, is_single = None, False
    if isinstance(document, dict) and "series" in document:
        raise Refusal("", "this is a study; run it with `pricebound study`")
    if isinstance(document, dict) and "requests" in document:
        batch = parse(BatchEnvelope, document)
        document, seconds = batch.requests, batch.time_limit if "time_limit" in document else None
    elif not isinstance(document, list):
        document, is_single = [document], True
    # Unlike `dump_json`, this keeps a number that overflowed, which is then that one request's problem.
    return Work("batch", "{}", len(document), map(json.dumps, document), time_limit=seconds), is_single


def _json(done: Done, is_single: bool) -> Iterator[bytes]:
    if is_single:
        yield orjson.dumps(orjson.loads(done.outcomes[0]), option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
        return
    for index, outcome in enumerate(done.outcomes):
        yield (b",\n" if index else b'{"results":[\n') + outcome.encode()
    yield b"\n]}\n"


def _table(done: Done) -> Iterator[bytes]:
    kept = orjson.loads(done.setup).get("table", {}).get("kept", ())
    return encoded(price_lines(map(orjson.loads, done.outcomes), kept))
