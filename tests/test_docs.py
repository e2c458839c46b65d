"""Every example in the README and the docs runs against the real service, and every link leads somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from engines.capabilities import capabilities
from engines.limits import DEFAULT_LIMITS
from tests.service import running_service, wait_for

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
UNTIMED = ("/v1/historical/volatility", "/v1/jobs/hedge-simulation")


def blocks(language):
    """(what follows the language on the fence, the text) for each such block."""
    pattern = re.compile(rf"^```{language}\b *(.*?)\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [
        pytest.param(*found, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, found in enumerate(pattern.findall(page.read_text()))
    ]


@pytest.fixture(scope="module")
def client():
    with running_service(workers=1) as service:
        yield service.client


def route_for(request):
    if "series" in request:
        return "/v1/jobs/study"
    return "/v1/batch" if "requests" in request else "/v1/price/" + request["contract"]["type"].replace("_", "-")


def unhurried(request):
    """With all the time that the service allows, so that a slow machine reaches the same tolerance."""
    rows = {"requests": list(map(unhurried, request["requests"]))} if "requests" in request else {}
    return request | rows | {"time_limit": DEFAULT_LIMITS.time_limit}


@pytest.mark.parametrize(("route", "text"), [block for block in blocks("json") if block.values[0] != "answer"])
def test_every_request_is_answered(client, route, text):
    request = json.loads(text)
    route = route or route_for(request)
    reply = client.post(route, json=request if route in UNTIMED else unhurried(request))
    assert reply.status_code in (200, 202), reply.text
    if reply.status_code == 202:
        wait_for(lambda: client.get(reply.headers["location"]).json()["finished_at"])
        reply = client.get(reply.headers["location"])
        assert reply.json()["status"] == "succeeded", reply.text
    assert '"detail"' not in reply.text
    assert "not_converged" not in reply.text


@pytest.mark.parametrize(("label", "text"), blocks("csv"))
def test_every_table_is_answered(client, label, text):
    reply = client.post(label or "/v1/batch", content=text.encode(), headers={"Content-Type": "text/csv"})
    assert reply.status_code == 200
    assert '"detail"' not in reply.text


@pytest.mark.parametrize(("label", "text"), blocks("python"))
def test_every_program_runs(label, text):
    subprocess.run([sys.executable, "-c", text], check=True, cwd=ROOT)


def test_the_readme_shows_the_real_answer(client):
    readme = (ROOT / "README.md").read_text()
    curl = shlex.split(re.search(r"^curl .*?'\n```", readme, re.MULTILINE | re.DOTALL)[0].replace("\\\n", ""))
    answer = client.post(curl[2].partition("8000")[2], json=json.loads(curl[curl.index("-d") + 1])).json()
    shown = json.loads(re.search(r"^```json answer\n(.*?)^```", readme, re.MULTILINE | re.DOTALL)[1])
    assert shown["price"] == pytest.approx(answer["price"], abs=1e-9)
    assert shown["error"] == pytest.approx(answer["error"], rel=0.05)
    assert shown["greeks"] == pytest.approx(answer["greeks"], rel=1e-5)
    assert shown["method"] == answer["method"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_to_a_file(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_table_of_methods_is_the_registrys():
    manual = (ROOT / "docs/methods.md").read_text()
    rows = []
    for row in capabilities():
        if row["model"] == "black_scholes":
            others = ", ".join(method for method in row["methods"] if method != row["auto"])
            rows.append(f"| {row['contract']} | {row['terms']} | `{row['auto']}` | {others} |")
    assert "\n".join(rows) in manual, "docs/methods.md should have these rows:\n" + "\n".join(rows)
