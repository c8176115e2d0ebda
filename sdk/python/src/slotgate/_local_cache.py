"""The values that one stream has read with tracking, and the marks of the reads under way."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

from slotgate._runtime import now

_ENTRY_OVERHEAD = 256
_MAX_ENTRY_SHARE = 8  # An entry may take at most an eighth of the limit.


class LocalCacheStats(NamedTuple):
    """The keys that were found and not found in this process's local cache, and the memory that it takes."""

    hits: int
    misses: int
    bytes: int


class Entry:
    """It has no value until its read is answered. Until then it is that read's mark."""

    __slots__ = ("dropped", "size", "until", "value")

    def __init__(self, sent: float) -> None:
        self.value: bytes | None = None
        self.until, self.size, self.dropped = sent, 0, False


class _Table:
    """Entries and their total size, which are replaced together."""

    def __init__(self) -> None:
        self.entries: OrderedDict[bytes, Entry] = OrderedDict()  # the least recently used first
        self.size = 0


class LocalCache:
    """It has no lock, so a signal handler or a finalizer can use it at any moment.

    Any thread may call `get`, `drop` and `clear`, which add and remove no single entry. Only the thread that is
    doing the client's I/O calls the rest.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.next_poll = 0.0  # From then on, a caller must read the stream before it looks here.
        self.trusted_until = 0.0
        self.untracked = False  # The last stream's server does not track keys.
        self._hits = self._misses = 0
        self._table = _Table()

    def stats(self) -> LocalCacheStats:
        return LocalCacheStats(self._hits, self._misses, self._table.size)

    def get(self, key: bytes) -> bytes | None:
        # The trust is read first, so that a new stream's is never applied to an old stream's entries.
        trusted_until, entries = self.trusted_until, self._table.entries
        if (entry := entries.get(key)) and (value := entry.value) is not None and not entry.dropped:
            if (time := now()) < entry.until and time < trusted_until:
                try:  # noqa: SIM105 (contextlib.suppress would double the time of a hit.)
                    entries.move_to_end(key)
                except KeyError:  # Another thread has just removed it.
                    pass
                self._hits += 1
                return value
            entry.dropped = True  # The read that follows replaces it.
        self._misses += 1
        return None

    def drop(self, keys: Iterable[bytes]) -> None:
        """Ends the use of entries and marks. A report, a later read or the limit then removes them."""
        entries = self._table.entries
        for key in keys:
            if entry := entries.get(key):
                entry.dropped = True

    def clear(self) -> None:
        self._table = _Table()

    def remove(self, key: bytes) -> None:
        table = self._table
        if entry := table.entries.pop(key, None):
            table.size -= entry.size

    def mark(self, key: bytes, sent: float) -> Entry | None:
        """Marks a key before its read is sent. An earlier read stays, or a key in constant use would never be kept."""
        if earlier := self._table.entries.get(key):
            if not earlier.dropped:
                return None
            self.remove(key)
        mark = self._table.entries[key] = Entry(sent)
        return mark

    def settle(self, key: bytes, mark: Entry, value: bytes | None = None, keep_ms: int = 0) -> None:
        """Ends a read's mark. If that is still in place, a value is kept for as long as the server allows."""
        table = self._table
        if table.entries.get(key) is not mark:
            return
        size = len(key) + len(value or b"") + _ENTRY_OVERHEAD
        if not keep_ms or mark.dropped or size * _MAX_ENTRY_SHARE > self.limit:
            del table.entries[key]
            return
        mark.until += keep_ms / 1000
        mark.size, mark.value = size, value
        table.size += size
        while table.size > self.limit:
            table.size -= table.entries.popitem(last=False)[1].size
