"""One call of fetch_many, through all its rounds."""

import contextlib
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

from slotgate import _arguments as check
from slotgate import _errors, _runtime, _store
from slotgate._arguments import Seconds, Timeout
from slotgate._errors import Error
from slotgate._event import Event
from slotgate._fail_open import FailOpen
from slotgate._lease import UPDATE_TIMEOUT, Lease
from slotgate._reader import Reader
from slotgate._runtime import now
from slotgate._shared_loads import SharedLoad, SharedLoads
from slotgate.cache.v1 import cache_pb2 as pb

Load = Callable[[list[bytes]], Awaitable[Mapping[bytes, bytes | None]]]

_DEFAULT_WAIT = 30.0  # for other callers' loads
_LAST_WAIT = 0.06  # Within this time of a deadline, the server answers that keys are still pending.
_REREAD_INTERVAL = 0.25  # A follower also looks for its keys, since their leader may be waiting for others.
_MAX_FAILED_LOADS, _MAX_LOST_REQUESTS = 2, 3
_INTERRUPTED_WAIT = 0.25  # for a release after Ctrl-C or a cancellation, since the process may be about to exit

_outer_fetch: ContextVar[Event | None] = ContextVar("slotgate_fetch", default=None)  # It is set when that has ended.


class _Key:
    """A key that the first read did not find."""

    def __init__(self, name: bytes) -> None:
        self.name, self.done, self.failed_loads = name, False, 0
        self.value: bytes | None = None
        self.outage: Error | None = None  # why it cannot be reached, if the client fails open
        self.load = SharedLoad()  # Others follow it while this fetch leads the key.

    def take_read(self, result: bytes | Error | None) -> None:
        self.value, self.outage = (None, result) if isinstance(result, Error) else (result, None)
        self.done = self.value is not None

    def share(self, *, is_current: bool) -> None:
        self.load.value, self.load.is_current = self.value, is_current


class Fetch:
    """A round reads the keys, leads the loads that no other caller of the client has begun, and follows the rest.

    It follows only once it leads nothing, so two fetches never wait for each other.
    """

    def __init__(
        self, client: Reader, load: Load, ttl: Seconds | None, timeout: Timeout, *, may_omit: bool = False
    ) -> None:
        self._may_omit = may_omit  # Otherwise it does not take another loader's word that a key has no value.
        self.overtaken: set[bytes] = set()  # the keys that were written during their load
        self._client, self._loader, self._fails_open = client, load, client._settings.fail_open > 0
        self._ttl = None if ttl is None else check.seconds("ttl", ttl)
        self._timeout = client._explicit_timeout if timeout is None else check.seconds("timeout", timeout)
        self._deadline = now() + (self._timeout or _DEFAULT_WAIT)

    async def run(self, names: Sequence[bytes]) -> list[Any]:
        """Returns the value of each key, or None."""
        found = await self._read(names)
        keys: dict[bytes, _Key] = {}
        for name, result in zip(names, found, strict=True):
            if type(result) is not bytes:
                keys.setdefault(name, _Key(name)).take_read(result)
        if not keys:
            return found
        await self._complete(list(keys.values()))
        return [keys[name].value if name in keys else value for name, value in zip(names, found, strict=True)]

    async def _read(self, names: Sequence[bytes]) -> list[Any]:
        """Returns for each key its value, None, or an outage that the client survives."""
        client, timeout = self._client, self._request_timeout(waits=False)
        if len(names) == 1 and not self._fails_open:
            return [await client._get(names[0], timeout)]
        try:
            found = await client._mget(names, pb.CONSISTENCY_UNSPECIFIED, timeout, partial=self._fails_open, local=True)
        except Error as error:
            found = [error] * len(names)
        for result in found:
            if isinstance(result, Error) and not self._survives(result):
                raise result
        return found

    async def _complete(self, keys: list[_Key]) -> None:
        self._runner = runner = self._client._runner()
        self._loads = runner.loads if runner else SharedLoads()
        self._fail_open = runner.fail_open if runner else FailOpen(0)
        # A loader, a signal handler or a finalizer must not wait for a load: its own caller may be leading that.
        self._nested = not runner or bool((outer := _outer_fetch.get()) and not outer.is_set)
        self._lost_requests = 0
        self._cleanups: list[Callable[[], None]] = []
        token = _outer_fetch.set(ended := Event())
        try:
            while keys:
                await self._round(keys)
                if keys := [key for key in keys if not key.done]:
                    for key, result in zip(keys, await self._read([key.name for key in keys]), strict=True):
                        key.take_read(result)
                    keys = [key for key in keys if not key.done]
        finally:
            self._clean_up()
            ended.set()
            with contextlib.suppress(ValueError):  # An abandoned task is closed in another context.
                _outer_fetch.reset(token)

    def _clean_up(self) -> None:
        """Ends its leases, turns and loads. Each can be ended twice, so this also completes an interrupted end."""
        while self._cleanups:
            self._cleanups[-1]()
            self._cleanups.pop()

    async def _round(self, keys: list[_Key]) -> None:
        led: list[_Key] = []
        followed: list[tuple[_Key, SharedLoad, bool]] = []
        self._cleanups.append(partial(self._end_loads, keys))
        for key in keys:
            key.load = SharedLoad()
            if (load := self._loads.join(key.name, key.load)) is key.load:
                led.append(key)
            else:
                followed.append((key, load, load.is_loaded))
        await self._lead([key for key in led if not key.outage])
        await self._load_through_outage([key for key in led if key.outage])
        self._clean_up()
        if self._nested:
            await self._load([key for key, _, _ in followed])
        else:
            for key, load, late in followed:
                await self._follow(key, load, keys, late=late)

    async def _follow(self, key: _Key, load: SharedLoad, keys: list[_Key], *, late: bool) -> None:
        """A caller that came `late`, after the loader had returned, may have seen a write that followed the fill."""
        while not key.done and not await self._wait_for(load.ended, _REREAD_INTERVAL):
            if now() >= self._deadline:
                raise _fill_pending()
            await self._take_cached([other for other in keys if not other.done])
        if key.done:
            return
        if load.error is not None:
            key.failed_loads += 1
            if key.failed_loads >= _MAX_FAILED_LOADS:
                raise load.error
        elif load.is_current and not late and (self._may_omit or load.value is not None):
            key.done, key.value = True, load.value

    async def _take_cached(self, keys: list[_Key]) -> None:
        """Reads the keys. It ignores errors, and gives up soon, since their leaders may yet succeed."""
        names, timeout = [key.name for key in keys], min(_REREAD_INTERVAL, max(self._deadline - now(), 1e-6))
        with contextlib.suppress(Error):
            found = await self._client._mget(names, pb.CONSISTENCY_UNSPECIFIED, timeout, partial=False, local=True)
            for key, value in zip(keys, found, strict=True):
                key.take_read(value)

    async def _lead(self, keys: list[_Key]) -> None:
        """Gets keys from the cache or the loader. One that is not done afterwards is unreachable, or is read again."""
        if not self._client._leases:
            await self._load_without_leases(keys)
            return
        waited = False
        while keys:
            lease = Lease(self._runner, [key.name for key in keys], self._timeout or 0, no_wait=self._nested)
            self._cleanups.append(lease.release)
            patience = UPDATE_TIMEOUT
            try:
                lease.register()
                keys = await self._use_lease(lease, keys, waited=waited)
            except BaseException as error:
                if not isinstance(error, Exception):
                    patience = 0 if isinstance(error, GeneratorExit) else _INTERRUPTED_WAIT
                raise
            finally:
                await self._end_lease(lease, patience)
            if keys and self._is_late():
                raise _fill_pending()
            waited = True

    async def _use_lease(self, lease: Lease, keys: list[_Key], *, waited: bool) -> list[_Key]:
        """Asks for the keys' leases, loads those that it may, and returns those that are still pending."""
        try:
            response = await self._client._run(lease.request, self._request_timeout(waits=True))
        except Error as error:
            failure = error
        else:
            return await self._take_items(lease, keys, _errors.one_each(response.items, keys))
        lease.in_outage = _errors.is_outage(failure)
        if failure.reason != "OUTCOME_UNKNOWN":
            lease.keep(())
        if failure.code == "UNIMPLEMENTED":
            _runtime.warn_once("the server is too old for leases, so every process that misses a key loads it")
            await self._load_without_leases(keys)
        elif lease.in_outage and self._is_late() and not self._fails_open and failure.code != "UNAVAILABLE":
            raise _fill_pending() if waited else _errors.TIMED_OUT._copy()
        else:
            self._go_on_without(dict.fromkeys(keys, failure))
        return []

    async def _take_items(self, lease: Lease, keys: list[_Key], items: Sequence[pb.LeaseItem]) -> list[_Key]:
        leased: list[_Key] = []
        unleased: list[_Key] = []
        pending: list[_Key] = []
        failed: dict[_Key, Error] = {}
        for key, item in zip(keys, items, strict=True):
            if error := _errors.of_item(item):
                failed[key] = error
            elif item.state == pb.LEASE_STATE_FOUND:
                key.take_read(item.value)
                self._end_loads([key])
            elif item.state == pb.LEASE_STATE_LEASED:
                leased.append(key)
            else:
                (unleased if self._nested or item.state == pb.LEASE_STATE_ABANDONED else pending).append(key)
        unknown = [key for key, error in failed.items() if error.reason == "OUTCOME_UNKNOWN"]
        lease.keep(key.name for key in leased + unknown)
        lease.in_outage = any(map(_errors.is_outage, failed.values()))
        self._go_on_without(failed)
        await self._load(leased + unleased)
        self._share_unleased(unleased)
        outcome = await _store.fill(self._client, lease, {key.name: key.value for key in leased}, check.ttl(self._ttl))
        for key in leased:
            key.share(is_current=key.name in outcome.intact)
        self._end_loads(leased)
        self._take_outcome(outcome)
        return pending

    def _go_on_without(self, failed: Mapping[_Key, Error]) -> None:
        """Raises the error of a request, unless its keys can be loaded through an outage, or asked for again."""
        if failed and self._client._closed:
            raise _errors.CLOSED._copy()
        self._lost_requests += any(error.reason == "OUTCOME_UNKNOWN" for error in failed.values())
        for key, error in failed.items():
            if self._survives(error):
                key.outage = error
            elif error.reason != "OUTCOME_UNKNOWN" or self._lost_requests >= _MAX_LOST_REQUESTS:
                raise error

    async def _end_lease(self, lease: Lease, patience: float) -> None:
        lease.release()
        if not lease.held or lease.in_outage or not patience:
            return
        if self._runner:
            await self._client._wait_until(lease.released, now() + patience, self._runner)
        else:
            with contextlib.suppress(Error):  # Then the lease expires.
                await self._client._run(lease.update(release=lease.held), patience)

    async def _load_without_leases(self, keys: list[_Key]) -> None:
        await self._load(keys)
        outcome = await _store.add(self._client, {key.name: key.value for key in keys}, check.ttl(self._ttl))
        self._share_unleased(keys)
        self._take_outcome(outcome)

    async def _load_through_outage(self, keys: list[_Key]) -> None:
        if not (keys and (cause := keys[0].outage)):
            return
        if not self._nested:
            turn = Event()
            self._cleanups.append(partial(self._fail_open.leave, turn))
            self._fail_open.enter(turn)
            if not await self._wait_for(turn):
                raise cause
        self._fail_open.count_load(cause)
        await self._load(keys)
        self._share_unleased(keys)

    async def _load(self, keys: list[_Key]) -> None:
        """Calls the loader. Its time does not count as waiting."""
        if not keys:
            return
        began = now()
        try:
            values = await self._loader([key.name for key in keys])
        except Exception as error:  # A cancellation says nothing of the followers' own loads.
            for key in keys:
                key.load.error = error
            raise
        self._deadline += now() - began
        for key in keys:
            key.done, key.value, key.load.is_loaded = True, values.get(key.name), True

    def _share_unleased(self, keys: list[_Key]) -> None:
        for key in keys:
            key.share(is_current=not key.load.written)
        self._end_loads(keys)

    def _end_loads(self, keys: list[_Key]) -> None:
        for key in keys:
            self._loads.end(key.name, key.load)

    def _take_outcome(self, outcome: _store.Outcome) -> None:
        self.overtaken |= outcome.overtaken
        for error in outcome.errors:
            if not (error.retry_after or self._survives(error)):  # A limit on writes must not fail reads.
                raise error

    async def _wait_for(self, event: Event, at_most: float = math.inf) -> bool:
        """Reports whether the event came in time."""
        assert self._runner  # Without one, the fetch counts as nested.
        until = min(self._deadline, now() + at_most)
        if not await self._client._wait_until(event, until, self._runner) and self._runner.stopped:
            raise self._runner.stopped._copy()
        return event.is_set

    def _request_timeout(self, *, waits: bool) -> float:
        """Returns the time for a read, or for a request that `waits` for other callers' loads."""
        left, usual = max(self._deadline - now(), 1e-6), self._client._default_timeout
        if self._fails_open:
            return min(usual, left / 2)  # The rest is for the wait for a turn.
        return left if waits or self._timeout else usual

    def _is_late(self) -> bool:
        return self._deadline - now() < _LAST_WAIT

    def _survives(self, error: Error) -> bool:
        return self._fails_open and _errors.is_outage(error)


def _fill_pending() -> Error:
    return Error("DEADLINE_EXCEEDED", "FILL_PENDING", "time ran out while another caller was loading a value")
