"""`pricebound price`: price a request or a book, with no server running."""

import argparse

from app.commands import Subcommands
from app.local.arguments import add_shared_arguments, output_format
from app.local.files import check_output, guarded, open_input
from app.nursery import start_nursery

_DESCRIPTION = """\
Price what is in FILE, with no server running.

JSON is one request, a list of them, or {"requests": [...]}; each needs contract.type.
CSV has a request a row, as a spreadsheet saves it. A column is a field's name (strike)
or its dotted path (model.type); a cell holds a plain value, or JSON for a list or an object:

  id,type,right,strike,expiry,exercise,spot,rate,volatility
  A1,vanilla,put,100,1,american,100,5%,20%"""
_EPILOG = """\
examples:
  pricebound price book.csv
  pricebound price book.csv --keep desk,quantity --date-order dmy -o priced.csv
  pricebound price --format json < request.json

exit status: 0 if every row is priced, 1 if any row fails (the others are still priced),
2 if the file or the options cannot be used."""
_TABLE_OPTIONS = ("date_order", "decimal", "keep", "encoding", "time_limit")


def register(subcommands: Subcommands) -> None:
    """Add the command."""
    parser = subcommands.add_parser(
        "price",
        help="price a request or a book (JSON or CSV)",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_shared_arguments(parser, "JSON or CSV")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for the whole file (default: none)")
    table = parser.add_argument_group("reading CSV")
    table.add_argument(
        "--date-order", type=str.lower, choices=("dmy", "mdy"), help="whether 03/04/2027 is 3 April or March 4"
    )
    table.add_argument(
        "--decimal", type=str.lower, choices=("point", "comma"), help="the decimal mark: whether 1,250 is 1250 or 1.25"
    )
    table.add_argument("--keep", action="append", metavar="COLUMNS", help="columns to copy to the output: desk,trader")
    table.add_argument("--encoding", metavar="NAME", help="the code page, if not Unicode (default: cp1252)")
    parser.set_defaults(run=lambda options: guarded(lambda: _run(options)))


def _run(options: argparse.Namespace) -> int:
    with open_input(options.file) as file:
        check_output(options.output, options.file)
        start_nursery()
        from app.local.pricing import price_file
        from app.settings import load_settings

        options.keep = options.keep and ",".join(options.keep)
        given = {name: value for name in _TABLE_OPTIONS if (value := getattr(options, name)) is not None}
        settings = load_settings(workers=options.workers)
        return price_file(file, options.file, given, options.output, output_format(options), settings)
