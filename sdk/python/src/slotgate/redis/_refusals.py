"""The commands that cannot work through slotgate, each with what to use in its place."""

import itertools

import redis

_BLOCKING = "poll with the form that does not block, or use a direct Redis client"
_ALTERNATIVES = {
    name: alternative
    for names, alternative in {
        b"SUBSCRIBE PSUBSCRIBE SSUBSCRIBE UNSUBSCRIBE PUNSUBSCRIBE SUNSUBSCRIBE PUBLISH SPUBLISH PUBSUB MONITOR": (
            "use a direct Redis client for it"
        ),
        b"BLPOP BRPOP BRPOPLPUSH BLMOVE BLMPOP BZPOPMIN BZPOPMAX BZMPOP": _BLOCKING,
        b"WATCH UNWATCH": "use a Lua script, or slotgate.Client's set(..., if_equals=...)",
        b"MULTI EXEC DISCARD": "use pipeline(transaction=True)",
        b"FLUSHDB FLUSHALL": "give your keys a prefix, and use scan_iter() and delete(), or Client.delete_prefix()",
        b"SELECT": "give the database in the server's --seeds, as in redis://HOST:PORT/1",
        b"FCALL FCALL_RO FUNCTION": "use register_script()",
    }.items()
    for name in names.split()
}


def check(command: list[bytes]) -> None:
    """Raises if a command cannot work."""
    name = command[0]
    if name in _ALTERNATIVES:
        raise redis.ResponseError(f"slotgate does not support {name.decode()}: {_ALTERNATIVES[name]}")
    if name in (b"XREAD", b"XREADGROUP"):
        options = map(bytes.upper, command[4:] if name == b"XREADGROUP" else command[1:])
        if b"BLOCK" in itertools.takewhile(lambda word: word != b"STREAMS", options):
            raise redis.ResponseError(f"slotgate does not support {name.decode()} with BLOCK: {_BLOCKING}")
