"""The OpenAPI document."""

from typing import Any

from fastapi import FastAPI

from app.keys import is_guarded
from app.problems import problem_responses

_KEY = {"type": "http", "scheme": "bearer", "description": "Needed only if the service was started with keys."}
_JOB_SUMMARY = {"contentMediaType": "application/json", "contentSchema": {"$ref": "#/components/schemas/JobSummary"}}
_JOB_EVENT = {"type": "object", "properties": {"data": {"type": "string", **_JOB_SUMMARY}}}


def complete_schema(app: FastAPI) -> None:
    """Make the app's schema tell what the gateway and the failure handlers do, which FastAPI cannot see."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            app.openapi_schema = _completed(generate())
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]


def _completed(schema: dict[str, Any]) -> dict[str, Any]:
    components = schema["components"]
    components["securitySchemes"] = {"key": _KEY}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    for component in components["schemas"].values():
        for field in component.get("properties", {}).values():
            _suit_generators(field, components["schemas"])
    for path, operations in schema["paths"].items():
        for operation in operations.values():
            responses = operation["responses"]
            if "422" in responses:
                responses["422"] = problem_responses(422)[422]
            if "text/event-stream" in (content := responses.get("200", {}).get("content", {})):
                content["text/event-stream"] = {"itemSchema": _JOB_EVENT}
            if is_guarded(path):
                operation["security"] = [{"key": []}, {}]
                responses["401"] = problem_responses(401)[401]
            operation["responses"] = dict(sorted(responses.items()))
    return schema


def _suit_generators(field: dict[str, Any], components: dict[str, Any]) -> None:
    """Leave out of a field what client generators trip over, and tell them how its alternatives are told apart."""
    # They name inline types after titles, which here only repeat the field's name and so collide.
    field.pop("title", None)
    if isinstance(field.get("default"), dict):
        del field["default"]
    # Pydantic writes out in place a type whose validation is put off, which would give a client two classes for it.
    if (name := field.get("items", {}).get("title")) in components:
        field["items"] = {"$ref": f"#/components/schemas/{name}"}
    # Some reject a value as soon as it misses an alternative that is a constant, though not if that is an enumeration.
    for alternative in field.get("oneOf", ()):
        if "const" in alternative:
            alternative["enum"] = [alternative.pop("const")]
    members = [member.get("$ref") for member in field.get("oneOf", ())]
    if members and all(members):
        fields = {member: components[member.rpartition("/")[2]]["properties"] for member in members}
        for tag in ("type", "model"):
            if all("const" in fields[member].get(tag, ()) for member in members):
                mapping = {fields[member][tag]["const"]: member for member in members}
                field["discriminator"] = {"propertyName": tag, "mapping": mapping}
