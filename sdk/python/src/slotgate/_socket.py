"""Sockets that never block, and the wait for them."""

import contextlib
import errno
import os
import select
import socket
import ssl
from collections.abc import Sequence

from slotgate._servers import Address

_READ_SIZE = 64 << 10
_NOT_YET = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EINPROGRESS, errno.ENOTCONN)


class Socket:
    """A connection, with or without TLS. It takes bytes to send while it is still being made."""

    def __init__(self, address: Address, context: ssl.SSLContext | None) -> None:
        self.unsent = bytearray()  # what the kernel has yet to take
        self._error: OSError | None = None
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context and context.wrap_bio(self._incoming, self._outgoing, server_hostname=address.host)
        self.raw = socket.socket(address.family)
        self.raw.setblocking(False)
        if address.family in (socket.AF_INET, socket.AF_INET6):
            self.raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (code := self.raw.connect_ex(address.location)) and code not in _NOT_YET:
            self.raw.close()
            raise OSError(code, os.strerror(code))

    def send(self, data: bytearray) -> None:
        """Takes what it can out of data. A failure is left for `receive`, since replies may still be unread."""
        try:
            if self._tls:
                with contextlib.suppress(ssl.SSLWantReadError):  # The handshake is not over.
                    del data[: self._tls.write(data) if data else 0]
                self.unsent += self._outgoing.read()
            else:
                self.unsent += data
                data.clear()
            if self.unsent:
                del self.unsent[: self.raw.send(self.unsent)]
        except OSError as error:
            if error.errno is None:  # A signal handler has raised it.
                raise
            if error.errno not in _NOT_YET:
                self._error = self._error or error
                self.unsent.clear()

    def receive(self) -> bytes:
        """Returns what has arrived, which may be nothing. It raises OSError once the connection has ended."""
        try:
            data = self.raw.recv(_READ_SIZE)
        except OSError as error:
            if self._error or error.errno not in _NOT_YET:
                raise self._error or error from None
            return b""
        if not data:
            raise self._error or OSError(errno.ECONNRESET, "the connection was closed")
        if not self._tls:
            return data
        self._incoming.write(data)
        records = []
        with contextlib.suppress(ssl.SSLWantReadError):
            while record := self._tls.read(_READ_SIZE):
                records.append(record)
        self.unsent += self._outgoing.read()  # the next part of the handshake
        return b"".join(records)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.raw.shutdown(socket.SHUT_RDWR)  # An event loop or a forked child may hold a copy.
        self.raw.close()


def wait(readers: Sequence[int], writers: Sequence[int], timeout: float) -> None:
    """Waits until a socket is ready or closed. Every writer must be a reader too."""
    if not hasattr(select, "poll"):  # Windows
        with contextlib.suppress(OSError):
            select.select(readers, writers, writers, max(timeout, 0))
        return
    poll = select.poll()
    for reader in readers:
        poll.register(reader, select.POLLIN | select.POLLOUT if reader in writers else select.POLLIN)
    poll.poll(max(timeout, 0) * 1000)
