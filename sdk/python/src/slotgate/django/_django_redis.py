"""The methods that django-redis adds to Django's. They have its arguments and results."""

import functools
import time
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from django.core.cache import caches
from django.core.cache.backends.base import DEFAULT_TIMEOUT, get_key_func

from slotgate import _glob
from slotgate._client import Client
from slotgate.django._backend import Backend, ignorable

if TYPE_CHECKING:
    from redis.lock import Lock

    from slotgate.redis import Redis


class Cache(Backend):
    """The backend. LOCATION is the target of a `slotgate.Client`.

    OPTIONS are that client's keyword arguments, and django-redis's SERIALIZER, COMPRESSOR, PICKLE_VERSION and
    IGNORE_EXCEPTIONS. By default, integers are stored in decimal and all else is pickled.
    """

    def __init__(self, location: str | Sequence[str], params: dict[str, Any]) -> None:
        super().__init__(location, params)
        self._reverse_key: Any = get_key_func(params.get("REVERSE_KEY_FUNCTION") or _reverse_key)

    def ttl(self, key: Any, version: int | None = None) -> int | None:
        """Returns the seconds that a key has left: 0 if it is missing, and None if it never expires."""
        milliseconds = self.pttl(key, version)
        return milliseconds and (milliseconds + 500) // 1000

    @ignorable
    def pttl(self, key: Any, version: int | None = None) -> int | None:
        """Is `ttl` in milliseconds."""
        if not (found := self.client.mget_with_ttl([self.make_and_validate_key(key, version)])[0]):
            return 0
        return None if found.ttl is None else round(found.ttl * 1000)

    @ignorable
    def persist(self, key: Any, version: int | None = None) -> bool:
        """Removes the timeout of a key, and returns whether it had one."""
        [found] = self.client.mget_with_ttl([name := self.make_and_validate_key(key, version)])
        return found is not None and found.ttl is not None and self.client.persist(name)

    def expire(self, key: Any, timeout: Any, version: int | None = None) -> bool:
        """Is `touch`, and also takes a timedelta."""
        return self.touch(key, timeout.total_seconds() if isinstance(timeout, timedelta) else timeout, version)

    def pexpire(self, key: Any, timeout: Any, version: int | None = None) -> bool:
        is_number = not (timeout is DEFAULT_TIMEOUT or isinstance(timeout, timedelta))
        return self.expire(key, timeout / 1000 if is_number else timeout, version)

    def expire_at(self, key: Any, when: datetime | float, version: int | None = None) -> bool:
        """Makes a key expire at a time, by this machine's clock."""
        return self.touch(key, (when.timestamp() if isinstance(when, datetime) else when) - time.time(), version)

    def pexpire_at(self, key: Any, when: datetime | float, version: int | None = None) -> bool:
        return self.expire_at(key, when if isinstance(when, datetime) else when / 1000, version)

    def lock(self, key: Any, version: int | None = None, *args: Any, **options: Any) -> "Lock":
        """Returns redis-py's Lock, with the further arguments of `Redis.lock`. It never reads from the local cache."""
        lock: Lock = _redis(self.client).lock(self.make_and_validate_key(key, version), *args, **options)
        return lock

    @ignorable
    def keys(self, search: str, version: int | None = None) -> list[str]:
        """Returns the keys that match a Redis pattern."""
        return list(dict.fromkeys(self.iter_keys(search, version=version)))

    def iter_keys(self, search: str, itersize: int | None = None, version: int | None = None) -> Iterator[str]:
        """Yields the keys that match a Redis pattern, each at least once. The server chooses the size of a page."""
        for key in self._find(self._pattern(search, version, None)):
            yield self._reverse_key(key.decode())

    @ignorable
    def delete_pattern(
        self, pattern: str, version: int | None = None, prefix: str | None = None, itersize: int | None = None
    ) -> int:
        """Removes the keys that match a Redis pattern, and returns how many."""
        glob = self._pattern(pattern, version, prefix)
        if glob.is_prefix and glob.prefix:
            return self.client.delete_prefix(glob.prefix)
        return self._delete_found(self._find(glob))

    def _pattern(self, pattern: str, version: int | None, prefix: str | None) -> _glob.Glob:
        prefix = _glob.escape(self.key_prefix if prefix is None else prefix)
        version_text = _glob.escape(str(self.version if version is None else version))
        return _glob.Glob(self.key_func(pattern, prefix, version_text).encode())

    def _find(self, glob: _glob.Glob) -> Iterator[bytes]:
        return filter(glob.matches, self.client.scan(glob.prefix))


def get_redis_connection(alias: str = "default", write: bool = True) -> "Redis":
    """Returns a `slotgate.redis.Redis` on the client of a cache. It replaces django-redis's function of this name."""
    if not isinstance(cache := caches[alias], Cache):
        raise NotImplementedError(f"the cache {alias!r} is not a slotgate.django.Cache")
    return _redis(cache.client)


@functools.cache
def _redis(client: Client) -> "Redis":
    from slotgate.redis import Redis  # redis-py is optional.

    return Redis(client)


def _reverse_key(key: str) -> str:
    return key.split(":", 2)[2]
