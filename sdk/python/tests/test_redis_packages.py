"""Packages that take a Redis client, once with redis-py and once with slotgate.redis, sharing one node."""

import asyncio
import datetime
import itertools
from collections.abc import Iterator
from typing import Any

import limits
import limits.aio.storage
import limits.aio.strategies
import limits.storage
import limits.strategies
import pytest
import redis
from dogpile.cache import CacheRegion, make_region
from dogpile.cache.api import NO_VALUE
from flask import Flask
from flask_caching import Cache
from support import Node

import slotgate.redis.asyncio
from slotgate.redis import ConnectionPool, Redis

VALUES = {"text": "é", "int": 7, "bytes": b"\xff", "empty": "", "é {a}": {"on": datetime.date(2026, 3, 4)}}
STRATEGIES = ["fixed-window", "moving-window", "sliding-window-counter"]


@pytest.fixture
def clients(node: Node) -> Iterator[list[redis.Redis]]:
    with redis.from_url(node.url) as theirs, Redis(node.target, timeout=30) as ours:
        yield [theirs, ours]


def flask_cache(client: redis.Redis, prefix: str) -> Cache:
    config = {"CACHE_TYPE": "RedisCache", "CACHE_REDIS_HOST": client, "CACHE_KEY_PREFIX": prefix}
    return Cache(Flask(__name__), config=config)


def region(pool: redis.ConnectionPool, prefix: str, **arguments: Any) -> CacheRegion:
    arguments |= {"connection_pool": pool, "distributed_lock": True, "thread_local_lock": False}
    return make_region(key_mangler=lambda name: prefix + name).configure("dogpile.cache.redis", arguments=arguments)


def test_flask_caching(clients: list[redis.Redis], key: str) -> None:
    for one, other in itertools.permutations(flask_cache(client, key) for client in clients):
        one.set_many(dict.fromkeys(VALUES, "old"))
        assert other.set_many(VALUES) == list(VALUES)
        assert one.get_dict(*VALUES) == VALUES
        assert [one.add("text", 1), one.has("text"), one.delete("text"), other.get("text")] == [False, True, True, None]
        assert [one.cache.inc("n", 5), other.cache.dec("n"), one.get("n")] == [5, 4, 4]
        assert one.clear()
        assert other.get_many(*VALUES) == [None] * len(VALUES)


def test_flask_cachings_memoize(clients: list[redis.Redis], key: str) -> None:
    counter = itertools.count()

    def price(name: str) -> tuple[str, int]:
        return name, next(counter)

    caches = [flask_cache(client, key) for client in clients]
    for (cache, one), (_, other) in itertools.permutations((cache, cache.memoize()(price)) for cache in caches):
        first = other("tea")
        assert one("tea") == first
        cache.delete_memoized(one)
        assert other("tea") != first


@pytest.mark.parametrize("ttl", [0, 600])
def test_dogpile(clients: list[redis.Redis], node: Node, key: str, ttl: int) -> None:
    pools = [clients[0].connection_pool, ConnectionPool(node.target, timeout=30, require_atomic=False)]
    for one, other in itertools.permutations(region(pool, key, redis_expiration_time=ttl) for pool in pools):
        one.set_multi(dict.fromkeys(VALUES, "old"))
        other.set_multi(VALUES)
        assert one.get_multi(list(VALUES)) == list(VALUES.values())
        one.delete_multi(list(VALUES))
        assert other.get("text") is NO_VALUE
        assert one.get_or_create("text", other.backend.get_mutex(key + "text").locked) is True
        assert other.get_or_create("text", lambda: "not called") is True


def test_flask_caching_and_dogpile_on_a_cluster(target: str, key: str) -> None:
    ours = Redis(target, timeout=30, require_atomic=False)
    cache = flask_cache(ours, key)
    cache.set_many(VALUES)
    assert cache.get_dict(*VALUES) == VALUES
    assert cache.clear()
    for ttl in (0, 600):
        cache = region(ours.connection_pool, key, redis_expiration_time=ttl)
        assert cache.get_or_create_multi(list(VALUES), lambda *names: list(names)) == list(VALUES)
        assert cache.get_multi(list(VALUES)) == list(VALUES)
        cache.delete_multi(list(VALUES))
    assert ours.keys(key + "*") == []


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_limits(clients: list[redis.Redis], key: str, strategy: str) -> None:
    limit = limits.parse("3 per year")
    storages = [limits.storage.RedisStorage("redis://", connection_pool=client.connection_pool) for client in clients]
    for one, other in itertools.permutations(map(limits.strategies.STRATEGIES[strategy], storages)):
        assert one.storage.check()
        assert [limiter.hit(limit, key) for limiter in (one, other, one, other)] == [True, True, True, False]
        assert one.get_window_stats(limit, key).remaining == 0
        one.clear(limit, key)
        assert other.get_window_stats(limit, key).remaining == 3


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_limits_with_asyncio_on_a_cluster(target: str, key: str, strategy: str) -> None:
    async def use() -> None:
        pool, limit = slotgate.redis.asyncio.ConnectionPool(target, timeout=30), limits.parse("3 per year")
        storage = limits.aio.storage.RedisStorage("async+redis://", implementation="redispy", connection_pool=pool)
        limiter = limits.aio.strategies.STRATEGIES[strategy](storage)
        assert sum(await asyncio.gather(*(limiter.hit(limit, key) for _ in range(10)))) == 3
        await pool.aclose()

    asyncio.run(use())


def test_locks(clients: list[redis.Redis], key: str) -> None:
    for one, other in itertools.permutations(clients):
        with one.lock(key, timeout=100) as lock:
            assert not other.lock(key).acquire(blocking=False)
            assert lock.extend(1000)
            assert other.ttl(key) > 1000
            assert lock.reacquire()
            assert other.ttl(key) <= 100
        assert lock.acquire(blocking=False)
        other.delete(key)
        assert not lock.owned()
        with pytest.raises(redis.exceptions.LockNotOwnedError):
            lock.release()
