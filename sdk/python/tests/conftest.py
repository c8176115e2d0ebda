"""Starts the built server in front of a real cluster."""

import uuid
from collections.abc import Iterator
from pathlib import Path

import pytest
from support import ANY_PORTS, BINARY, logged, running

import slotgate


@pytest.fixture(scope="session")
def server_log(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    directory = tmp_path_factory.mktemp("server")
    (directory / "echo.lua").write_text("return ARGV[1]")
    with running([BINARY, "dev", *ANY_PORTS, f"--script-dir={directory}"], directory / "log"):
        yield directory / "log"


@pytest.fixture(scope="session")
def target(server_log: Path) -> str:
    return logged(server_log, r"(?s)gRPC +(\S+)\n.*Seeds.*\n")


@pytest.fixture(scope="session")
def seeds(server_log: Path, target: str) -> str:
    return logged(server_log, r"Seeds +([\d.]+:\d+)")


@pytest.fixture
def client(target: str) -> Iterator[slotgate.Client]:
    with slotgate.Client(target, timeout=30) as client:
        yield client


@pytest.fixture
def key() -> str:
    """A key, or a prefix, that no other test uses."""
    return uuid.uuid4().hex
