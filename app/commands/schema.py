"""`pricebound schema`: print the OpenAPI document."""

import argparse
import json

from app.commands import Subcommands


def register(subcommands: Subcommands) -> None:
    """Add the command."""
    parser = subcommands.add_parser(
        "schema", help="print the OpenAPI document", description="Print the OpenAPI document, for a client generator."
    )
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from app.main import create_app

    print(json.dumps(create_app().openapi(), indent=1))
    return 0
