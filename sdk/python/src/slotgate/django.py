"""A cache backend for Django."""

import itertools
import os
import pickle
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from asgiref.sync import sync_to_async
from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from django.core.exceptions import ImproperlyConfigured

from slotgate import _errors
from slotgate._client import Client

__all__ = ["Cache"]

_CLIENT_OPTIONS = ("token", "token_file", "tls", "timeout", "local_cache", "leases", "fail_open")
_DELETE_BATCH = 1000

# Django makes a backend for each thread and each async request. They share clients, so that calls are batched.
_clients: dict[tuple[object, ...], Client] = {}


class Cache(BaseCache):
    """Stores values as Django's own Redis backend does: integers in decimal, and all else pickled.

    LOCATION is the target of a `slotgate.Client`, and OPTIONS are its keyword arguments.
    """

    def __init__(self, location: str | Sequence[str], params: dict[str, Any]) -> None:
        super().__init__(params)
        self.client = _shared_client(location, params.get("OPTIONS", {}))

    def get_backend_timeout(self, timeout: Any = DEFAULT_TIMEOUT) -> float | None:
        """Returns None for a key that never expires, and zero for one that expires at once."""
        seconds: float | None = self.default_timeout if timeout is DEFAULT_TIMEOUT else timeout
        return None if seconds is None else max(float(seconds), 0)

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        value = self.client.get(self.make_and_validate_key(key, version))
        return default if value is None else _loads(value)

    def get_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        keys = list(keys)
        values = self.client.mget([self.make_and_validate_key(key, version) for key in keys])
        return {key: _loads(value) for key, value in zip(keys, values, strict=True) if value is not None}

    def get_or_set(self, key: Any, default: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> Any:
        """On a miss, one caller computes the default: in this process or, with leases, in the whole fleet."""
        started = False

        def load() -> bytes:
            nonlocal started
            started = True
            return _dumps(default() if callable(default) else default)

        if (ttl := self.get_backend_timeout(timeout)) != 0:
            try:
                return _loads(self.client._fetch_latest(self.make_and_validate_key(key, version), load, ttl))
            except _errors.Error as error:
                if started or error.reason != "FILL_PENDING":  # As in Django, another's slow load fails nobody.
                    raise
        return super().get_or_set(key, default, timeout, version)

    def has_key(self, key: Any, version: int | None = None) -> bool:
        return self.client.get(self.make_and_validate_key(key, version), local=False) is not None

    def set(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> None:
        name, ttl = self.make_and_validate_key(key, version), self.get_backend_timeout(timeout)
        if ttl == 0:
            self.client.delete(name)
        else:
            self.client.set(name, _dumps(value), ttl=ttl)

    def set_many(
        self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> list[Any]:
        entries = {self.make_and_validate_key(key, version): _dumps(value) for key, value in data.items()}
        if (ttl := self.get_backend_timeout(timeout)) == 0:
            self.client.delete(entries)
        else:
            self.client.mset(entries, ttl=ttl)
        return []

    def add(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        if (ttl := self.get_backend_timeout(timeout)) == 0:
            return not self.has_key(key, version)
        return self.client.set(self.make_and_validate_key(key, version), _dumps(value), ttl=ttl, if_absent=True)

    def touch(self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        name, ttl = self.make_and_validate_key(key, version), self.get_backend_timeout(timeout)
        if ttl is None:
            return self.client.persist(name)
        return self.client.expire(name, ttl) if ttl else self.client.delete(name) > 0

    def incr(self, key: Any, delta: int = 1, version: int | None = None) -> int:
        """Adds atomically, and keeps the key's time to live."""
        name = self.make_and_validate_key(key, version)
        if self.client.get(name, local=False) is None:
            raise ValueError(f"Key '{key}' not found")
        # If the key expires between the two calls, this creates it, so it needs a time to live.
        # A script would close that gap, but needs a right that few callers should have.
        return self.client.increment(name, delta, ttl=self.get_backend_timeout() or None)

    def incr_version(self, key: Any, delta: int = 1, version: int | None = None) -> int:
        """Moves a value to another version. BaseCache would read it from the local cache."""
        version = self.version if version is None else version
        if (value := self.client.get(self.make_and_validate_key(key, version), local=False)) is None:
            raise ValueError(f"Key '{key}' not found")
        self.set(key, _loads(value), version=version + delta)
        self.delete(key, version)
        return version + delta

    def delete(self, key: Any, version: int | None = None) -> bool:
        return self.client.delete(self.make_and_validate_key(key, version)) > 0

    def delete_many(self, keys: Iterable[Any], version: int | None = None) -> None:
        self.client.delete([self.make_and_validate_key(key, version) for key in keys])

    def clear(self) -> None:
        """Removes the keys of this cache, of every version, and no others."""
        # The prefix is what keys have in common, whatever their name and version.
        samples = [self.make_key(name, version) for version, name in enumerate("abcdefgh", 1)]
        if not (prefix := os.path.commonprefix(samples)):  # noqa: RUF071 (These are not paths.)
            raise ImproperlyConfigured("clear() needs a KEY_FUNCTION whose keys all begin with the same text")
        keys: Iterator[bytes] = self.client.scan(prefix)
        # Other keys can have the prefix too: "shop:" also begins those of the KEY_PREFIX "shop:eu".
        if all(sample.startswith(f"{prefix}{version}:") for version, sample in enumerate(samples, 1)):
            own = re.compile(rf"{re.escape(prefix)}(-?\d+|{re.escape(str(self.version))}):".encode())
            keys = filter(own.match, keys)
        deleted = 0
        while True:
            with _errors.after_deleting(deleted):
                if not (batch := list(itertools.islice(keys, _DELETE_BATCH))):
                    return
                deleted += self.client.delete(batch, idempotent=True)

    # BaseCache builds these on aget: a call for each key, with no lease, deciding on values of the local cache.

    async def aget_or_set(
        self, key: Any, default: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> Any:
        return await sync_to_async(self.get_or_set)(key, default, timeout, version)

    async def ahas_key(self, key: Any, version: int | None = None) -> bool:
        return await sync_to_async(self.has_key)(key, version)

    async def aincr_version(self, key: Any, delta: int = 1, version: int | None = None) -> int:
        return await sync_to_async(self.incr_version)(key, delta, version)

    async def aget_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        return await sync_to_async(self.get_many)(keys, version)

    async def aset_many(
        self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> list[Any]:
        return await sync_to_async(self.set_many)(data, timeout, version)

    async def adelete_many(self, keys: Iterable[Any], version: int | None = None) -> None:
        await sync_to_async(self.delete_many)(keys, version)

    async def aincr(self, key: Any, delta: int = 1, version: int | None = None) -> int:
        return await sync_to_async(self.incr)(key, delta, version)


def _shared_client(location: str | Sequence[str], options: Mapping[str, Any]) -> Client:
    target = location.replace(";", ",") if isinstance(location, str) else ",".join(location)
    # Leases are off by default, because Django's Redis backends may share these keys, and cannot read one.
    options = {name.lower(): value for name, value in [("leases", False), *options.items()]}
    if unknown := sorted(options.keys() - _CLIENT_OPTIONS):
        raise ImproperlyConfigured(f"slotgate has no cache option {unknown[0]!r}; it has {', '.join(_CLIENT_OPTIONS)}")
    identity = (target, *map(options.get, _CLIENT_OPTIONS))
    try:
        # A client does nothing until it is used, so one that loses a race costs nothing.
        return _clients.get(identity) or _clients.setdefault(identity, Client(target, **options))
    except (TypeError, ValueError, OSError) as error:
        raise ImproperlyConfigured(f"the settings of the slotgate cache are wrong: {error}") from error


def _dumps(value: object) -> bytes:
    return b"%d" % value if type(value) is int else pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def _loads(value: bytes) -> Any:
    try:
        return int(value)
    except ValueError:
        return pickle.loads(value)
