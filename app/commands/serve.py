"""`pricebound serve`: run the HTTP service."""

import argparse

from app.commands import Subcommands
from app.nursery import start_nursery


def register(subcommands: Subcommands) -> None:
    """Add the command."""
    parser = subcommands.add_parser("serve", help="run the HTTP service", description="Run the HTTP service.")
    parser.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--port", type=int, help="the port to listen on; 0 takes a free one (default: 8000)")
    parser.add_argument("--workers", type=int, metavar="N", help="pricing processes (default: the CPUs it may use)")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    start_nursery()
    from app.server import serve
    from app.settings import load_settings

    return serve(load_settings(host=options.host, port=options.port, workers=options.workers))
