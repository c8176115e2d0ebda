"""The public methods. They are coroutines, which the client for threads runs without an event loop."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

from slotgate import _arguments as check
from slotgate import _errors
from slotgate._arguments import Data, Seconds, Timeout, Unset, Word
from slotgate._call import Call, Effect, Get
from slotgate._errors import Error
from slotgate._fetch import Fetch, Load
from slotgate._reader import Reader
from slotgate.cache.v1 import cache_pb2 as pb

Value: TypeAlias = "bytes | str | int | float | bool | Error | list[Value] | None"
"""The result of a script or a command. A status is a str, and a map a list of keys and values."""

K = TypeVar("K", bound=str | bytes)
Loader = Callable[[], Awaitable[Data] | Data]
BatchLoader = Callable[[list[K]], Awaitable[Mapping[K, Data | None]] | Mapping[K, Data | None]]

_STRONG = pb.CONSISTENCY_UNSPECIFIED


class ValueWithTTL(NamedTuple):
    """A value, and the seconds until it expires. `ttl` is None if it never does."""

    value: bytes
    ttl: float | None


class Methods(Reader):
    async def get(
        self, key: Data, *, eventual: bool = False, local: bool = True, timeout: Timeout = None
    ) -> bytes | None:
        """Returns the value of a key, or None if it has none. `local=False` skips the local cache."""
        # The usual arguments are checked in place, since function calls are most of the cost of a hit.
        key = key.encode() if type(key) is str else check.data("key", key)
        consistency = _STRONG if eventual is False else _read(eventual)
        timeout = None if timeout is None else check.seconds("timeout", timeout)
        local = (local is True or check.flag("local", local)) and self._has_local_cache
        if local and (value := (self._polled_cache() or await self._poll()).get(key)) is not None:
            return value
        found: bytes | None = await self._run(Get(key, consistency, local and not eventual), timeout)
        return found

    async def mget(
        self,
        keys: Iterable[Data],
        *,
        eventual: bool = False,
        partial: bool = False,
        local: bool = True,
        timeout: Timeout = None,
    ) -> list[bytes | Any | None]:
        """Returns the values of keys of any slots, in order. With `partial`, a key that fails has its `Error`."""
        partial, local = check.flag("partial", partial), check.flag("local", local)
        timeout = None if timeout is None else check.seconds("timeout", timeout)
        return await self._mget(check.keys(keys), _read(eventual), timeout, partial=partial, local=local)

    async def mget_with_ttl(
        self, keys: Iterable[Data], *, eventual: bool = False, timeout: Timeout = None
    ) -> list[ValueWithTTL | None]:
        """Returns for each key its value with the time that it has left, or None."""
        request = pb.MGetRequest(keys=check.keys(keys), consistency=_read(eventual), with_ttl=True)
        items = _errors.one_each((await self._run(Call(request, Effect.READ), timeout)).items, request.keys)
        ttls = [item.ttl.ToNanoseconds() / 1e9 if item.HasField("ttl") else None for item in items]
        return [ValueWithTTL(item.value, ttl) if item.found else None for item, ttl in zip(items, ttls, strict=True)]

    async def set(
        self,
        key: Data,
        value: Data,
        *,
        ttl: Seconds | None = None,
        keep_ttl: bool = False,
        if_absent: bool = False,
        if_present: bool = False,
        if_equals: Data | Unset = Unset.UNSET,
        idempotent: bool = False,
        timeout: Timeout = None,
    ) -> bool:
        """Writes a key, and returns False if the condition did not hold. With no ttl, it never expires."""
        # None is what get returns for a miss. Taking it for "no condition" would overwrite another caller's write.
        if if_equals is None:
            raise TypeError("if_equals must be str or bytes, not None; to require a missing key, use if_absent=True")
        # Setting a member of a oneof, even to False, would clear the others.
        flags = {"keep_ttl": keep_ttl, "if_absent": if_absent, "if_present": if_present, "idempotent": idempotent}
        options: dict[str, Any] = {name: True for name, flag in flags.items() if check.flag(name, flag)}
        if if_equals is not Unset.UNSET:
            options["if_equals"] = check.data("if_equals", if_equals)
        if keep_ttl and ttl is not None:
            raise ValueError("give either ttl or keep_ttl, not both")
        if if_absent + if_present + ("if_equals" in options) > 1:
            raise ValueError("give at most one of if_absent, if_present and if_equals")
        key, value = check.data("key", key), check.data("value", value)
        request = pb.SetRequest(key=key, value=value, ttl=check.ttl(ttl), **options)
        return bool((await self._run(Call(request, _write(idempotent)), timeout)).applied)

    async def mset(
        self,
        entries: Mapping[Any, Data],
        *,
        ttl: Seconds | None = None,
        idempotent: bool = False,
        timeout: Timeout = None,
    ) -> None:
        """Writes keys of any slots. It is not atomic."""
        if not isinstance(entries, Mapping):
            raise check.wrong_type("entries", "a mapping of keys to values", entries)
        effect, expiry = _write(idempotent), check.ttl(ttl)
        request = pb.MSetRequest(idempotent=idempotent)
        for key, value in entries.items():
            request.entries.add(key=check.data("a key", key), value=check.data("a value", value), ttl=expiry)
        await self._run(Call(request, effect), timeout)

    async def delete(self, *keys: Data | Iterable[Data], idempotent: bool = False, timeout: Timeout = None) -> int:
        """Removes keys, given one by one or as a list, and returns how many existed. It is not atomic."""
        effect, request = _write(idempotent), pb.DeleteRequest(idempotent=idempotent)
        for key in keys:
            request.keys.extend(check.keys([key] if isinstance(key, Data) or key is None else key))
        return int((await self._run(Call(request, effect), timeout)).deleted)

    async def expire(self, key: Data, ttl: Seconds, *, idempotent: bool = False, timeout: Timeout = None) -> bool:
        """Sets the time to live of a key, and returns whether the key exists."""
        effect, expiry = _write(idempotent), check.duration(check.seconds("ttl", ttl))
        request = pb.ExpireRequest(key=check.data("key", key), ttl=expiry, idempotent=idempotent)
        return bool((await self._run(Call(request, effect), timeout)).found)

    async def persist(self, key: Data, *, idempotent: bool = False, timeout: Timeout = None) -> bool:
        """Removes the time to live of a key, and returns whether the key exists."""
        effect = _write(idempotent)
        request = pb.ExpireRequest(key=check.data("key", key), persist=True, idempotent=idempotent)
        return bool((await self._run(Call(request, effect), timeout)).found)

    async def increment(self, key: Data, delta: int = 1, *, ttl: Seconds | None = None, timeout: Timeout = None) -> int:
        """Adds to a counter and returns its new value. A counter that this call creates gets `ttl`."""
        request = pb.IncrementRequest(key=check.data("key", key), delta=check.int64("delta", delta), ttl=check.ttl(ttl))
        return int((await self._run(Call(request, Effect.WRITE), timeout)).value)

    async def eval(
        self,
        script: str,
        keys: Iterable[Data] = (),
        args: Iterable[Word] = (),
        *,
        named: bool = False,
        read_only: bool = False,
        idempotent: bool = False,
        timeout: Timeout = None,
    ) -> Value:
        """Runs Lua on keys of one slot. With `named`, `script` names one in the server's script directory."""
        if not isinstance(script, str):
            raise check.wrong_type("script", "a str", script)
        effect = _write(idempotent)
        request = pb.EvalRequest(
            script=None if check.flag("named", named) else script,
            name=script if named else None,
            keys=check.keys(keys),
            args=[check.word("an argument", arg) for arg in check.items("args", args)],
            read_only=check.flag("read_only", read_only),
            idempotent=idempotent,
        )
        return _value((await self._run(Call(request, Effect.READ if read_only else effect), timeout)).result)

    async def execute(
        self,
        commands: Iterable[Iterable[Word]],
        *,
        atomic: bool = False,
        idempotent: bool = False,
        eventual: bool = False,
        timeout: Timeout = None,
    ) -> list[Value]:
        """Runs Redis commands, and returns for each its reply or its `Error`. `atomic` makes a transaction."""
        effect, atomic = _write(idempotent), check.flag("atomic", atomic)  # Only the server knows which commands write.
        request = pb.ExecuteRequest(atomic=atomic, idempotent=idempotent, consistency=_read(eventual))
        for command in check.items("commands", commands):
            request.commands.add(words=[check.word("a word", word) for word in check.items("each command", command)])
        results = _errors.one_each((await self._run(Call(request, effect), timeout)).results, request.commands)
        return [_errors.of_item(result) or _value(result.value) for result in results]

    async def command(
        self, *words: Word, idempotent: bool = False, eventual: bool = False, timeout: Timeout = None
    ) -> Value:
        """Runs one Redis command, as in `command("HGET", key, field)`. It returns the reply, and raises an error."""
        [reply] = await Methods.execute(self, [words], idempotent=idempotent, eventual=eventual, timeout=timeout)
        if isinstance(reply, Error):
            raise reply
        return reply

    async def wait_ready(self, *, timeout: Timeout = None) -> None:
        """Connects, and returns once a server has answered. It waits through an outage, until its timeout."""
        await self._run(Call(pb.PingRequest(), Effect.READ), timeout)

    async def delete_prefix(self, prefix: Data, *, timeout: Timeout = None) -> int:
        """Removes the keys with a prefix, and returns how many. The timeout applies to each page."""
        total, cursor = 0, None
        while cursor != b"":
            request = pb.DeletePrefixRequest(prefix=check.data("prefix", prefix), cursor=cursor)
            with _errors.after_deleting(total):
                page = await self._run_page(request, Effect.IDEMPOTENT_WRITE, timeout)
            total, cursor = total + page.deleted, page.cursor
        return total

    async def fetch(self, key: Data, load: Loader, *, ttl: Seconds | None = None, timeout: Timeout = None) -> bytes:
        """Returns the value of a key. On a miss, one caller in the whole fleet runs `load` and stores its result.

        The others wait for that value until their timeout. If `load` raises, one of them takes over.
        If the key is written or deleted during `load`, its result is returned but not stored.
        """
        values = await Fetch(self, _load_one(self, load), ttl, timeout).run([check.data("key", key)])
        value: bytes = values[0]
        return value

    async def fetch_many(
        self, keys: Iterable[K], load: BatchLoader[K], *, ttl: Seconds | None = None, timeout: Timeout = None
    ) -> list[bytes | None]:
        """Is `fetch` for keys of any slots, and returns their values in order.

        `load` takes a list of the missing keys, as they were given, and returns a mapping of keys to values.
        A key that it leaves out is None in the result, and is not stored.
        """
        given = list(check.items("keys", keys))
        names = check.keys(given)
        return await Fetch(self, _load_many(self, load, names, given), ttl, timeout, may_omit=True).run(names)

    async def _fetch_latest(self, key: str, load: Loader, ttl: Seconds | None) -> bytes:
        """Is `fetch`, but returns the value of a write that came during the load."""
        fetch, name = Fetch(self, _load_one(self, load), ttl, None), key.encode()
        values = await fetch.run([name])
        written = await self._run(Get(name, _STRONG), None) if fetch.overtaken else None
        return bytes(values[0] if written is None else written)

    async def _scan_page(self, prefix: Data, cursor: bytes | None, timeout: Timeout) -> Any:
        request = pb.ScanRequest(prefix=check.data("prefix", prefix), cursor=cursor)
        return await self._run_page(request, Effect.READ, timeout)

    async def _delete_page(self, keys: Iterable[bytes]) -> int:
        """Is `delete` for keys that a scan has found. Like the scan, it waits for the caller's quota."""
        request = pb.DeleteRequest(keys=keys, idempotent=True)
        return int((await self._run_page(request, Effect.IDEMPOTENT_WRITE, None)).deleted)

    async def _increment_if_present(self, key: str, delta: int) -> int | None:
        """Is `increment`, but leaves a missing key missing and returns None."""
        call = Call(pb.IncrementRequest(key=key.encode(), delta=delta, if_present=True), Effect.WRITE)
        call.needs = "increment-if-present"
        response = await self._run(call, None)
        return None if response.missing else int(response.value)


def _load_one(client: Reader, load: Loader) -> Load:
    async def load_one(names: list[bytes]) -> dict[bytes, bytes]:
        return {names[0]: check.data("the result of load", await client._result(load()))}

    check.function("load", load)
    return load_one


def _load_many(client: Reader, load: BatchLoader[Any], all_names: list[bytes], given: list[object]) -> Load:
    async def load_many(names: list[bytes]) -> dict[bytes, bytes]:
        # A bytearray could not be a key of the mapping, so only text keeps its spelling.
        texts = {name: key for name, key in zip(all_names, given, strict=True) if isinstance(key, str)}
        loaded = await client._result(load([texts.get(name, name) for name in names]))
        if not isinstance(loaded, Mapping):
            raise check.wrong_type("the result of load", "a mapping of keys to values", loaded)
        return {
            check.data("a key from load", key): check.data("a value from load", value)
            for key, value in loaded.items()
            if value is not None
        }

    check.function("load", load)
    return load_many


def _read(eventual: bool) -> pb.Consistency:
    return pb.CONSISTENCY_EVENTUAL if check.flag("eventual", eventual) else _STRONG


def _write(idempotent: bool) -> Effect:
    return Effect.IDEMPOTENT_WRITE if check.flag("idempotent", idempotent) else Effect.WRITE


def _value(value: pb.Value) -> Value:
    kind = value.WhichOneof("kind")
    if kind in ("list", "pairs"):
        return [_value(element) for element in getattr(value, kind).values]
    if kind == "error":
        return Error("FAILED_PRECONDITION", "SCRIPT_ERROR", value.error, value.error)
    scalar: Value = getattr(value, kind) if kind else None
    return scalar
