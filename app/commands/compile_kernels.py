"""`pricebound compile`: fill the cache of compiled kernels ahead of the first request."""

import argparse
import asyncio

from app.commands import Subcommands


def register(subcommands: Subcommands) -> None:
    """Add the command."""
    parser = subcommands.add_parser(
        "compile",
        help="compile every kernel now",
        description="Compile every kernel into PRICEBOUND_CACHE_DIR. `serve` does this by itself on its first start.",
    )
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from app.logs import configure_logs
    from app.settings import load_settings
    from app.warm_up import compile_kernels

    settings = load_settings()
    configure_logs(settings.log_level)
    return 0 if asyncio.run(compile_kernels(settings)) else 1
