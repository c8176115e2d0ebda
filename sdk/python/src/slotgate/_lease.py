"""One token, and the keys that may hold it."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from slotgate import _runtime
from slotgate._arguments import duration
from slotgate._call import Call, Effect
from slotgate._event import Event
from slotgate._runner import Runner
from slotgate._shared_loads import MAX_LOAD_TIME
from slotgate.cache.v1 import cache_pb2 as pb

UPDATE_TIMEOUT = 3.0  # Other callers wait for the fill or the release of a lease, so it has its own timeout.
_MIN_TTL, _MAX_TTL = 10.0, 60.0  # The upper bound limits how long a holder that died keeps the others waiting.


class Lease:
    """The runner renews and releases it, because its caller may be busy in a loader, or cancelled.

    Without a runner it is not renewed, and the caller sends its release.
    """

    def __init__(self, runner: Runner | None, keys: Sequence[bytes], ttl: float, *, no_wait: bool) -> None:
        self.held = set(keys)
        self.in_outage = False  # One of its calls found a server or a shard down.
        self.released = Event()
        self._runner, self._trace = runner, _runtime.trace_context()
        self._token, self._ttl = os.urandom(16), min(max(ttl, _MIN_TTL), _MAX_TTL)
        self._renew_until, self._ended = 0.0, False
        # It is sent only once: a second copy could arrive after a write has voided the lease, and bring it back.
        request = pb.MGetOrLeaseRequest(keys=keys, lease=self._token, lease_ttl=duration(self._ttl), no_wait=no_wait)
        self.request = Call(request, Effect.WRITE)

    def register(self) -> None:
        """Makes the client's close release it. This must come before the request is sent."""
        if self._runner:
            self._runner.releases[self.released] = self.release

    def keep(self, keys: Iterable[bytes]) -> None:
        """Says which keys may hold the token, now that the request has ended, and starts renewing them."""
        self.held, self._renew_until = set(keys), _runtime.now() + MAX_LOAD_TIME
        self._schedule_renewal()

    def update(self, **changes: Any) -> Call:
        return Call(pb.UpdateLeasesRequest(lease=self._token, **changes), Effect.IDEMPOTENT_WRITE)

    def release(self) -> None:
        """Cancels the request, and then releases the keys that are left. Any thread may call it. It never waits."""
        if not (runner := self._runner) or runner.pid != os.getpid():  # A forked child leaves its parent's alone.
            self.released.set()
        elif not self._ended:
            runner.timers.remove(self._renew)
            if not self.request.ended:
                runner.cancel(self.request)
            if keys := list(self.held):
                release = self.update(release=keys)
                release.wake = self._forget
                self._send(runner, release)
            else:
                self._forget()
            self._ended = True

    def _schedule_renewal(self) -> None:
        if self._runner and self.held and (time := _runtime.now() + self._ttl / 3) < self._renew_until:
            self._runner.call_at(time, self._renew)

    def _renew(self) -> None:
        if self._runner and not self._ended and (keys := list(self.held)):
            self._send(self._runner, self.update(renew=keys, lease_ttl=duration(self._ttl)))
            self._schedule_renewal()

    def _send(self, runner: Runner, call: Call) -> None:
        """Makes a call whose outcome nobody reads. If it fails, the lease expires."""
        call.timeout, call.deadline, call.trace = UPDATE_TIMEOUT, _runtime.now() + UPDATE_TIMEOUT, self._trace
        runner.submit(call)
        runner.ring()

    def _forget(self) -> None:
        if self._runner:
            self._runner.releases.pop(self.released, None)
        self.released.set()
