"""What every request passes through: its id, its key, the caps on its body, its failure, its log line and metrics.

This is one plain ASGI middleware, because each further layer would cost a closed-form price a tenth of its time.
"""

import asyncio
import logging
import random
import re
from time import perf_counter

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs, metrics
from app.json_text import dump_json
from app.keys import Keys
from app.problems import MEDIA_TYPE, RETRY_SOON, Problem, problem_for
from app.settings import MEGABYTE, Settings

_USABLE_ID = re.compile(rb"[\w.:=/+-]{1,128}")
_METHODS = {"GET", "HEAD", "POST", "DELETE"}
_PROBES = {"/healthz", "/readyz", "/metrics"}
_HUNG_UP = 499  # nginx's number for it; it is logged and never sent


def problem_response(problem: Problem) -> Response:
    """A problem as an HTTP response."""
    return Response(dump_json(problem.document()), problem.status, problem.headers, MEDIA_TYPE)


class Gateway:
    """The middleware. `buffered` counts the bytes of all the bodies whose requests are not answered yet."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app = app
        self.settings = settings
        self.buffered = 0
        self._keys = Keys(settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started = perf_counter()
        headers = dict(scope["headers"])
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        exchange = _Exchange(self, path, headers, receive, send)
        token = logs.request_id.set(exchange.id.decode())
        try:
            scope["pricebound.caller"] = self._keys.identify(path, headers.get(b"authorization", b""))
            exchange.check_size(int(headers.get(b"content-length", 0)))
            await self.app(scope, exchange.receive, exchange.send)
        except ClientDisconnect:
            exchange.status = _HUNG_UP
        except Exception as failure:
            if exchange.status:
                raise
            await problem_response(problem_for(failure))(scope, receive, exchange.send)
        finally:
            self.buffered -= exchange.received
            _record(scope, exchange.status or _HUNG_UP, perf_counter() - started)
            logs.request_id.reset(token)


class _Exchange:
    """One request's two channels, watched."""

    def __init__(self, gateway: Gateway, path: str, headers: dict[bytes, bytes], receive: Receive, send: Send) -> None:
        offered = headers.get(b"x-request-id")
        self.id = offered if offered and _USABLE_ID.fullmatch(offered) else b"%016x" % random.getrandbits(64)
        self.status = 0
        self.received = 0
        self._gateway = gateway
        self._receive = receive
        self._send = send
        self._reading = True
        settings = gateway.settings
        self._cap = settings.max_job_body_bytes if path == "/v1/jobs/batch" else settings.max_body_bytes

    def check_size(self, size: int) -> None:
        if size > self._cap:
            cap = f"{self._cap / MEGABYTE:,.0f} MB" if self._cap % MEGABYTE == 0 else f"{self._cap:,} bytes"
            raise Problem(413, f"The body is larger than this route's limit of {cap}. Send it in parts.")

    async def receive(self) -> Message:
        if not self._reading:
            return await self._receive()
        gateway = self._gateway
        try:
            async with asyncio.timeout(gateway.settings.body_timeout):
                message = await self._receive()
        except TimeoutError:
            detail = f"No more of the body came for {gateway.settings.body_timeout:g} s."
            raise Problem(408, detail, headers={"Connection": "close"}) from None
        self._reading = message.get("more_body", False)
        size = len(message.get("body", b""))
        self.received += size
        gateway.buffered += size
        self.check_size(self.received)
        # A body on its own is held to its route's limit only, and small ones get through while large ones fill the cap.
        if gateway.buffered > max(gateway.settings.max_buffered_bytes, self.received) and self.received > 2**16:
            raise Problem(503, "The service holds too many large bodies at once. Try again.", headers=RETRY_SOON)
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [*message.get("headers", ()), (b"x-request-id", self.id)]
        await self._send(message)


def _record(scope: Scope, status: int, seconds: float) -> None:
    # Labels come from closed sets, so that no caller can grow the metrics.
    route = getattr(scope.get("route"), "path", "none")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    metrics.request_seconds(method, route, status).observe(seconds)
    level = logging.DEBUG if route in _PROBES and status == 200 else logging.INFO
    logs.log_request(
        level, {"method": method, "path": scope["path"][:200], "status": status, "ms": round(seconds * 1e3, 3)}
    )
