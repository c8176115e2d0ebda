"""Converts slotgate's errors to redis-py's. The original is the `__cause__`."""

import contextlib
from collections.abc import Iterator

import redis
from redis.connection import DefaultParser

from slotgate._errors import Error


class OutcomeUnknownError(redis.ConnectionError, redis.TimeoutError):
    """A command, or a part of a pipeline, may or may not have taken effect. It was not sent again."""


_BY_REASON: dict[str | None, type[redis.RedisError]] = {
    "OUTCOME_UNKNOWN": OutcomeUnknownError,
    "OVERLOADED": redis.ConnectionError,
    "CROSS_SLOT": redis.exceptions.ClusterCrossSlotError,
    "CLUSTER_FULL": redis.exceptions.OutOfMemoryError,
}
_BY_CODE: dict[str, type[redis.RedisError]] = {
    **dict.fromkeys(["UNAVAILABLE", "CANCELLED", "INTERNAL", "UNKNOWN"], redis.ConnectionError),
    "DEADLINE_EXCEEDED": redis.TimeoutError,
    "UNAUTHENTICATED": redis.AuthenticationError,
    "PERMISSION_DENIED": redis.exceptions.NoPermissionError,
}


def convert(error: Error) -> Exception:
    kind = _BY_REASON.get(error.reason) or _BY_CODE.get(error.code)
    converted = from_reply(error.reply) if error.reply and not kind else (kind or redis.ResponseError)(error.message)
    converted.__cause__ = error
    return converted


def as_reply(error: Error) -> redis.ResponseError:
    """Returns the error if it concerns one command, and raises it if it ends a whole pipeline, as an outage does."""
    if isinstance(converted := convert(error), redis.ResponseError):
        return converted
    raise converted


@contextlib.contextmanager
def in_pipeline() -> Iterator[None]:
    """Replaces an outage that one command met, since the pipeline's other commands may have run."""
    try:
        yield
    except redis.AuthenticationError:
        raise
    except (redis.ConnectionError, redis.TimeoutError) as error:
        raise OutcomeUnknownError(f"a part of the pipeline may have run: {error}") from error.__cause__


def from_reply(reply: str) -> Exception:
    """Returns what redis-py makes of a node's error reply."""
    error: Exception = DefaultParser.parse_error(reply)  # type: ignore[no-untyped-call]
    return error
