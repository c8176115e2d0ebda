"""Stores the values that a fetch has loaded."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from google.protobuf.duration_pb2 import Duration

from slotgate import _errors
from slotgate._base import BaseClient
from slotgate._call import Batch, Call, Effect
from slotgate._errors import Error
from slotgate._lease import UPDATE_TIMEOUT, Lease
from slotgate.cache.v1 import cache_pb2 as pb

Values = Mapping[bytes, bytes | None]  # A key that the loader left out has None.

_MAX_FILL_SIZE = 1 << 20  # of one UpdateLeases, well within what servers accept


class Outcome(NamedTuple):
    intact: set[bytes]  # the keys that still held the lease
    overtaken: set[bytes]  # the keys that were written during the load
    errors: list[Error]


async def fill(client: BaseClient, lease: Lease, values: Values, ttl: Duration | None) -> Outcome:
    """Fills the leases of the keys that have a value. It releases the others, and those whose fill fails."""
    outcome = Outcome(set(), set(), [])
    for part in _parts(values):
        failed = await _update(client, lease, part, ttl, outcome)
        if failed and not lease.in_outage:  # Otherwise the lease's end releases them, without holding up the caller.
            await _update(client, lease, dict.fromkeys(failed), ttl, outcome)
    return outcome


async def add(client: BaseClient, values: Values, ttl: Duration | None) -> Outcome:
    """Stores each value without a lease, unless its key has one by then."""
    sets = {
        key: Call(
            pb.SetRequest(key=key, value=value, ttl=ttl, if_absent=True, idempotent=True), Effect.IDEMPOTENT_WRITE
        )
        for key, value in values.items()
        if value is not None
    }
    if sets:
        await client._run(Batch(list(sets.values())), UPDATE_TIMEOUT)
    overtaken = {key for key, call in sets.items() if not (call.error or call.response.applied)}
    return Outcome(set(), overtaken, [call.error for call in sets.values() if call.error])


async def _update(
    client: BaseClient, lease: Lease, values: Values, ttl: Duration | None, outcome: Outcome
) -> list[bytes]:
    """Sends one UpdateLeases, adds to the outcome, and returns the keys that failed."""
    filled = [key for key, value in values.items() if value is not None]
    released = [key for key, value in values.items() if value is None]
    keys, entries = filled + released, [pb.Entry(key=key, value=values[key], ttl=ttl) for key in filled]
    try:
        response = await client._run(lease.update(fill=entries, release=released), UPDATE_TIMEOUT)
    except Error as error:
        failed, lost = dict.fromkeys(keys, error), set()
    else:
        if not all(0 <= failure.index < len(keys) for failure in response.failures):
            raise Error("INTERNAL", None, "the reply names a key that the request does not have")
        failed = {keys[failure.index]: _errors.from_reply(failure.error) for failure in response.failures}
        lost = set(response.lost)
    ended = values.keys() - failed
    lease.held -= ended
    lease.in_outage |= any(map(_errors.is_outage, failed.values()))
    outcome.intact.update(ended - lost)
    outcome.overtaken.update(lost)
    outcome.errors.extend(failed.values())
    return list(failed)


def _parts(values: Values) -> Iterator[Values]:
    part: dict[bytes, bytes | None] = {}
    room = _MAX_FILL_SIZE
    for key, value in values.items():
        if (size := len(key) + len(value or b"")) > room and part:
            yield part
            part, room = {}, _MAX_FILL_SIZE
        part[key] = value
        room -= size
    if part:
        yield part
