"""The error of a failed call, and its conversion from gRPC and protobuf."""

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2

from slotgate.cache.v1 import cache_pb2 as pb

_CODES = {code.value[0]: code.name for code in grpc.StatusCode}
_REASONS = {number: name.removeprefix("REASON_") for name, number in pb.Reason.items() if number}


class Error(Exception):
    """A call failed. A miss is not an error.

    Attributes:
        code: The name of a gRPC status code, such as "UNAVAILABLE".
        reason: A reason of the contract, such as "OUTCOME_UNKNOWN". It is None if no server could be
            reached, the time ran out or the client was closed.
        message: The cause and, where one was involved, the node and slot.
    """

    def __init__(self, code: str, reason: str | None, message: str) -> None:
        super().__init__(code, reason, message)
        self.code = code
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return f"{self.reason or self.code}: {self.message}"


def closed() -> Error:
    return Error("CANCELLED", None, "the client is closed")


def outcome_unknown(cause: Error) -> Error:
    message = f"the write was sent and may or may not have taken effect: {cause.message}"
    return Error("UNKNOWN", "OUTCOME_UNKNOWN", message)


def from_reply(error: pb.Error) -> Error:
    return Error(_CODES.get(error.code, "UNKNOWN"), _REASONS.get(error.reason), error.message)


def from_rpc(rpc: grpc.Call) -> Error:
    """Returns the status of an RPC that has ended. It has a reason only if slotgate made it."""
    return Error(rpc.code().name, _reason(rpc), rpc.details() or "no details were given")


def is_refusal(error: Error) -> bool:
    """Reports whether a server or a proxy chose this status, as opposed to a broken connection."""
    return error.reason is not None or error.code in ("UNAUTHENTICATED", "PERMISSION_DENIED", "UNIMPLEMENTED")


def _reason(rpc: grpc.Call) -> str | None:
    for key, value in rpc.trailing_metadata() or ():
        if key != "grpc-status-details-bin":
            continue
        try:
            for detail in status_pb2.Status.FromString(value).details:
                info = error_details_pb2.ErrorInfo()
                if detail.Unpack(info) and info.domain == "slotgate":
                    return str(info.reason)
        except DecodeError:
            break
    return None
