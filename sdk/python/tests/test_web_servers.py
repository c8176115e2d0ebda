"""The clients under real application servers."""

import http.client
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import PATIENCE, TESTS, running

GUNICORN = (
    "PYTHON -m gunicorn web_app:wsgi --bind fd://FD --workers 2 --preload --no-control-socket"
    " --graceful-timeout 2 --worker-class"  # A worker that is still starting can miss the signal to stop.
)
UWSGI = "uwsgi_python3 --module web_app:wsgi --http-socket fd://FD --processes 2 --master --need-app"
COMMANDS = {
    "gunicorn sync": f"{GUNICORN} sync",
    "gunicorn gthread": f"{GUNICORN} gthread --threads 4",
    "gunicorn gevent": f"{GUNICORN} gevent",
    "uvicorn": "PYTHON -m uvicorn web_app:asgi --fd FD --lifespan off",
    "uwsgi": UWSGI,
    "uwsgi with threads": f"{UWSGI} --threads 4",
}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_request_gets_its_own_replies(name: str, target: str, key: str, tmp_path: Path) -> None:
    def request(number: int) -> int:
        connection = http.client.HTTPConnection(*address, timeout=PATIENCE)
        connection.request("GET", f"/{number}", headers={"Connection": "close"})
        count, value = connection.getresponse().read().decode().split()
        assert value == f"{key}/{number}"
        return int(count)

    # Debian's uWSGI embeds the system's Python, which is given this one's packages.
    path = [str(TESTS.parent / "src"), *(entry for entry in sys.path if entry.endswith("site-packages"))]
    environment = os.environ | {"TARGET": target, "KEY": key, "PYTHONPATH": os.pathsep.join(path)}
    listener = socket.create_server(("127.0.0.1", 0))
    address, descriptor = listener.getsockname(), listener.fileno()
    words = COMMANDS[name].replace("FD", str(descriptor)).split()
    command = [sys.executable if word == "PYTHON" else word for word in words]
    with running(command, tmp_path / "log", signal.SIGINT, cwd=TESTS, env=environment, pass_fds=[descriptor]):
        listener.close()
        try:
            with ThreadPoolExecutor(8) as pool:
                assert sorted(pool.map(request, range(100))) == list(range(1, 101))
        finally:
            print((tmp_path / "log").read_text())
