"""Events and timers that threads, greenlets and event loops share.

They take no lock, because a signal handler or a finalizer may interrupt the thread that would hold it.
"""

import math
from collections.abc import Callable

Listener = Callable[[], object]  # It must not block.


class Event:
    """Something that happens once."""

    def __init__(self) -> None:
        self.is_set = False
        self._listeners: dict[Listener, None] = {}

    def set(self) -> None:
        self.is_set = True
        while self._listeners:
            try:
                listener, _ = self._listeners.popitem()
            except KeyError:  # Another thread has taken the last one.
                return
            listener()

    def listen(self, listener: Listener) -> None:
        """Has a function called once, which is now if the event is set."""
        self._listeners[listener] = None
        if self.is_set:
            self.set()

    def forget(self, listener: Listener) -> None:
        self._listeners.pop(listener, None)


class Timers:
    """Functions to call at given times. Any thread may add or remove one, and the background thread runs them."""

    def __init__(self) -> None:
        self.added = False  # since the last run
        self._times: dict[Listener, float] = {}
        self._next = math.inf

    def add(self, time: float, function: Listener) -> None:
        self._times[function] = time
        self.added = True

    def remove(self, function: Listener) -> None:
        self._times.pop(function, None)

    def run(self, now: float) -> float:
        """Calls those that are due, and returns when the next one is."""
        if self.added or now >= self._next:
            self.added, self._next = False, math.inf
            for function, time in self._times.copy().items():
                if time <= now:
                    self.remove(function)
                    function()
                else:
                    self._next = min(self._next, time)
        return self._next
