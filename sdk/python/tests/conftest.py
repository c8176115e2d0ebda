"""The built server in front of a real cluster, which the package's own fixture starts, and one before a single node."""

import uuid
from collections.abc import Iterator

import django
import pytest
from django.conf import settings
from support import ANY_PORTS, BINARY, PATIENCE, Node, eventually, free_address, running

import slotgate
from slotgate.testing import Server


@pytest.fixture(scope="session")
def slotgate_flags(tmp_path_factory: pytest.TempPathFactory) -> list[str]:
    directory = tmp_path_factory.mktemp("scripts")
    (directory / "echo.lua").write_text("return ARGV[1]")
    return [f"--script-dir={directory}"]


@pytest.fixture(scope="session")
def target(slotgate_server: Server) -> str:
    return slotgate_server.target


@pytest.fixture(scope="session")
def seeds(slotgate_server: Server) -> str:
    return slotgate_server.seeds[0]


@pytest.fixture
def client(slotgate_server: Server) -> Iterator[slotgate.Client]:
    with slotgate_server.client(timeout=30) as client:
        yield client


@pytest.fixture(scope="session")
def node(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Node]:
    """A single node with a server of its own, since django-redis and redis.Redis cannot use a cluster."""
    directory, (host, port) = tmp_path_factory.mktemp("node"), free_address()
    url, log = f"redis://{host}:{port}/1", directory / "node.log"
    with running(["redis-server", "--bind", host, "--port", str(port), "--save", ""], log, cwd=directory):
        eventually(lambda: "Ready to accept connections" in log.read_text(), log.read_text)
        target = "{}:{}".format(*free_address())
        command = [BINARY, "serve", f"--seeds={url}", f"--listen={target}", ANY_PORTS[1]]
        with running(command, directory / "server.log", stop=9), slotgate.Client(target, timeout=PATIENCE) as client:
            client.get("ready")
            yield Node(url, target)


@pytest.fixture(scope="session")
def django_settings() -> None:
    settings.configure(SECRET_KEY="test", ALLOWED_HOSTS=["testserver"])
    django.setup()


@pytest.fixture
def key() -> str:
    """A key, or a prefix, that no other test uses."""
    return uuid.uuid4().hex
