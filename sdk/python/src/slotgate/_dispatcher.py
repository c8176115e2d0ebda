"""Accepts a client's calls, and ends each by its deadline."""

import math
import os
import threading
import time
from typing import Any

from slotgate import _errors, _trace
from slotgate._backlog import Backlog, Wake
from slotgate._balancer import Balancer
from slotgate._call import Call
from slotgate._errors import Error
from slotgate._servers import Settings

_SWEEP_INTERVAL = 0.005
"""The least time between two searches for expired calls."""
_TICK = 0.1
_STREAM_IDLE_TIMEOUT = 1.0
"""A client that is unused for this long ends its stream, so that its next call finds a server that answers."""
_IDLE_TIMEOUT = 60.0
"""After this long, it also closes its connections and ends its last thread."""

_supervised_in: "dict[Dispatcher, int]" = {}
"""For each dispatcher that has a supervisor, the id of the process that started it."""


class Dispatcher:
    """Runs a supervisor thread while there are calls. Its public methods are safe in any thread."""

    _next_deadline: float

    def __init__(self, settings: Settings, wake: Wake) -> None:
        self._settings = settings
        self._wake = wake
        self._closed = False
        self._reset()

    def submit(self, call: Call[Any], timeout: float) -> None:
        """Queues a call. Unless this raises, the call's waiter is woken within the timeout.

        The caller must then call `resumed`, or else `cancel`.
        """
        if self._pid != os.getpid():
            self._check_process()
        call.trace = _trace.current()
        self._used_at = now = time.monotonic()
        call.deadline = deadline = now + timeout
        with self._lock:
            if self._closed:
                raise _errors.closed()
            if self._supervisor is None:
                self._start()
            self._backlog.add(call)
            if deadline < self._next_deadline or self._balancer.current is None:
                self._next_deadline = min(deadline, self._next_deadline)
                self._backlog.supervise.notify()

    def resumed(self, call: Call[Any]) -> None:
        """Notes that the caller of a call that has ended is running again."""
        call.waking.discard(call)
        if not call.waking and self._backlog.unsent:
            with self._lock:
                self._backlog.send.notify_all()

    def cancel(self, call: Call[Any]) -> None:
        """Makes a call expire now. If it is still queued, it is never sent."""
        with self._lock:
            self.resumed(call)
            call.waking = set()  # Nobody is left to wake.
            call.deadline = self._next_deadline = 0.0
            self._backlog.supervise.notify()

    def close(self) -> None:
        if _supervised_in.get(self, os.getpid()) != os.getpid():
            return  # The connections are the parent's, and using them could block.
        with self._lock:
            self._closed = True
            self._fail_all(_errors.closed())
            self._backlog.supervise.notify()

    def pause(self) -> threading.Thread | None:
        """Holds new calls. The returned thread ends once the others have ended and the channels are closed."""
        with self._lock:
            self._pauses += 1
            self._backlog.supervise.notify()
            return self._supervisor

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if self._supervisor is None and self._backlog.unsent:
                self._start()
            self._backlog.supervise.notify()

    def restart_in_child(self) -> object:
        """Forgets the parent's calls and connections. It returns them, since freeing them could block."""
        inherited = self._balancer
        _supervised_in.pop(self, None)
        self._reset()
        return inherited

    def _reset(self) -> None:
        self._backlog = Backlog(self._wake)
        self._lock = self._backlog.lock
        self._balancer = Balancer(self._settings, self._backlog)
        self._supervisor: threading.Thread | None = None
        self._next_deadline = math.inf
        self._swept_at = self._used_at = 0.0
        self._pauses = 0
        self._pid: int | None = None
        """The process that has passed _check_process."""

    def _check_process(self) -> None:
        """Refuses a process that inherited gRPC in use, from a fork that ran no hooks. Any RPC there could hang."""
        if set(_supervised_in.copy().values()) - {os.getpid()}:
            raise Error(
                "FAILED_PRECONDITION",
                None,
                "this process was forked without Python's fork hooks while a client was connected, and gRPC cannot "
                "work in it; make the first call after the fork (with uWSGI, set lazy-apps)",
            )
        self._pid = os.getpid()

    def _fail_all(self, error: Error) -> None:
        for stream in self._balancer.streams:
            self._backlog.abandon(stream.withdraw(lambda _: True), error)
            stream.cancel()
        self._backlog.fail_unsent(error)

    def _start(self) -> None:
        if not self._pauses:
            supervisor = threading.Thread(target=self._supervise, name="slotgate-supervise", daemon=True)
            supervisor.start()
            self._supervisor = supervisor
            _supervised_in[self] = os.getpid()

    def _forget_supervisor(self) -> None:
        self._supervisor = None
        del _supervised_in[self]

    def _supervise(self) -> None:
        try:
            self._run_until_stopped()
        except BaseException as error:  # For example, the process can start no more threads.
            # No other thread would end the calls. The next call starts a new supervisor.
            with self._lock:
                self._forget_supervisor()
                self._fail_all(Error("INTERNAL", None, f"the client's supervisor thread failed: {error!r}"))
                failed, self._balancer = self._balancer, Balancer(self._settings, self._backlog)
                failed.streams.clear()
                unused = failed.take_unused_channels(stopping=True)
            for channel in unused:
                channel.close()

    def _run_until_stopped(self) -> None:
        while True:
            with self._lock:
                now = time.monotonic()
                if now >= self._next_sweep():
                    self._expire(now)
                self._backlog.stop_waiting_for_callers()
                busy = self._backlog.unsent or any(stream.pending for stream in self._balancer.streams)
                idle_for = 0 if busy else now - self._used_at
                stopping = self._closed or self._pauses > 0 or idle_for > _IDLE_TIMEOUT
                next_step = self._balancer.step(now, idle=stopping or idle_for > _STREAM_IDLE_TIMEOUT)
                unused = self._balancer.take_unused_channels(stopping=stopping)
                if not unused:
                    if stopping and not self._balancer.streams:
                        self._forget_supervisor()
                        return
                    self._backlog.supervise.wait(min(next_step, self._next_sweep(), now + _TICK) - now)
            for channel in unused:
                channel.close()  # It waits for callbacks that need the lock.

    def _next_sweep(self) -> float:
        return max(self._next_deadline, self._swept_at + _SWEEP_INTERVAL)

    def _expire(self, now: float) -> None:
        error = Error("DEADLINE_EXCEEDED", None, "no reply came before the deadline")
        unsent = self._backlog.unsent
        expired = [call for call in unsent if call.deadline <= now]
        waiting = [call for call in unsent if call.deadline > now]
        unsent.clear()
        unsent.extend(waiting)
        self._backlog.fail(expired, self._balancer.last_error or error)
        for stream in self._balancer.streams:
            self._backlog.abandon(stream.withdraw(lambda call: call.deadline <= now), error)
            waiting += stream.pending.values()
        self._next_deadline = min([call.deadline for call in waiting], default=math.inf)
        self._swept_at = now
