"""A call, from its request to its outcome."""

import enum
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import grpc
from google.protobuf.message import Message

from slotgate import _arguments
from slotgate._errors import Error
from slotgate.cache.v1 import cache_pb2 as pb

T = TypeVar("T")


class Effect(enum.Enum):
    """What a call does to the data, which decides whether it may be sent twice."""

    READ = enum.auto()
    IDEMPOTENT_WRITE = enum.auto()
    WRITE = enum.auto()


class Method(NamedTuple):
    """An RPC of the contract."""

    name: str
    response: type[Message]
    field: str | None = None
    """Its field in Call and Reply, if Multiplex carries it."""


class Call(Generic[T]):
    """One request. Once it is submitted, the lock of its Backlog guards the attributes."""

    deadline: float
    """On the clock of time.monotonic."""
    waiter: Any
    """The lock or future that the caller waits on."""
    waking: "Waking"
    trace: dict[str, str] | None = None
    rpc: "grpc.Future[Any] | None" = None
    """Set while the call is in progress as a unary RPC."""
    may_have_run = False
    """Whether the call is a write that was sent and got no reply."""
    response: Any = None
    error: Error | None = None

    def __init__(self, method: Method, request: Message, effect: Effect, parse: Callable[[Any], T]) -> None:
        self.method = method
        self.effect = effect
        self.size = request.ByteSize()
        self._request = request
        self._parse = parse

    def request(self) -> Message:
        return self._request

    def result(self) -> T:
        """Returns or raises the outcome of a call that has ended."""
        if self.error:
            raise self.error
        return self._parse(self.response)


Waking = set[Call[Any]]
"""The calls that have ended, and whose callers have yet to run. The threads of a client share one, and
so do the tasks of an event loop."""


class Get(Call[bytes | None]):
    """A Get. It builds no message of its own, because it usually travels in a PackedGets."""

    method = Method("Get", pb.GetResponse, "get")
    effect = Effect.READ

    def __init__(self, key: _arguments.Data, eventual: bool = False) -> None:
        self.key = key.encode() if type(key) is str else _arguments.data("key", key)
        self.consistency = consistency(eventual)
        self.size = len(self.key)

    def request(self) -> Message:
        return pb.GetRequest(key=self.key, consistency=self.consistency)

    def result(self) -> bytes | None:
        if self.error:
            raise self.error
        response: pb.GetResponse | bytes | None = self.response
        if isinstance(response, pb.GetResponse):
            return response.value if response.found else None
        return response


def consistency(eventual: bool) -> pb.Consistency:
    if eventual is not False and _arguments.flag("eventual", eventual):
        return pb.CONSISTENCY_EVENTUAL
    return pb.CONSISTENCY_UNSPECIFIED
