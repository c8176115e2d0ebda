"""Decides which thread does a client's I/O.

A lone caller or an event loop does its own, which saves two hand-overs between threads. A background thread does
all the rest: batches of several threads, connections, deadlines, and reading between calls.
"""

import _thread
import contextlib
import math
import os
import socket
import threading
import weakref
from collections import deque
from collections.abc import Callable

from slotgate import _errors, _runtime, _socket
from slotgate._call import CANCELLED, Batch, Call, Effect
from slotgate._connector import Settings
from slotgate._dispatcher import CHECK_INTERVAL, Dispatcher
from slotgate._errors import Error
from slotgate._event import Event, Listener, Timers
from slotgate._fail_open import FailOpen
from slotgate._local_cache import LocalCache
from slotgate._runtime import now
from slotgate._shared_loads import SharedLoads
from slotgate._stream import MAX_MESSAGE_SIZE, Stream

_MAX_QUEUED_BYTES = 64 << 20
_OVERLOADED = Error("RESOURCE_EXHAUSTED", "OVERLOADED", "this client already holds 64 MiB of unsent calls")
_MAX_SLEEP = 3600.0
CLOSE_TIMEOUT = 1.0  # for releasing leases


class Runner:
    """The dispatchers of one client in one process, and all else that a forked child must not inherit."""

    def __init__(self, settings: Settings) -> None:
        self.pid = os.getpid()
        self.stopped: Error | None = None
        self.next_run = 0.0  # when the background thread runs next, at the latest
        self.sending_loop: object = None  # the event loop that is about to send the inbox
        self.cache = LocalCache(settings.local_cache)
        self.loads, self.fail_open, self.timers = SharedLoads(), FailOpen(settings.fail_open), Timers()
        self.releases: dict[Event, Listener] = {}  # for each lease, the event of its end and the function that ends it
        self._inbox: deque[Call] = deque()
        self._has_cancelled, self._stop_by = False, math.inf
        self._bell, self._ringer = socket.socketpair()  # A byte interrupts the wait for the sockets.
        self._rung, self._others_wait = 0, False
        for end in (self._bell, self._ringer):
            end.setblocking(False)
            weakref.finalize(self, end.close).atexit = False
        self._lock = threading.Lock()  # It guards the rest, and all that the dispatchers hold.
        self._read_by_caller: Stream | None = None
        self._small = Dispatcher(settings, large=False, cache=self.cache if settings.local_cache else None)
        self._large = Dispatcher(settings, large=True)

    def submit(self, call: Call) -> None:
        """Adds a call to the inbox, without taking a lock. Follow it with `ring` or `send`."""
        self._inbox.append(call)
        if self.stopped:
            self._reject_inbox(self.stopped)

    def cancel(self, call: Call) -> None:
        for each in (call, *call.parts):
            each.deadline = CANCELLED
        self._has_cancelled = True
        self.ring()

    def call_at(self, time: float, function: Listener) -> None:
        """Has the background thread call a function at a time, or when it stops."""
        self.timers.add(time, function)
        self.run_by(time)

    def run_by(self, time: float) -> None:
        """Makes the background thread notice new work that is due at a time."""
        if self.next_run > min(time, now() + CHECK_INTERVAL):
            self.ring()

    def ring(self) -> None:
        """Makes the background thread run now."""
        # The thread that has rung does so again, since a signal handler may have interrupted it here.
        if self._rung in (0, thread := _thread.get_ident()):
            self._rung = thread
            with contextlib.suppress(BlockingIOError):
                self._ringer.send(b"!")

    def forget_written(self, call: Call) -> None:
        """Ends the use of what a write may have changed."""
        if call.field == "delete_prefix":
            self.cache.clear()
            self.loads.note_write(None)
        elif self.cache.limit or self.loads:
            self.cache.drop(keys := call.written_keys())
            self.loads.note_write(keys)

    def poll(self) -> bool:
        """Reads the local cache's reports, and renews its trust. Returns False if another thread is doing the I/O."""
        if self._lock.locked():
            return False
        if (stream := self._small.current) and stream.cache:
            self.take_turn(self._poll, stream)
        return True

    def has_one_caller(self) -> bool:
        busy = self._inbox or self._rung or self._others_wait or self._lock.locked()
        return not busy and (stream := self._small.current) is not None and stream.has_one_caller()

    def take_turn(self, work: Callable[..., object], *args: object) -> None:
        """Lets a caller do I/O, and leaves what remains to the background thread."""
        if self.pid != os.getpid():
            return
        thread, small = _thread.get_ident(), self._small
        try:
            _runtime.inside[thread] = self.pid
            with self._lock:
                stream = small.current
                try:
                    work(*args)
                except BaseException:  # A signal handler has raised, perhaps in the middle of a frame.
                    if stream:
                        stream.end(_errors.unavailable("an exception interrupted the client"))
                    raise
                finally:
                    if small.needs_step(stream) or self._large.queue.calls:
                        self.ring()
        finally:
            _runtime.inside.pop(thread, None)

    def send(self) -> Stream | None:
        """Sends the inbox during a turn, and returns the stream that the caller must then read."""
        stream = self._read_by_caller = self._small.current
        self._admit(time := now())
        self._small.send(time)
        return stream if stream and not stream.error else None

    def run_alone(self, call: Call) -> None:
        """Sends a call and reads its reply during a turn, unless the background thread is needed first."""
        if call.effect is not Effect.READ and self._small.current:
            self._small.current.exchange()  # If the stream has ended, the write must not be sent on it.
        self.submit(call)
        stream, time = self.send(), now()
        until = min(call.deadline, time + CHECK_INTERVAL)
        while stream and stream.pending and not (call.ended or stream.is_blocked() or self._rung) and time < until:
            _socket.wait((stream.socket.raw.fileno(), self._bell.fileno()), (), until - time)
            if self.pid != os.getpid() or not stream.exchange():
                break
            time = now()
        if not call.ended or time > self.next_run:
            self.ring()

    def stop(self) -> None:
        """Ends the streams, once the leases are released or the time for that is over."""
        for release in self.releases.copy().values():
            release()
        self._stop_by = now() + CLOSE_TIMEOUT
        if not self.releases:
            self.stopped = _errors.CLOSED
        self.ring()

    def run(self, until: Call | None = None) -> None:
        """Does the background work until it is stopped, or until a call has ended."""
        try:
            while not self.stopped and self.pid == os.getpid():  # A fork copies gevent's threads.
                with self._lock:
                    readers, writers = self._step()
                if (
                    (until and until.ended)
                    or now() >= self._stop_by
                    or (self._stop_by < math.inf and not self.releases)
                ):
                    break
                _socket.wait(readers, writers, min(self.next_run, self._stop_by) - now())
        except Exception as error:
            self.stopped = Error("INTERNAL", None, f"the client's background work failed: {error!r}")
            if until:
                raise
        finally:
            if self.pid == os.getpid():
                self.stopped = self.stopped or _errors.CLOSED
                with self._lock:
                    self._small.close(self.stopped)
                    self._large.close(self.stopped)
                self._reject_inbox(self.stopped)
                self.timers.run(math.inf)

    def _poll(self, stream: Stream) -> None:
        stream.exchange()
        if stream is self._small.current and not stream.is_waiting():
            self._read_by_caller = stream
        if now() >= stream.renew_trust_at:
            stream.ping()

    def _step(self) -> tuple[list[int], list[int]]:
        """Does all that is due, and returns the sockets to wait for."""
        with contextlib.suppress(BlockingIOError):
            self._bell.recv(4096)
        # Waiting for a stream that callers read would wake this thread for each of their replies.
        skipped = None if self._rung else self._read_by_caller
        self._rung, self._read_by_caller = 0, None
        next_timer = self.timers.run(time := now())
        self._admit(time)
        if (current := self._small.current) and current.cache and self.cache.next_poll > current.renew_trust_at:
            current.ping()  # A caller has looked in the local cache, and may have found the lock taken.
        self.next_run = min(self._small.step(time), self._large.step(time), next_timer, time + _MAX_SLEEP)
        # A caller may have added a call or a timer while next_run had its earlier value.
        if skipped or self._inbox or self.timers.added:
            self.next_run = min(self.next_run, time + CHECK_INTERVAL)
        streams = [stream for d in (self._small, self._large) for stream in d.streams + d.connector.attempts]
        self._others_wait = any(stream.is_waiting() for stream in streams if stream is not self._small.current)
        sockets = [s.socket for s in streams if not s.error and (s is not skipped or s.is_blocked())]
        return [self._bell.fileno(), *[s.raw.fileno() for s in sockets]], [s.raw.fileno() for s in sockets if s.unsent]

    def _admit(self, time: float) -> None:
        small, large = self._small, self._large
        while self._inbox and not self.stopped:
            new = self._inbox.popleft()
            for call in new.split() if type(new) is Batch else (new,):
                if (queued := small.queue.bytes + large.queue.bytes) and queued + call.size > _MAX_QUEUED_BYTES:
                    call.fail(_OVERLOADED)
                else:
                    (large if call.size > MAX_MESSAGE_SIZE else small).submit(call, time)
        if self._has_cancelled:
            self._has_cancelled = False
            small.next_deadline = large.next_deadline = time

    def _reject_inbox(self, error: Error) -> None:
        with contextlib.suppress(IndexError):
            while call := self._inbox.popleft():
                call.fail(error)
