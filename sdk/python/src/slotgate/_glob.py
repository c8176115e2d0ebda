"""Redis's key patterns. A server scans by a literal prefix, so the rest of a pattern is matched here."""

import itertools
import re

# A token is a class, which the pattern's end also closes, an escaped byte, or any other byte.
_TOKEN = re.compile(rb"\[(\^?)((?:\\.|[^\]]-.|[^\]])*)\]?|\\?(.)", re.DOTALL)
_CLASS_MEMBER = re.compile(rb"\\(.)|(.)-(.)|(.)", re.DOTALL)


class Glob:
    """A pattern of KEYS or SCAN.

    Attributes:
        prefix: The bytes that every matching key begins with.
        is_prefix: Whether every key with that prefix matches.
    """

    def __init__(self, pattern: bytes) -> None:
        tokens = list(_TOKEN.finditer(pattern))
        self.prefix = b"".join(token[3] for token in itertools.takewhile(_is_literal, tokens))
        self.is_prefix = {token[0] for token in tokens[len(self.prefix) :]} == {b"*"}
        parts = [b""]  # the expressions between the stars
        for token in tokens:
            if token[0] == b"*":
                parts.append(b"")
            else:
                parts[-1] += _translate(token)
        # A part between two stars takes its first match and never backtracks, which could take exponential time.
        middle = b"".join(rb"(?=(?P<p%d>.*?%b))(?P=p%d)" % (n, part, n) for n, part in enumerate(parts[1:-1]))
        self._expression = re.compile(parts[0] + middle + (b".*" + parts[-1] if parts[1:] else b""), re.DOTALL)

    def matches(self, key: bytes) -> bool:
        return self._expression.fullmatch(key) is not None


def escape(text: str) -> str:
    """Returns a pattern that matches only this text."""
    return re.sub(r"[*?\[\\]", r"\\\g<0>", text)


def _is_literal(token: re.Match[bytes]) -> bool:
    return token[3] is not None and token[0] not in (b"*", b"?")


def _translate(token: re.Match[bytes]) -> bytes:
    if _is_literal(token):
        return re.escape(token[3])
    if token[0] == b"?":
        return b"."
    members = b"".join(
        re.escape(escaped or plain) or b"-".join(map(re.escape, sorted([low, high])))
        for escaped, low, high, plain in _CLASS_MEMBER.findall(token[2])
    )
    if not members:
        return b"." if token[1] else b"(?!)"
    return b"[%b%b]" % (token[1], members)
