"""The calls that wait to be sent, and the rule for sending one again."""

from collections import deque
from collections.abc import Callable

from slotgate._call import Call, Effect
from slotgate._errors import Error

_CALL_OVERHEAD = 256


class Queue:
    """Holds unsent calls, oldest first."""

    def __init__(self) -> None:
        self.calls: deque[Call] = deque()
        self.bytes = 0

    def push(self, call: Call) -> None:
        self.calls.append(call)
        self.bytes += call.size + _CALL_OVERHEAD

    def pop(self) -> Call:
        self.bytes -= self.calls[0].size + _CALL_OVERHEAD
        return self.calls.popleft()

    def take(self, matches: Callable[[Call], bool] = lambda _: True) -> list[Call]:
        calls, self.calls, self.bytes = self.calls, deque(), 0
        taken: list[Call] = []
        for call in calls:
            (taken.append if matches(call) else self.push)(call)
        return taken

    def retry(self, call: Call, cause: Error, *, started: bool) -> None:
        """Queues a call again if that is safe, and otherwise fails it."""
        call.may_have_run, call.cause = call.may_have_run or started, cause
        if call.may_have_run and call.effect is Effect.WRITE:
            call.fail(cause)
        else:
            self.push(call)
