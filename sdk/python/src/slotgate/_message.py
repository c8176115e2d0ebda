"""Encodes calls as one message of a Multiplex stream."""

from collections.abc import Collection
from typing import Any

from slotgate._arguments import duration
from slotgate._backlog import Calls
from slotgate._call import Call, Get
from slotgate.cache.v1 import cache_pb2 as pb

MAX_SIZE = 64 << 10
"""A message takes no further call once it has this size."""
CALL_FRAMING = 32
"""About how much an id, a timeout and framing add to a call."""

_TIMEOUT_TOLERANCE = 0.025
"""How far a packed Get's time may be from the first one's. Any two are then within 5%."""


def can_carry(call: Call[Any], features: Collection[str]) -> bool:
    """Reports whether a call belongs on the stream. A large one would delay the others."""
    field = call.method.field
    return field is not None and call.size < MAX_SIZE and (field != "execute" or "execute" in features)


def encode(calls: Calls, first_id: int, features: Collection[str], now: float) -> bytes:
    """Returns a MultiplexRequest in which calls have consecutive ids."""
    message = pb.MultiplexRequest()
    may_pack = "packed-gets" in features
    index = 0
    while index < len(calls):
        call = calls[index]
        if may_pack and type(call) is Get and not call.trace:
            gets = _packable(call, calls[index:], now)
            message.packed_gets.add(
                first_id=first_id + index,
                keys=[get.key for get in gets],
                consistency=call.consistency,
                timeout=duration(min([get.deadline for get in gets]) - now),
            )
            index += len(gets)
        else:
            fields: dict[Any, Any] = {call.method.field: call.request(), **(call.trace or {})}
            message.calls.add(id=first_id + index, timeout=duration(call.deadline - now), **fields)
            index += 1
    return message.SerializeToString()


def _packable(first: Get, calls: Calls, now: float) -> list[Get]:
    """Returns the leading calls that can share a PackedGets with the first."""
    tolerance = (first.deadline - now) * _TIMEOUT_TOLERANCE
    earliest, latest = first.deadline - tolerance, first.deadline + tolerance
    gets = []
    for call in calls:
        if type(call) is not Get or call.trace or call.consistency != first.consistency:
            break
        if not earliest <= call.deadline <= latest:
            break
        gets.append(call)
    return gets
