"""What the pools and connections for threads and for asyncio share.

redis-py's clients and pipelines run unchanged. Where they would write to a socket, a connection runs the commands
through a slotgate client, and keeps the replies for them to read.
"""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any, ClassVar, NoReturn

import redis

from slotgate import _arguments
from slotgate._reader import Reader
from slotgate.redis import _pipeline
from slotgate.redis._commands import Command, Commands
from slotgate.redis._replies import decoded

_REDIS_OPTIONS = ("decode_responses", "encoding", "encoding_errors", "protocol", "legacy_responses")


class BaseConnection:
    """Holds the replies of one command or pipeline. It has no socket."""

    _no_retry: ClassVar[Any]
    client: Reader
    require_atomic: bool
    encoder: Any
    protocol: Any

    def __init__(self, **options: Any) -> None:
        self._replies: deque[Any] = deque()
        super().__init__(**options)

    @property
    def retry(self) -> Any:
        """No retries, whatever is set: the client repeats what is safe to repeat, and redis-py would repeat writes."""
        return self._no_retry

    @retry.setter
    def retry(self, _: Any) -> None:
        pass

    def pack_commands(self, commands: Iterable[Iterable[Any]]) -> Any:
        return [self._encode(tuple(command)) for command in commands]

    def _connect(self) -> NoReturn:
        raise redis.ConnectionError("a connection through slotgate has no socket")

    def _encode(self, args: Sequence[Any]) -> Command:
        encode = self.encoder.encode
        name, *subcommand = bytes(encode(args[0])).upper().split() or [b""]  # as in "SCRIPT LOAD"
        if name == b"SCAN" and args[1:] and type(args[1]) is int:  # A cursor may have more digits than repr allows.
            args = [name, str(Decimal(args[1])), *args[2:]]
        return [name, *subcommand, *[bytes(encode(arg)) for arg in args[1:]]]

    async def _send(self, commands: list[Command]) -> None:
        self._replies.clear()
        runner = Commands(self.client, resp3=int(self.protocol) == 3)
        self._replies.extend(await _pipeline.run(runner, commands, require_atomic=self.require_atomic))

    def _next_reply(self, *, decode: bool) -> Any:
        if not self._replies:
            raise redis.ConnectionError("no command awaits a reply")
        if isinstance(reply := self._replies.popleft(), Exception):
            raise reply
        return decoded(reply, self.encoder.decode) if decode and self.encoder.decode_responses else reply


class BasePool:
    """Gives out any number of connections, which share one client. It needs no lock, and survives a fork."""

    _client_class: ClassVar[type[Reader]]
    _connection_class: ClassVar[type[BaseConnection]]
    connection_kwargs: Any

    def __init__(self, target: str | Reader, *, require_atomic: bool = True, **options: Any) -> None:
        redis_options = {name: options.pop(name) for name in _REDIS_OPTIONS if name in options}
        self._new_client: Callable[[], Reader] | None = None  # A shared client is neither closed nor replaced.
        if not isinstance(target, self._client_class):
            self._new_client = functools.partial(self._client_class, target, **options)  # type: ignore[arg-type]
            target = self._new_client()
        elif options:
            raise TypeError(f"{next(iter(options))} cannot be given with a client, which has its own options")
        self._client, self._require_atomic = target, _arguments.flag("require_atomic", require_atomic)
        self._idle: list[BaseConnection] = []
        super().__init__(connection_class=self._connection_class, **redis_options)  # type: ignore[call-arg]

    @classmethod
    def from_url(cls, url: str, **kwargs: Any) -> Any:
        """Is the constructor. It takes a target, and refuses the URL of a Redis node."""
        return cls(url, **kwargs)

    def _take(self) -> BaseConnection:
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = self._connection_class(**self.connection_kwargs)
        connection.client, connection.require_atomic = self._client, self._require_atomic
        return connection

    async def _replace_client(self) -> None:
        """Closes the client. As in redis-py, a later command connects again."""
        if self._new_client:
            old, self._client = self._client, self._new_client()
            await old._close()
