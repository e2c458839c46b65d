"""The OpenAPI document."""

from typing import Any

from fastapi import FastAPI

from app.keys import is_guarded
from app.problems import problem_responses

_KEY = {"type": "http", "scheme": "bearer", "description": "Needed only if the service was started with keys."}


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
    for path, operations in schema["paths"].items():
        for operation in operations.values():
            responses = operation["responses"]
            if "422" in responses:
                responses["422"] = problem_responses(422)[422]
            if is_guarded(path):
                operation["security"] = [{"key": []}, {}]
                responses["401"] = problem_responses(401)[401]
            operation["responses"] = dict(sorted(responses.items()))
    return schema
