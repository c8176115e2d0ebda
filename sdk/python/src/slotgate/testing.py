"""A real server for your own tests. Under pytest, use the fixtures `slotgate_server` and `slotgate_client`."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from slotgate._client import Client
from slotgate._runtime import now

__all__ = ["Server", "run_server"]

_START_TIMEOUT, _STOP_TIMEOUT = 60.0, 10.0
_GREETING = re.compile(r"^  gRPC +(\S+)\n.*^  Seeds +(\S+)\n", re.MULTILINE | re.DOTALL)


class Server(NamedTuple):
    """A running `slotgate dev`. It serves a real cluster if redis-server or valkey-server is on PATH.

    Attributes:
        target: The server's address, for `slotgate.Client`.
        seeds: The addresses of its nodes, for a Redis client.
    """

    target: str
    seeds: list[str]

    def client(self, **options: Any) -> Client:
        """Returns a new client of the server, which the caller closes."""
        return Client(self.target, **options)


@contextlib.contextmanager
def run_server(*flags: str) -> Iterator[Server]:
    """Runs a server on free ports, with further flags of `slotgate dev`, until the `with` block ends.

    The program is $SLOTGATE_TEST_BINARY, or else `slotgate` on PATH.
    """
    command = [_find_program(), "dev", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", *flags]
    environment = {name: value for name, value in os.environ.items() if not _is_server_setting(name)}
    with tempfile.TemporaryDirectory(prefix="slotgate-") as directory:
        log = Path(directory, "log")  # A pipe would block the server once it is full.
        with log.open("wb") as output:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment)
        try:
            yield _wait_until_ready(process, log)
        finally:
            _stop(process)


def _find_program() -> str:
    name = os.environ.get("SLOTGATE_TEST_BINARY") or "slotgate"
    if path := shutil.which(name):
        return path
    raise FileNotFoundError(
        f'the program {name} was not found: run "make install" in a checkout of slotgate, '
        "or set SLOTGATE_TEST_BINARY to the program's path"
    )


def _is_server_setting(variable: str) -> bool:
    """Matches the variables that a developer may have set for another server."""
    return variable.startswith("SLOTGATE_") and variable != "SLOTGATE_ENGINE"


def _wait_until_ready(process: subprocess.Popen[bytes], log: Path) -> Server:
    deadline = now() + _START_TIMEOUT
    while process.poll() is None and now() < deadline:
        if greeting := _GREETING.search(log.read_text(errors="replace")):
            return Server(greeting[1], greeting[2].split(","))
        time.sleep(0.01)
    raise RuntimeError(f"slotgate did not start:\n{log.read_text(errors='replace')}")


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Lets the server remove its cluster, and kills it if that takes too long."""
    process.send_signal(signal.SIGINT)
    try:
        process.wait(_STOP_TIMEOUT)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
