"""`pricebound study`: run a convergence study, with no server running."""

import argparse

from app.commands import Subcommands
from app.local.arguments import add_shared_arguments, output_format
from app.local.files import Unusable, check_output, guarded, open_input
from app.nursery import start_nursery

_DESCRIPTION = """\
Measure how methods converge on one contract, with no server running.
FILE is what /v1/jobs/study takes:

  {"contract": {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1, "exercise": "american"},
   "market": {"spot": 100, "rate": 0.05}, "model": {"volatility": 0.2},
   "series": [{"method": {"type": "binomial"},
               "sweep": {"parameter": "steps", "from": 25, "to": 1600, "factor": 2}}]}"""
_EPILOG = """\
examples:
  pricebound study study.json --plot study.svg
  pricebound study study.json --plot study.png -o points.csv

exit status: 0 if every point is priced, 1 if any point fails (the others are still priced),
2 if the file or the options cannot be used."""


def register(subcommands: Subcommands) -> None:
    """Add the command."""
    parser = subcommands.add_parser(
        "study",
        help="run a convergence study and plot it",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--plot", metavar="OUT", help="draw the errors in this .svg, .png or .pdf file")
    add_shared_arguments(parser, "the study, as JSON")
    parser.set_defaults(run=lambda options: guarded(lambda: _run(options)))


def _run(options: argparse.Namespace) -> int:
    if options.plot is not None and not options.plot.lower().endswith((".svg", ".png", ".pdf")):
        raise Unusable(f"cannot draw {options.plot}: its name must end in .svg, .png or .pdf")
    if options.plot == options.output:
        raise Unusable("--plot and --output name the same file; give each its own")
    with open_input(options.file) as file:
        for name in filter(None, (options.plot, options.output)):
            check_output(name, options.file)
        start_nursery()
        from app.local.studying import study_file
        from app.settings import load_settings

        settings = load_settings(workers=options.workers)
        return study_file(file, options.file, options.plot, options.output, output_format(options), settings)
