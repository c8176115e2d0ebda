"""The client for asyncio."""

import asyncio
import contextlib
import inspect
import itertools
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from typing import Any, TypeVar

from slotgate import _arguments, _requests
from slotgate._arguments import Data, Seconds, Unset, Word
from slotgate._backlog import Calls
from slotgate._call import Call, Get
from slotgate._client import BaseClient, Callers
from slotgate._errors import Error
from slotgate._requests import LEASE_END_TIMEOUT, Value

__all__ = ["Client"]

T = TypeVar("T")


class _LoopCallers(Callers, threading.local):
    """Kept for each thread, so that a blocked event loop delays no other."""


class Client(BaseClient):
    """A client for asyncio, with the methods and rules of `slotgate.Client`.

    It belongs to no event loop, so it can be made at import time and used from several loops.
    A call that is cancelled before it is sent is never sent; after that, a write may still run.
    """

    _callers_type = _LoopCallers

    async def get(self, key: Data, *, eventual: bool = False, timeout: Seconds | None = None) -> bytes | None:
        """Returns the value of a key, or None if it has none."""
        return await self._run(Get(key, eventual), timeout)

    async def mget(
        self, keys: Iterable[Data], *, eventual: bool = False, timeout: Seconds | None = None
    ) -> list[bytes | None]:
        """Returns the values of keys of any slots, in the same order."""
        return await self._run(_requests.mget(keys, eventual), timeout)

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
        timeout: Seconds | None = None,
    ) -> bool:
        """Writes a key, and returns False if the condition did not hold. With no ttl, it never expires."""
        call = _requests.set_(key, value, ttl, keep_ttl, if_absent, if_present, if_equals, idempotent)
        return await self._run(call, timeout)

    async def mset(
        self,
        entries: Mapping[Any, Data],
        *,
        ttl: Seconds | None = None,
        idempotent: bool = False,
        timeout: Seconds | None = None,
    ) -> None:
        """Writes keys of any slots. It is not atomic."""
        await self._run(_requests.mset(entries, ttl, idempotent), timeout)

    async def delete(
        self, *keys: Data | Iterable[Data], idempotent: bool = False, timeout: Seconds | None = None
    ) -> int:
        """Removes keys, given one by one or as a list, and returns how many existed. It is not atomic."""
        return await self._run(_requests.delete(keys, idempotent), timeout)

    async def expire(
        self, key: Data, ttl: Seconds, *, idempotent: bool = False, timeout: Seconds | None = None
    ) -> bool:
        """Sets the time to live of a key, and returns whether the key exists."""
        return await self._run(_requests.expire(key, ttl, idempotent), timeout)

    async def persist(self, key: Data, *, idempotent: bool = False, timeout: Seconds | None = None) -> bool:
        """Removes the time to live of a key, and returns whether the key exists."""
        return await self._run(_requests.persist(key, idempotent), timeout)

    async def increment(
        self, key: Data, delta: int = 1, *, ttl: Seconds | None = None, timeout: Seconds | None = None
    ) -> int:
        """Adds to a counter and returns its new value. A counter that this call creates gets `ttl`."""
        return await self._run(_requests.increment(key, delta, ttl), timeout)

    async def eval(
        self,
        script: str,
        keys: Iterable[Data] = (),
        args: Iterable[Word] = (),
        *,
        named: bool = False,
        read_only: bool = False,
        idempotent: bool = False,
        timeout: Seconds | None = None,
    ) -> Value:
        """Runs Lua on keys of one slot. With `named`, `script` names one in the server's script directory."""
        return await self._run(_requests.eval_(script, keys, args, named, read_only, idempotent), timeout)

    async def execute(
        self,
        commands: Iterable[Iterable[Word]],
        *,
        atomic: bool = False,
        idempotent: bool = False,
        eventual: bool = False,
        timeout: Seconds | None = None,
    ) -> list[Value]:
        """Runs Redis commands, and returns for each its reply or its `Error`. `atomic` makes a transaction."""
        return await self._run(_requests.execute(commands, atomic, idempotent, eventual), timeout)

    async def scan(self, prefix: Data = b"", *, timeout: Seconds | None = None) -> AsyncIterator[bytes]:
        """Yields the keys with a prefix, each at least once. The timeout applies to each page."""
        cursor = b""
        while True:
            keys, cursor = await self._run(_requests.scan(prefix, cursor), timeout)
            for key in keys:
                yield key
            if not cursor:
                return

    async def delete_prefix(self, prefix: Data, *, timeout: Seconds | None = None) -> int:
        """Removes the keys with a prefix, and returns how many. The timeout applies to each page."""
        total, cursor = 0, b""
        while True:
            with _requests.after_deleting(total):
                deleted, cursor = await self._run(_requests.delete_prefix(prefix, cursor), timeout)
            total += deleted
            if not cursor:
                return total

    async def fetch(
        self,
        key: Data,
        load: Callable[[], Awaitable[Data] | Data],
        *,
        ttl: Seconds | None = None,
        timeout: Seconds | None = None,
    ) -> bytes:
        """Returns the value of a key. On a miss, one caller in the whole fleet runs `load` and stores its result.

        The others wait for that value until their timeout. If `load` raises, one of them takes over.
        If the key is written or deleted during `load`, its result is returned but not stored.
        """
        fetch = _requests.Fetch(key, load, ttl, self._timeout(timeout))
        if (value := await self._run(Get(key), timeout)) is not None:
            return value
        response = await self._run(fetch.get_or_lease(), fetch.time_left())
        if response.found:
            return response.value
        try:
            loaded = load()
            value = _arguments.data("the result of load", await loaded if inspect.isawaitable(loaded) else loaded)
            await self._run(fetch.fill(response.lease, value), LEASE_END_TIMEOUT)
        except BaseException:
            with contextlib.suppress(Error):  # Then the lease expires.
                await self._run(fetch.release(response.lease), LEASE_END_TIMEOUT)
            raise
        return value

    async def close(self) -> None:
        """Fails the calls in progress, and closes the connections."""
        self._dispatcher.close()

    async def __aenter__(self) -> "Client":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, call: Call[T], timeout: Seconds | None) -> T:
        call.waiter = waiter = asyncio.get_running_loop().create_future()
        call.waking = self._callers.waking
        self._dispatcher.submit(call, self._timeout(timeout))
        try:
            await waiter
        except asyncio.CancelledError:
            self._dispatcher.cancel(call)
            raise
        self._dispatcher.resumed(call)
        return call.result()

    @staticmethod
    def _wake(calls: Calls) -> None:
        # Waking a loop costs a system call, so the calls of one response share it.
        for loop, futures in itertools.groupby([call.waiter for call in calls], asyncio.Future.get_loop):
            with contextlib.suppress(RuntimeError):  # The loop is closed, so nothing waits.
                loop.call_soon_threadsafe(_resolve, list(futures))


def _resolve(futures: "list[asyncio.Future[None]]") -> None:
    for future in futures:
        if not future.done():
            future.set_result(None)
