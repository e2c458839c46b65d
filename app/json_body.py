"""Takes a JSON body off the wire, unparsed."""

from starlette.requests import Request

from app.problems import Problem


def media_type(request: Request) -> str:
    """The request's Content-Type, in lower case and without parameters."""
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


async def read_json_body(request: Request) -> bytes:
    """The body's bytes, once its Content-Type says JSON."""
    require_json(request)
    return await request.body()


def require_json(request: Request, or_else: tuple[str, ...] = ()) -> None:
    """Refuse a body whose Content-Type is not JSON, or one of the other types that the route reads.

    A web page on another site can post a form or plain text to a service on loopback, but not JSON; that is why a body
    under another type is not guessed at.
    """
    declared = media_type(request)
    if declared not in ("application/json", *or_else) and not declared.endswith("+json"):
        found = f"is {declared[:80]}" if declared else "is missing"
        other = f" For a table, send `Content-Type: {or_else[0]}` (with curl: --data-binary @FILE)." if or_else else ""
        raise Problem(
            415,
            f"The Content-Type header {found}. Add the header `Content-Type: application/json` "
            f"(with curl: -H 'Content-Type: application/json', or --json in place of -d).{other}",
        )
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "The body is compressed; send it as it is, without a Content-Encoding header.")
