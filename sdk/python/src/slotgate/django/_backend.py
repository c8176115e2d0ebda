"""The methods that Django asks of a cache."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

from asgiref.sync import sync_to_async
from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from django.core.exceptions import ImproperlyConfigured

from slotgate._errors import Error, after_deleting
from slotgate.django import _settings

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_DELETE_BATCH = 1000
_LEAST_TTL = 0.001


def ignorable(method: F) -> F:
    """Makes a method return None in place of a failure, under IGNORE_EXCEPTIONS."""

    @functools.wraps(method)
    def guarded(self: "Backend", *args: Any, **kwargs: Any) -> Any:
        try:
            return method(self, *args, **kwargs)
        except Error as error:
            return self._ignore(error, None)

    return cast("F", guarded)


class Backend(BaseCache):
    def __init__(self, location: str | Sequence[str], params: dict[str, Any]) -> None:
        super().__init__(params)
        self.client, self._codec, self._ignores_errors = _settings.read(location, params.get("OPTIONS", {}))

    def get_backend_timeout(self, timeout: Any = DEFAULT_TIMEOUT) -> float | None:
        """Returns None for a key that never expires, and zero for one that expires at once."""
        seconds: float | None = self.default_timeout if timeout is DEFAULT_TIMEOUT else timeout
        return None if seconds is None else max(float(seconds), 0)

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        try:
            value = self.client.get(self.make_and_validate_key(key, version))
        except Error as error:
            return self._ignore(error, default)
        return default if value is None else self._codec.loads(value)

    def get_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        keys = list(keys)
        try:
            values = self.client.mget([self.make_and_validate_key(key, version) for key in keys])
        except Error as error:
            values = self._ignore(error, [None] * len(keys))
        return {key: self._codec.loads(value) for key, value in zip(keys, values, strict=True) if value is not None}

    def get_or_set(self, key: Any, default: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> Any:
        """On a miss, one caller computes the default: in this process or, with leases, in the whole fleet."""
        started = False
        loaded: bytes | None = None

        def load() -> bytes:
            nonlocal started, loaded
            started = True
            loaded = self._codec.dumps(default() if callable(default) else default)
            return loaded

        if (ttl := self.get_backend_timeout(timeout)) == 0:
            return super().get_or_set(key, default, timeout, version)
        try:
            return self._codec.loads(self.client._fetch_latest(self.make_and_validate_key(key, version), load, ttl))
        except Error as error:
            if started and loaded is None:  # The default itself has failed.
                raise
            is_pending = error.reason == "FILL_PENDING"  # As in Django, another's slow load fails nobody.
            if not is_pending:
                self._ignore(error, None)
        if is_pending:
            return super().get_or_set(key, default, timeout, version)
        return self._codec.loads(load() if loaded is None else loaded)

    @ignorable
    def has_key(self, key: Any, version: int | None = None) -> bool:
        return self.client.get(self.make_and_validate_key(key, version), local=False) is not None

    def set(  # type: ignore[override]
        self,
        key: Any,
        value: Any,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
        *,
        nx: bool = False,
        xx: bool = False,
    ) -> bool | None:
        """As in django-redis, `nx` needs a missing key, `xx` needs a present one, and the result says if it wrote."""
        name, ttl = self.make_and_validate_key(key, version), self.get_backend_timeout(timeout)
        try:
            if ttl != 0:
                return self.client.set(name, self._codec.dumps(value), ttl=ttl, if_absent=bool(nx), if_present=bool(xx))
            return self.client.get(name, local=False) is None if nx else self.client.delete(name) > 0
        except Error as error:
            return self._ignore(error, None)

    @ignorable
    def set_many(
        self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> list[Any]:
        entries = {self.make_and_validate_key(key, version): self._codec.dumps(value) for key, value in data.items()}
        if (ttl := self.get_backend_timeout(timeout)) == 0:
            self.client.delete(entries)
        else:
            self.client.mset(entries, ttl=ttl)
        return []

    def add(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        return cast("bool", Backend.set(self, key, value, timeout, version, nx=True))

    @ignorable
    def touch(self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        name, ttl = self.make_and_validate_key(key, version), self.get_backend_timeout(timeout)
        if ttl is None:
            return self.client.persist(name)
        return self.client.expire(name, ttl) if ttl else self.client.delete(name) > 0

    @ignorable
    def incr(self, key: Any, delta: float = 1, version: int | None = None, *, ignore_key_check: bool = False) -> Any:
        """Adds atomically, and keeps the key's time to live. With `ignore_key_check`, a missing key counts as 0."""
        name = self.make_and_validate_key(key, version)
        if type(delta) is not int or not -(2**63) <= delta < 2**63:
            total = self._add_here(name, delta, create=ignore_key_check)
        else:
            try:
                total = self.client.increment(name, delta) if ignore_key_check else self._increment(name, delta)
            except Error as error:
                if error.reason != "WRONG_TYPE":
                    raise
                total = self._add_here(name, delta, create=ignore_key_check)
        if total is None:
            raise ValueError(f"Key '{key}' not found")
        return total

    @ignorable
    def incr_version(self, key: Any, delta: int = 1, version: int | None = None) -> int:
        """Moves a value to another version, with the time that it has left."""
        version = self.version if version is None else version
        name = self.make_and_validate_key(key, version)
        try:
            value, ttl = self.client.mget_with_ttl([name])[0] or (None, None)
        except Error as error:
            if error.code != "UNIMPLEMENTED":
                raise
            value, ttl = self.client.get(name, local=False), self.get_backend_timeout()
        if value is None:
            raise ValueError(f"Key '{key}' not found")
        new_name = self.make_and_validate_key(key, version + delta)
        self.client.set(new_name, value, ttl=None if ttl is None else max(ttl, _LEAST_TTL))
        self.client.delete(name)
        return version + delta

    @ignorable
    def delete(self, key: Any, version: int | None = None) -> bool:
        return self.client.delete(self.make_and_validate_key(key, version)) > 0

    @ignorable
    def delete_many(self, keys: Iterable[Any], version: int | None = None) -> int:  # type: ignore[override]
        return self.client.delete([self.make_and_validate_key(key, version) for key in keys])

    @ignorable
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
        self._delete_found(keys)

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

    async def aincr(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return await sync_to_async(self.incr)(key, delta, version)

    def _ignore(self, error: Error, result: T) -> T:
        """Raises a failure, or under IGNORE_EXCEPTIONS returns the result that stands for it."""
        if not self._ignores_errors:
            raise error
        _settings.log_ignored_error()
        return result

    def _increment(self, name: str, delta: int) -> int | None:
        """Has the node add to a counter. Returns None if it is missing."""
        try:
            return self.client._increment_if_present(name, delta)
        except Error as error:
            if error.code != "UNIMPLEMENTED":
                raise
        # An older server takes two calls. If the key expires between them, it is created, so it needs a time to live.
        if self.client.get(name, local=False) is None:
            return None
        return self.client.increment(name, delta, ttl=self.get_backend_timeout() or None)

    def _add_here(self, name: str, delta: float, *, create: bool) -> Any:
        """Adds what a node cannot, such as floats, by compare and set. Returns None if the key is missing."""
        while True:
            if (stored := self.client.get(name, local=False)) is not None:
                total = self._codec.loads(stored) + delta
                if self.client.set(name, self._codec.dumps(total), keep_ttl=True, if_equals=stored):
                    return total
            elif not create:
                return None
            elif self.client.set(name, self._codec.dumps(delta), if_absent=True):
                return delta

    def _delete_found(self, keys: Iterator[bytes]) -> int:
        """Deletes the keys of a scan, and returns how many existed."""
        deleted = 0
        while True:
            with after_deleting(deleted):
                if not (batch := list(itertools.islice(keys, _DELETE_BATCH))):
                    return deleted
                deleted += self.client._delete_page(batch)
