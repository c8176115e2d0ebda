"""Starts programs for tests, and waits for conditions."""

import contextlib
import multiprocessing
import os
import socket
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

TESTS = Path(__file__).parent
BINARY = os.environ.setdefault("SLOTGATE_TEST_BINARY", str(TESTS.parent / "build" / "slotgate"))
ANY_PORTS = ["--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0"]
PATIENCE = 60


class Node(NamedTuple):
    url: str  # for a Redis client
    target: str  # of the server in front of it


def eventually(condition: Callable[[], T | None], describe: Callable[[], str] = str) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"the condition never held\n{describe()}"
        time.sleep(0.01)
    return result


@contextlib.contextmanager
def running(command: Sequence[Any], log: Path, stop: int = 15, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(stop)


def run_python(source: str) -> str:
    """Runs a program in an interpreter of its own. It must succeed, and report no ignored exception."""
    command = [sys.executable, "-c", textwrap.dedent(source)]
    result = subprocess.run(command, cwd=TESTS, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    return result.stdout


def run_in_child(function: Callable[[], object]) -> None:
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def free_address() -> tuple[str, int]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()
