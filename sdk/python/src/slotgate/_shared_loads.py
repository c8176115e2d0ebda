"""The keys that callers of one client are loading, so that each has one load at a time."""

from collections.abc import Iterable

from slotgate._event import Event
from slotgate._runtime import now

MAX_LOAD_TIME = 300.0  # A loader that hangs then loses its leases, and its place here.


class SharedLoad:
    """One caller's work on a missing key. If it ends with neither `error` nor `is_current`, followers read again."""

    def __init__(self) -> None:
        self.began, self.ended = now(), Event()
        self.is_loaded = False  # Its loader has returned.
        self.written = False  # The client wrote the key before that.
        self.is_current = False  # No write is known to have come between the load and `value`.
        self.value: bytes | None = None
        self.error: Exception | None = None  # of the loader


class SharedLoads:
    """It needs no lock: `setdefault` is atomic, and a load that is removed too early is only not shared."""

    def __init__(self) -> None:
        self._by_key: dict[bytes, SharedLoad] = {}

    def __bool__(self) -> bool:
        return bool(self._by_key)

    def join(self, key: bytes, own: SharedLoad) -> SharedLoad:
        """Returns the key's load. If that is `own`, the caller leads it, and must end it."""
        if (load := self._by_key.get(key)) and now() - load.began > MAX_LOAD_TIME:
            self.end(key, load)
        return self._by_key.setdefault(key, own)

    def end(self, key: bytes, own: SharedLoad) -> None:
        if self._by_key.get(key) is own:
            self._by_key.pop(key, None)
        own.ended.set()

    def note_write(self, keys: Iterable[bytes] | None) -> None:
        """Records the client's own write. None stands for every key."""
        for key in self._by_key.copy() if keys is None else keys:
            if (load := self._by_key.get(key)) and not load.is_loaded:
                load.written = True
