"""Fixtures that pytest finds through the package's entry point. Nothing starts until a test asks for one."""

import itertools
from collections.abc import Iterator, Sequence

import pytest

from slotgate._client import Client
from slotgate.testing import Server, run_server

_SETUP_TIMEOUT = 30.0


@pytest.fixture(scope="session")
def slotgate_flags() -> Sequence[str]:
    """Further flags of `slotgate dev`. To give some, define this fixture in conftest.py."""
    return []


@pytest.fixture(scope="session")
def slotgate_server(slotgate_flags: Sequence[str]) -> Iterator[Server]:
    """A real slotgate server on free ports, which all tests share. Its address is `target`."""
    with run_server(*slotgate_flags) as server:
        yield server


@pytest.fixture
def slotgate_client(slotgate_server: Server) -> Iterator[Client]:
    """A client of `slotgate_server`. The keys of earlier tests have been deleted."""
    with slotgate_server.client() as client:
        keys = client.scan(timeout=_SETUP_TIMEOUT)
        while batch := list(itertools.islice(keys, 1000)):
            client.delete(batch, timeout=_SETUP_TIMEOUT)
        yield client
