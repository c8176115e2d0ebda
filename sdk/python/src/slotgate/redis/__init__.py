"""redis-py's client, with slotgate in place of its connections. It needs the package `redis`."""

from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from slotgate._client import Client, _finish
from slotgate.redis._connection import BaseConnection, BasePool
from slotgate.redis._errors import OutcomeUnknownError

__all__ = ["ConnectionPool", "OutcomeUnknownError", "Redis"]


class _Connection(BaseConnection, redis.Connection):
    _no_retry = Retry(NoBackoff(), 0)

    def connect(self) -> None:
        """Does nothing: the client connects with its first call."""

    def disconnect(self, *_: Any, **__: Any) -> None:
        self._replies.clear()

    def can_read(self, *_: Any, **__: Any) -> bool:
        return bool(self._replies)

    def send_command(self, *args: Any, **_: Any) -> None:
        _finish(self._send([self._encode(args)]))

    def send_packed_command(self, command: Any, check_health: bool = True) -> None:
        _finish(self._send(command))

    def read_response(self, disable_decoding: bool = False, *_: Any, **__: Any) -> Any:
        return self._next_reply(decode=not disable_decoding)


class ConnectionPool(BasePool, redis.ConnectionPool):
    """A pool for packages that take one and make their own `redis.Redis`. Its arguments are those of `Redis`."""

    _client_class, _connection_class = Client, _Connection

    def get_connection(self, *_: Any, **__: Any) -> Any:
        return self._take()

    def release(self, connection: Any) -> None:
        self._idle.append(connection)

    def disconnect(self, inuse_connections: bool = True) -> None:
        if inuse_connections:
            _finish(self._replace_client())


class Redis(redis.Redis):
    """A `redis.Redis` whose commands go through slotgate.

    Args:
        target: The target of a `slotgate.Client`, or a client to share.
        options: Those of `slotgate.Client`, and redis-py's `decode_responses`, `encoding`, `encoding_errors`,
            `protocol` and `legacy_responses`. With `require_atomic=False`, a transaction that is impossible on
            a cluster runs as a plain pipeline.
    """

    def __init__(self, target: str | Client, **options: Any) -> None:
        super().__init__(connection_pool=ConnectionPool(target, **options))
        self.auto_close_connection_pool = True

    @classmethod
    def from_url(cls, url: str, **kwargs: Any) -> "Redis":
        """Is the constructor. It takes a target, and refuses the URL of a Redis node."""
        return cls(url, **kwargs)

    def client(self) -> redis.Redis:
        return redis.Redis(connection_pool=self.connection_pool)

    def __del__(self) -> None:
        """Leaves the pool open, since others may hold it. Its client closes when it is garbage-collected."""
