"""The error of a failed call, and its conversion from gRPC and protobuf."""

import base64
import contextlib
from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import Any
from urllib.parse import unquote

from google.protobuf.message import DecodeError
from google.rpc import code_pb2, error_details_pb2, status_pb2

from slotgate.cache.v1 import cache_pb2 as pb

_CODES = {str(number): name for name, number in code_pb2.Code.items()}
_HTTP_CODES = {"401": "UNAUTHENTICATED", "403": "PERMISSION_DENIED", "404": "UNIMPLEMENTED"}
_REASONS = {number: name.removeprefix("REASON_") for name, number in pb.Reason.items() if number}


class Error(Exception):
    """A call failed. A miss is not an error.

    Attributes:
        code: The name of a gRPC status code, such as "UNAVAILABLE".
        reason: A reason of the contract, such as "OUTCOME_UNKNOWN". It is None if no server could be
            reached, the time ran out or the client was closed.
        message: The cause and, where one was involved, the node and slot.
        reply: The error reply of a script or a command, if that is the cause.
        retry_after: If the caller's quota refused the call, the seconds until it would pass.
    """

    def __init__(
        self, code: str, reason: str | None, message: str, reply: str | None = None, retry_after: float | None = None
    ) -> None:
        super().__init__(code, reason, message)
        self.code, self.reason, self.message, self.reply, self.retry_after = code, reason, message, reply, retry_after

    def __str__(self) -> str:
        return f"{self.reason or self.code}: {self.message}"

    def _copy(self) -> "Error":
        """Returns an exception for one caller, since raising one changes its traceback."""
        return Error(self.code, self.reason, self.message, self.reply, self.retry_after)


# Only copies of these are raised.
CLOSED = Error("CANCELLED", None, "the client is closed")
TIMED_OUT = Error("DEADLINE_EXCEEDED", None, "no reply came before the deadline")


def unavailable(message: str) -> Error:
    return Error("UNAVAILABLE", None, message)


def is_outage(error: Error) -> bool:
    """Reports whether a server or a shard did not answer."""
    return error.code in ("UNAVAILABLE", "DEADLINE_EXCEEDED") or error.reason == "OUTCOME_UNKNOWN"


def from_reply(error: pb.Error) -> Error:
    code, retry_after = _CODES.get(str(error.code), "UNKNOWN"), error.retry_after.ToNanoseconds() / 1e9
    return Error(code, _REASONS.get(error.reason), error.message, error.reply or None, retry_after or None)


def of_item(item: pb.Item | pb.LeaseItem | pb.Result) -> Error | None:
    return from_reply(item.error) if item.HasField("error") else None


def one_each(got: Sequence[Any], wanted: Sized) -> Sequence[Any]:
    """Returns the results of a reply, and fails unless there is one for each key or command."""
    if len(got) != len(wanted):
        raise Error("INTERNAL", None, f"the reply has {len(got)} results instead of {len(wanted)}")
    return got[:]  # A slice is faster to iterate over.


def from_trailers(headers: Mapping[str, str]) -> Error:
    """Returns the status of an RPC that has ended. It has a reason only if slotgate made it."""
    if (code := headers.get("grpc-status", "0")) == "0":
        status = headers.get(":status", "")
        return Error(_HTTP_CODES.get(status, "UNAVAILABLE"), None, f"the response ended with HTTP status {status}")
    reason = retry_after = None
    with contextlib.suppress(DecodeError, ValueError):
        details = base64.b64decode(headers.get("grpc-status-details-bin", "") + "==")  # It may lack its padding.
        for detail in status_pb2.Status.FromString(details).details:
            if detail.Unpack(info := error_details_pb2.ErrorInfo()) and info.domain == "slotgate":
                reason = info.reason
            elif detail.Unpack(retry := error_details_pb2.RetryInfo()):
                retry_after = retry.retry_delay.ToNanoseconds() / 1e9
    message = unquote(headers.get("grpc-message", "no details were given"))
    return Error(_CODES.get(code, "UNKNOWN"), reason, message, retry_after=retry_after or None)


@contextlib.contextmanager
def after_deleting(count: int) -> Iterator[None]:
    """Replaces UNAVAILABLE and OVERLOADED, which mean that no write took effect, once some keys have been deleted."""
    try:
        yield
    except Error as error:
        if count and (error.code == "UNAVAILABLE" or error.reason == "OVERLOADED"):
            message = f"{count} keys were deleted, and others may remain: {error.message}"
            raise Error("UNKNOWN", "OUTCOME_UNKNOWN", message) from error
        raise
