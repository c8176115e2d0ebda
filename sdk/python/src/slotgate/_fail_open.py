"""The limit and the count of the loaders that run because of an outage."""

import math

from slotgate import _runtime
from slotgate._errors import Error
from slotgate._event import Event

_OUTAGE_GAP = 10.0  # After this time without such a load, the next one belongs to a new outage.


class FailOpen:
    """The first callers in line have a turn, up to the limit. It needs no lock, as each list operation is atomic."""

    def __init__(self, limit: int) -> None:
        self.loads = 0
        self._limit, self._last_load = limit, -math.inf
        self._line: list[Event] = []

    def enter(self, turn: Event) -> None:
        """Sets the event when it is the caller's turn. `leave` must follow, also without a turn."""
        self._line.append(turn)
        self._give_turns()

    def leave(self, turn: Event) -> None:
        if turn in self._line:
            self._line.remove(turn)
        self._give_turns()

    def count_load(self, cause: Error) -> None:
        time = _runtime.now()
        self.loads += 1
        last, self._last_load = self._last_load, time
        if time - last > _OUTAGE_GAP:
            _runtime.log.warning("the cache cannot be reached, so values are loaded and not stored: %s", cause)

    def _give_turns(self) -> None:
        for turn in self._line[: self._limit]:
            turn.set()
