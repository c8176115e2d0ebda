"""Runs each application of examples/migrating beside a copy that has its migrate.diff applied."""

import contextlib
import http.client
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pytest
from support import PATIENCE, TESTS, Node, running

EXAMPLES = TESTS.parents[2] / "examples" / "migrating"


@contextlib.contextmanager
def pod(directory: Path, **environment: str) -> Iterator[tuple[str, int]]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address, descriptor = listener.getsockname(), listener.fileno()
        command = [sys.executable, "-m", "gunicorn", "app:app", f"--bind=fd://{descriptor}", "--no-control-socket"]
        options = {"cwd": directory, "env": os.environ | environment, "pass_fds": [descriptor]}
        with running([*command, "--graceful-timeout=2"], directory / "log", signal.SIGINT, **options):
            listener.close()
            try:
                yield address
            finally:
                print((directory / "log").read_text())


def request(address: tuple[str, int], method: str, path: str) -> Any:
    with contextlib.closing(http.client.HTTPConnection(*address, timeout=PATIENCE)) as connection:
        connection.request(method, path)
        response = connection.getresponse()
        assert response.status == 200
        return json.load(response)


@pytest.mark.parametrize("stack", ["django", "flask"])
def test_old_and_new_pods_share_the_cache(stack: str, node: Node, key: str, tmp_path: Path) -> None:
    old, new = (shutil.copytree(EXAMPLES / stack, tmp_path / name) for name in ("old", "new"))
    subprocess.run(["git", "apply", "migrate.diff"], cwd=new, check=True)
    assert f"slotgate-{version('slotgate')}-" in (new / "requirements.txt").read_text()
    path = f"/prices/{key}"
    with pod(old, REDIS_URL=node.url) as old_pod, pod(new, SLOTGATE_TARGET=node.target) as new_pod:
        for one, other in itertools.permutations([old_pod, new_pod]):
            first = request(one, "GET", path)
            assert request(other, "GET", path) == first
            overwritten = request(other, "PUT", path)
            assert request(one, "GET", path) == overwritten != first
            request(one, "DELETE", path)
            assert request(other, "GET", path) not in (first, overwritten)
            request(other, "DELETE", path)
