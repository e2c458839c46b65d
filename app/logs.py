"""Logs as one JSON object a line on standard error, each with the id of the request that caused it."""

import asyncio
import logging
import sys
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

request_id: ContextVar[str] = ContextVar("request_id", default="")

_access = logging.getLogger("pricebound.access")
_unwritten: list[bytes] = []


class JsonFormatter(logging.Formatter):
    """Fields of a line's own are passed as `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        fields = getattr(record, "fields", {})
        if record.exc_info:
            fields = {**fields, "exception": self.formatException(record.exc_info)}
        return _line(record.levelname.lower(), record.name, record.getMessage(), fields).decode()


def log_request(level: int, fields: dict[str, Any]) -> None:
    """From the event loop: log a request, within a twentieth of a second.

    Going through `logging`, with a write for each line, would take a sixth of the loop's time under load.
    """
    if _access.isEnabledFor(level):
        if not _unwritten:
            asyncio.get_running_loop().call_later(0.05, flush_requests)
        _unwritten.append(_line(logging.getLevelName(level).lower(), _access.name, "request", fields))


def flush_requests() -> None:
    """Write the lines that `log_request` holds. If they cannot be written, as on a full disk, they are dropped."""
    text = b"\n".join([*_unwritten, b""]).decode()
    _unwritten.clear()
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)


def _line(level: str, logger: str, message: str, fields: dict[str, Any]) -> bytes:
    line = {"time": datetime.now(UTC), "level": level, "logger": logger, "message": message, **fields}
    if request := request_id.get():
        line["request_id"] = request
    return orjson.dumps(line, default=str)


def configure_logs(level: str) -> None:
    """Send this process's logs to standard error: Pricebound's from `level` up, its libraries' from warnings up."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.ERROR if level == "error" else logging.WARNING, force=True)
    logging.getLogger("pricebound").setLevel(level.upper())
    logging.captureWarnings(True)
