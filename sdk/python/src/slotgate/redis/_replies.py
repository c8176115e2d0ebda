"""Converts a reply to what redis-py's parser makes of the same reply from a node."""

from collections.abc import Callable
from typing import Any

from slotgate.cache.v1 import cache_pb2 as pb
from slotgate.redis import _errors

# In RESP3 these can answer with a list of pairs, which is a flat list in RESP2.
_FLAT_IN_RESP2 = {
    *b"HRANDFIELD ZDIFF ZINTER ZPOPMAX ZPOPMIN ZRANDMEMBER ZUNION".split(),
    *b"ZRANGE ZRANGEBYSCORE ZREVRANGE ZREVRANGEBYSCORE".split(),
}


def convert(name: bytes, value: pb.Value, *, resp3: bool) -> Any:
    """Converts the reply of a command. Servers answer in RESP3, and redis-py before version 8 expects RESP2."""
    reply = _convert(value, resp3)
    if resp3 or not (reply and isinstance(reply, list)):
        return reply
    if name in _FLAT_IN_RESP2 and isinstance(reply[0], list):
        return [element for pair in reply for element in pair]
    if name in (b"XREAD", b"XREADGROUP") and value.HasField("pairs"):
        return [reply[index : index + 2] for index in range(0, len(reply), 2)]
    return reply


def decoded(reply: Any, decode: Callable[[bytes], str]) -> Any:
    """Returns a reply with text in place of bytes, at every depth."""
    if isinstance(reply, list):
        return [decoded(element, decode) for element in reply]
    if isinstance(reply, dict):
        return {decoded(key, decode): decoded(value, decode) for key, value in reply.items()}
    return decode(reply) if isinstance(reply, bytes) else reply


def _convert(value: pb.Value, resp3: bool) -> Any:
    match kind := value.WhichOneof("kind"):
        case None:
            return None
        case "status":
            return value.status.encode()
        case "error":
            return _errors.from_reply(value.error)
        case "list" | "pairs":
            elements = [_convert(element, resp3) for element in getattr(value, kind).values]
            return dict(zip(elements[::2], elements[1::2], strict=True)) if resp3 and kind == "pairs" else elements
        case "number" if not resp3:
            return repr(value.number).removesuffix(".0").encode()
        case "boolean" if not resp3:
            return int(value.boolean)
        case _:
            return getattr(value, kind)
