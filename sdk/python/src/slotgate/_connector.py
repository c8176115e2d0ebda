"""Opens a stream, trying the addresses in turn."""

import math
import random
from collections.abc import Collection
from typing import NamedTuple

from slotgate import _errors
from slotgate._credentials import Certificates, Token
from slotgate._errors import Error
from slotgate._queue import Queue
from slotgate._servers import Address, Servers
from slotgate._stream import Stream

_ATTEMPT_TIMEOUT = 2.0  # It is short, because Linux repeats an unanswered SYN at ever longer intervals.
_ATTEMPT_INTERVAL, _MAX_ATTEMPTS = 0.25, 4
_MIN_PAUSE, _MAX_PAUSE = 0.05, 0.5
_LOOKUP_POLL_INTERVAL = 0.002
_REFUSALS = ("UNAUTHENTICATED", "PERMISSION_DENIED", "UNIMPLEMENTED")  # These may come from a proxy too.


class Settings(NamedTuple):
    """A client's options, as its runner needs them."""

    servers: Servers
    token: Token
    certificates: Certificates | None
    local_cache: int  # its limit in bytes, or 0
    fail_open: int


class Connector:
    """Makes attempts from `start` until one succeeds, a server refuses the client, or `stop`."""

    def __init__(self, settings: Settings, queue: Queue) -> None:
        self.attempts: list[Stream] = []
        self._settings, self._queue = settings, queue
        self.running, self._opened = False, -math.inf
        self.stop()

    def start(self, now: float) -> None:
        if not self.running:
            self.running, self._began = True, now
            self._next_try = max(now, self._opened + _MIN_PAUSE)  # A call may end every stream that it is sent on.

    def stop(self) -> None:
        while self.attempts:
            self.attempts.pop().end(_errors.CLOSED)
        self.running = self._token_renewed = False
        self.cause: Error | None = None
        self.outage_since = math.inf  # when it started, once every address has failed
        self._next_try, self._failures, self._pause = math.inf, 0, _MIN_PAUSE

    def due(self) -> float:
        """Returns when `step` must run to start an attempt."""
        return self._next_try if len(self.attempts) < _MAX_ATTEMPTS else math.inf

    def step(self, now: float, avoid: Collection[Address]) -> Stream | None:
        """Acts on the attempts, and returns the stream of one that has succeeded."""
        for stream in self.attempts:
            if stream.is_open and not stream.retired:
                self.attempts.remove(stream)
                self.stop()
                self._opened = now
                return stream
        while failed := next((s for s in self.attempts if s.retired or now - s.heard >= _ATTEMPT_TIMEOUT), None):
            self.attempts.remove(failed)
            why = "is draining" if failed.retired else f"did not answer within {_ATTEMPT_TIMEOUT:g} s"
            error = failed.error or _errors.unavailable(f"{failed.address.authority} {why}")
            failed.end(error)
            self._note_failure(error, now, failed.token)
        if now >= self.due():
            self._next_try = now + _ATTEMPT_INTERVAL
            self.attempt(now, avoid)
        return None

    def attempt(self, now: float, avoid: Collection[Address]) -> None:
        servers, token, certificates, local_cache, _ = self._settings
        if address := servers.next(avoid):
            try:
                context = certificates.current() if certificates else None
                self.attempts.append(Stream(address, context, token.current(), self._queue, tracking=local_cache > 0))
            except (OSError, ValueError) as error:
                self._note_failure(_errors.unavailable(f"{address.authority}: {error}"), now)
        elif servers.error:
            self._note_failure(_errors.unavailable(servers.error), now)
        else:
            self._next_try = now + _LOOKUP_POLL_INTERVAL

    def _note_failure(self, error: Error, now: float, token: str = "") -> None:
        if not self.running:
            return  # It was an attempt at one more stream.
        self._next_try = now
        if error.code == "UNAUTHENTICATED" and not self._token_renewed and token != self._settings.token.current():
            self._token_renewed = True
        elif error.code in _REFUSALS or (error.reason and error.code != "UNAVAILABLE"):
            for call in self._queue.take():
                call.fail(error)
            self.stop()
        else:
            self.cause = _errors.unavailable(error.message)
            self._failures += 1
            if self._failures % max(len(self._settings.servers.addresses), 1) == 0:
                self.outage_since = self._began
                self._next_try += self._pause * random.SystemRandom().uniform(0.5, 1)
                self._pause = min(2 * self._pause, _MAX_PAUSE)
