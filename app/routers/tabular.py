"""What the routes that take or give a table share: the headers, the query options, and their place in the schema."""

from contextlib import suppress
from email.message import Message
from typing import Any

from fastapi import Request, Response

from app.json_body import media_type, require_json
from app.tables.options import MEDIA_TYPES, TableOptions
from engines.errors import Refusal

_TEXT = {"type": "string"}
BOOK_EXAMPLE = (
    "id,type,right,strike,expiry,exercise,spot,rate,volatility\n"
    "A1,vanilla,call,105,0.5,european,100,5%,20%\n"
    "A2,vanilla,put,95,1,american,100,5%,20%\n"
)
GIVES_A_TABLE = {200: {"content": {"text/csv": {"schema": _TEXT}}}}


def sends_table(request: Request) -> bool:
    """Whether the body is a table. If it is not JSON either, that is refused."""
    require_json(request, MEDIA_TYPES)
    return media_type(request) in MEDIA_TYPES


def query_of(request: Request) -> dict[str, str]:
    """The query options. `keep` may be repeated, and a table's `charset` stands in for `encoding`."""
    query: dict[str, str] = {}
    for name, value in request.query_params.multi_items():
        if name in query and name != "keep":
            raise Refusal("", f"the option `{name[:64]}` is repeated; give it once")
        query[name] = f"{query[name]},{value}" if name in query else value
    if media_type(request) in MEDIA_TYPES:
        header = Message()
        header["content-type"] = request.headers["content-type"]
        if charset := header.get_content_charset():
            query.setdefault("encoding", charset)
    return query


def wants_table(request: Request) -> bool:
    """Whether the Accept header ranks CSV above JSON."""
    ranks = {}
    for offer in ",".join(request.headers.getlist("accept")).lower().replace(" ", "").split(","):
        name, *parameters = offer.split(";")
        with suppress(ValueError):
            ranks[name] = next((float(one[2:]) for one in parameters if one.startswith("q=")), 1.0)
    return ranks.get("text/csv", 0.0) > ranks.get("application/json", 0.0)


def negotiated(content: bytes, is_table: bool) -> Response:
    """A 200 whose CSV or JSON is made already."""
    return Response(content, headers={"Vary": "Accept"}, media_type="text/csv" if is_table else "application/json")


def takes_a_table(example: str) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads CSV."""
    parameters = []
    for name, field in TableOptions.model_json_schema()["properties"].items():
        schema = field.get("anyOf", [_TEXT])[0]
        description = f"For a table only. {field['description']}"
        parameters.append({"name": name, "in": "query", "schema": schema, "description": description})
    return {"parameters": parameters, "requestBody": {"content": {"text/csv": {"schema": _TEXT, "example": example}}}}
