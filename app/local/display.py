"""Results laid out for a person at a terminal."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from rich.cells import cell_len

from app.local.files import printable
from app.tables.writer import GREEKS

Json = dict[str, Any]


def price_lines(outcomes: Iterable[Json], kept: Sequence[str]) -> Iterator[str]:
    """A line for each outcome. Columns that are empty throughout are left out."""
    header = ["id", *kept, "price", "error", *GREEKS, "method", "notes"]
    words = {0, *range(1, 1 + len(kept)), len(header) - 2, len(header) - 1}
    return _aligned(header, [_price_cells(outcome, kept) for outcome in outcomes], words)


def study_lines(result: Json) -> Iterator[str]:
    """The reference, and then each series with its fit and its points."""
    reference = result["reference"]
    source = f"by {reference['method']['type']}" if reference["method"] else "as given"
    yield f"reference {_price(reference['price'], reference['error'])} ± {reference['error']:.1e}, {source}"
    yield from (f"warning: {printable(warning['message'])}" for warning in result["warnings"])
    for series in result["series"]:
        fit = [f"order {series['order']:.2f}"] if series["order"] is not None else []
        fit += [f"extrapolated {series['extrapolated']:.10g}"] if series["extrapolated"] is not None else []
        yield from ("", printable(series["label"]) + (f": {', '.join(fit)}" if fit else ""))
        header = [series["parameter"] or "n", "price", "deviation", "standard error", *GREEKS, "ms", "notes"]
        yield from _aligned(header, list(map(_point_cells, series["points"])), {len(header) - 1})


def _price_cells(outcome: Json, kept: Sequence[str]) -> list[str]:
    labels = [printable(outcome.get("id") or ""), *(printable(outcome["kept"][name]) for name in kept)]
    if "problem" in outcome:
        return [*labels, "failed", *[""] * (len(GREEKS) + 2), printable(outcome["problem"]["detail"])]
    numbers = [_price(outcome["price"], outcome["error"]), f"{outcome['error']:.1e}", *_greeks(outcome)]
    return [*labels, *numbers, outcome["method"]["type"], _notes(outcome)]


def _point_cells(point: Json) -> list[str]:
    resolution = _formatted(point["resolution"], ",")
    if "problem" in point:
        return [resolution, "failed", *[""] * (len(GREEKS) + 3), printable(point["problem"]["detail"])]
    errors = [f"{point['deviation']:+.2e}", _formatted(point.get("standard_error"), ".1e")]
    return [resolution, f"{point['price']:.8f}", *errors, *_greeks(point), f"{point['elapsed_ms']:.2f}", _notes(point)]


def _notes(outcome: Json) -> str:
    return printable("; ".join([warning["message"] for warning in outcome.get("warnings", ())]))


def _price(price: float, error: float) -> str:
    """To one digit past the error, between two and ten decimals."""
    decimals = 1 - math.floor(math.log10(error)) if error > 0 else 10
    return f"{price:.{min(10, max(2, decimals))}f}"


def _greeks(outcome: Json) -> list[str]:
    greeks = outcome["greeks"]
    return [_greek(greeks[name]) if name in greeks else "" for name in GREEKS]


def _greek(value: Any) -> str:
    if isinstance(value, list):
        return f"[{' '.join(map(_greek, value))}]"
    return "n/a" if value is None else f"{value:#.5g}".rstrip(".")


def _formatted(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def _aligned(header: list[str], rows: list[list[str]], words: set[int]) -> Iterator[str]:
    """Numbers go to the right of their columns, and the columns in `words` to the left."""
    header = list(map(printable, header))
    widths = {at: max(map(_width, column)) for at, column in enumerate(zip(*rows, strict=True)) if any(column)}
    widths = {at: max(width, _width(header[at])) for at, width in widths.items()}
    # One long matrix or label must not push every other row off the screen.
    widths = {at: min(width, 40) for at, width in widths.items()}
    for cells in chain([header], rows) if rows else ():
        padded = (
            cells[at] + " " * (width - _width(cells[at])) if at in words else cells[at].rjust(width)
            for at, width in widths.items()
        )
        yield "  ".join(padded).rstrip()


def _width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)
