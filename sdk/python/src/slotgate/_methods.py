"""The public methods. They are coroutines, which the client for threads runs without an event loop."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from slotgate import _arguments as check
from slotgate import _errors, _runtime
from slotgate._arguments import Data, Seconds, Timeout, Unset, Word
from slotgate._base import Loader
from slotgate._call import Call, Effect, Get
from slotgate._errors import Error
from slotgate._reader import Reader
from slotgate.cache.v1 import cache_pb2 as pb

Value: TypeAlias = "bytes | str | int | float | bool | Error | list[Value] | None"
"""The result of a script or a command. A status is a str, and a map a list of keys and values."""

_LEASE_END_TIMEOUT = 3.0  # Other callers wait for the fill or the release of a lease, so it has its own timeout.
_MIN_LEASE, _MAX_LEASE = 10.0, 60.0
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
        local = (local is True or check.flag("local", local)) and self._settings.local_cache > 0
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

    async def wait_ready(self, *, timeout: Timeout = None) -> None:
        """Connects, and returns once a server has answered. It waits through an outage, until its timeout."""
        await self._run(Call(pb.PingRequest(), Effect.READ), timeout)

    async def delete_prefix(self, prefix: Data, *, timeout: Timeout = None) -> int:
        """Removes the keys with a prefix, and returns how many. The timeout applies to each page."""
        total, cursor = 0, None
        while cursor != b"":
            request = pb.DeletePrefixRequest(prefix=check.data("prefix", prefix), cursor=cursor)
            with _errors.after_deleting(total):
                page = await self._run(Call(request, Effect.IDEMPOTENT_WRITE), timeout)
            total, cursor = total + page.deleted, page.cursor
        return total

    async def fetch(self, key: Data, load: Loader, *, ttl: Seconds | None = None, timeout: Timeout = None) -> bytes:
        """Returns the value of a key. On a miss, one caller in the whole fleet runs `load` and stores its result.

        The others wait for that value until their timeout. If `load` raises, one of them takes over.
        If the key is written or deleted during `load`, its result is returned but not stored.
        """
        if not callable(load):
            raise check.wrong_type("load", "a function", load)
        key, expiry, lease = check.data("key", key), check.ttl(ttl), None
        deadline = _runtime.now() + (self._default_timeout if timeout is None else check.seconds("timeout", timeout))
        if (value := await Methods.get(self, key, timeout=timeout)) is not None:
            return value
        left = max(deadline - _runtime.now(), 1e-6)
        request = pb.GetOrLeaseRequest(key=key, lease_ttl=check.duration(min(max(left, _MIN_LEASE), _MAX_LEASE)))
        try:
            # It counts as a read: a lease whose reply was lost only expires.
            if (response := await self._run(Call(request, Effect.READ), left)).found:
                return bytes(response.value)
            lease = response.lease
        except Error as error:
            if error.code != "UNIMPLEMENTED":
                raise
            _runtime.warn_once("the server is too old for leases, so every fetch that misses runs its loader")
        try:
            loaded = check.data("the result of load", await self._load(load))
            # It is idempotent, because the first send to arrive ends the lease.
            condition: dict[str, Any] = {"if_lease": lease} if lease else {"if_absent": True}
            fill = pb.SetRequest(key=key, value=loaded, ttl=expiry, idempotent=True, **condition)
            await self._run(Call(fill, Effect.IDEMPOTENT_WRITE), _LEASE_END_TIMEOUT)
        except BaseException:
            if lease:
                release = pb.ReleaseLeaseRequest(key=key, lease=lease)
                with contextlib.suppress(Error):  # Then the lease expires.
                    await self._run(Call(release, Effect.IDEMPOTENT_WRITE), _LEASE_END_TIMEOUT)
            raise
        return loaded

    async def _scan_page(self, prefix: Data, cursor: bytes | None, timeout: Timeout) -> Any:
        request = pb.ScanRequest(prefix=check.data("prefix", prefix), cursor=cursor)
        return await self._run(Call(request, Effect.READ), timeout)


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
