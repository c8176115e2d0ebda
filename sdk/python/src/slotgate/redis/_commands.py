"""Runs a Redis command by the call that suits it. Execute takes all that have no method here."""

import sys
from collections.abc import Awaitable, Callable, Sequence
from decimal import Decimal
from types import FrameType
from typing import Any

import redis
from redis.crc import key_slot

from slotgate._call import Call, Effect, Get
from slotgate._errors import Error, after_deleting, of_item, one_each
from slotgate._glob import Glob
from slotgate._reader import Reader
from slotgate.cache.v1 import cache_pb2 as pb
from slotgate.redis import _errors, _replies, _scripts

Command = list[bytes]  # Its name is in upper case.

_STRONG = pb.CONSISTENCY_UNSPECIFIED
_MAX_DELETED_KEYS = 10_000  # of one Delete, well within what servers accept
_MAX_LOCK_DEPTH = 32  # frames between a lock's method and its command, with room for instrumentation
_LOCK_MODULES = ("redis.lock", "redis.asyncio.lock")


class Commands:
    """Its methods return a command's reply. They raise a `slotgate.Error` or a `redis.ResponseError`."""

    def __init__(self, client: Reader, *, resp3: bool) -> None:
        self._client, self._resp3 = client, resp3

    async def run(self, command: Command) -> Any:
        if method := _method_for(command):
            return await method(self, *command)
        [reply] = await self.execute([command])
        return reply

    def fits_execute(self, command: Command) -> bool:
        """Reports whether a command can share an Execute with its neighbours in a pipeline."""
        return not _method_for(command) or (len(command) == 2 and command[0] in (b"GET", b"DEL", b"UNLINK"))

    async def execute(self, commands: Sequence[Command], *, atomic: bool = False) -> list[Any]:
        """Returns for each command its reply or its `redis.ResponseError`."""
        request = pb.ExecuteRequest(commands=[pb.Command(words=command) for command in commands], atomic=atomic)
        results = one_each((await self._call(request, Effect.WRITE)).results, commands)
        return [
            _errors.as_reply(error) if (error := of_item(result)) else self._convert(command[0], result.value)
            for command, result in zip(commands, results, strict=True)
        ]

    async def _get(self, _: bytes, key: bytes) -> Any:
        if self._client._has_local_cache and _called_by_lock():
            return await self._client._run(Get(key, _STRONG), None)
        return await self._client._get(key, None)

    async def _mget(self, _: bytes, *keys: bytes) -> list[Any]:
        values = await self._client._mget(keys, _STRONG, None, partial=True, local=True)
        for value in values:
            if isinstance(value, Error) and value.reason != "WRONG_TYPE":  # To MGET, another type is a miss.
                raise value
        return [None if isinstance(value, Error) else value for value in values]

    async def _delete(self, _: bytes, *keys: bytes) -> int:
        deleted = 0
        for start in range(0, len(keys), _MAX_DELETED_KEYS):
            with after_deleting(deleted):
                request = pb.DeleteRequest(keys=keys[start : start + _MAX_DELETED_KEYS])
                deleted += (await self._call(request, Effect.WRITE)).deleted
        return deleted

    async def _mset(self, _: bytes, *words: bytes) -> bytes:
        entries = [pb.Entry(key=key, value=value) for key, value in zip(words[::2], words[1::2], strict=True)]
        await self._call(pb.MSetRequest(entries=entries), Effect.WRITE)
        return b"OK"

    async def _count(self, name: bytes, *keys: bytes) -> int:
        return sum(await self._for_each(name, keys))

    async def _eval(self, name: bytes, script: bytes, key_count: bytes, *words: bytes) -> Any:
        source = _scripts.find(script) if name.startswith(b"EVALSHA") else _scripts.note(script)
        if (count := _natural(key_count, "value is not an integer or out of range")) > len(words):
            raise redis.ResponseError("Number of keys can't be greater than number of args")
        read_only = name.endswith(b"_RO")
        request = pb.EvalRequest(script=source, keys=words[:count], args=words[count:], read_only=read_only)
        return self._convert(name, (await self._call(request, Effect.READ if read_only else Effect.WRITE)).result)

    async def _script(self, _: bytes, subcommand: bytes, *words: bytes) -> Any:
        match subcommand.upper(), words:
            case b"LOAD", [script]:
                return _scripts.load(script)
            case b"EXISTS", digests:
                return [int(_scripts.exists(digest)) for digest in digests]
            case b"FLUSH", _:
                _scripts.flush()
                return b"OK"
        raise redis.ResponseError("of SCRIPT, slotgate supports only LOAD, EXISTS and FLUSH")

    async def _ping(self, _: bytes, message: bytes = b"PONG") -> bytes:
        await self._call(pb.PingRequest(), Effect.READ)
        return message

    async def _keys(self, _: bytes, pattern: bytes) -> list[bytes]:
        glob, cursor = Glob(pattern), None
        found: dict[bytes, None] = {}  # A scan can repeat a key.
        while cursor != b"":
            keys, cursor = await self._page(glob, cursor)
            found.update(dict.fromkeys(keys))
        return list(found)

    async def _scan(self, _: bytes, cursor: bytes, *words: bytes) -> list[Any]:
        """redis-py's cursor is an integer, so it holds the bytes of the server's cursor, followed by a 1."""
        options = dict(zip(map(bytes.upper, words[::2]), words[1::2], strict=False))
        if len(words) % 2 or options.keys() - {b"MATCH", b"COUNT", b"TYPE"}:  # COUNT is only a hint.
            raise redis.ResponseError("syntax error")
        number = _natural(cursor, "invalid cursor")
        cursor = number.to_bytes((number.bit_length() + 7) // 8, "little")[:-1]
        keys, cursor = await self._page(Glob(options.get(b"MATCH", b"*")), cursor)
        if keys and (wanted := options.get(b"TYPE")):
            types = await self._for_each(b"TYPE", keys)
            keys = [key for key, type_ in zip(keys, types, strict=True) if type_.lower() == wanted.lower()]
        return [int.from_bytes(cursor + b"\x01", "little") if cursor else 0, keys]

    async def _page(self, glob: Glob, cursor: bytes | None) -> tuple[list[bytes], bytes]:
        page = await self._client._run_page(pb.ScanRequest(prefix=glob.prefix, cursor=cursor), Effect.READ, None)
        return list(filter(glob.matches, page.keys)), page.cursor

    async def _for_each(self, name: bytes, keys: Sequence[bytes]) -> list[Any]:
        replies = await self.execute([[name, key] for key in keys])
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        return replies

    def _call(self, request: Any, effect: Effect) -> Awaitable[Any]:
        return self._client._run(Call(request, effect), None)

    def _convert(self, name: bytes, value: pb.Value) -> Any:
        return _replies.convert(name, value, resp3=self._resp3)


def _method_for(command: Command) -> Callable[..., Awaitable[Any]] | None:
    """Returns None for a command that Execute runs, or refuses for its number of arguments."""
    match command:
        case [b"GET", _]:
            return Commands._get
        case [b"MGET", _, *_]:
            return Commands._mget
        case [b"DEL" | b"UNLINK", _, *_]:
            return Commands._delete
        case [b"MSET", *words] if len(words) % 2 == 0 and _cross_slots(words[::2]):
            return Commands._mset
        case [b"EXISTS" | b"TOUCH", _, _, *_] if _cross_slots(command[1:]):
            return Commands._count
        case [b"EVAL" | b"EVAL_RO" | b"EVALSHA" | b"EVALSHA_RO", _, _, *_]:
            return Commands._eval
        case [b"SCRIPT", _, *_]:
            return Commands._script
        case [b"PING"] | [b"PING" | b"ECHO", _]:
            return Commands._ping
        case [b"KEYS", _]:
            return Commands._keys
        case [b"SCAN", _, *_]:
            return Commands._scan
    return None


def _cross_slots(keys: Sequence[bytes]) -> bool:
    return len(set(map(key_slot, keys))) > 1


def _natural(word: bytes, problem: str) -> int:
    if not word.isdigit():
        raise redis.ResponseError(problem)
    return int(Decimal(word.decode()))  # int() alone limits the number of digits.


def _called_by_lock() -> bool:
    """Reports whether redis-py's Lock is reading its key, which must not come from the local cache.

    Only the stack shows that: a Lock sends a plain GET, through a client that other code may have made on our pool.
    """
    frame: FrameType | None = sys._getframe(1)
    for _ in range(_MAX_LOCK_DEPTH):
        if not frame or frame.f_globals.get("__name__") in _LOCK_MODULES:
            return frame is not None
        frame = frame.f_back
    return False
