"""The client for threads."""

import functools
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from slotgate import _errors, _runtime
from slotgate._arguments import Data, Timeout
from slotgate._call import Call, Get
from slotgate._event import Event
from slotgate._methods import Methods
from slotgate._reader import Reader
from slotgate._runner import Runner
from slotgate.cache.v1 import cache_pb2 as pb

P = ParamSpec("P")
T = TypeVar("T")

_GRACE = 1.0  # how long after its deadline a caller gives up, if a signal handler or a finalizer holds up the I/O


def _finish(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs a method. It ends in one step, because this client's waits block."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    raise AssertionError("a blocking method was suspended")


def _blocking(method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]) -> Callable[Concatenate[Any, P], T]:
    @functools.wraps(method)
    def function(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return _finish(method(self, *args, **kwargs))

    return function


class Client(Reader):
    """A client for threads. Share one: only calls through the same client are batched.

    Keys and values are bytes, or text that is encoded as UTF-8. Times are seconds or a timedelta.
    A failed call raises `slotgate.Error`. A write is sent at most once, unless `idempotent` allows
    sending it again after a lost reply. With `eventual`, a replica or the near cache may answer a read.
    """

    mget = _blocking(Methods.mget)
    mget_with_ttl = _blocking(Methods.mget_with_ttl)
    set = _blocking(Methods.set)
    mset = _blocking(Methods.mset)
    delete = _blocking(Methods.delete)
    expire = _blocking(Methods.expire)
    persist = _blocking(Methods.persist)
    increment = _blocking(Methods.increment)
    eval = _blocking(Methods.eval)
    execute = _blocking(Methods.execute)
    command = _blocking(Methods.command)
    wait_ready = _blocking(Methods.wait_ready)
    delete_prefix = _blocking(Methods.delete_prefix)
    fetch = _blocking(Methods.fetch)
    fetch_many = _blocking(Methods.fetch_many)
    _fetch_latest = _blocking(Methods._fetch_latest)
    _scan_page = _blocking(Methods._scan_page)
    _delete_page = _blocking(Methods._delete_page)
    _increment_if_present = _blocking(Methods._increment_if_present)

    def get(self, key: Data, *, eventual: bool = False, local: bool = True, timeout: Timeout = None) -> bytes | None:
        """Returns the value of a key, or None if it has none. `local=False` skips the local cache."""
        # With the usual arguments a hit needs no coroutine, which would take half of its time.
        usual = type(key) is str and eventual is False and local is True and timeout is None
        if not (self._has_local_cache and usual and (cache := self._polled_cache())):
            return _finish(Methods.get(cast("Methods", self), key, eventual=eventual, local=local, timeout=timeout))
        if (value := cache.get(name := key.encode())) is None:  # type: ignore[union-attr]
            value = _finish(self._run(Get(name, pb.CONSISTENCY_UNSPECIFIED, True), None))
        return value

    def scan(self, prefix: Data = b"", *, timeout: Timeout = None) -> Iterator[bytes]:
        """Yields the keys with a prefix, each at least once. The timeout applies to each page."""
        page = None
        while not page or page.cursor:
            page = self._scan_page(prefix, page and page.cursor, timeout)
            yield from page.keys

    def close(self) -> None:
        """Releases the leases, fails the calls in progress, and closes the connections."""
        _finish(self._close())

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def _let_others_run(self, *, reader_waits: bool) -> None:
        if not _runtime.switch_greenlets() and reader_waits:
            time.sleep(0)  # noqa: ASYNC251 (It only releases the GIL.)

    async def _wait_for(self, event: Event, deadline: float) -> None:
        waiter = threading.Lock()
        waiter.acquire()
        event.listen(waiter.release)
        waiter.acquire(timeout=min(max(deadline - _runtime.now(), 0) + _GRACE, threading.TIMEOUT_MAX))

    async def _wait(self, call: Call, runner: Runner) -> None:
        waiter = threading.Lock()
        waiter.acquire()
        call.wake = waiter.release
        try:
            if runner.has_one_caller():
                runner.take_turn(runner.run_alone, call)
            else:
                runner.submit(call)
                runner.ring()
            if not (call.ended or waiter.acquire(timeout=min(call.timeout + _GRACE, threading.TIMEOUT_MAX))):
                raise call.failure(_errors.TIMED_OUT, started=True)
        except BaseException:  # Also from a signal handler, as for KeyboardInterrupt.
            runner.cancel(call)
            raise
