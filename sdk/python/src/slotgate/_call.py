"""A call, from its request to its outcome."""

import enum
from collections.abc import Callable
from typing import Any

from google.protobuf.message import Message

from slotgate._errors import Error
from slotgate.cache.v1 import cache_pb2 as pb

CANCELLED = 0.0  # the deadline of a call whose caller has left
Effect = enum.Enum("Effect", "READ IDEMPOTENT_WRITE WRITE")  # It decides whether a call may be sent twice.

_FIELDS = {field.message_type: field.name for field in pb.Call.DESCRIPTOR.oneofs_by_name["request"].fields}
_NEEDS = {"execute": "execute"} | dict.fromkeys(["get_or_lease", "release_lease", "scan", "delete_prefix"], "all-calls")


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
    response: Any = None
    error: Error | None = None

    def __init__(self, request: Message, effect: Effect) -> None:
        self.field = _FIELDS[request.DESCRIPTOR]  # in the contract's Call and Reply
        self.needs = "all-calls" if getattr(request, "with_ttl", False) else _NEEDS.get(self.field)  # a feature
        self.effect, self.size, self.request = effect, request.ByteSize(), request

    def finish(self, response: object) -> None:
        self.response, self.ended = response, True
        if self.wake:
            self.wake()

    def fail(self, cause: Error, *, started: bool = False) -> None:
        """Ends the call. `started` says that a server may have started it, and has not answered."""
        self.error = self.failure(cause, started=started)
        self.finish(None)

    def failure(self, cause: Error, *, started: bool = False) -> Error:
        """Returns the caller's own exception, since raising one changes its traceback."""
        if self.effect is Effect.READ or not (started or self.may_have_run):
            return Error(cause.code, cause.reason, cause.message, cause.reply)
        message = f"the write was sent and may or may not have taken effect: {cause.message}"
        return Error("UNKNOWN", "OUTCOME_UNKNOWN", message)


class Get(Call):
    """A Get. Its response is the value or None. It has no `request`, because it usually travels in a PackedGets."""

    field, effect, needs = "get", Effect.READ, None

    def __init__(self, key: bytes, consistency: pb.Consistency) -> None:
        self.key, self.consistency, self.size = key, consistency, len(key)
