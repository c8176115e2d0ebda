"""Encodes calls as one message of a Multiplex stream."""

import functools
import math
from typing import Any

from slotgate._arguments import duration
from slotgate._call import Call, Get
from slotgate.cache.v1 import cache_pb2 as pb

_PACK_RATIO = 1.05  # Gets share a pack only if their times are within the same power of this.


def encode(
    calls: list[Call], first_id: int, now: float, *, may_pack: bool, may_track: bool
) -> tuple[bytes, list[Call]]:
    """Returns a message, and its calls in the order of their ids, which are consecutive."""
    get = calls[0]
    if len(calls) == 1 and may_pack and type(get) is Get and not get.trace and (left := get.deadline - now) > 0.1:
        options = _encode_options(get.consistency, may_track and get.track, get.fail_fast, int(left * 1000))
        return _encode_lone_get(first_id, get.key, options), calls
    message = pb.MultiplexRequest()
    ordered: list[Call] = []
    packs: dict[tuple[object, ...], list[Get]] = {}
    for call in calls:
        sampled = call.trace["traceparent"] if call.trace and call.trace["traceparent"].endswith("-01") else None
        # Only a pack can ask for tracking, so a sampled Get then shares one with the others of its span.
        if may_pack and type(call) is Get and (not sampled or (may_track and call.track)):
            time_class = math.log(max(call.deadline - now, 1e-6), _PACK_RATIO) // 1
            kind = (call.consistency, call.track, call.fail_fast, call.trace is None, sampled, time_class)
            packs.setdefault(kind, []).append(call)
        else:
            request = pb.GetRequest(key=call.key, consistency=call.consistency) if type(call) is Get else call.request
            fields: dict[str, Any] = {call.field: request, **(call.trace or {})}
            message.calls.add(id=first_id + len(ordered), timeout=duration(call.deadline - now), **fields)
            ordered.append(call)
    for pack in packs.values():
        message.packed_gets.add(
            first_id=first_id + len(ordered),
            keys=[get.key for get in pack],
            consistency=pack[0].consistency,
            track=may_track and pack[0].track,
            fail_fast=pack[0].fail_fast,
            timeout=duration(min([get.deadline for get in pack]) - now),
            **(pack[0].trace or {}),
        )
        ordered += pack
    return message.SerializeToString(), ordered


def _encode_lone_get(id_: int, key: bytes, options: bytes) -> bytes:
    """Encodes a MultiplexRequest with a PackedGets of one key, several times faster than protobuf's classes do."""
    pack = b"\x08%b\x12%b%b%b" % (_varint(id_), _varint(len(key)), key, options)  # first_id and keys
    return b"\x12%b%b" % (_varint(len(pack)), pack)  # packed_gets


@functools.lru_cache(maxsize=64)
def _encode_options(consistency: pb.Consistency, track: bool, fail_fast: bool, timeout_ms: int) -> bytes:
    timeout = duration(timeout_ms / 1000)
    return pb.PackedGets(consistency=consistency, timeout=timeout, track=track, fail_fast=fail_fast).SerializeToString()


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)
