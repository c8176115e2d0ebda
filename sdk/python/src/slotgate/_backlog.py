"""The calls of a client that have not ended, and the rules for sending one again."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from slotgate import _errors
from slotgate._call import Call, Effect
from slotgate._errors import Error

_MAX_BYTES = 64 << 20
_CALL_OVERHEAD = 256

Calls = Sequence[Call[Any]]
Wake = Callable[[Calls], None]
"""Wakes the callers of calls that have ended. It must not block."""


class Backlog:
    """Queues unsent calls, and bounds the size of all calls that have not ended.

    A message costs far more than a call. So a new call stays queued while other callers are being woken:
    they are about to run, and their next calls can share its message.

    Every method needs `lock`, which also guards the client's Dispatcher, Balancer and Streams.
    """

    def __init__(self, wake: Wake) -> None:
        # It is reentrant because gRPC runs the callback of a finished RPC in the thread that adds it.
        self.lock = threading.RLock()
        self.send = threading.Condition(self.lock)
        """Tells the streams' senders to look at the queue and at their own state."""
        self.supervise = threading.Condition(self.lock)
        """Tells the supervisor that a stream or a deadline has changed."""
        self.unsent: deque[Call[Any]] = deque()
        self._bytes = 0
        self._wake = wake

    def add(self, call: Call[Any]) -> None:
        size = self._bytes + call.size + _CALL_OVERHEAD
        if size > _MAX_BYTES and self._bytes:
            raise Error("RESOURCE_EXHAUSTED", "OVERLOADED", "this client already holds 64 MiB of unanswered calls")
        self._bytes = size
        already_due = bool(self.unsent) and not self.unsent[-1].waking
        self.unsent.append(call)
        if not (call.waking or already_due):
            self.send.notify_all()

    def is_due(self) -> bool:
        """Reports whether a message should be sent now."""
        return any(not call.waking for call in self.unsent)

    def stop_waiting_for_callers(self) -> None:
        """Sends the queued calls, although a blocked event loop may have callers left to wake."""
        if self.unsent:
            self.unsent[0].waking.clear()
            self.send.notify_all()

    def finish(self, calls: Calls) -> None:
        """Ends calls whose response or error is set."""
        if calls:
            self._bytes -= sum([call.size for call in calls]) + len(calls) * _CALL_OVERHEAD
            for call in calls:
                call.waking.add(call)
            self._wake(calls)

    def fail(self, calls: Calls, error: Error) -> None:
        for call in calls:
            # Each caller gets its own exception, since raising one changes its traceback.
            call.error = _errors.outcome_unknown(error) if call.may_have_run else Error(*error.args)
        self.finish(calls)

    def fail_unsent(self, error: Error) -> None:
        calls = list(self.unsent)
        self.unsent.clear()
        self.fail(calls, error)

    def abandon(self, calls: Calls, error: Error) -> None:
        """Fails calls that were sent and will get no reply."""
        _mark_unanswered(calls)
        self.fail(calls, error)

    def resend(self, calls: Calls) -> None:
        """Queues calls that no server has started, ahead of newer ones."""
        if calls:
            self.unsent.extendleft(reversed(calls))
            self.send.notify_all()

    def resend_if_safe(self, calls: Calls, error: Error) -> None:
        """Handles calls whose replies were lost: queues those that may run twice, and fails the rest."""
        _mark_unanswered(calls)
        self.resend([call for call in calls if call.effect is not Effect.WRITE])
        self.fail([call for call in calls if call.effect is Effect.WRITE], error)


def _mark_unanswered(calls: Calls) -> None:
    for call in calls:
        call.may_have_run = call.effect is not Effect.READ
