"""Chooses the server that a client's calls go to."""

import math

import grpc

from slotgate import _errors
from slotgate._backlog import Backlog
from slotgate._call import Effect
from slotgate._errors import Error
from slotgate._servers import Address, Servers, Settings
from slotgate._stream import Stream

_STAGGER = 0.1
"""How long a server has to answer its probe before the next one is probed too."""
_MIN_BACKOFF, _MAX_BACKOFF = 0.005, 0.25
_LOOKUP_INTERVAL, _LOOKUP_INTERVAL_AFTER_FAILURE = 10.0, 1.0


class Balancer:
    """Keeps one Stream current, and replaces it when it fails or has sent its share of messages.

    gRPC's round_robin cannot do this: it balances streams and not their messages, and keeps using a
    frozen server. Here, the servers are probed in turn, and the first to answer becomes current.
    Every method needs the Backlog's lock.
    """

    def __init__(self, settings: Settings, backlog: Backlog) -> None:
        self.streams: list[Stream] = []
        self.current: Stream | None = None
        self.last_error: Error | None = None
        """Why there is no current stream."""
        self._backlog = backlog
        self._metadata = settings.metadata
        self._servers = Servers(settings, self._on_lookup)
        self._last_address: Address | None = None
        self._untried: list[Address] = []
        self._candidates: list[Stream] = []
        self._next_try = 0.0
        self._backoff = 0.0

    def step(self, now: float, *, idle: bool) -> float:
        """Acts on what has changed, and returns the time at which it must be called again."""
        for stream in self.streams:
            stream.watch(now)
            if stream.unresponsive and self.current and self.current.address != stream.address:
                self._backlog.resend(stream.withdraw(lambda call: call.effect is Effect.READ))
        if self.current and self.current.retired:
            self._drop(self.current, now)
        self._review_candidates(now)
        self.streams = [stream for stream in self.streams if stream.pending or not stream.ended]
        if idle:
            self._make_current(None)
            return math.inf
        self._servers.look_up_if_before(now - _LOOKUP_INTERVAL)
        if not (self._untried or self._candidates) and now >= self._next_try and self._needs_server():
            self._start_round(now)
        if self._untried and now >= self._next_try:
            self._try(self._untried.pop(0))
            self._next_try = now + _STAGGER
        return self._next_try if self._next_try > now else math.inf

    def take_unused_channels(self, *, stopping: bool) -> list[grpc.Channel]:
        wanted = [] if stopping else self._servers.addresses
        return self._servers.take_channels(keep=wanted + [stream.address for stream in self.streams])

    def _needs_server(self) -> bool:
        if self.current is None:
            return bool(self._backlog.unsent) or any(s.unresponsive and s.pending for s in self.streams)
        addresses = self._servers.addresses
        return self.current.address not in addresses or (self.current.sent_its_share and len(addresses) > 1)

    def _start_round(self, now: float) -> None:
        if self.current is None:
            self._servers.look_up_if_before(now - _LOOKUP_INTERVAL_AFTER_FAILURE)
        self._untried = self._servers.in_turn(self._last_address)

    def _try(self, address: Address) -> None:
        stream = Stream(address, self._servers.channel(address), self._metadata, self._backlog)
        self.streams.append(stream)
        self._candidates.append(stream)

    def _review_candidates(self, now: float) -> None:
        for stream in list(self._candidates):
            if stream.retired:
                self._candidates.remove(stream)
                self._drop(stream, now)
            elif stream.reachable:
                self._candidates.remove(stream)
                self._make_current(stream)
                self._next_try = now
                return

    def _drop(self, stream: Stream, now: float) -> None:
        """Notes that a current or candidate stream has failed."""
        if stream is self.current:
            self.current = None
        if stream.answered:
            self._backoff = 0.0
        if self.current is None and (error := stream.failure):
            self.last_error = Error("UNAVAILABLE", None, error.message)
            if _errors.is_refusal(error) and error.reason != "DRAINING":
                self._backlog.fail_unsent(error)
        self._next_try = now
        if not (self._untried or self._candidates):
            self._next_try += self._backoff
            self._backoff = min(max(2 * self._backoff, _MIN_BACKOFF), _MAX_BACKOFF)

    def _make_current(self, stream: Stream | None) -> None:
        for candidate in self._candidates:
            candidate.cancel()
        self._candidates, self._untried = [], []
        if self.current:
            self.current.retire()
        self.current = stream
        if stream:
            self._last_address, self.last_error = stream.address, None
            stream.activate()

    def _on_lookup(self, error: Error | None) -> None:
        with self._backlog.lock:
            if not self._servers.addresses:
                self.last_error = error
            self._backlog.supervise.notify()
