"""A study's picture: the size of each deviation against resolution and against time, on logarithmic axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from engines.studies.figures import COLOURS, MARKERS, MUTED, export, new_figure, plain
from engines.studies.fitting import Vector, noise_floor

Json = dict[str, Any]

_JOINED = 60
"""The most points that are joined by a line; more are drawn as a cloud."""
_AS_VECTORS = 3000
"""The most points that are drawn one by one; more become an image, to keep the file small."""
_LABEL_HEIGHT = 0.04
"""The share of a panel's height that a band needs to hold its label."""


def study_plot(result: Json, request: Json, file_format: str = "svg") -> bytes:
    """The picture of `result`, captioned with the contract, market and model of `request`."""
    all_series, reference = result["series"], result["reference"]
    labels = [plain(_legend_entry(series), 78) for series in all_series]
    legend_lines = sum(label.count("\n") + 1.3 for label in labels) / min(2, len(labels))
    with new_figure(11, 4.9 + 0.17 * legend_lines) as figure:
        by_size, by_time = figure.subplots(1, 2, sharey=True)
        floor = noise_floor(reference["price"], reference["error"]) if reference else 0.0
        handles = [_draw(by_size, by_time, series, index, floor) for index, series in enumerate(all_series)]
        parameters = dict.fromkeys(
            series["parameter"].replace("_", " ") for series in all_series if series["parameter"]
        )
        _finish(by_size, "Convergence", f"resolution n ({', '.join(parameters)})" if parameters else "resolution n")
        _finish(by_time, "Cost", "compute time (ms)")
        by_size.set_ylabel("|price − reference|")
        for axes in (by_size, by_time):
            _shade_reference_error(axes, reference["error"] if reference else 0.0)
        figure.suptitle(
            _caption(request, reference, result["warnings"]), x=0.006, ha="left", fontsize=9.5, linespacing=1.45
        )
        figure.legend(handles, labels, loc="outside lower left", ncols=2, fontsize=9)
        return export(figure, file_format)


def _draw(by_size: Axes, by_time: Axes, series: Json, index: int, floor: float) -> Line2D:
    """Draw one series on both panels, and return its sample for the legend."""
    style: Any = {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)], "linewidth": 1.1}
    sample = Line2D([], [], markersize=4.5, **style)
    # A logarithmic axis has no place for an exact hit.
    points = sorted((p for p in series["points"] if p["deviation"]), key=lambda point: point["resolution"] or 0)
    deviations = np.abs([point["deviation"] for point in points])
    if len(points) > _JOINED:
        style |= {"linestyle": "none", "markersize": 2, "markeredgewidth": 0, "alpha": 0.7, "zorder": 1.9}
        style["rasterized"] = len(points) > _AS_VECTORS
    else:
        style["markersize"] = 4.5
    by_time.plot([point["elapsed_ms"] for point in points], deviations, **style | {"linestyle": "none"})
    if series["parameter"]:
        sizes = np.array([point["resolution"] for point in points], float)
        by_size.plot(sizes, deviations, **style)
        if series["order"] is not None:
            _draw_fit(
                by_size, sizes[deviations > floor], deviations[deviations > floor], series["order"], style["color"]
            )
    else:
        for deviation in deviations[:_JOINED]:
            by_size.axhline(deviation, color=style["color"], linewidth=1.1, linestyle=":")
    return sample


def _draw_fit(axes: Axes, sizes: Vector, deviations: Vector, order: float, colour: str) -> None:
    # A least-squares line passes through the mean of its points.
    ends = sizes[[0, -1]]
    heights = np.exp(np.log(deviations).mean() - order * (np.log(ends) - np.log(sizes).mean()))
    axes.plot(ends, heights, color=colour, linewidth=0.9, linestyle=(0, (5, 3)), alpha=0.85)


def _finish(axes: Axes, title: str, label: str) -> None:
    if not any(np.size(line.get_xdata()) for line in axes.lines):
        axes.set(xlim=(1, 1000), ylim=(1e-6, 1))
        axes.text(0.5, 0.5, "no deviations to show", color=MUTED, ha="center", transform=axes.transAxes)
    axes.set(xscale="log", yscale="log", xlabel=label, title=title)
    low, high = axes.get_xlim()
    if high < 150 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _shade_reference_error(axes: Axes, error: float) -> None:
    low, high = axes.get_ylim()
    if error > low:
        axes.axhspan(low, error, color="#8a939c", alpha=0.18, linewidth=0)
        axes.set_ylim(low, high)
    if error > low * (high / low) ** _LABEL_HEIGHT:
        axes.text(0.01, 0.012, "within the reference's error", color=MUTED, fontsize=8, transform=axes.transAxes)


def _legend_entry(series: Json) -> str:
    facts = []
    if series["order"] is not None:
        facts.append(f"order {series['order']:.2f}".replace("-", "−"))
    if series["extrapolated"] is not None:
        facts.append(f"extrapolated {series['extrapolated']:#.7g}")
    if failed := sum("problem" in point for point in series["points"]):
        facts.append(f"{failed:,} failed")
    if exact := sum(point["deviation"] == 0 for point in series["points"]):
        facts.append(f"{exact:,} exact, not drawn")
    return f"{series['label']}: {', '.join(facts)}" if facts else str(series["label"])


def _caption(request: Json, reference: Json | None, warnings: list[Json]) -> str:
    lines = [f"Contract: {_terms(request['contract'])}"]
    lines.append(f"Market: {_terms(request['market'])}. Model: {_terms(request['model'])}")
    if reference:
        source = reference["method"]["type"].replace("_", " ") if reference["method"] else "given"
        error = f" ± {reference['error']:.2e}" if reference["error"] else ""
        lines.append(f"Reference: {reference['price']:.12g}{error} ({source}). Dashed lines are the fitted orders.")
    lines += [f"Warning: {warning['message']}" for warning in warnings[:3]]
    return "\n".join(plain(line[:420], 150) for line in lines)


def _terms(value: Any) -> str:
    """A part of the request, in words; long lists are counted."""
    if isinstance(value, dict):
        named = (
            ("" if name == "type" else f"{name} ") + (f"({_terms(part)})" if isinstance(part, dict) else _terms(part))
            for name, part in value.items()
            if part is not None
        )
        return ", ".join(named).replace("_", " ")
    if isinstance(value, list):
        return f"[{'; '.join(map(_terms, value))}]" if len(value) <= 4 else f"[{len(value):,} entries]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
