"""The command, its settings, and its first start."""

import os
import socket
import subprocess
import sys

import pytest

from app import server
from app.settings import Settings
from app.version import VERSION
from tests.app.european import VANILLA, european, is_right
from tests.service import PATIENCE, ROOT, running_service, wait_for


def pricebound(*arguments, **env):
    command = [sys.executable, "-m", "app", *arguments]
    return subprocess.run(command, cwd=ROOT, env=os.environ | env, capture_output=True, text=True, timeout=PATIENCE)


def test_it_tells_its_version():
    assert pricebound("--version").stdout == f"pricebound {VERSION}\n"


def test_every_bad_setting_is_named_and_no_value_is_shown():
    result = pricebound("serve", "--workers", "0", PRICEBOUND_MAX_QUEUE="a-secret", PRICEBOUND_API_KEYS=" , ")
    assert result.returncode == 1
    assert all(name in result.stderr for name in ("--workers", "PRICEBOUND_MAX_QUEUE", "PRICEBOUND_API_KEYS"))
    assert "a-secret" not in result.stderr and "Traceback" not in result.stderr


def test_a_port_in_use_is_reported_plainly():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = pricebound("serve", "--port", str(taken.getsockname()[1]))
    assert result.returncode == 1
    assert "cannot listen" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("address", "keys", "warned"),
    [("127.0.0.1", None, False), ("::1", None, False), ("0.0.0.0", None, True), ("0.0.0.0", "key", False)],
)
def test_binding_wider_than_loopback_without_keys_warns(caplog, address, keys, warned):
    server.warn_if_open(address, Settings(api_keys=keys))
    assert ("without keys" in caplog.text) == warned


def test_the_first_start_says_it_is_compiling_and_prices_meanwhile(tmp_path):
    with running_service({"PRICEBOUND_CACHE_DIR": str(tmp_path), "PRICEBOUND_WARM_UP": "true"}) as service:
        wait_for(lambda: any("compiling" in line["message"] for line in service.log()))
        assert is_right(service.client.post(VANILLA, json=european()).json())
        assert service.client.get("/readyz").json()["compiling"]
        service.process.terminate()
        assert service.process.wait(PATIENCE) == 0
    assert not list(tmp_path.glob("complete-*"))


def test_every_setting_is_in_the_manual():
    manual = (ROOT / "docs/operations.md").read_text() + (ROOT / "docs/jobs.md").read_text()
    assert [name for name in Settings.model_fields if f"`PRICEBOUND_{name.upper()}`" not in manual] == []
