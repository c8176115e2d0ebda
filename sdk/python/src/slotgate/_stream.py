"""One Multiplex RPC on a connection of its own, and the calls that await a reply on it."""

import math
import re
import ssl
import struct
from collections.abc import Callable
from itertools import zip_longest

from google.protobuf.message import DecodeError

from slotgate import _errors, _http2, _message, _runtime
from slotgate._call import CANCELLED, Call, Get
from slotgate._errors import Error
from slotgate._local_cache import LocalCache
from slotgate._queue import Queue
from slotgate._servers import Address
from slotgate._socket import Socket
from slotgate.cache.v1 import cache_pb2 as pb

MAX_MESSAGE_SIZE = 64 << 10  # for a message of several calls; a larger call is a large call
_PREFIX = struct.Struct(">BI")  # whether a gRPC message is compressed, and its length
_METHOD = {":method": "POST", ":path": "/slotgate.cache.v1.CacheService/Multiplex"}
_HEADERS = _METHOD | {"te": "trailers", "content-type": "application/grpc"}
_PING_ID = 0
_PING = pb.MultiplexRequest(calls=[pb.Call(id=_PING_ID, ping=pb.PingRequest())]).SerializeToString()
# Silence is counted in checks, and not by the clock, so that a process which was stopped does not blame the server.
_PING_CHECKS, _SILENT_CHECKS = 2, 7
# An upload shows no progress until the server asks for more, so it adds checks.
_UPLOAD_PER_CHECK, _MAX_UPLOAD_CHECKS = 16 << 10, 15
_WRONG_REPLY = Error("INTERNAL", None, "the reply is not of the call's kind")


class Stream:
    """It is open once its first ping is answered. From then on, a proxy does not retry it."""

    def __init__(
        self, address: Address, context: ssl.SSLContext | None, token: str, queue: Queue, *, tracking: bool
    ) -> None:
        self.address, self.token, self._queue = address, token, queue
        self.features: set[str] = set()
        self.pending: dict[int, Call | None] = {}  # A call whose caller has left is None.
        self.heard = _runtime.now()
        self.is_open = self.silent = self.said_goodbye = False
        self.retired = False  # It takes no more calls.
        self.error: Error | None = None  # why it has ended
        self.cache: LocalCache | None = None  # It is set while this stream fills it.
        self.renew_trust_at = math.inf
        self._ping_sent = self._trusted_until = 0.0
        self._next_id, self._last_batch, self._pinged = 1, 0, False
        self._quiet_checks = self._upload_checks = 0
        headers = {":scheme": "https" if context else "http", ":authority": address.authority, **_HEADERS}
        headers["slotgate-features"] = "goodbye,tracking" if tracking else "goodbye"
        self._http = _http2.Connection(headers | {"authorization": f"Bearer {token}"} if token else headers)
        self.socket = Socket(address, context)
        self.ping()

    def is_waiting(self) -> bool:
        """Reports whether the server owes a reply, or the stream's end."""
        return bool(self.pending) or self._pinged or self.retired

    def is_blocked(self) -> bool:
        return bool(self._http.unsent or self.socket.unsent)

    def has_one_caller(self) -> bool:
        """Reports whether calls come one at a time, so that there is nothing to batch."""
        return self._last_batch <= 1 and not (self.pending or self._pinged or self.retired)

    def send(self, calls: list[Call], now: float) -> None:
        cache, may_pack = self.cache, "packed-gets" in self.features
        message, calls = _message.encode(calls, self._next_id, now, may_pack=may_pack, may_track=cache is not None)
        if cache:
            for call in calls:
                if type(call) is Get and call.track:
                    call.mark = cache.mark(call.key, now)
        self.pending.update(enumerate(calls, self._next_id))
        self._next_id, self._last_batch = self._next_id + len(calls), len(calls)
        self._write(message)

    def ping(self) -> None:
        if not (self._pinged or self.retired):
            self._pinged, self._ping_sent = True, _runtime.now()
            self._write(_PING)

    def start_filling(self, cache: LocalCache) -> None:
        cache.untracked = "tracking" not in self.features
        if not (cache.untracked or self.retired):
            self.cache, cache.trusted_until = cache, self._trusted_until

    def stop_filling(self) -> None:
        """Empties the local cache, since no other stream is sent the reports of its entries."""
        if self.cache:
            self.cache.clear()
            self.cache = None

    def withdraw(self, matches: Callable[[Call], bool]) -> list[Call]:
        """Returns the matching calls, whose replies are then ignored."""
        calls = {id_: call for id_, call in self.pending.items() if call and matches(call)}
        self.pending.update(dict.fromkeys(calls))
        for call in calls.values():
            self._unmark(call)
        # The server knows each deadline, but must grant no lease after the release that follows.
        cancelled = [id_ for id_, call in calls.items() if call.deadline == CANCELLED or call.asks_for_leases()]
        if cancelled and "cancel" in self.features and not self.retired:
            self._write(pb.MultiplexRequest(cancel_ids=cancelled).SerializeToString())
        return list(calls.values())

    def check(self) -> None:
        """Counts one check for silence."""
        self._quiet_checks = self._quiet_checks + 1 if self.is_waiting() else 0
        self.silent = self._quiet_checks >= _SILENT_CHECKS + self._upload_checks
        if self._quiet_checks >= _PING_CHECKS:
            self.ping()

    def retire(self, *, said_goodbye: bool = False) -> None:
        """Half-closes the stream. The calls that were sent are still answered."""
        if not self.retired:
            self.retired, self.said_goodbye = True, said_goodbye
            self.stop_filling()
            self._http.send(end=True)
            self.socket.send(self._http.output)

    def exchange(self) -> bool:
        """Delivers the replies that have arrived, and writes what is left to write. Reports whether bytes came."""
        if self.error:
            return False
        http, data, failure = self._http, b"", None
        size, was_open, was_going_away = len(http.body), self.is_open, http.going_away
        try:
            try:
                data = self.socket.receive()
                http.receive(data)
            finally:
                # A proxy's control frames say nothing of the server. Only with an upload do they show progress.
                if len(http.body) > size or (data and self._upload_checks >= MAX_MESSAGE_SIZE // _UPLOAD_PER_CHECK):
                    self._quiet_checks, self.silent = -1, False  # The next check is not a quiet one.
                self._read_messages()
        except (OSError, _http2.StreamError, DecodeError) as error:
            if isinstance(error, OSError) and error.errno is None:  # A signal handler has raised it.
                raise
            failure = _errors.unavailable(f"{self.address.authority}: {error}")
        if failure or http.ended:
            self.end(failure or _errors.from_trailers(http.headers))
        elif http.going_away and was_open and not was_going_away:
            self.retire(said_goodbye=True)
        elif http.output or self.socket.unsent:
            self.socket.send(http.output)
        return bool(data)

    def end(self, error: Error) -> None:
        """Closes the connection, and retries or fails the unanswered calls."""
        self.error, self.retired = self.error or error, True
        self.stop_filling()
        self.socket.close()
        calls, self.pending = list(self.pending.values()), {}
        # With these two reasons, the server has answered every call that it started.
        started = error.reason not in ("TOO_LARGE", "DRAINING")
        bare_limit = error.code == "RESOURCE_EXHAUSTED" and not error.reason and len(calls) == 1  # gRPC's own
        for index, call in enumerate(calls):
            if call and index == 0 and (error.reason == "TOO_LARGE" or (bare_limit and call.size > MAX_MESSAGE_SIZE)):
                call.fail(Error(error.code, "TOO_LARGE", error.message))
            elif call:
                self._queue.retry(call, _errors.unavailable(f"the stream ended: {error.message}"), started=started)

    def _write(self, data: bytes) -> None:
        if len(data) >= _UPLOAD_PER_CHECK:
            self._upload_checks = max(self._upload_checks, min(len(data) // _UPLOAD_PER_CHECK, _MAX_UPLOAD_CHECKS))
        self._http.send(_PREFIX.pack(0, len(data)) + data)
        self.socket.send(self._http.output)

    def _read_messages(self) -> None:
        body, headers = self._http.body, self._http.headers
        if not self.is_open and not headers.get("content-type", "").startswith("application/grpc"):
            body.clear()  # It is a proxy's error page.
        while len(body) >= _PREFIX.size and len(body) >= (end := _PREFIX.size + _PREFIX.unpack_from(body)[1]):
            message = pb.MultiplexResponse.FromString(bytes(body[_PREFIX.size : end]))
            del body[:end]
            if not self.is_open:
                self.is_open, self.features = True, set(re.split(", *", headers.get("slotgate-features", "")))
            self._deliver(message)

    def _deliver(self, message: pb.MultiplexResponse) -> None:
        take, cache, draining = self.pending.pop, self.cache, message.goodbye
        if cache:  # A report also applies to the replies of its own message.
            if message.drop_all:
                cache.clear()
            for key in message.changed_keys[:]:
                cache.remove(key)
        for reply in message.replies[:]:  # A slice is much faster to iterate over.
            if call := take(reply.id, None):
                draining |= reply.error.reason == pb.REASON_DRAINING
                self._answer(call, reply)
            elif reply.id == _PING_ID:
                self._note_trust(reply.ping.trust.ToNanoseconds() / 1e9)
        hits, values, misses = message.hit_ids[:], message.hit_values[:], message.miss_ids[:]
        if len(hits) != len(values):
            raise DecodeError("a response has unequal numbers of ids and values")
        keep_times = message.hit_keep_ms[: len(hits)] if cache else ()
        for id_, value, keep_ms in zip_longest(hits + misses, values, keep_times):
            if type(call := take(id_, None)) is Get:
                if cache and call.mark:
                    cache.settle(call.key, call.mark, value, keep_ms or 0)
                call.finish(value)
            elif call:
                call.fail(_WRONG_REPLY, started=True)
        self.heard = _runtime.now()
        if not self.pending:
            self._upload_checks = 0
        if draining:
            self.retire(said_goodbye=True)

    def _answer(self, call: Call, reply: pb.Reply) -> None:
        self._unmark(call)
        kind = reply.WhichOneof("response")
        if kind == call.field == "get":
            call.finish(reply.get.value if reply.get.found else None)
        elif kind == call.field or call.field == "ping":  # An older server answers a ping with an error.
            call.finish(getattr(reply, call.field))
        elif kind != "error":
            call.fail(_WRONG_REPLY, started=True)
        elif reply.error.reason == pb.REASON_DRAINING:
            self._queue.retry(call, _errors.from_reply(reply.error), started=False)
        else:
            call.answered = True
            call.fail(_errors.from_reply(reply.error))

    def _unmark(self, call: Call) -> None:
        if self.cache and type(call) is Get and call.mark:
            self.cache.settle(call.key, call.mark)

    def _note_trust(self, period: float) -> None:
        """Records a ping's answer, which allows using the local cache for a time from when the ping was sent."""
        self._pinged = False
        self._trusted_until, self.renew_trust_at = self._ping_sent + period, self._ping_sent + period / 3
        if self.cache:
            self.cache.trusted_until = self._trusted_until
