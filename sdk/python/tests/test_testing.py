"""The server for users' own tests. All other tests use its fixture too."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from slotgate.testing import run_server

USERS_TESTS = """
import pathlib, pytest

@pytest.mark.parametrize("turn", range(2))
def test_visits(slotgate_client, slotgate_server, turn):
    assert slotgate_client.increment("visits") == 1
    pathlib.Path("addresses").write_text(" ".join([slotgate_server.target, *slotgate_server.seeds]))
"""


def test_a_users_tests_begin_with_no_keys_and_leave_no_server(tmp_path: Path) -> None:
    (tmp_path / "test_user.py").write_text(USERS_TESTS)
    # With no redis-server on PATH, the server starts at once on its embedded store.
    environment = os.environ | {"PATH": "", "SLOTGATE_ENGINE": "", "SLOTGATE_CALLERS_FILE": "of-another-server.yaml"}
    subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, env=environment, check=True)
    for address in (tmp_path / "addresses").read_text().split():
        host, port = address.split(":")
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((host, int(port)))


def test_a_failed_start_says_why(monkeypatch: pytest.MonkeyPatch) -> None:
    with pytest.raises(RuntimeError, match="unknown flag --no-such-flag"), run_server("--no-such-flag"):
        pass
    monkeypatch.setenv("SLOTGATE_TEST_BINARY", "no-such-program")
    with pytest.raises(FileNotFoundError, match="make install"), run_server():
        pass
