"""Reads that look in the local cache first."""

import os
from collections.abc import Sequence
from typing import Any

from slotgate import _errors, _runtime
from slotgate._arguments import Timeout
from slotgate._base import BaseClient
from slotgate._call import Batch, Call, Effect, Get
from slotgate._local_cache import LocalCache, LocalCacheStats
from slotgate._runtime import now
from slotgate._stream import MAX_MESSAGE_SIZE
from slotgate.cache.v1 import cache_pb2 as pb

_POLL_INTERVAL = 0.001
_MAX_TRACKED_KEYS = 1024  # of one mget, since each is a call of its own


class Reader(BaseClient):
    def local_cache_stats(self) -> LocalCacheStats:
        """Returns the hits, misses and bytes of this process's local cache. They are zero without one."""
        runner = self._runners.get(os.getpid())
        return runner.cache.stats() if runner else LocalCacheStats(0, 0, 0)

    def _polled_cache(self) -> LocalCache | None:
        """Returns the local cache, unless `_poll` must come first."""
        runner = self._runners.get(os.getpid())
        return runner.cache if runner and now() < runner.cache.next_poll else None

    async def _poll(self) -> LocalCache:
        """Reads the reports that have arrived, and lets others run: a caller that only hits does neither."""
        if not (runner := self._runner()):
            return LocalCache(0)
        if runner.cache.untracked:
            _runtime.warn_once(
                "the server does not track keys, so the local cache keeps nothing: "
                "upgrade it, or see its --tracking-memory"
            )
        has_read = runner.poll()
        runner.cache.next_poll = now() + _POLL_INTERVAL
        await self._let_others_run(reader_waits=not has_read)
        return runner.cache

    async def _get(self, key: bytes, timeout: Timeout) -> Any:
        local = self._has_local_cache
        if local and (value := (self._polled_cache() or await self._poll()).get(key)) is not None:
            return value
        return await self._run(Get(key, pb.CONSISTENCY_UNSPECIFIED, local), timeout)

    async def _mget(
        self, keys: Sequence[bytes], consistency: pb.Consistency, timeout: Timeout, *, partial: bool, local: bool
    ) -> list[Any]:
        if not (local and self._has_local_cache):
            return await self._mget_untracked(keys, consistency, timeout, partial=partial)
        cache = self._polled_cache() or await self._poll()
        values = list(map(cache.get, keys))
        if not (missing := [key for key, value in zip(keys, values, strict=True) if value is None]):
            return values
        too_large = len(missing) > _MAX_TRACKED_KEYS or max(map(len, missing)) > MAX_MESSAGE_SIZE // 2
        if too_large or cache.untracked or consistency == pb.CONSISTENCY_EVENTUAL:
            found = iter(await self._mget_untracked(missing, consistency, timeout, partial=partial))
        else:
            found = iter(await self._mget_tracked(missing, timeout, partial=partial))
        return [next(found) if value is None else value for value in values]

    async def _mget_untracked(
        self, keys: Sequence[bytes], consistency: pb.Consistency, timeout: Timeout, *, partial: bool
    ) -> list[Any]:
        request = pb.MGetRequest(keys=keys, consistency=consistency, allow_partial=partial)
        items = _errors.one_each((await self._run(Call(request, Effect.READ), timeout)).items, keys)
        return [item.value or (b"" if item.found else _errors.of_item(item)) for item in items]

    async def _mget_tracked(self, keys: Sequence[bytes], timeout: Timeout, *, partial: bool) -> list[Any]:
        """Reads each key by a Get, since only those can be tracked."""
        gets = [Get(key, pb.CONSISTENCY_UNSPECIFIED, track=True, fail_fast=partial) for key in keys]
        await self._run(Batch(gets), timeout)
        for get in gets:
            if get.error and not (partial and get.answered):
                raise get.error
        return [get.error or get.response for get in gets]
