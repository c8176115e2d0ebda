"""The use of one server: a Multiplex stream, and the unary RPCs that are sent beside it."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc

from slotgate import _errors, _message
from slotgate._backlog import Backlog
from slotgate._call import Call
from slotgate._errors import Error
from slotgate._servers import Address
from slotgate.cache.v1 import cache_pb2 as pb

_SERVICE = "/slotgate.cache.v1.CacheService/"
_NEVER_CONNECTED = "failed to connect to all addresses"
"""How gRPC's message begins for an RPC that it had no connection for."""
_MESSAGES_PER_SERVER = 256
"""How many messages a server gets before the next one is used."""
_FIRST_PROBE_TIMEOUT = 1.0
_SILENCE = 0.5
"""A server that owes answers is probed after this much silence, and has as long again to respond."""


class Stream:
    """Takes calls from a Backlog between `activate` and `retire`, and gives each its outcome.

    The Backlog's lock guards the attributes, and the public methods need it.
    """

    def __init__(
        self, address: Address, channel: grpc.Channel, metadata: tuple[tuple[str, str], ...], backlog: Backlog
    ) -> None:
        self.address = address
        self.pending: dict[int, Call[Any]] = {}
        self.reachable = False
        """Whether the server has responded. Before that, a refused connection would look like a lost reply."""
        self.answered = False
        """Whether a call has succeeded."""
        self.unresponsive = False
        self.retired = False
        self.failure: Error | None = None
        """Why the stream retired by itself."""
        self.ended = False

        self._channel = channel
        self._metadata = metadata
        self._backlog = backlog
        self._active = self._probing = False
        self._features: frozenset[str] = frozenset()
        self._next_id = 1
        self._messages = 0
        self._silent_since: float | None = None
        multiplex: Any = channel.stream_stream(_SERVICE + "Multiplex", None, pb.MultiplexResponse.FromString)
        try:
            self._rpc = multiplex(self._requests(), metadata=metadata)
            threading.Thread(target=self._receive, name="slotgate-receive", daemon=True).start()
            self._probe(_FIRST_PROBE_TIMEOUT)
        except BaseException:
            self.retire()  # Otherwise gRPC's sending thread would wait for calls for ever.
            raise

    @property
    def sent_its_share(self) -> bool:
        return self._messages >= _MESSAGES_PER_SERVER

    def activate(self) -> None:
        self._active = True
        self._backlog.send.notify_all()

    def retire(self) -> None:
        """Stops taking calls. The stream ends once those that it took have ended."""
        self._active, self.retired = False, True
        self._backlog.send.notify_all()

    def cancel(self) -> None:
        self.retire()
        self._rpc.cancel()

    def watch(self, now: float) -> None:
        """Probes a silent server, and cancels the stream of an unresponsive one once nothing waits on it."""
        if self.unresponsive and not self.pending:
            self.cancel()
        elif self._silent_since and now - self._silent_since >= _SILENCE and not self._probing:
            self._probe(_SILENCE)

    def withdraw(self, wanted: Callable[[Call[Any]], bool]) -> list[Call[Any]]:
        """Removes and returns pending calls. Their replies will be ignored."""
        calls = [self.pending.pop(id_) for id_, call in list(self.pending.items()) if wanted(call)]
        for call in calls:
            if rpc := call.rpc:
                call.rpc = None
                rpc.cancel()
        self._notify_if_finished()
        return calls

    def _probe(self, timeout: float) -> None:
        self._probing = True
        silent_since = self._silent_since

        def on_end(rpc: Any) -> None:
            error = _errors.from_rpc(rpc)
            with self._backlog.lock:
                self._probing = False
                if error.code not in ("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED"):
                    self.reachable = True
                    self._heard()
                    self._backlog.supervise.notify()
                elif self._silent_since == silent_since and not self.unresponsive:
                    self.unresponsive = True
                    self._fail(Error("UNAVAILABLE", None, f"{self.address.target} does not answer: {error.message}"))

        check: Any = self._channel.unary_unary("/grpc.health.v1.Health/Check")
        check.future(b"", timeout=timeout).add_done_callback(on_end)

    def _requests(self) -> Iterator[bytes]:
        """Yields the stream's messages. gRPC asks for each only when flow control allows it."""
        backlog = self._backlog
        while True:
            with backlog.lock:
                while not (self._active and backlog.is_due()):
                    if self.ended or (self.retired and not self.pending):
                        return
                    backlog.send.wait()
                message = self._take()
            if message:
                yield message

    def _take(self) -> bytes:
        """Moves one message's worth of calls from the queue to `pending`, and encodes them."""
        unsent, features, now = self._backlog.unsent, self._features, time.monotonic()
        batch, unary, expired, size = [], [], [], 0
        while unsent and size < _message.MAX_SIZE:
            call = unsent.popleft()
            size += call.size + _message.CALL_FRAMING
            if call.deadline <= now:
                expired.append(call)
            elif _message.can_carry(call, features):
                batch.append(call)
            else:
                unary.append(call)
        if expired:
            self._backlog.fail(expired, Error("DEADLINE_EXCEEDED", None, "the time ran out before the call was sent"))
        self._messages += 1
        if self._messages == _MESSAGES_PER_SERVER:
            self._backlog.supervise.notify()
        self._silent_since = self._silent_since or now
        first_id = self._next_id
        self._next_id += len(batch) + len(unary)
        self.pending.update(enumerate(batch + unary, first_id))
        for id_, call in enumerate(unary, first_id + len(batch)):
            self._start_unary(id_, call, now)
        return _message.encode(batch, first_id, features, now)

    def _start_unary(self, id_: int, call: Call[Any], now: float) -> None:
        method: Any = self._channel.unary_unary(_SERVICE + call.method.name, None, call.method.response.FromString)
        metadata = (*self._metadata, *(call.trace or {}).items())
        call.rpc = rpc = method.future(call.request().SerializeToString(), call.deadline - now, metadata)
        rpc.add_done_callback(lambda _: self._end_unary(id_, rpc))

    def _end_unary(self, id_: int, rpc: Any) -> None:
        backlog = self._backlog
        with backlog.lock:
            call = self.pending.pop(id_, None)
            if call is None:
                return
            call.rpc = None
            self._notify_if_finished()
            error = _errors.from_rpc(rpc)
            if error.code == "OK":
                self._heard()
                self.answered = True
                call.response = rpc.result()
                backlog.finish([call])
            elif _errors.is_refusal(error):
                self._heard()
                self._reject(call, error)
            elif error.code == "RESOURCE_EXHAUSTED":  # gRPC refused the message for its size.
                backlog.fail([call], Error(error.code, "TOO_LARGE", error.message))
            elif error.code == "DEADLINE_EXCEEDED":
                backlog.abandon([call], error)
            elif error.message.startswith(_NEVER_CONNECTED):
                backlog.resend([call])
                self._fail(error)
            else:
                backlog.resend_if_safe([call], error)
                self._fail(Error("UNAVAILABLE", None, error.message))

    def _receive(self) -> None:
        # An older server sends its headers with its first reply, so only this thread waits for them.
        headers = dict(self._rpc.initial_metadata() or ())
        self._features = frozenset(name.strip() for name in headers.get("slotgate-features", "").split(","))
        responded = False
        try:
            for response in self._rpc:
                responded = True
                with self._backlog.lock:
                    self._deliver(response)
        except (grpc.RpcError, ValueError):  # ValueError means that the channel was closed.
            pass
        except Exception as cause:
            # Replies may have been lost, so the RPC's own status must not decide what is sent again.
            with self._backlog.lock:
                self.cancel()
                self._end(Error("INTERNAL", None, repr(cause)), responded)
            return
        error = _errors.from_rpc(self._rpc)
        with self._backlog.lock:
            self._end(error, responded)

    def _deliver(self, response: pb.MultiplexResponse) -> None:
        take, finished = self.pending.pop, []
        for id_, value in zip(response.hit_ids, response.hit_values, strict=False):
            if call := take(id_, None):
                call.response = value
                finished.append(call)
        finished += [call for id_ in response.miss_ids if (call := take(id_, None))]
        for reply in response.replies:
            if not (call := take(reply.id, None)):
                continue
            kind = reply.WhichOneof("response")
            if kind == "error":
                self._reject(call, _errors.from_reply(reply.error))
            elif kind and kind == call.method.field:
                call.response = getattr(reply, kind)
                finished.append(call)
            else:
                self._backlog.abandon([call], Error("INTERNAL", None, f"the reply is not one to {call.method.name}"))
        self.answered = self.answered or bool(finished)
        self._heard()
        self._notify_if_finished()
        self._backlog.finish(finished)

    def _reject(self, call: Call[Any], error: Error) -> None:
        """Handles an error that the server gave as its answer to a call."""
        if error.reason == "DRAINING":
            self._backlog.resend([call])
            self._fail(error)
        else:
            self._backlog.fail([call], error)

    def _end(self, error: Error, responded: bool) -> None:
        self.ended = True
        calls = self.withdraw(lambda call: call.rpc is None)
        if error.reason == "DRAINING":
            self._backlog.resend(calls)
        elif _errors.is_refusal(error) and not responded:
            self._backlog.fail(calls, error)
        else:
            cause = "the server ended it without a reply" if error.code == "OK" else error.message
            error = Error("UNAVAILABLE", None, f"the stream to {self.address.target} failed: {cause}")
            self._backlog.resend_if_safe(calls, error)
        self._fail(error)

    def _fail(self, error: Error) -> None:
        self.failure = self.failure or error
        self.retire()
        self._backlog.supervise.notify()

    def _heard(self) -> None:
        self._silent_since = time.monotonic() if self.pending else None
        self.unresponsive = False

    def _notify_if_finished(self) -> None:
        if self.retired and not self.pending:
            self._backlog.send.notify_all()
