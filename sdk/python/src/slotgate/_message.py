"""Encodes calls as one message of a Multiplex stream."""

from typing import Any

from slotgate._arguments import duration
from slotgate._call import Call, Get
from slotgate.cache.v1 import cache_pb2 as pb

_TIMEOUT_TOLERANCE = 0.025  # how far a Get's time may be from its pack's first; any two are then within 5%


def encode(calls: list[Call], first_id: int, may_pack: bool, now: float) -> tuple[pb.MultiplexRequest, list[Call]]:
    """Returns a message, and its calls in the order of their ids, which are consecutive."""
    message = pb.MultiplexRequest()
    ordered: list[Call] = []
    packs: list[list[Get]] = []
    last_packs: dict[tuple[int, bool], list[Get]] = {}
    for call in calls:
        if may_pack and type(call) is Get and not (call.trace and call.trace["traceparent"].endswith("-01")):
            kind = call.consistency, call.trace is None
            pack = last_packs.get(kind)
            if pack and abs(call.deadline - pack[0].deadline) <= (pack[0].deadline - now) * _TIMEOUT_TOLERANCE:
                pack.append(call)
            else:
                last_packs[kind] = [call]
                packs.append(last_packs[kind])
        else:
            request = pb.GetRequest(key=call.key, consistency=call.consistency) if type(call) is Get else call.request
            fields: dict[str, Any] = {call.field: request, **(call.trace or {})}
            message.calls.add(id=first_id + len(ordered), timeout=duration(call.deadline - now), **fields)
            ordered.append(call)
    for pack in packs:
        message.packed_gets.add(
            first_id=first_id + len(ordered),
            keys=[get.key for get in pack],
            consistency=pack[0].consistency,
            timeout=duration(min([get.deadline for get in pack]) - now),
            **(pack[0].trace or {}),
        )
        ordered += pack
    return message, ordered
