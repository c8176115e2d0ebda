"""Checks of arguments. Protobuf would accept many wrong ones, such as None for a key."""

import enum
from collections.abc import Iterable
from datetime import timedelta

from google.protobuf.duration_pb2 import Duration

Data = str | bytes | bytearray | memoryview  # A key or a value. Text is encoded as UTF-8.
Word = Data | int | float  # An argument of a script or a command. A number is sent in decimal.
Seconds = float | timedelta
Timeout = Seconds | None
Unset = enum.Enum("Unset", "UNSET")  # the default of an option for which None must be refused

_MAX_SECONDS = 315_576_000_000  # 10,000 years, the limit of a protobuf Duration


def data(name: str, value: object) -> bytes:
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    raise wrong_type(name, "str or bytes", value)


def word(name: str, value: object) -> bytes:
    if isinstance(value, bool) or not isinstance(value, Word):
        raise wrong_type(name, "str, bytes or a number", value)
    if isinstance(value, int):
        return b"%d" % value
    if isinstance(value, float):
        return repr(float(value)).encode()
    return data(name, value)


def items(name: str, values: object) -> Iterable[object]:
    """Refuses a string in place of a list: each of its characters would become an item."""
    if isinstance(values, Data) or not isinstance(values, Iterable):
        raise wrong_type(name, "a list", values)
    return values


def keys(values: object) -> list[bytes]:
    return [key.encode() if type(key) is str else data("a key", key) for key in items("keys", values)]


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise wrong_type(name, "True or False", value)
    return value


def function(name: str, value: object) -> None:
    if not callable(value):
        raise wrong_type(name, "a function", value)


def int64(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise wrong_type(name, "an int", value)
    if not -(2**63) <= value < 2**63:
        raise ValueError(f"{name} must fit in 64 bits, and {value} does not")
    return value


def count(name: str, value: object) -> int:
    if (number := int64(name, value)) < 0:
        raise ValueError(f"{name} must not be negative, and {number} is")
    return number


def seconds(name: str, value: object) -> float:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise wrong_type(name, "a number of seconds or a timedelta", value)
    if not 0 < value <= _MAX_SECONDS:
        raise ValueError(f"{name} must be positive and at most 10,000 years, not {value} seconds")
    return value


def duration(value: float) -> Duration:
    """Converts seconds to a Duration. It stays positive, since zero would mean the default."""
    whole, micros = divmod(max(round(value * 1e6), 1), 1_000_000)
    return Duration(seconds=whole, nanos=micros * 1000)


def ttl(value: object) -> Duration | None:
    return None if value is None else duration(seconds("ttl", value))


def wrong_type(name: str, expected: str, value: object) -> TypeError:
    return TypeError(f"{name} must be {expected}, not {'None' if value is None else type(value).__name__}")
