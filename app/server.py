"""Runs the application under uvicorn."""

import gc
import ipaddress
import logging
import math
import signal
import socket
import sys

import uvicorn

from app.logs import configure_logs
from app.main import create_app
from app.settings import Settings

_log = logging.getLogger("pricebound")


def serve(settings: Settings) -> int:
    """Serve until SIGTERM or SIGINT, finish what is in flight, and return the exit status."""
    configure_logs(settings.log_level)
    listener = _listen(settings.host, settings.port)
    address, port = listener.getsockname()[:2]
    warn_if_open(address, settings)
    app = create_app(settings)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
        lifespan="on",
        # Longer than clients and load balancers keep an idle connection, or one would now and then use it as it closes.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=math.ceil(settings.max_time_limit) + 5,
    )
    url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
    _log.info(f"serving on {url}", extra={"fields": {"url": url, "workers": settings.workers}})
    # What is loaded by now stays for good; sparing the collector those objects keeps its pauses short.
    gc.freeze()
    gc.set_threshold(10_000)
    # While a job's thread runs, the event loop waits this long for the interpreter after each system call.
    sys.setswitchinterval(0.0005)
    server = uvicorn.Server(config)
    # A stream of events lasts as long as its job, and would hold up the exit if it were not told.
    app.state.is_stopping = lambda: server.should_exit
    # Uvicorn raises the signal again once it has stopped; with this handler in place that is a clean exit.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, server.handle_exit)
    server.run([listener])
    return 0 if server.started else 1


def warn_if_open(address: str, settings: Settings) -> None:
    """Log a warning if other machines can reach the service and it asks for no key."""
    if not settings.api_keys and not ipaddress.ip_address(address).is_loopback:
        _log.warning(f"listening on {address} without keys: whoever can reach it can use it; set PRICEBOUND_API_KEYS")


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as failure:
        raise SystemExit(
            f"pricebound: cannot listen on {host}:{port}: {failure.strerror}; see --host and --port"
        ) from None
