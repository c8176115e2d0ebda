"""The client for threads."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from slotgate import _arguments, _fork, _requests
from slotgate._arguments import Data, Seconds, Unset, Word
from slotgate._backlog import Calls
from slotgate._call import Call, Get, Waking
from slotgate._dispatcher import Dispatcher
from slotgate._errors import Error
from slotgate._requests import LEASE_END_TIMEOUT, Value
from slotgate._servers import TLS, Settings

T = TypeVar("T")


class Callers:
    """The callers of a client that are woken together."""

    def __init__(self) -> None:
        self.waking: Waking = set()


class BaseClient:
    """What the clients for threads and for asyncio have in common."""

    _callers_type = Callers

    def __init__(
        self, target: str, *, token: str | None = None, tls: TLS | bool | None = None, timeout: Seconds = 3.0
    ) -> None:
        """Makes a client. It connects with its first call.

        Args:
            target: "HOST:PORT", several of these separated by commas, or "unix:///PATH".
            token: A bearer token. Without `tls`, it is sent in the clear.
            tls: True, or a `TLS` with the files to use.
            timeout: The time limit of each call that gives none, retries included.
        """
        self._default_timeout = _arguments.seconds("timeout", timeout)
        self._callers = self._callers_type()
        self._dispatcher = Dispatcher(Settings(target, token, tls), self._wake)
        _fork.register(self._dispatcher)

    @staticmethod
    def _wake(calls: Calls) -> None:
        raise NotImplementedError

    def _timeout(self, timeout: Seconds | None) -> float:
        return self._default_timeout if timeout is None else _arguments.seconds("timeout", timeout)


class Client(BaseClient):
    """A client for threads. Share one: only calls through the same client are batched.

    Keys and values are bytes, or text that is encoded as UTF-8. Times are seconds or a timedelta.
    A failed call raises `slotgate.Error`. A write is sent at most once, unless `idempotent` allows
    sending it again after a lost reply. With `eventual`, a replica or the near cache may answer a read.
    """

    def get(self, key: Data, *, eventual: bool = False, timeout: Seconds | None = None) -> bytes | None:
        """Returns the value of a key, or None if it has none."""
        return self._run(Get(key, eventual), timeout)

    def mget(
        self, keys: Iterable[Data], *, eventual: bool = False, timeout: Seconds | None = None
    ) -> list[bytes | None]:
        """Returns the values of keys of any slots, in the same order."""
        return self._run(_requests.mget(keys, eventual), timeout)

    def set(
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
        return self._run(call, timeout)

    def mset(
        self,
        entries: Mapping[Any, Data],
        *,
        ttl: Seconds | None = None,
        idempotent: bool = False,
        timeout: Seconds | None = None,
    ) -> None:
        """Writes keys of any slots. It is not atomic."""
        self._run(_requests.mset(entries, ttl, idempotent), timeout)

    def delete(self, *keys: Data | Iterable[Data], idempotent: bool = False, timeout: Seconds | None = None) -> int:
        """Removes keys, given one by one or as a list, and returns how many existed. It is not atomic."""
        return self._run(_requests.delete(keys, idempotent), timeout)

    def expire(self, key: Data, ttl: Seconds, *, idempotent: bool = False, timeout: Seconds | None = None) -> bool:
        """Sets the time to live of a key, and returns whether the key exists."""
        return self._run(_requests.expire(key, ttl, idempotent), timeout)

    def persist(self, key: Data, *, idempotent: bool = False, timeout: Seconds | None = None) -> bool:
        """Removes the time to live of a key, and returns whether the key exists."""
        return self._run(_requests.persist(key, idempotent), timeout)

    def increment(
        self, key: Data, delta: int = 1, *, ttl: Seconds | None = None, timeout: Seconds | None = None
    ) -> int:
        """Adds to a counter and returns its new value. A counter that this call creates gets `ttl`."""
        return self._run(_requests.increment(key, delta, ttl), timeout)

    def eval(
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
        return self._run(_requests.eval_(script, keys, args, named, read_only, idempotent), timeout)

    def execute(
        self,
        commands: Iterable[Iterable[Word]],
        *,
        atomic: bool = False,
        idempotent: bool = False,
        eventual: bool = False,
        timeout: Seconds | None = None,
    ) -> list[Value]:
        """Runs Redis commands, and returns for each its reply or its `Error`. `atomic` makes a transaction."""
        return self._run(_requests.execute(commands, atomic, idempotent, eventual), timeout)

    def scan(self, prefix: Data = b"", *, timeout: Seconds | None = None) -> Iterator[bytes]:
        """Yields the keys with a prefix, each at least once. The timeout applies to each page."""
        cursor = b""
        while True:
            keys, cursor = self._run(_requests.scan(prefix, cursor), timeout)
            yield from keys
            if not cursor:
                return

    def delete_prefix(self, prefix: Data, *, timeout: Seconds | None = None) -> int:
        """Removes the keys with a prefix, and returns how many. The timeout applies to each page."""
        total, cursor = 0, b""
        while True:
            with _requests.after_deleting(total):
                deleted, cursor = self._run(_requests.delete_prefix(prefix, cursor), timeout)
            total += deleted
            if not cursor:
                return total

    def fetch(
        self, key: Data, load: Callable[[], Data], *, ttl: Seconds | None = None, timeout: Seconds | None = None
    ) -> bytes:
        """Returns the value of a key. On a miss, one caller in the whole fleet runs `load` and stores its result.

        The others wait for that value until their timeout. If `load` raises, one of them takes over.
        If the key is written or deleted during `load`, its result is returned but not stored.
        """
        fetch = _requests.Fetch(key, load, ttl, self._timeout(timeout))
        if (value := self._run(Get(key), timeout)) is not None:
            return value
        response = self._run(fetch.get_or_lease(), fetch.time_left())
        if response.found:
            return response.value
        try:
            value = _arguments.data("the result of load", load())
            self._run(fetch.fill(response.lease, value), LEASE_END_TIMEOUT)
        except BaseException:
            with contextlib.suppress(Error):  # Then the lease expires.
                self._run(fetch.release(response.lease), LEASE_END_TIMEOUT)
            raise
        return value

    def close(self) -> None:
        """Fails the calls in progress, and closes the connections."""
        self._dispatcher.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, call: Call[T], timeout: Seconds | None) -> T:
        call.waiter = waiter = threading.Lock()
        waiter.acquire()
        call.waking = self._callers.waking
        self._dispatcher.submit(call, self._timeout(timeout))
        try:
            waiter.acquire()
        except BaseException:  # A signal handler raised, as for KeyboardInterrupt.
            self._dispatcher.cancel(call)
            raise
        self._dispatcher.resumed(call)
        return call.result()

    @staticmethod
    def _wake(calls: Calls) -> None:
        for call in calls:
            call.waiter.release()
