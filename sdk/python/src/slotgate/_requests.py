"""Builds the call for each RPC. The clients for threads and for asyncio differ only in how they wait."""

import contextlib
import time
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter
from typing import TypeAlias

from slotgate import _arguments as check
from slotgate import _errors
from slotgate._arguments import Data, Seconds, Unset, Word
from slotgate._call import Call, Effect, Method, consistency
from slotgate._errors import Error
from slotgate.cache.v1 import cache_pb2 as pb

Value: TypeAlias = "bytes | str | int | float | bool | Error | list[Value] | None"
"""The result of a script or a command. A status is a str, and a map a list of keys and values."""

LEASE_END_TIMEOUT = 3.0
"""The timeout for filling or releasing a lease. Other callers wait for that, so it has its own."""

_MIN_LEASE, _MAX_LEASE = 10.0, 60.0

_SET = Method("Set", pb.SetResponse, "set")
_MGET = Method("MGet", pb.MGetResponse, "mget")
_MSET = Method("MSet", pb.MSetResponse, "mset")
_DELETE = Method("Delete", pb.DeleteResponse, "delete")
_EXPIRE = Method("Expire", pb.ExpireResponse, "expire")
_INCREMENT = Method("Increment", pb.IncrementResponse, "increment")
_EVAL = Method("Eval", pb.EvalResponse, "eval")
_EXECUTE = Method("Execute", pb.ExecuteResponse, "execute")
_SCAN = Method("Scan", pb.ScanResponse)
_DELETE_PREFIX = Method("DeletePrefix", pb.DeletePrefixResponse)
_GET_OR_LEASE = Method("GetOrLease", pb.GetOrLeaseResponse)
_RELEASE_LEASE = Method("ReleaseLease", pb.ReleaseLeaseResponse)


def mget(keys: Iterable[Data], eventual: bool) -> Call[list[bytes | None]]:
    request = pb.MGetRequest(keys=check.keys(keys), consistency=consistency(eventual))

    def parse(response: pb.MGetResponse) -> list[bytes | None]:
        _check_count(len(response.items), len(request.keys))
        return [item.value or (b"" if item.found else None) for item in response.items]

    return Call(_MGET, request, Effect.READ, parse)


def set_(
    key: Data,
    value: Data,
    ttl: Seconds | None,
    keep_ttl: bool,
    if_absent: bool,
    if_present: bool,
    if_equals: Data | Unset,
    idempotent: bool,
) -> Call[bool]:
    effect = _write(idempotent)
    if check.flag("keep_ttl", keep_ttl) and ttl is not None:
        raise ValueError("give either ttl or keep_ttl, not both")
    # None is what get returns for a miss. Taking it for "no condition" would overwrite another caller's write.
    if if_equals is None:
        raise TypeError("if_equals must be str or bytes, not None; to require a missing key, use if_absent=True")
    compares = if_equals is not Unset.UNSET
    if check.flag("if_absent", if_absent) + check.flag("if_present", if_present) + compares > 1:
        raise ValueError("give at most one of if_absent, if_present and if_equals")
    request = pb.SetRequest(
        key=check.data("key", key), value=check.data("value", value), ttl=check.ttl(ttl), idempotent=idempotent
    )
    # Setting a member of a oneof, even to False, would clear the others.
    if keep_ttl:
        request.keep_ttl = True
    if if_absent:
        request.if_absent = True
    if if_present:
        request.if_present = True
    if compares:
        request.if_equals = check.data("if_equals", if_equals)
    return Call(_SET, request, effect, attrgetter("applied"))


def mset(entries: object, ttl: Seconds | None, idempotent: bool) -> Call[None]:
    if not isinstance(entries, Mapping):
        raise check.wrong_type("entries", "a mapping of keys to values", entries)
    effect, expiry = _write(idempotent), check.ttl(ttl)
    request = pb.MSetRequest(idempotent=idempotent)
    for key, value in entries.items():
        request.entries.add(key=check.data("a key", key), value=check.data("a value", value), ttl=expiry)
    return Call(_MSET, request, effect, lambda _: None)


def delete(keys: Iterable[Data | Iterable[Data]], idempotent: bool) -> Call[int]:
    effect = _write(idempotent)
    request = pb.DeleteRequest(idempotent=idempotent)
    for key in keys:
        request.keys.extend(check.keys([key] if isinstance(key, Data) or key is None else key))
    return Call(_DELETE, request, effect, attrgetter("deleted"))


def expire(key: Data, ttl: Seconds, idempotent: bool) -> Call[bool]:
    effect, expiry = _write(idempotent), check.duration(check.seconds("ttl", ttl))
    request = pb.ExpireRequest(key=check.data("key", key), ttl=expiry, idempotent=idempotent)
    return Call(_EXPIRE, request, effect, attrgetter("found"))


def persist(key: Data, idempotent: bool) -> Call[bool]:
    effect = _write(idempotent)
    request = pb.ExpireRequest(key=check.data("key", key), persist=True, idempotent=idempotent)
    return Call(_EXPIRE, request, effect, attrgetter("found"))


def increment(key: Data, delta: int, ttl: Seconds | None) -> Call[int]:
    request = pb.IncrementRequest(key=check.data("key", key), delta=check.int64("delta", delta), ttl=check.ttl(ttl))
    return Call(_INCREMENT, request, Effect.WRITE, attrgetter("value"))


def eval_(
    script: object, keys: Iterable[Data], args: Iterable[Word], named: bool, read_only: bool, idempotent: bool
) -> Call[Value]:
    if not isinstance(script, str):
        raise check.wrong_type("script", "a str", script)
    effect = _write(idempotent)
    request = pb.EvalRequest(
        script=None if check.flag("named", named) else script,
        name=script if named else None,
        keys=check.keys(keys),
        args=[check.word("an argument", arg) for arg in check.items("args", args)],
        read_only=check.flag("read_only", read_only),
        idempotent=idempotent,
    )
    return Call(_EVAL, request, Effect.READ if read_only else effect, lambda response: _value(response.result))


def execute(commands: Iterable[Iterable[Word]], atomic: bool, idempotent: bool, eventual: bool) -> Call[list[Value]]:
    effect = _write(idempotent)  # Only the server knows which commands write.
    request = pb.ExecuteRequest(
        atomic=check.flag("atomic", atomic), idempotent=idempotent, consistency=consistency(eventual)
    )
    for command in check.items("commands", commands):
        request.commands.add(words=[check.word("a word", word) for word in check.items("each command", command)])

    def parse(response: pb.ExecuteResponse) -> list[Value]:
        _check_count(len(response.results), len(request.commands))
        return [_errors.from_reply(r.error) if r.HasField("error") else _value(r.value) for r in response.results]

    return Call(_EXECUTE, request, effect, parse)


def scan(prefix: Data, cursor: bytes) -> Call[tuple[Iterable[bytes], bytes]]:
    request = pb.ScanRequest(prefix=check.data("prefix", prefix), cursor=cursor)
    return Call(_SCAN, request, Effect.READ, attrgetter("keys", "cursor"))


def delete_prefix(prefix: Data, cursor: bytes) -> Call[tuple[int, bytes]]:
    request = pb.DeletePrefixRequest(prefix=check.data("prefix", prefix), cursor=cursor)
    return Call(_DELETE_PREFIX, request, Effect.IDEMPOTENT_WRITE, attrgetter("deleted", "cursor"))


@contextlib.contextmanager
def after_deleting(count: int) -> Iterator[None]:
    """Replaces UNAVAILABLE, which means that no write took effect, once some keys have been deleted."""
    try:
        yield
    except Error as error:
        if count and error.code == "UNAVAILABLE":
            message = f"{count} keys were deleted, and others may remain: {error.message}"
            raise Error("UNKNOWN", "OUTCOME_UNKNOWN", message) from error
        raise


class Fetch:
    """The calls of one fetch, after its Get."""

    def __init__(self, key: Data, load: object, ttl: Seconds | None, timeout: float) -> None:
        if not callable(load):
            raise check.wrong_type("load", "a function", load)
        self._key = check.data("key", key)
        self._ttl = check.ttl(ttl)
        self._deadline = time.monotonic() + timeout

    def time_left(self) -> float:
        return max(self._deadline - time.monotonic(), 1e-6)

    def get_or_lease(self) -> Call[pb.GetOrLeaseResponse]:
        lease_ttl = check.duration(min(max(self.time_left(), _MIN_LEASE), _MAX_LEASE))
        # It counts as a read: a lease whose reply was lost only expires.
        request = pb.GetOrLeaseRequest(key=self._key, lease_ttl=lease_ttl)
        return Call(_GET_OR_LEASE, request, Effect.READ, lambda response: response)

    def fill(self, lease: bytes, value: bytes) -> Call[bool]:
        # It is idempotent, because the first send to arrive ends the lease.
        request = pb.SetRequest(key=self._key, value=value, ttl=self._ttl, if_lease=lease, idempotent=True)
        return Call(_SET, request, Effect.IDEMPOTENT_WRITE, attrgetter("applied"))

    def release(self, lease: bytes) -> Call[bool]:
        request = pb.ReleaseLeaseRequest(key=self._key, lease=lease)
        return Call(_RELEASE_LEASE, request, Effect.IDEMPOTENT_WRITE, attrgetter("released"))


def _write(idempotent: bool) -> Effect:
    return Effect.IDEMPOTENT_WRITE if check.flag("idempotent", idempotent) else Effect.WRITE


def _check_count(got: int, wanted: int) -> None:
    if got != wanted:
        raise Error("INTERNAL", None, f"the reply has {got} results instead of {wanted}")


def _value(value: pb.Value) -> Value:
    kind = value.WhichOneof("kind")
    if kind in ("list", "pairs"):
        return [_value(element) for element in getattr(value, kind).values]
    if kind == "error":
        return Error("FAILED_PRECONDITION", "SCRIPT_ERROR", value.error)
    scalar: Value = getattr(value, kind) if kind else None
    return scalar
