"""Gives queued calls to a stream, ends them at their deadlines, and notices silence. It never blocks."""

import math

from slotgate import _errors
from slotgate._call import Call, Effect
from slotgate._connector import Connector, Settings
from slotgate._errors import Error
from slotgate._local_cache import LocalCache
from slotgate._queue import Queue
from slotgate._servers import Address
from slotgate._stream import MAX_MESSAGE_SIZE, Stream

CHECK_INTERVAL = 0.1
_SWEEP_INTERVAL = 0.005  # the least time between two searches for expired calls
_CALL_FRAMING = 48
# A busy client sends this many messages within this time, and then uses the next of its streams.
_MESSAGES_PER_STREAM, _BUSY_TIME, _MAX_STREAMS = 256, 10.0, 3
_IDLE_TIME = 30.0
_SILENT = _errors.unavailable("the server stopped answering")


class Dispatcher:
    """A client has one for large calls, and one for all others."""

    def __init__(self, settings: Settings, *, large: bool, cache: LocalCache | None = None) -> None:
        self.queue = Queue()
        self.connector = Connector(settings, self.queue)
        self.streams: list[Stream] = []
        self.current: Stream | None = None  # It takes new calls.
        self.next_deadline = math.inf
        self._servers, self._large, self._cache = settings.servers, large, cache
        self._messages = 0
        self._current_since = self._last_call = self._next_check = self._next_spread = self._spread_pause = 0.0

    def submit(self, call: Call, now: float) -> None:
        self._last_call, cause = now, self.connector.cause
        if cause and now - self.connector.outage_since >= call.timeout and call.field != "ping":
            call.fail(cause)
        else:
            self.queue.push(call)
            self.next_deadline = min(self.next_deadline, call.deadline)

    def send(self, now: float) -> None:
        """Sends queued calls, as far as the current stream takes them."""
        if now >= self.next_deadline:  # A request for leases must be cancelled before their release is sent.
            self._expire(now)
        queue = self.queue
        while queue.calls and (stream := self.current) and not (stream.retired or stream.silent or stream.is_blocked()):
            # A write cannot move to another stream, so after a pause it waits for a ping's reply.
            holds_writes = now - stream.heard > (1.0 if len(self._servers.addresses) > 1 else _IDLE_TIME)
            batch: list[Call] = []
            room = MAX_MESSAGE_SIZE
            while queue.calls:
                call = queue.calls[0]
                room -= call.size + _CALL_FRAMING
                if (room < 0 and batch) or (holds_writes and call.effect is not Effect.READ):
                    break
                queue.pop()
                if call.deadline <= now:
                    call.fail(call.cause or _errors.TIMED_OUT)
                elif not call.needs or call.needs in stream.features:
                    batch.append(call)
                else:
                    message = f"the server is too old for this {call.field} call: upgrade the servers first"
                    call.fail(Error("UNIMPLEMENTED", None, message))
            if not batch:
                if queue.calls:
                    stream.ping()
                return
            stream.send(batch, now)
            self._messages += 1
            if self._messages >= _MESSAGES_PER_STREAM and not stream.cache:  # A change of stream would empty it.
                self._spread(now)

    def needs_step(self, stream: Stream | None) -> bool:
        """Reports whether a caller's I/O has left more to do than reading `stream`, which was current before."""
        usable = stream and stream is self.current and not (stream.retired or stream.is_blocked())
        return not usable or bool(self.queue.calls or self.connector.attempts)

    def step(self, now: float) -> float:
        """Does all that is due, and returns when it must run again if no socket is ready before."""
        connector = self.connector
        for stream in self.streams + connector.attempts:
            stream.exchange()
        if now >= self.next_deadline:
            self._expire(now)
        if now >= self._next_check:
            self._check(now)
        self._review(now)
        if opened := connector.step(now, self._addresses_in_use()):
            self.streams.append(opened)
            self._use(opened, now)
            self._next_spread = self._spread_pause = 0.0
            self._review(now)
        self.send(now)
        if self.queue.calls or connector.running or connector.attempts or any(s.is_waiting() for s in self.streams):
            return min(self._next_check, self.next_deadline, connector.due())
        self.next_deadline = math.inf
        return now + 1.0 if any(map(self._is_spare, self.streams)) else math.inf

    def close(self, error: Error) -> None:
        self.connector.stop()
        for stream in self.streams:
            for call in stream.withdraw(lambda _: True):
                call.fail(error, started=True)
            stream.end(error)
        for call in self.queue.take():
            call.fail(error)

    def _expire(self, now: float) -> None:
        for call in self.queue.take(lambda call: call.deadline <= now):
            call.fail(self.connector.cause or call.cause or _errors.TIMED_OUT)
        for stream in self.streams:
            for call in stream.withdraw(lambda call: call.deadline <= now):
                call.fail(_errors.TIMED_OUT, started=True)
        calls = [*self.queue.calls, *(call for stream in self.streams for call in stream.pending.values() if call)]
        self.next_deadline = max(min([call.deadline for call in calls], default=math.inf), now + _SWEEP_INTERVAL)

    def _check(self, now: float) -> None:
        self._next_check = now + CHECK_INTERVAL
        for stream in self.streams:
            stream.check()
        # What has silenced one connection, such as a NAT, may have silenced all.
        suspect = self.current is not None and self.current.silent
        for stream in self.streams:
            idle = self._is_spare(stream) and not stream.is_waiting() and now - stream.heard > _IDLE_TIME
            if idle or (suspect and stream is not self.current):
                stream.retire()

    def _review(self, now: float) -> None:
        """Replaces a current stream that is of no more use, and closes those that nobody waits for."""
        # After a goodbye even an idle client connects, so that its next call pays for no handshake.
        goodbye = self.current and self.current.said_goodbye and not self._large
        if self.current and self.current.retired:
            self._use(self._next_stream(), now)
        served = self.current is not None and not self.current.silent
        for stream in self.streams:
            if stream.silent:  # Its writes keep waiting, because its server may still run them.
                for call in stream.withdraw(Call.may_leave_silent_stream if served else Call.asks_for_leases):
                    call.moved = True
                    self.queue.retry(call, _SILENT, started=True)
                if served:
                    stream.retire()
            if stream.silent and stream.retired and not any(stream.pending.values()):
                stream.end(_SILENT)
        self.streams = [stream for stream in self.streams if not stream.error]
        in_use = self.queue.calls or now - self._last_call < _IDLE_TIME
        if self.connector.running and (served or (self.connector.cause and not in_use)):
            self.connector.stop()
        elif not served and (self.queue.calls or goodbye or (in_use and any(s.silent for s in self.streams))):
            self.connector.start(now)

    def _spread(self, now: float) -> None:
        """Makes a busy client use its next stream, and try for another if it has too few."""
        busy = now - self._current_since < _BUSY_TIME
        if busy:
            self._servers.refresh(older_than=_BUSY_TIME)
            in_use = self._addresses_in_use()
            if len(in_use) < min(_MAX_STREAMS, len(self._servers.addresses)) and now >= self._next_spread:
                self._spread_pause = min(max(2 * self._spread_pause, 1.0), _IDLE_TIME)
                self._next_spread = now + self._spread_pause
                self.connector.attempt(now, in_use)
        self._use(self._next_stream() if busy else self.current, now)

    def _use(self, stream: Stream | None, now: float) -> None:
        if self._cache and stream is not self.current:
            if self.current:
                self.current.stop_filling()
            if stream:
                stream.start_filling(self._cache)
        self.current, self._messages, self._current_since = stream, 0, now

    def _next_stream(self) -> Stream | None:
        start = self.streams.index(self.current) + 1 if self.current in self.streams else 0
        return next((s for s in self.streams[start:] + self.streams[:start] if not (s.retired or s.silent)), None)

    def _is_spare(self, stream: Stream) -> bool:
        return self._large or stream is not self.current

    def _addresses_in_use(self) -> list[Address]:
        return [stream.address for stream in self.streams if not stream.retired]
