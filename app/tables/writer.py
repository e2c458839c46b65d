"""Answers in a table's own terms: problems that name the row and the column, and results as rows."""

import re
from collections import UserString
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args

from app.problems import Problem
from app.tables.header import quoted
from app.tables.reader import Json, Layout, Row
from engines.spec.request import GreekName
from engines.spec.result import warning_documents

GREEKS: tuple[str, ...] = get_args(get_args(GreekName)[0])
_SIGNED_NUMBER = re.compile(r"[-+][\d.,]+(?:[eE][-+]?\d+)?%?")


def located(errors: Iterable[Sequence[str]], number: int, layout: Layout) -> list[tuple[str, str]]:
    """Pointers into one row's request, with messages that start with the row and the column."""
    return [(pointer, f"row {number}{_column(pointer, layout)}: {message}") for pointer, message in errors]


def problem_of(errors: list[tuple[str, str]]) -> Problem:
    """The refusal for errors that are `located`."""
    return Problem(422, "; ".join(message for _, message in errors), errors)


def errors_in(problem: Json) -> list[tuple[str, str]]:
    """The pointers and messages of a problem document."""
    return [(error["pointer"], error["message"]) for error in problem.get("errors", ())]


def in_table_terms(outcome: Json, row: Row, layout: Layout) -> Json:
    """Complete a row's result or problem with what only the table knows."""
    if problem := outcome.get("problem"):
        if errors := errors_in(problem):
            outcome["problem"] = problem_of(located(errors, row.number, layout)).document()
        else:
            outcome["problem"] = problem | {"detail": f"row {row.number}: {problem['detail']}"}
    elif row.warnings:
        outcome["warnings"] += warning_documents(row.warnings)
    return with_kept(outcome, row, layout)


def with_kept(outcome: Json, row: Row, layout: Layout) -> Json:
    """Add the cells that are passed through."""
    if layout.kept:
        outcome["kept"] = dict(zip(layout.kept, row.kept, strict=True))
    return outcome


def price_table(outcomes: Iterable[Json], kept: Sequence[str]) -> Iterator[list[Any]]:
    """The header, which does not depend on the outcomes, and a row for each."""
    own = ["id", "price", "error", "converged"]
    yield _with_kept_names([*own, *(f"greeks.{name}" for name in GREEKS), "problem", "warnings"], kept)
    for one in outcomes:
        warnings = "; ".join([warning["message"] for warning in one.get("warnings", ())])
        yield [*map(one.get, own), *map(one.get("greeks", {}).get, GREEKS), _detail(one), warnings, *_kept(one, kept)]


def quote_table(quotes: Iterable[Json], kept: Sequence[str]) -> Iterator[list[Any]]:
    """The header, and a row for each quote of a surface."""
    own = ["id", "volatility", "error", "fitted_price"]
    yield _with_kept_names([*own, "problem"], kept)
    for one in quotes:
        yield [*map(one.get, own), _detail(one), *_kept(one, kept)]


def _detail(outcome: Json) -> str | None:
    return outcome["problem"]["detail"] if "problem" in outcome else None


def _with_kept_names(header: list[str], kept: Sequence[str]) -> list[str]:
    return header + [f"kept.{name}" if name.lower() in header else name for name in kept]


def _kept(outcome: Json, kept: Sequence[str]) -> list[Any]:
    # A short position's quantity starts as a formula might; not being a `str` spares it the apostrophe.
    cells = [outcome["kept"][name] for name in kept]
    return [UserString(cell) if _SIGNED_NUMBER.fullmatch(cell) else cell for cell in cells]


def _column(pointer: str, layout: Layout) -> str:
    if not pointer:
        return ""
    if pointer in layout.columns:
        return f", column {quoted(layout.columns[pointer])}"
    parts = pointer.split("/")
    # A section's own column, such as `model`, mostly holds no more than its type.
    for end in range(len(parts) - 1, 2 if parts[1] != "greeks" else 1, -1):
        if name := layout.columns.get("/".join(parts[:end])):
            return f", column {quoted(name)}, at /{'/'.join(parts[end:])}"
    return f", field `{'.'.join(parts[1:])}`"
