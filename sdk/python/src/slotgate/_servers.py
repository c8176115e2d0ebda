"""The addresses of a target."""

import math
import os
import random
import re
import socket
from collections.abc import Collection
from typing import Any, NamedTuple

from slotgate import _arguments, _runtime

# A socket, without the user or the options that a Redis URL may have.
_SOCKET = re.compile(r"unix:(?!//[^/]*@|.*\?.*=)(?://)?(.*)")
_HOST_PORT = re.compile(r"(?:\[(?P<ipv6>[^\s\]]+)\]|(?P<host>[^\s:/\[\]]+)):(?P<port>\d{1,5})")


class Address(NamedTuple):
    """One server: where to connect, and the name that it was found by."""

    family: int
    location: Any
    host: str
    authority: str


class Servers:
    """Gives out the addresses in turn. It needs no lock: a lookup only replaces attributes."""

    def __init__(self, target: object, server_name: str | None) -> None:
        if not isinstance(target, str):
            raise _arguments.wrong_type("target", "a str", target)
        unix, name = _SOCKET.fullmatch(target.strip()), server_name or "localhost"
        self.addresses = [Address(socket.AF_UNIX, unix[1], name, name)] if unix else []
        self.error: str | None = None  # why the last lookup failed
        self._hosts = [] if unix else [_parse_host(part) for part in target.split(",")]
        self._server_name = server_name
        self._found: dict[tuple[str, int], list[Address]] = {}
        self._looked_up: dict[int, float] = {}  # by process id, since a lookup does not go on in a forked child
        self._turn = random.SystemRandom().randrange(1 << 20)

    def next(self, avoid: Collection[Address]) -> Address | None:
        """Returns the next address, if possible one that is not in `avoid`, or None if none is known yet."""
        self.refresh(older_than=1.0)
        addresses, address = self.addresses, None
        for _ in addresses:
            self._turn += 1
            if (address := addresses[(self._turn + os.getpid()) % len(addresses)]) not in avoid:
                break
        return address

    def refresh(self, older_than: float) -> None:
        if self._hosts and _runtime.now() - self._looked_up.get(os.getpid(), -math.inf) >= older_than:
            self._looked_up = {os.getpid(): math.inf}
            try:
                _runtime.start_thread(self._look_up)
            except RuntimeError as error:
                self.error, self._looked_up = f"cannot start a lookup: {error}", {}

    def _look_up(self) -> None:
        failure = None
        for host, port in self._hosts:
            try:
                found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError) as error:
                failure = f"cannot resolve {host}: {error}"
                continue  # The addresses of its last lookup stay in use.
            name = self._server_name or host
            authority = self._server_name or (f"[{host}]:{port}" if ":" in host else f"{host}:{port}")
            self._found[host, port] = [Address(family, location, name, authority) for family, *_, location in found]
        self.addresses = sorted({address for host in self._hosts for address in self._found.get(host, ())})
        self.error, self._looked_up = failure, {os.getpid(): _runtime.now()}


def _parse_host(part: str) -> tuple[str, int]:
    match = _HOST_PORT.fullmatch(part.strip().removeprefix("dns:///"))
    if not match or "@" in part or not 0 < int(match["port"]) < 65536:
        # The target is not quoted, since a Redis URL may hold a password.
        raise ValueError("target must be HOST:PORT, several of these with commas, or unix:///PATH")
    return match["ipv6"] or match["host"], int(match["port"])
