"""The arguments that both commands take."""

import argparse
from pathlib import Path

from app.local.files import STANDARD


def add_shared_arguments(parser: argparse.ArgumentParser, what_file_holds: str) -> None:
    """The input, the output and its format, and the number of processes."""
    parser.add_argument(
        "file", metavar="FILE", nargs="?", default=STANDARD, help=f"{what_file_holds}; standard input if absent or -"
    )
    parser.add_argument(
        "-f",
        "--format",
        type=str.lower,
        choices=("table", "json", "csv"),
        help="what to print (default: json or csv if --output ends so, else table)",
    )
    parser.add_argument("-o", "--output", metavar="OUT", default=STANDARD, help="write to this file instead")
    parser.add_argument("--workers", type=int, metavar="N", help="pricing processes (default: the CPUs it may use)")


def output_format(options: argparse.Namespace) -> str:
    """`table`, `json` or `csv`."""
    return options.format or {".json": "json", ".csv": "csv"}.get(Path(options.output).suffix.lower(), "table")
