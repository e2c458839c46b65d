"""`pricebound price` and `pricebound study`, run as a user runs them."""

import csv
import io
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial

import psutil
import pytest

from tests.app.european import european, is_right
from tests.gate import FATAL, Gate
from tests.jobs import PUT, study
from tests.service import PATIENCE, ROOT, launch, wait_for

COMMAND = [sys.executable, "-m", "app"]
HEADER = "id;type;right;strike;expiry;spot;rate;volatility;desk\n"
GOOD_ROW = "007;vanilla;C;40;0,5;42;10%;20%;Zürich\n"


def pricebound(*arguments, given="", **env):
    data = given if isinstance(given, bytes) else given.encode()
    done = subprocess.run(
        [*COMMAND, *arguments], cwd=ROOT, env=os.environ | env, input=data, capture_output=True, timeout=PATIENCE
    )
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_one_request_gives_one_result():
    status, output, errors = pricebound("price", "--format", "json", given=json.dumps(european()).encode("utf-16"))
    assert status == 0 and is_right(json.loads(output))
    assert "\x1b" not in errors


@pytest.mark.parametrize("wrap", [list, lambda rows: {"requests": rows}], ids=["list", "batch"])
def test_many_requests_come_back_in_order_from_several_processes(wrap):
    strikes = range(20, 70)
    given = json.dumps(wrap([european(strike) for strike in strikes]))
    status, output, _ = pricebound("price", "-", "-f", "json", "--workers", "2", given=given)
    results = json.loads(output)["results"]
    assert status == 0 and all(is_right(*pair) for pair in zip(results, strikes, strict=True))


def test_a_failed_row_sets_the_status_and_stops_no_other(tmp_path):
    book, answer = tmp_path / "book.CSV", tmp_path / "priced.csv"
    book.write_text(HEADER + GOOD_ROW.replace("40", "-40") + GOOD_ROW, "utf-16")
    status, output, errors = pricebound("price", book, "--keep", "desk", "-o", answer)
    bad, good = csv.DictReader(io.StringIO(answer.read_text("utf-8")))
    assert (status, output) == (1, "") and "1 of 2 failed" in errors
    assert bad["problem"] == "row 2, column `strike`: must be 0 or more"
    assert is_right({"converged": True, "price": float(good["price"])})
    assert (good["id"], good["desk"]) == ("007", "Zürich")


def test_the_table_is_inert_and_suits_any_locale():
    given = HEADER + GOOD_ROW.replace("007", "\x1b[2J007")
    status, output, _ = pricebound("price", "--keep", "desk", given=given, PYTHONIOENCODING="ascii")
    header, row = (line.split() for line in output.splitlines())
    assert status == 0 and header[:5] == ["id", "desk", "price", "error", "delta"]
    assert row[:2] == ["[2J007", "Z?rich"] and row[2].startswith("4.759")


def test_a_row_that_loses_its_workers_fails_alone(tmp_path):
    fatal = {**PUT, "method": {"type": "binomial", "steps": FATAL}}
    (path := tmp_path / "book.json").write_text(json.dumps([european(), fatal, *[european()] * 8]))
    process = launch(["price", path, "--workers", "1", "-o", tmp_path / "out.json"], {}, Gate(tmp_path / "gate"))
    process.wait(PATIENCE)
    results = json.loads((tmp_path / "out.json").read_text())["results"]
    assert process.returncode == 1 and results.pop(1)["problem"]["status"] == 503
    assert all(map(is_right, results))


@pytest.mark.parametrize(
    ("arguments", "given", "words"),
    [
        (["price", "absent.csv"], "", "cannot read absent.csv: No such file"),
        (["price", "tests"], "", "cannot read tests: Is a directory"),
        (["price", "-o", "absent/out.csv"], "", "there is no folder absent"),
        (["price", "LICENSE", "-o", "LICENSE"], "", "it is the input"),
        (["price"], HEADER + GOOD_ROW, "standard input: row 1, column `desk`: is not a known field"),
        (["price"], "{'a': 1}", "double quotes"),
        (["price", "--decimal", "comma"], "[]", "does not apply to JSON"),
        (["study", "--plot", "out.bmp"], "", "must end in .svg, .png or .pdf"),
        (["study"], json.dumps(european()), "/series: is required"),
    ],
)
def test_what_cannot_be_used_is_said_plainly(arguments, given, words):
    status, output, errors = pricebound(*arguments, given=given)
    assert (status, output) == (2, "") and words in errors


def test_a_study_is_plotted_and_a_failed_point_sets_the_status(tmp_path):
    request = study(50, 100, 200, 400) | {"reference": None}
    request["series"].append({"method": {"type": "finite_difference", "scheme": "explicit"}})
    request["series"][1]["sweep"] = [{"time_steps": 2, "space_steps": 2000}]
    status, output, errors = pricebound("study", "--plot", tmp_path / "out.svg", given=json.dumps(request))
    assert status == 1 and "1 of 5 points failed" in errors
    assert output.startswith("reference 6.0903") and "tree: order" in output
    assert "<svg" in (tmp_path / "out.svg").read_text("utf-8")


def test_a_terminal_gets_a_progress_bar_and_a_closed_pipe_no_traceback():
    ours, theirs = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": theirs}
    with subprocess.Popen([*COMMAND, "price"], cwd=ROOT, env=os.environ | {"TERM": "xterm"}, **pipes) as process:
        os.close(theirs)
        process.stdout.close()
        process.stdin.write(json.dumps(european()).encode())
        process.stdin.close()
        shown = b""
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while more := terminal.read(4096):
                shown += more
    assert process.returncode == 128 + signal.SIGPIPE
    assert b"1/1 rows" in shown and b"Error" not in shown


@pytest.mark.parametrize("is_working", [False, True], ids=["while starting", "while computing"])
def test_ctrl_c_ends_it_and_its_workers_quietly(tmp_path, is_working):
    (path := tmp_path / "slow.json").write_text(json.dumps(study(10)))
    gate = Gate(tmp_path / "gate", [10])
    # A shell starts background commands with this signal ignored, which children would inherit.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with launch(["study", path], {}, gate, stderr=subprocess.PIPE, start_new_session=True, preexec_fn=heed) as process:
        main = psutil.Process(process.pid)
        if is_working:
            wait_for(gate.waiting)
        else:
            wait_for(lambda: any(child.cpu_times().user > 0.2 for child in main.children()))
        os.killpg(process.pid, signal.SIGINT)
        # The pipe ends only once every process that inherited it is gone.
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 130 and b"Traceback" not in errors, errors.decode()


def test_it_says_when_it_is_compiling(tmp_path):
    # A European's one kernel can be ready before there is reason to speak.
    american = european()
    american["contract"] = american["contract"] | {"right": "put", "exercise": "american"}
    status, _, errors = pricebound("price", given=json.dumps(american), PRICEBOUND_CACHE_DIR=str(tmp_path))
    assert status == 0 and "compiling kernels" in errors
