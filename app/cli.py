"""The `pricebound` command."""

import argparse
from collections.abc import Sequence

from app.commands import compile_kernels, price, schema, serve, study, worker
from app.version import VERSION

# Each has `register(subcommands)`, and imports what is slow to load only when it runs.
_COMMANDS = (
    price,
    study,
    serve,
    worker,
    compile_kernels,
    schema,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="pricebound",
        description="Prices options and convertible bonds to a tolerance, with error bounds that hold.",
        epilog="Settings are PRICEBOUND_* environment variables. `pricebound COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"pricebound {VERSION}")
    subcommands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.register(subcommands)
    options = parser.parse_args(arguments)
    try:
        status: int = options.run(options)
    except KeyboardInterrupt:
        return 130
    return status
