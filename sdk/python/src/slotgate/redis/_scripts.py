"""The source of scripts by their digests. Eval takes source, so SCRIPT LOAD keeps it in this process."""

import hashlib

import redis

_MAX_UNASKED = 500  # as in Redis, since a program may generate scripts for EVAL without end

_sources: dict[bytes, str] = {}


def load(script: bytes) -> bytes:
    """Keeps a script, and returns its digest."""
    digest = hashlib.sha1(script, usedforsecurity=False).hexdigest().encode()
    _sources[digest] = _text(script)
    return digest


def note(script: bytes) -> str:
    """Returns the source of a script that EVAL runs, and keeps it for EVALSHA if there is room."""
    if len(_sources) < _MAX_UNASKED:
        load(script)
    return _text(script)


def find(digest: bytes) -> str:
    if (source := _sources.get(digest.lower())) is None:
        raise redis.exceptions.NoScriptError("No matching script. Please use EVAL.")
    return source


def exists(digest: bytes) -> bool:
    return digest.lower() in _sources


def flush() -> None:
    _sources.clear()


def _text(script: bytes) -> str:
    try:
        return script.decode() or " "  # Eval refuses an empty script, and a node does not.
    except UnicodeDecodeError as error:
        raise redis.ResponseError("slotgate needs a script in UTF-8: pass other bytes as arguments") from error
