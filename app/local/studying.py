"""The work of `pricebound study`."""

from typing import BinaryIO

import orjson

from app.jobs import work
from app.json_text import dump_json
from app.local.display import study_lines
from app.local.documents import blamed_on, encoded, load_document
from app.local.files import SOME_FAILED, say, write_output
from app.local.run import Work, run_here
from app.settings import Settings
from engines.studies.study import plan_study


def study_file(file: BinaryIO, name: str, plot: str | None, output: str, style: str, settings: Settings) -> int:
    """Run the study in the file, write its plot and its result, and return the exit status."""
    with blamed_on(name):
        setup, points = plan_study(load_document(file, settings), settings.limits, settings.max_study_points)
        items = [dump_json(point).decode() for point in points]
        job = Work("study", dump_json(setup).decode(), len(items), items, is_prepared=setup["reference"] is not None)
        done = run_here(job, settings, "points")
    result = orjson.loads(work.result("study", done.setup, done.outcomes))
    # The plot comes first, so that it is there even if the reader of the output goes away.
    if plot:
        from engines.studies.plot import study_plot

        write_output(plot, [study_plot(result, setup["request"], plot.rpartition(".")[2].lower())])
    if style == "json":
        write_output(output, [orjson.dumps(result, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)])
    elif style == "csv":
        write_output(output, [work.table("study", done.setup, done.outcomes, True)])
    else:
        write_output(output, encoded(study_lines(result)))
    if done.failures:
        say(f"{done.failures:,} of {len(items):,} points failed")
    return SOME_FAILED if done.failures else 0
