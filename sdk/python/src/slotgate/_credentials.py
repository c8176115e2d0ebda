"""The token and the TLS settings. Their files are read for each stream, so that renewed ones are used."""

import contextlib
import os
import ssl
from dataclasses import dataclass
from pathlib import Path

from slotgate import _arguments

File = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class TLS:
    """TLS settings. The files are in PEM format.

    Attributes:
        ca_file: The authorities to trust, in place of the system's.
        cert_file: A client certificate. It is read again for each connection.
        key_file: The private key of that certificate.
        server_name: The name to expect in the server's certificate, in place of the target's host.
    """

    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    server_name: str | None = None


class Token:
    """The bearer token, which is empty if there is none."""

    def __init__(self, text: object, file: File | None) -> None:
        if not isinstance(text, str | None):
            raise _arguments.wrong_type("token", "a str", text)
        if text is not None and file is not None:
            raise ValueError("give either token or token_file, not both")
        self._file = None if file is None else Path(file).absolute()
        self._text = text or ""
        self._read()

    def current(self) -> str:
        """Returns the token, or the last good one while its file is being replaced."""
        with contextlib.suppress(OSError, ValueError):
            self._read()
        return self._text

    def _read(self) -> None:
        text = (self._file.read_bytes().decode("utf-8-sig", "replace") if self._file else self._text).strip()
        if self._file and not text:
            raise ValueError(f"the token file {self._file} is empty")
        if not (text.isascii() and text.isprintable()):
            raise ValueError("token has a character that is not printable ASCII")
        self._text = text


class Certificates:
    """Keeps an SSLContext with the current client certificate."""

    def __init__(self, tls: TLS) -> None:
        if (tls.cert_file is None) != (tls.key_file is None):
            raise ValueError("tls needs both cert_file and key_file, or neither")
        ca_file = tls.ca_file or os.environ.get("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH")
        self._authorities = _read_pem(ca_file) if ca_file else None
        self._files = [Path(file).absolute() for file in (tls.cert_file, tls.key_file) if file is not None]
        self._contents: list[str] | None = None
        self._load()

    def current(self) -> ssl.SSLContext:
        """Returns the context, or the last good one while the files are being replaced."""
        with contextlib.suppress(OSError, ValueError):
            self._load()
        return self._context

    def _load(self) -> None:
        if (contents := [_read_pem(file) for file in self._files]) == self._contents:
            return
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.set_alpn_protocols(["h2"])
        if self._authorities:
            context.load_verify_locations(cadata=self._authorities)
        else:
            context.load_default_certs()
        if self._files:
            context.load_cert_chain(self._files[0], self._files[1], password="")  # None would prompt for one.
        self._context, self._contents = context, contents


def _read_pem(path: File) -> str:
    content = Path(path).read_bytes().decode("ascii", "ignore")
    if "-----BEGIN " not in content:
        raise ValueError(f"{path} is not a PEM file")
    return content
