"""redis-py's client for asyncio, with slotgate in place of its connections."""

from typing import Any

import redis.asyncio
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from slotgate.aio import Client
from slotgate.redis._connection import BaseConnection, BasePool
from slotgate.redis._errors import OutcomeUnknownError

__all__ = ["ConnectionPool", "OutcomeUnknownError", "Redis"]


class _Connection(BaseConnection, redis.asyncio.Connection):
    _no_retry = Retry(NoBackoff(), 0)

    async def connect(self) -> None:
        """Does nothing: the client connects with its first call."""

    async def disconnect(self, *_: Any, **__: Any) -> None:
        self._replies.clear()

    async def send_command(self, *args: Any, **_: Any) -> None:
        await self._send([self._encode(args)])

    async def send_packed_command(self, command: Any, check_health: bool = True) -> None:
        await self._send(command)

    async def read_response(self, disable_decoding: bool = False, *_: Any, **__: Any) -> Any:
        return self._next_reply(decode=not disable_decoding)


class ConnectionPool(BasePool, redis.asyncio.ConnectionPool):
    """A pool for packages that take one and make their own client. Its arguments are those of `Redis`."""

    _client_class, _connection_class = Client, _Connection

    async def get_connection(self, *_: Any, **__: Any) -> Any:
        return self._take()

    async def release(self, connection: Any) -> None:
        self._idle.append(connection)

    async def disconnect(self, inuse_connections: bool = True) -> None:
        if inuse_connections:
            await self._replace_client()


class Redis(redis.asyncio.Redis):
    """A `redis.asyncio.Redis` with the arguments and rules of `slotgate.redis.Redis`. It belongs to no event loop."""

    def __init__(self, target: str | Client, **options: Any) -> None:
        super().__init__(connection_pool=ConnectionPool(target, **options))
        self.auto_close_connection_pool = True

    @classmethod
    def from_url(cls, url: str, **kwargs: Any) -> "Redis":  # type: ignore[override]
        """Is the constructor. It takes a target, and refuses the URL of a Redis node."""
        return cls(url, **kwargs)

    def client(self) -> redis.asyncio.Redis:
        return redis.asyncio.Redis(connection_pool=self.connection_pool)
