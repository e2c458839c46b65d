"""The OpenAPI document: it is current, complete, true, and fit for a client generator."""

import importlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from app.main import create_app
from app.routers.examples import EXAMPLES
from tests.service import ROOT, running_service

SCHEMA_FILE = ROOT / "openapi/openapi.json"
SCHEMA = create_app().openapi()
OPERATIONS = {(verb, path): entry for path, entries in SCHEMA["paths"].items() for verb, entry in entries.items()}
TAKE_A_BODY = [path for (_, path), entry in OPERATIONS.items() if "requestBody" in entry]


def run_tool(name, *arguments, cwd):
    tools = Path(sys.executable).parent
    env = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
    result = subprocess.run([tools / name, *arguments], cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-8000:] + result.stderr[-2000:]
    return result.stdout + result.stderr


def test_the_stored_schema_is_current():
    assert json.loads(SCHEMA_FILE.read_text()) == json.loads(json.dumps(SCHEMA)), "run `make openapi`"


def test_operation_ids_are_readable_and_distinct():
    names = [entry["operationId"] for entry in OPERATIONS.values()]
    assert len(set(names)) == len(names)
    assert [name for name in names if not re.fullmatch(r"[a-z]+(_[a-z]+){1,3}", name)] == []


def test_every_field_has_a_description():
    components = SCHEMA["components"]["schemas"]
    fields = {
        f"{owner}.{name}": field
        for owner in components
        for name, field in components[owner].get("properties", {}).items()
    }
    assert [name for name, field in fields.items() if not field.get("description")] == []


def test_every_reference_leads_somewhere():
    named = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(SCHEMA)))
    assert named == set(SCHEMA["components"]["schemas"])


@pytest.mark.parametrize("path", TAKE_A_BODY)
def test_the_example_on_each_route_runs(shared_service, path):
    body = OPERATIONS["post", path]["requestBody"]["content"]["application/json"]
    examples = [example["value"] for example in body.get("examples", {}).values()] or [body["example"]]
    for example in examples:
        response = shared_service.client.post(path, json=example)
        assert response.is_success, response.text
        assert '"problem":{' not in response.text


def test_a_stock_generated_client_prices_each_family(shared_service, tmp_path, monkeypatch):
    options = ["--path", SCHEMA_FILE, "--meta", "none", "--output-path", "generated"]
    report = run_tool("openapi-python-client", "generate", *options, cwd=tmp_path)
    # This generator can neither read a picture nor send a table; it must leave out nothing else.
    take_a_table = [path for path in TAKE_A_BODY if "text/csv" in OPERATIONS["post", path]["requestBody"]["content"]]
    warned = re.findall(r"^(?:WARNING parsing \w+|Unable to \w+ schema) (\S+)", report, re.M)
    assert sorted(warned) == sorted([*take_a_table, "/v1/jobs/{id}/plot.svg"])
    assert report.count("Unsupported content type text/csv") == len(take_a_table)
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("generated.models")
    with importlib.import_module("generated").Client(shared_service.url, httpx_args={"trust_env": False}) as client:
        for family, brief in EXAMPLES.items():
            example = brief | {"time_limit": 300}
            request = getattr(models, family.title().replace("_", "") + "Request").from_dict(example)
            # Built as its user would, the contract carries every default that the schema states.
            request.contract = type(request.contract)(**given_fields(request.contract))
            answer = importlib.import_module(f"generated.api.price.price_{family}").sync(client=client, body=request)
            direct = shared_service.client.post(f"/v1/price/{family.replace('_', '-')}", json=example).json()
            assert isinstance(answer, models.PriceResult), answer
            assert answer.price == direct["price"]
        batch = models.BatchRequest.from_dict({"requests": [example]})
        answers = importlib.import_module("generated.api.price.price_batch").sync(client=client, body=batch)
        assert answers.results[0].price == direct["price"]


def given_fields(model):
    values = {field.name: getattr(model, field.name) for field in model.__attrs_attrs__}
    return {name: value for name, value in values.items() if type(value).__name__ != "Unset"}


def test_generated_requests_never_get_a_500_or_an_answer_off_the_schema(tmp_path):
    # 503 and 504 are in the schema, as honest answers to a request that asks for more than there is time for.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "3xx", "4xx", "503", "504"]\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    # A stream of events lasts as long as its job, so no job may be long.
    limits = {"PRICEBOUND_MAX_TIME_LIMIT": "1", "PRICEBOUND_MAX_STUDY_POINTS": "10"}
    with running_service(limits, workers=2) as service:
        options = ["--seed", "1", "--max-examples", "30", "--phases", "examples,fuzzing", "--checks", checks]
        options += ["--request-timeout", "300", "--suppress-health-check", "all", "--generation-database", "none"]
        run_tool("schemathesis", "run", f"{service.url}/openapi.json", *options, cwd=tmp_path)
        assert service.metric("pricebound_request_seconds_count", status="422") > 100
        assert [line for line in service.log() if line["level"] == "error"] == []
