"""Draws seeded contracts, prices each, and reports by engine how often the bounds held. Exits 1 if an engine fails."""

import argparse
import json
import os
import statistics
import sys
from collections import defaultdict
from functools import partial
from multiprocessing import Pool

from benchmarks.audit.checks import Check, Outcome, audited

COLUMNS = (
    "engine", "requests", "converged", "sharper reference (other method)", "prices held", "worst", "median slack",
    "Greeks", "Greeks held", "worst",
)  # fmt: skip


def _held(checks: list[Check]) -> tuple[float, float]:
    """The share that held, and the worst miss as a multiple of `error`."""
    misses = [check.miss for check in checks] or [0.0]
    return sum(miss <= 1 for miss in misses) / len(misses), max(misses)


def _row(engine: str, outcomes: list[Outcome]) -> tuple[list[object], bool]:
    prices = [check for outcome in outcomes for check in outcome.checks if check.name == "price"]
    greeks = [check for outcome in outcomes for check in outcome.checks if check.name != "price"]
    slacks = [check.slack for check in prices if check.slack is not None]
    (held, worst), (greeks_held, greeks_worst) = _held(prices), _held(greeks)
    cells: list[object] = [
        engine,
        len(outcomes),
        sum(outcome.converged for outcome in outcomes),
        f"{len(slacks)} ({sum(check.is_independent for check in prices)})",
        f"{held:.1%}",
        f"{worst:.2f}",
        f"{statistics.median(slacks):.1f}" if slacks else "",
        len(greeks),
        f"{greeks_held:.1%}",
        f"{greeks_worst:.2f}",
    ]
    sure = [check.miss for outcome in outcomes if not outcome.is_statistical for check in outcome.checks]
    return cells, min(held, greeks_held) >= 0.99 and max(sure, default=0.0) <= 3


def report(outcomes: list[Outcome]) -> bool:
    """Print the table, and say whether every engine passed."""
    by_engine = defaultdict(list)
    for outcome in outcomes:
        if not outcome.refusal:
            by_engine[outcome.engine].append(outcome)
    rows = [_row(engine, found) for engine, found in sorted(by_engine.items())]
    total, _ = _row("all", [outcome for outcome in outcomes if not outcome.refusal])
    for cells in (COLUMNS, ["---"] * len(COLUMNS), *(cells for cells, _ in rows), total):
        print("|", " | ".join(map(str, cells)), "|")
    failing = [str(cells[0]) for cells, passed in rows if not passed]
    print(f"{sum(bool(outcome.refusal) for outcome in outcomes)} refused; failing: {', '.join(failing) or 'none'}")
    return not failing


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("--count", type=int, default=5200, help="how many contracts to draw")
    parser.add_argument("--first", type=int, default=0, help="the first draw's number, to repeat a miss")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=0.25, help="each request's time limit; references get more")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--refusals", action="store_true", help="print refused requests as well as misses")
    options = parser.parse_args()
    outcomes = []
    with Pool(options.processes) as pool:
        indices = range(options.first, options.first + options.count)
        for outcome in pool.imap_unordered(partial(audited, options.seed, seconds=options.seconds), indices):
            outcomes.append(outcome)
            missed = [f"{check.name} {check.miss:.1f}×" for check in outcome.checks if check.miss > 1]
            if missed or (options.refusals and outcome.refusal):
                what = outcome.refusal or ", ".join(missed)
                print(f"draw {outcome.index}, {outcome.engine}: {what}: {json.dumps(outcome.request)}", flush=True)
    return 0 if report(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
