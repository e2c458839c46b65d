"""A hedge simulation's picture: how the profit is spread, and how its size falls with more rebalancing."""

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from engines.studies.figures import COLOURS, MUTED, export, new_figure


def simulation_plot(result: dict[str, Any], file_format: str = "svg") -> bytes:
    runs = sorted((run for run in result["runs"] if run.get("rms")), key=lambda run: run["rebalances"])
    with new_figure(11, 4.6) as figure:
        spread, size = figure.subplots(1, 2)
        shown = [runs[i] for i in np.unique(np.linspace(0, len(runs) - 1, len(COLOURS)).round().astype(int)) if runs]
        for run, colour in zip(shown, COLOURS, strict=False):
            edges, counts = np.array(run["histogram"]["edges"]), np.array(run["histogram"]["counts"])
            noun = "rebalance" if run["rebalances"] == 1 else "rebalances"
            label = f"{run['rebalances']:,} {noun}: mean {run['mean']:.3g} ± {run['standard_error']:.2g}"
            spread.stairs(counts / counts.sum() / np.diff(edges), edges, color=colour, label=label.replace("-", "−"))
        spread.set(title="Hedged profit", xlabel="profit, discounted to today", ylabel="density")
        size.set(title="Its root mean square", xlabel="rebalances", xscale="log", yscale="log")
        if runs:
            low, high = min(run["quantiles"]["0.01"] for run in runs), max(run["quantiles"]["0.99"] for run in runs)
            if high - low > runs[0]["rms"] / 100:  # One long tail would squeeze the rest into a line.
                spread.set_xlim(low - (high - low) / 20, high + (high - low) / 20)
            spread.legend(loc="upper left", fontsize=8.5)
            counts, sizes = np.array([(run["rebalances"], run["rms"]) for run in runs]).T
            size.plot(counts, sizes, color=COLOURS[0], marker="o", markersize=4.5, label="simulated")
            size.plot(counts, sizes[0] * np.sqrt(counts[0] / counts), color=MUTED, linestyle="--", label="1/√n")
            size.legend()
            for axis in (size.xaxis, size.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
                axis.set_minor_formatter(NullFormatter())
        else:
            size.set(xlim=(1, 1000), ylim=(0.1, 10))
            spread.text(0.5, 0.5, "no runs to show", color=MUTED, ha="center", transform=spread.transAxes)
        figure.suptitle(f"Hedge simulation to year {result['horizon']:.4g}", x=0.006, ha="left", fontsize=10.5)
        return export(figure, file_format)
