"""A call, from its request to its outcome."""

import enum
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from google.protobuf.message import Message

from slotgate._errors import Error
from slotgate._local_cache import Entry
from slotgate.cache.v1 import cache_pb2 as pb

CANCELLED = 0.0  # the deadline of a call whose caller has left
Effect = enum.Enum("Effect", "READ IDEMPOTENT_WRITE WRITE")  # It decides whether a call may be sent twice.

_FIELDS = {field.message_type: field.name for field in pb.Call.DESCRIPTOR.oneofs_by_name["request"].fields}
_NEEDS = {
    "execute": "execute",
    **dict.fromkeys(["scan", "delete_prefix"], "all-calls"),
    **dict.fromkeys(["mget_or_lease", "update_leases"], "batch-leases"),
}
_WRITTEN_KEYS: dict[str, Callable[[Any], Iterable[bytes]]] = {
    **dict.fromkeys(["set", "expire", "increment"], lambda request: [request.key]),
    **dict.fromkeys(["delete", "eval"], lambda request: request.keys),
    "mset": lambda request: [entry.key for entry in request.entries],
    "update_leases": lambda request: [entry.key for entry in request.fill],
    # Only the server knows which words are keys.
    "execute": lambda request: [word for command in request.commands for word in command.words],
}


class Call:
    """One request, through all its attempts."""

    timeout: float
    deadline: float
    trace: dict[str, str] | None = None
    wake: Callable[[], object] | None = None  # ends the caller's wait, without blocking
    cause: Error | None = None  # why its last attempt failed
    may_have_run = False  # An earlier attempt was sent and got no reply.
    moved = False  # It has left a silent stream, which a call does only once.
    ended = False
    answered = False  # Its error is a server's reply.
    parts: Sequence["Call"] = ()  # of a Batch
    response: Any = None
    error: Error | None = None

    def __init__(self, request: Message, effect: Effect) -> None:
        self.field = _FIELDS[request.DESCRIPTOR]  # in the contract's Call and Reply
        self.needs = "all-calls" if getattr(request, "with_ttl", False) else _NEEDS.get(self.field)  # a feature
        self.effect, self.size, self.request = effect, request.ByteSize(), request

    def written_keys(self) -> Iterable[bytes]:
        """Returns the keys that a write names."""
        return find(self.request) if (find := _WRITTEN_KEYS.get(self.field)) else ()

    def asks_for_leases(self) -> bool:
        return self.field == "mget_or_lease"

    def may_leave_silent_stream(self) -> bool:
        """A request for leases then fails, and its fetch asks again with a new token."""
        return not self.moved and (self.effect is Effect.READ or self.asks_for_leases())

    def finish(self, response: object) -> None:
        self.response, self.ended = response, True
        if self.wake:
            self.wake()

    def fail(self, cause: Error, *, started: bool = False) -> None:
        """Ends the call. `started` says that a server may have started it, and has not answered."""
        self.error = self.failure(cause, started=started)
        self.finish(None)

    def failure(self, cause: Error, *, started: bool = False) -> Error:
        """Returns the exception for the caller."""
        if self.effect is Effect.READ or not (started or self.may_have_run):
            return cause._copy()
        message = f"the write was sent and may or may not have taken effect: {cause.message}"
        return Error("UNKNOWN", "OUTCOME_UNKNOWN", message)


class Get(Call):
    """A Get. Its response is the value or None. It has no `request`, because it usually travels in a PackedGets."""

    field, effect, needs = "get", Effect.READ, None
    mark: Entry | None = None  # in the local cache, of its last send

    def __init__(self, key: bytes, consistency: pb.Consistency, track: bool = False, fail_fast: bool = False) -> None:
        self.key, self.consistency, self.size = key, consistency, len(key)
        self.track, self.fail_fast = track, fail_fast


class Batch(Call):
    """One or more calls of one effect, for which a caller waits together. Each has its own outcome."""

    field = "batch"

    def __init__(self, parts: Sequence[Call]) -> None:
        self.parts, self.effect, self._unfinished = parts, parts[0].effect, len(parts)

    def written_keys(self) -> Iterable[bytes]:
        return [key for part in self.parts for key in part.written_keys()]

    def split(self) -> Sequence[Call]:
        """Returns the parts, ready to be queued."""
        for part in self.parts:
            part.timeout, part.deadline, part.trace, part.wake = self.timeout, self.deadline, self.trace, self._count
        return self.parts

    def _count(self) -> None:
        self._unfinished -= 1
        if not self._unfinished:
            self.parts = ()  # They refer to this object, and a cycle would keep their values until a collection.
            self.finish(None)
