"""Starts the built server in front of a real cluster."""

import os
import re
import subprocess
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import pytest

import slotgate

BINARY = os.environ.get("SLOTGATE_TEST_BINARY", Path(__file__).parents[1] / "build" / "slotgate")


@pytest.fixture(scope="session")
def server_log(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    directory = tmp_path_factory.mktemp("server")
    (directory / "echo.lua").write_text("return ARGV[1]")
    log = directory / "log"
    flags = ["--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0", f"--script-dir={directory}"]
    with log.open("w") as output, subprocess.Popen([BINARY, "dev", *flags], stdout=output, stderr=output) as server:
        try:
            yield log
        finally:
            server.terminate()


@pytest.fixture(scope="session")
def target(server_log: Path) -> str:
    deadline = time.monotonic() + 60
    while not (ready := re.search(r"gRPC +(\S+)\n.*Seeds.*\n", log := server_log.read_text(), re.DOTALL)):
        assert time.monotonic() < deadline, f"the server did not start:\n{log}"
        time.sleep(0.05)
    return ready[1]


@pytest.fixture
def client(target: str) -> Iterator[slotgate.Client]:
    with slotgate.Client(target, timeout=30) as client:
        yield client


@pytest.fixture
def key() -> str:
    """A key, or a prefix, that no other test uses."""
    return uuid.uuid4().hex
