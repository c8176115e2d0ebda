"""The HTTP/2 module: against frames written here, against grpc-go, and against nginx."""

import contextlib
import shutil
import signal
import socket
import struct
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import hpack
import pytest
from support import ANY_PORTS, BINARY, PATIENCE, eventually, free_address, running

from slotgate import Client
from slotgate._http2 import Connection, StreamError
from slotgate.cache.v1 import cache_pb2 as pb

DATA, HEADERS, RST_STREAM, SETTINGS, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = 0, 1, 3, 4, 6, 7, 8, 9
REQUEST = {
    ":method": "POST",
    ":scheme": "http",
    ":path": "/slotgate.cache.v1.CacheService/Multiplex",
    ":authority": "localhost",
    "te": "trailers",
    "content-type": "application/grpc",
    "slotgate-features": "goodbye",
}
NGINX = """
daemon off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    server { listen %s:%d http2; location / { grpc_pass grpc://%s; client_max_body_size %s; } }
}
"""


def frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def written(connection: Connection) -> list[tuple[int, int, bytes]]:
    """Takes the connection's output, as the kind, flags and payload of each frame."""
    data, frames = bytes(connection.output).removeprefix(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), []
    connection.output.clear()
    while data:
        end = 9 + int.from_bytes(data[:3], "big")
        frames.append((data[3], data[4], data[9:end]))
        data = data[end:]
    return frames


def test_frames_may_be_split_padded_continued_or_unknown() -> None:
    encoder, connection = hpack.Encoder(), Connection(REQUEST)
    block = encoder.encode({":status": "200", "a": "b"})
    written(connection)
    for byte in (
        frame(HEADERS, 0x28, 1, b"\x02" + bytes(5) + block[:2] + bytes(2))
        + frame(CONTINUATION, 0x4, 1, block[2:])
        + frame(0x42, 0, 0, b"unknown")
        + frame(PING, 0, 0, b"12345678")
        + frame(DATA, 0x8, 1, b"\x03body" + bytes(3))
        + frame(HEADERS, 0x5, 1, encoder.encode({"c": "d"}))
        + frame(RST_STREAM, 0, 1, bytes(4))
    ):
        connection.receive(bytes([byte]))
    assert (connection.headers, connection.body) == ({":status": "200", "a": "b", "c": "d"}, b"body")
    assert connection.ended
    assert written(connection) == [(PING, 1, b"12345678")]


def test_long_headers_are_continued() -> None:
    headers = REQUEST | {"authorization": "x" * 20_000}
    first, second = written(Connection(headers))[2:]
    assert (first[:2], second[:2]) == ((HEADERS, 0), (CONTINUATION, 4))
    assert dict(hpack.Decoder().decode(first[2] + second[2])) == headers


def test_both_windows_bound_what_is_sent() -> None:
    def sent_after(data: bytes) -> int:
        connection.receive(data)
        return sum(len(payload) for kind, _, payload in written(connection) if kind == DATA)

    connection = Connection(REQUEST)
    connection.send(bytes(70_000), end=True)
    assert sent_after(b"") == 65_535
    assert sent_after(frame(WINDOW_UPDATE, 0, 0, struct.pack(">I", 10_000))) == 0
    assert sent_after(frame(SETTINGS, 0, 0, struct.pack(">HI", 4, 65_435))) == 0
    assert sent_after(frame(WINDOW_UPDATE, 0, 1, struct.pack(">I", 150))) == 50
    connection.receive(frame(WINDOW_UPDATE, 0, 1, struct.pack(">I", 10_000)))
    assert written(connection) == [(DATA, 0, bytes(4415)), (DATA, 1, b"")]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame(RST_STREAM, 0, 1, struct.pack(">I", 7)), "reset the stream with HTTP/2 error 7"),
        (frame(GOAWAY, 0, 0, struct.pack(">II", 0, 0)), "GOAWAY"),
        (frame(GOAWAY, 0, 0, struct.pack(">II", 1, 11) + b"too_many_pings"), "too_many_pings"),
        (frame(WINDOW_UPDATE, 0, 0, b"x"), "malformed"),
        (frame(HEADERS, 0x4, 1, b"\xff\xff"), "malformed"),
        (frame(CONTINUATION, 0, 1, bytes(16_000)) * 5, "too large"),
        (b"-ERR unknown command\r\n", "does not speak HTTP/2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_keeps_the_body_before_it(data: bytes, message: str) -> None:
    connection = Connection(REQUEST)
    with pytest.raises(StreamError, match=message):
        connection.receive(frame(DATA, 0, 1, b"reply") + data)
    assert connection.body == b"reply"


class Peer:
    """A Multiplex stream over a blocking socket."""

    def __init__(self, address: tuple[str, int], process: subprocess.Popen[bytes]) -> None:
        def connect() -> socket.socket | None:
            with contextlib.suppress(ConnectionRefusedError):
                return socket.create_connection(address, PATIENCE)

        self.socket, self.http, self.process = eventually(connect), Connection(REQUEST), process

    def run_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            assert not self.http.ended, self.http.headers
            self.socket.sendall(self.http.output)
            self.http.output.clear()
            data = self.socket.recv(1 << 20)
            assert data, "the connection was closed"
            self.http.receive(data)

    def call(self, **request: object) -> pb.Reply:
        data, body = pb.MultiplexRequest(calls=[pb.Call(**request)]).SerializeToString(), self.http.body
        self.http.send(struct.pack(">BI", 0, len(data)) + data)
        while True:
            self.run_until(lambda: len(body) >= 5 + int.from_bytes(body[1:5], "big"))
            end = 5 + int.from_bytes(body[1:5], "big")
            response = pb.MultiplexResponse.FromString(bytes(body[5:end]))
            del body[:end]
            if response.replies:
                return response.replies[0]


@contextlib.contextmanager
def nginx(target: str, directory: Path, body_limit: str = "0") -> Iterator[Peer]:
    address = free_address()
    (directory / "nginx.conf").write_text(NGINX % (*address, target, body_limit))
    command = [shutil.which("nginx") or "/usr/sbin/nginx", "-p", directory, "-c", "nginx.conf", "-e", "error.log"]
    with running(command, directory / "log") as process, (peer := Peer(address, process)).socket:
        yield peer


@pytest.fixture(params=["grpc-go", "nginx"])
def peer(request: pytest.FixtureRequest, target: str, seeds: str, tmp_path: Path) -> Iterator[Peer]:
    if request.param == "nginx":
        with nginx(target, tmp_path) as peer:
            yield peer
        return
    address = free_address()
    command = [BINARY, "serve", f"--seeds={seeds}", "--listen={}:{}".format(*address), ANY_PORTS[1]]
    if "goaway" in request.node.name:
        command.append("--max-connection-age=1s")
    with running(command, tmp_path / "log") as process, (peer := Peer(address, process)).socket:
        yield peer


def test_more_than_every_window_passes_in_both_directions(peer: Peer, client: Client, key: str) -> None:
    value = bytes(range(256)) * 4000
    for _ in range(20):
        assert peer.call(set={"key": key.encode(), "value": value}).set.applied
        assert peer.call(get={"key": key.encode()}).get.value == value
    peer.http.send(end=True)
    peer.run_until(lambda: peer.http.ended)
    assert peer.http.headers["grpc-status"] == "0"


def test_the_response_goes_on_after_goaway(peer: Peer) -> None:
    assert peer.call(ping={}).HasField("ping")
    if "nginx" in peer.http.headers.get("server", ""):
        peer.process.send_signal(signal.SIGHUP)  # It reloads its configuration.
    peer.run_until(lambda: peer.http.going_away)
    assert peer.call(ping={}).HasField("ping")
    peer.http.send(end=True)
    peer.run_until(lambda: peer.http.ended)
    assert peer.http.headers["grpc-status"] == "0"


def test_a_client_leaves_a_connection_after_goaway(target: str, key: str, tmp_path: Path) -> None:
    with nginx(target, tmp_path) as peer, Client("{}:{}".format(*peer.socket.getpeername()), timeout=30) as client:
        counts = [client.increment(key)]
        [runner] = client._runners.values()
        first = runner._small.current
        peer.process.send_signal(signal.SIGHUP)
        eventually(lambda: counts.append(client.increment(key)) or first.error)
        assert first.said_goodbye
        assert counts == list(range(1, len(counts) + 1))


def test_a_reset_by_nginx(target: str, key: str, tmp_path: Path) -> None:
    with nginx(target, tmp_path, body_limit="10k") as peer:
        assert peer.call(ping={}).HasField("ping")
        with pytest.raises(StreamError, match="reset the stream"):
            peer.call(set={"key": key.encode(), "value": bytes(20_000)})


def test_a_protocol_error_is_answered_with_a_reset(peer: Peer) -> None:
    assert peer.call(ping={}).HasField("ping")
    peer.http.output += frame(WINDOW_UPDATE, 0, 1, bytes(4))  # An increment of zero is an error of the stream.
    with pytest.raises(StreamError, match="HTTP/2 error 1"):
        peer.run_until(lambda: False)
