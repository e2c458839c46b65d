"""A study's result as a table, a point to a row."""

from collections.abc import Iterator
from typing import Any


def study_table(result: dict[str, Any]) -> Iterator[list[Any]]:
    """The header and the rows. Each row repeats the reference and its series' fit, so that it can stand alone."""
    points = [point for series in result["series"] for point in series["points"]]
    options = list(dict.fromkeys(["type", *(name for point in points for name in point["method"])]))
    greeks = list(dict.fromkeys(name for point in points for name in point["greeks"]))
    own = ["resolution", "price", "deviation", "elapsed_ms"]
    if any("standard_error" in point for point in points):
        own.append("standard_error")
    reference = result["reference"] or {}
    yield [
        "label",
        *own,
        *(f"greeks.{name}" for name in greeks),
        *(f"method.{name}" for name in options),
        *("reference", "reference_error", "order", "extrapolated", "problem", "warnings"),
    ]
    yield from (
        [
            series["label"],
            *map(point.get, own),
            *map(point["greeks"].get, greeks),
            *map(point["method"].get, options),
            *(reference.get("price"), reference.get("error"), series["order"], series["extrapolated"]),
            point.get("problem", {}).get("detail"),
            "; ".join([warning["message"] for warning in (*result["warnings"], *point.get("warnings", ()))]),
        ]
        for series in result["series"]
        for point in series["points"]
    )
