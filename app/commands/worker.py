"""`pricebound worker`: compute jobs without serving."""

import argparse

from app.commands import Subcommands
from app.nursery import start_nursery

_DESCRIPTION = (
    "Compute the jobs stored in PRICEBOUND_DATABASE_URL (PostgreSQL, from any machine) or, if that is not set, under "
    "PRICEBOUND_DATA_DIR (this machine only). Start as many workers as you like."
)


def register(subcommands: Subcommands) -> None:
    """Add the command."""
    parser = subcommands.add_parser("worker", help="compute jobs without serving HTTP", description=_DESCRIPTION)
    parser.add_argument("--workers", type=int, metavar="N", help="pricing processes (default: the CPUs it may use)")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    start_nursery()
    from app.jobs.worker import work_on_jobs
    from app.settings import load_settings

    return work_on_jobs(load_settings(workers=options.workers))
