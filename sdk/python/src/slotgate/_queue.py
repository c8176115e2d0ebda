"""The calls that wait to be sent, and the rule for sending one again."""

from collections import deque
from collections.abc import Callable

from slotgate._call import Call, Effect
from slotgate._errors import Error

_CALL_OVERHEAD = 256


class Queue:
    """Holds unsent calls, oldest first. Every call ends through it, and is then added to `ended`."""

    def __init__(self, ended: list[Call]) -> None:
        self.calls: deque[Call] = deque()
        self.bytes = 0
        self._ended = ended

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

    def finish(self, call: Call, response: object) -> None:
        call.response, call.ended = response, True
        self._ended.append(call)

    def fail(self, call: Call, error: Error, *, started: bool = False) -> None:
        """Ends a call. `started` says that a server may have started it, and has not answered."""
        call.may_have_run |= started and call.effect is not Effect.READ
        call.error = call.failure(error)
        self.finish(call, None)

    def retry(self, call: Call, cause: Error, *, started: bool) -> None:
        """Queues a call again if that is safe, and otherwise fails it."""
        call.may_have_run |= started and call.effect is not Effect.READ
        call.cause = cause
        if call.may_have_run and call.effect is Effect.WRITE:
            self.fail(call, cause)
        else:
            self.push(call)
