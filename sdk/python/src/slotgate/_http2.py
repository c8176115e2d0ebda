"""The client's side of an HTTP/2 connection that carries one request. It does no I/O."""

import struct
from collections.abc import Mapping

import hpack

_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_DATA, _HEADERS, _PRIORITY, _RST_STREAM, _SETTINGS, _PUSH_PROMISE, _PING, _GOAWAY, _WINDOW_UPDATE = range(9)
_CONTINUATION = 9
_END_STREAM, _ACK, _END_HEADERS, _PADDED, _HAS_PRIORITY = 0x1, 0x1, 0x4, 0x8, 0x20
_ENABLE_PUSH, _INITIAL_WINDOW_SIZE = 2, 4
_FRAME_HEADER = struct.Struct(">IBI")  # The length and the type share the first word.
_SETTING, _WORD = struct.Struct(">HI"), struct.Struct(">I")
_CONNECTION, _STREAM = 0, 1
_MAX_FRAME, _MAX_HEADERS = 16_384, 65_536
_DEFAULT_WINDOW, _RECEIVE_WINDOW = 65_535, 16 << 20
_LOW_31_BITS = 0x7FFF_FFFF


class StreamError(Exception):
    """The peer reset or refused the request, or broke the protocol."""


class Connection:
    """Turns a request into `output`, and the bytes given to `receive` into a response."""

    def __init__(self, headers: Mapping[str, str]) -> None:
        self.output = bytearray(_PREFACE)  # The owner removes what it has written to the peer.
        self.unsent = bytearray()  # the part of the request's body that waits for flow control
        self.headers: dict[str, str] = {}  # of the response, and then its trailers too
        self.body = bytearray()  # of the response. The owner removes what it has read.
        self.ended = False
        self.going_away = False  # The peer wants to close the connection after this request.
        self._input = self._header_block = b""
        self._headers_end_stream = self._must_end = False
        self._decoder = hpack.Decoder(_MAX_HEADERS)
        self._send_windows = [_DEFAULT_WINDOW, _DEFAULT_WINDOW]  # by stream id
        self._initial_window = _DEFAULT_WINDOW
        self._unacknowledged = 0

        settings = _SETTING.pack(_ENABLE_PUSH, 0) + _SETTING.pack(_INITIAL_WINDOW_SIZE, _RECEIVE_WINDOW)
        self._write(_SETTINGS, 0, _CONNECTION, settings)
        self._write(_WINDOW_UPDATE, 0, _CONNECTION, _WORD.pack(_RECEIVE_WINDOW - _DEFAULT_WINDOW))
        # Each field is a "never indexed" literal. hpack's encoder would log the values, which may be secret.
        block = b"".join(b"\x10" + _literal(name) + _literal(value) for name, value in headers.items())
        for start in range(0, len(block), _MAX_FRAME):
            flags = _END_HEADERS if start + _MAX_FRAME >= len(block) else 0
            self._write(_CONTINUATION if start else _HEADERS, flags, _STREAM, block[start : start + _MAX_FRAME])

    def send(self, data: bytes = b"", *, end: bool = False) -> None:
        """Adds to the request's body, and moves as much of it to `output` as flow control allows."""
        unsent, windows = self.unsent, self._send_windows
        unsent += data
        self._must_end |= end
        while unsent and (size := min(len(unsent), _MAX_FRAME, *windows)) > 0:
            self._write(_DATA, 0, _STREAM, unsent[:size])
            del unsent[:size]
            windows[_CONNECTION] -= size
            windows[_STREAM] -= size
        if self._must_end and not unsent:
            self._must_end = False
            self._write(_DATA, _END_STREAM, _STREAM, b"")

    def receive(self, data: bytes) -> None:
        """Takes bytes from the peer. If it raises StreamError, `body` still has all that came before the error."""
        data, start = self._input + data, 0
        try:
            while len(data) - start >= _FRAME_HEADER.size and not self.ended:
                word, flags, stream = _FRAME_HEADER.unpack_from(data, start)
                if word >> 8 > _MAX_FRAME:
                    raise StreamError("the peer does not speak HTTP/2")
                end = start + _FRAME_HEADER.size + (word >> 8)
                if end > len(data):
                    break
                self._handle(word & 0xFF, flags, stream & _LOW_31_BITS, data[start + _FRAME_HEADER.size : end])
                start = end
        except (struct.error, IndexError, hpack.HPACKError) as error:
            raise StreamError(f"the peer sent a malformed HTTP/2 frame: {error}") from error
        self._input = data[start:]

    def _handle(self, kind: int, flags: int, stream: int, payload: bytes) -> None:
        if kind == _DATA:
            self.body += _unpadded(flags, payload)
            self.ended = bool(flags & _END_STREAM)
            self._unacknowledged += len(payload)
            if self._unacknowledged >= _RECEIVE_WINDOW // 4:
                for window in (_CONNECTION, _STREAM):
                    self._write(_WINDOW_UPDATE, 0, window, _WORD.pack(self._unacknowledged))
                self._unacknowledged = 0
        elif kind == _HEADERS:
            self._headers_end_stream = bool(flags & _END_STREAM)
            self._add_headers(flags, _unpadded(flags, payload)[5 if flags & _HAS_PRIORITY else 0 :])
        elif kind == _CONTINUATION:
            self._add_headers(flags, payload)
        elif kind == _WINDOW_UPDATE:
            self._send_windows[stream] += _WORD.unpack(payload)[0] & _LOW_31_BITS
            self.send()
        elif kind == _SETTINGS and not flags & _ACK:
            window = dict(_SETTING.iter_unpack(payload)).get(_INITIAL_WINDOW_SIZE, self._initial_window)
            self._send_windows[_STREAM] += window - self._initial_window
            self._initial_window = window
            self._write(_SETTINGS, _ACK, _CONNECTION, b"")
            self.send()
        elif kind == _PING and not flags & _ACK:
            self._write(_PING, _ACK, _CONNECTION, payload)
        elif kind == _RST_STREAM:
            raise StreamError(f"the peer reset the stream with HTTP/2 error {_WORD.unpack(payload)[0]}")
        elif kind == _GOAWAY:
            self.going_away = True
            last_stream, code = struct.unpack_from(">II", payload)
            if code or last_stream & _LOW_31_BITS < _STREAM:
                raise StreamError(f"the peer sent GOAWAY with HTTP/2 error {code}: {payload[8:200]!r}")

    def _add_headers(self, flags: int, fragment: bytes) -> None:
        self._header_block += fragment
        if len(self._header_block) > _MAX_HEADERS:
            raise StreamError("the response's headers are too large")
        if flags & _END_HEADERS:
            fields = self._decoder.decode(self._header_block, raw=True)
            self.headers.update({name.decode("latin-1"): value.decode("latin-1") for name, value in fields})
            self._header_block, self.ended = b"", self._headers_end_stream

    def _write(self, kind: int, flags: int, stream: int, payload: bytes | bytearray) -> None:
        self.output += _FRAME_HEADER.pack(len(payload) << 8 | kind, flags, stream) + payload


def _unpadded(flags: int, payload: bytes) -> bytes:
    return payload[1 : len(payload) - payload[0]] if flags & _PADDED else payload


def _literal(text: str) -> bytes:
    """Encodes an HPACK string, without Huffman coding."""
    return bytes(hpack.hpack.encode_integer(len(data := text.encode()), 7)) + data
