"""Draws seeded contracts, prices each, and reports by engine how often the bounds held. Exits 1 if an engine fails."""

import argparse
import json
import os
import statistics
import sys
from functools import partial
from multiprocessing import Pool

from benchmarks.audit.checks import Check, Outcome, audited

COLUMNS = (
    "engine", "drawn", "converged", "prices tried", "by another method", "held", "worst", "median slack",
    "Greeks tried", "held", "worst",
)  # fmt: skip


def _held(checks: list[Check]) -> list[str]:
    """The share that held, and the worst miss as a multiple of `error`."""
    misses = [check.miss for check in checks]
    return [f"{sum(miss <= 1 for miss in misses) / len(misses):.1%}", f"{max(misses):.2f}"] if misses else ["", ""]


def _row(engine: str, outcomes: list[Outcome], checks: list[Check]) -> list[object]:
    prices, greeks = ([check for check in checks if (check.name == "price") is kind] for kind in (True, False))
    slacks = [check.slack for check in prices if check.slack is not None]
    counts = len(outcomes), sum(o.converged for o in outcomes), len(prices), sum(c.is_independent for c in prices)
    slack = f"{statistics.median(slacks):.1f}" if slacks else ""
    return [engine, *counts, *_held(prices), slack, len(greeks), *_held(greeks)]


def passes(checks: list[Check]) -> bool:
    """Whether 99 in 100 held, and no deterministic one missed by more than 3 times its error."""
    missed = [check for check in checks if check.miss > 1]
    return len(missed) <= len(checks) / 100 and all(check.miss <= 3 or check.is_statistical for check in missed)


def report(outcomes: list[Outcome]) -> bool:
    """Print the table, and say whether every engine passed."""
    priced = [outcome for outcome in outcomes if not outcome.refusal]
    checks = [check for outcome in priced for check in outcome.checks]
    rows, failing = [], []
    for engine in sorted({entry.engine for entry in (*priced, *checks)}):
        own = [check for check in checks if check.engine == engine]
        rows.append(_row(engine, [outcome for outcome in priced if outcome.engine == engine], own))
        failing += [] if passes(own) else [engine]
    for cells in (COLUMNS, ["---"] * len(COLUMNS), *rows, _row("all", priced, checks)):
        print("|", " | ".join(map(str, cells)), "|")
    print(f"{len(outcomes) - len(priced)} refused; failing: {', '.join(failing) or 'none'}")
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
            missed = [f"{check.engine} {check.name} {check.miss:.1f}×" for check in outcome.checks if check.miss > 1]
            if missed or (options.refusals and outcome.refusal):
                what = outcome.refusal or ", ".join(missed)
                print(f"draw {outcome.index}: {what}: {json.dumps(outcome.request)}", flush=True)
    return 0 if report(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
