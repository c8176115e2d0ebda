"""Finds the servers of a target, and keeps a gRPC channel to each."""

import math
import os
import random
import re
import socket
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import grpc

from slotgate import _arguments
from slotgate._errors import Error

# A socket, without the user or the options that a Redis URL may have.
_SOCKET = re.compile(r"unix:(?!//[^/]*@|.*\?.*=)")
_HOST_PORT = re.compile(r"(?:\[(?P<ipv6>[^\s\]]+)\]|(?P<host>[^\s:/\[\]]+)):(?P<port>\d{1,5})")

_CHANNEL_OPTIONS = (
    # The server bounds its responses. A bound here would let one large value end a shared stream.
    ("grpc.max_receive_message_length", -1),
    # A retry policy published in DNS could run a write twice.
    ("grpc.service_config_disable_resolution", 1),
    # http_proxy is meant for other traffic, and a name in no_proxy would not match the server's IP address.
    ("grpc.enable_http_proxy", 0),
    # Despite its name, this is the time limit for connecting. Linux repeats an unanswered SYN at ever longer
    # intervals, so a new attempt notices an outage's end sooner.
    ("grpc.min_reconnect_backoff_ms", 2000),
    # By default, gRPC waits up to two minutes before it tries a restarted server.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 5_000),
    ("grpc.http2.max_pings_without_data", 0),
    # A process must not find its parent's connections in gRPC's global pool.
    ("grpc.use_local_subchannel_pool", 1),
)


@dataclass(frozen=True, kw_only=True)
class TLS:
    """TLS settings. The files are in PEM format, and are read when a client is made.

    Attributes:
        ca_file: The authorities to trust, in place of gRPC's own list.
        cert_file: A client certificate.
        key_file: The private key of that certificate.
        server_name: The name to expect in the server's certificate, in place of the target's host.
    """

    ca_file: str | os.PathLike[str] | None = None
    cert_file: str | os.PathLike[str] | None = None
    key_file: str | os.PathLike[str] | None = None
    server_name: str | None = None


class Address(NamedTuple):
    """One server: where to connect, and the name that it was found by."""

    target: str
    authority: str


class Settings:
    """The checked arguments of a client."""

    def __init__(self, target: object, token: object, tls: object) -> None:
        if not isinstance(target, str):
            raise _arguments.wrong_type("target", "a str", target)
        self.target = target.strip()
        self.hosts = [] if _SOCKET.match(self.target) else _parse_hosts(self.target)
        self.metadata = _authorization(token)
        self.credentials = _credentials(tls)
        self.server_name = tls.server_name if isinstance(tls, TLS) else None


class Servers:
    """The addresses of a target, and their channels. Only lookups run in another thread."""

    def __init__(self, settings: Settings, on_lookup: Callable[[Error | None], None]) -> None:
        self.addresses = [] if settings.hosts else [Address(settings.target, "localhost")]
        self._settings = settings
        self._on_lookup = on_lookup
        self._channels: dict[Address, grpc.Channel] = {}
        self._found: dict[tuple[str, int], list[Address]] = {}
        self._looked_up_at = -math.inf if settings.hosts else math.inf

    def look_up_if_before(self, moment: float) -> None:
        """Starts a lookup, unless one is running or has ended since `moment`."""
        if self._looked_up_at < moment:
            self._looked_up_at = math.inf
            threading.Thread(target=self._look_up, name="slotgate-lookup", daemon=True).start()

    def in_turn(self, last: Address | None) -> list[Address]:
        """Returns all addresses, beginning with the one after `last`, or with a random one."""
        addresses = self.addresses
        first = addresses.index(last) + 1 if last in addresses else random.randint(1, max(len(addresses), 1))
        return addresses[first:] + addresses[:first]

    def channel(self, address: Address) -> grpc.Channel:
        if address not in self._channels:
            credentials = self._settings.credentials
            options = [*_CHANNEL_OPTIONS, ("grpc.default_authority", self._settings.server_name or address.authority)]
            self._channels[address] = (
                grpc.secure_channel(address.target, credentials, options)
                if credentials
                else grpc.insecure_channel(address.target, options)
            )
        return self._channels[address]

    def take_channels(self, *, keep: Collection[Address]) -> list[grpc.Channel]:
        """Forgets the channels of other addresses, and returns them for closing."""
        return [self._channels.pop(address) for address in list(self._channels) if address not in keep]

    def _look_up(self) -> None:
        failure = None
        for host, port in self._settings.hosts:
            try:
                found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError) as error:
                failure = Error("UNAVAILABLE", None, f"cannot resolve {host}: {error}")
                continue  # The addresses of its last lookup stay in use.
            self._found[host, port] = [
                Address(f"{'ipv6' if family == socket.AF_INET6 else 'ipv4'}:{_join(str(ip), port)}", _join(host, port))
                for family, _, _, _, (ip, *_) in found
            ]
        self.addresses = sorted({address for addresses in self._found.values() for address in addresses})
        self._looked_up_at = time.monotonic()
        self._on_lookup(failure)


def _join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _parse_hosts(target: str) -> list[tuple[str, int]]:
    hosts = []
    for part in target.split(","):
        match = _HOST_PORT.fullmatch(part.strip().removeprefix("dns:///"))
        if not match or "@" in part or not 0 < int(match["port"]) < 65536:
            # The target is not quoted, since a Redis URL may hold a password.
            raise ValueError("target must be HOST:PORT, several of these with commas, or unix:///PATH")
        hosts.append((match["ipv6"] or match["host"], int(match["port"])))
    return hosts


def _authorization(token: object) -> tuple[tuple[str, str], ...]:
    if token is None:
        return ()
    if not isinstance(token, str):
        raise _arguments.wrong_type("token", "a str", token)
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise ValueError("token has a character that is not printable ASCII")
    return (("authorization", f"Bearer {token}"),) if token else ()


def _credentials(tls: object) -> grpc.ChannelCredentials | None:
    if tls is None or tls is False:
        return None
    if tls is True:
        tls = TLS()
    if not isinstance(tls, TLS):
        raise _arguments.wrong_type("tls", "True, False or a slotgate.TLS", tls)
    if (tls.cert_file is None) != (tls.key_file is None):
        raise ValueError("tls needs both cert_file and key_file, or neither")
    return grpc.ssl_channel_credentials(_read_pem(tls.ca_file), _read_pem(tls.key_file), _read_pem(tls.cert_file))


def _read_pem(path: str | os.PathLike[str] | None) -> bytes | None:
    if path is None:
        return None
    content = Path(path).read_bytes()
    if b"-----BEGIN " not in content:
        raise ValueError(f"{path} is not a PEM file")
    return content
