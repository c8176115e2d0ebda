"""Where slotgate.redis differs from redis-py on one node: slots, the local cache, refusals and failures."""

import asyncio
import gc
import hashlib
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pytest
import redis
import redis.asyncio.lock
import redis.lock
from redis.backoff import NoBackoff
from redis.retry import Retry
from support import ANY_PORTS, BINARY, eventually, free_address, run_in_child, running

import slotgate.redis.asyncio
from slotgate import Client, _errors
from slotgate._stream import Stream
from slotgate.cache.v1 import cache_pb2 as pb
from slotgate.django import Cache
from slotgate.redis import ConnectionPool, OutcomeUnknownError, Redis


@pytest.fixture
def r(client: Client) -> Redis:
    return Redis(client)


@pytest.fixture
def keys(key: str) -> list[str]:
    """Keys of many slots."""
    return [f"{key}:{number}" for number in range(20)]


@pytest.fixture
def cached(target: str) -> Iterator[Client]:
    with Client(target, timeout=30, local_cache=1 << 20) as client:
        yield client


def test_the_facades_are_redis_clients(r: Redis, target: str) -> None:
    assert isinstance(r, redis.Redis)
    assert isinstance(slotgate.redis.asyncio.Redis(target), redis.asyncio.Redis)
    assert Redis.from_url(target, timeout=30).client().ping()
    with pytest.raises(ValueError, match="HOST:PORT"):
        Redis.from_url("redis://127.0.0.1:1/0")
    with pytest.raises(TypeError, match="password"):
        Redis(target, password="secret")
    with pytest.raises(TypeError, match="timeout cannot be given with a client"):
        Redis(Client(target), timeout=1)


def test_commands_cross_slots(r: Redis, keys: list[str]) -> None:
    assert r.mset(dict.fromkeys(keys[1:], "v"))
    assert r.mget(keys) == [None] + [b"v"] * 19
    assert [r.exists(*keys), r.touch(*keys), r.unlink(*keys[:5])] == [19, 19, 4]
    pipeline = r.pipeline(transaction=False).set(keys[0], 1).mget(keys[:2]).delete(*keys).get(keys[0])
    assert pipeline.execute() == [True, [b"1", None], 16, None]
    with pytest.raises(redis.exceptions.ClusterCrossSlotError, match="hash tag"):
        r.rename(*keys[:2])


def test_a_refused_command_leaves_the_rest_of_its_pipeline(r: Redis, key: str) -> None:
    pipeline = r.pipeline(transaction=False).incr(key).execute_command("INCR").incr(key)
    first, refused, last = pipeline.execute(raise_on_error=False)
    assert (first, type(refused), last) == (1, redis.ResponseError, 2)


def test_scan_and_keys_pass_all_pages(r: Redis, key: str) -> None:
    names = [f"{key}:{number}".encode() for number in range(12_000)]
    r.mset(dict.fromkeys(names, ""))
    r.sadd(f"{key}:set7", 1)
    assert set(r.scan_iter(f"{key}:[0-9]*7", count=10)) == {name for name in names[10:] if name.endswith(b"7")}
    assert set(r.scan_iter(f"{key}:*t7", _type="SET")) == {f"{key}:set7".encode()}
    assert r.delete(*r.keys(f"{key}*")) == 12_001


def test_a_cursor_of_any_length_passes_as_an_integer(r: Redis, client: Client, monkeypatch: pytest.MonkeyPatch) -> None:
    long, asked = bytes(range(256)) * 40 + b"\0", []

    async def page(request: pb.ScanRequest, *_: object) -> pb.ScanResponse:
        asked.append(request.cursor)
        return pb.ScanResponse(keys=[b"k"], cursor=b"" if request.cursor else long)

    monkeypatch.setattr(client, "_run_page", page)
    assert (list(r.scan_iter()), asked) == ([b"k", b"k"], [b"", long])


def test_scripts_by_digest(r: Redis, key: str) -> None:
    script = r.register_script(f"return redis.call('INCR', KEYS[1]) -- {key}")
    assert script([key]) == 1
    assert r.script_flush()
    pipeline = r.pipeline()
    script([key], client=pipeline)
    assert pipeline.execute() == [2]


@pytest.mark.parametrize(
    ("call", "alternative"),
    [
        (lambda r, k: r.pubsub().subscribe(k), "direct Redis client"),
        (lambda r, k: r.publish(k, "m"), "direct Redis client"),
        (lambda r, k: r.monitor().__enter__(), "direct Redis client"),
        (lambda r, k: r.blpop([k]), "poll"),
        (lambda r, k: r.xread({k: 0}, block=0), "poll"),
        (lambda r, k: r.xreadgroup("g", "c", {k: ">"}, block=0), "poll"),
        (lambda r, k: r.transaction(lambda pipeline: pipeline.incr(k), k), "Lua script"),
        (lambda r, k: r.flushdb(), "delete_prefix"),
        (lambda r, k: r.pipeline(transaction=False).incr(k).ping().flushall().execute(), "delete_prefix"),
        (lambda r, k: r.pipeline().incr(k + "{a}").incr(k + "{b}").execute(), "hash tag.*transaction=False"),
        (lambda r, k: r.pipeline().incr(k).eval("return 1", 0).execute(), "one script.*transaction=False"),
    ],
)
def test_what_cannot_work_fails_at_once(r: Redis, key: str, call: Callable[..., Any], alternative: str) -> None:
    with pytest.raises(redis.ResponseError, match=alternative):
        call(r, key)
    assert r.exists(key, key + "{a}", key + "{b}") == 0


def test_refusals_with_asyncio(target: str) -> None:
    async def use() -> None:
        async with slotgate.redis.asyncio.Redis(target) as r:
            for call in (r.pubsub().subscribe, r.pipeline().watch, r.brpop):
                with pytest.raises(redis.ResponseError, match="slotgate does not support"):
                    await call("k")

    asyncio.run(use())


def test_without_require_atomic_an_impossible_transaction_is_a_pipeline(client: Client, keys: list[str]) -> None:
    r = Redis(client, require_atomic=False)
    assert r.pipeline().incr(keys[0]).incr(keys[1]).execute() == [1, 1]
    assert r.pipeline().incr(keys[0]).eval("return 7", 0).execute() == [2, 7]


def test_reads_use_the_local_cache_and_see_own_writes(cached: Client, key: str) -> None:
    r = Redis(cached)
    r.set(key, 1)
    for read in (lambda: r.get(key), lambda: r.mget(key)[0]):
        hits = cached.local_cache_stats().hits
        eventually(lambda: read() == b"1" and cached.local_cache_stats().hits > hits)  # noqa: B023
    assert [r.incr(key), r.get(key), r.delete(key), r.get(key)] == [2, b"2", 1, None]


@pytest.mark.parametrize(
    "make", [Redis.lock, redis.lock.Lock, lambda r, name: redis.Redis(connection_pool=r.connection_pool).lock(name)]
)
def test_a_lock_never_looks_in_the_local_cache(cached: Client, key: str, make: Callable[..., Any]) -> None:
    with make(Redis(cached), key) as lock:
        assert [lock.locked(), lock.owned()] == [True, True]
    assert cached.local_cache_stats() == (0, 0, 0)


def test_an_asyncio_lock_never_looks_in_the_local_cache(target: str, key: str) -> None:
    async def use() -> None:
        async with slotgate.aio.Client(target, timeout=30, local_cache=1 << 20) as cached:
            r = slotgate.redis.asyncio.Redis(cached)
            async with redis.asyncio.lock.Lock(r, key) as lock:
                assert await asyncio.gather(lock.locked(), lock.owned()) == [True, True]
            assert cached.local_cache_stats() == (0, 0, 0)
            assert await r.get(key) is None
            assert cached.local_cache_stats().misses == 1

    asyncio.run(use())


@pytest.mark.parametrize("write", [Redis.incr, lambda r, key: r.pipeline().incr(key).execute()])
def test_a_write_whose_reply_is_lost_is_not_repeated(
    r: Redis, key: str, write: Callable[..., Any], monkeypatch: pytest.MonkeyPatch
) -> None:
    r.set(key, 0)
    r.set_retry(Retry(NoBackoff(), 5))
    r.connection_pool.get_connection()  # The write needs a new connection, which is made with that setting.
    deliver = Stream._deliver

    def lose_reply(stream: Stream, message: pb.MultiplexResponse) -> None:
        if any(reply.HasField("execute") for reply in message.replies):
            stream.end(_errors.unavailable("cut"))
        else:
            deliver(stream, message)

    monkeypatch.setattr(Stream, "_deliver", lose_reply)
    with pytest.raises(OutcomeUnknownError) as raised:
        write(r, key)
    assert raised.value.__cause__.reason == "OUTCOME_UNKNOWN"
    assert r.get(key) == b"1"


def test_an_outage_is_a_connection_error() -> None:
    r = Redis("{}:{}".format(*free_address()), timeout=0.1)
    for call in (r.ping, lambda: r.mget("a", "b"), lambda: r.incr("a"), r.pipeline().incr("a").execute):
        with pytest.raises((redis.ConnectionError, redis.TimeoutError)) as raised:
            call()
        assert not isinstance(raised.value, OutcomeUnknownError)
    with pytest.raises(OutcomeUnknownError, match="a part of the pipeline"):
        r.pipeline(transaction=False).incr("a").incr("b").execute()


@pytest.mark.usefixtures("django_settings")
def test_a_caller_that_may_only_read_and_write(seeds: str, key: str, tmp_path: Path) -> None:
    token, target = "t" * 40, "{}:{}".format(*free_address())
    caller = {"name": "shop", "prefixes": [key], "rights": ["read", "write"]}
    caller["token-hashes"] = [f"sha256:{hashlib.sha256(token.encode()).hexdigest()}"]
    (tmp_path / "callers.yaml").write_text(json.dumps({"callers": [caller]}))
    command = [BINARY, "serve", f"--seeds={seeds}", f"--listen={target}", ANY_PORTS[1], "--callers-file=callers.yaml"]
    with running(command, tmp_path / "log", stop=9, cwd=tmp_path), Redis(target, token=token, timeout=30) as r:
        assert [r.get(key), r.mget(key), r.delete(key)] == [None, [None], 0]
        with pytest.raises(redis.exceptions.NoPermissionError, match="commands"):
            r.set(key, 1)
        with pytest.raises(redis.AuthenticationError):
            Redis(target, token="another", timeout=30).pipeline(transaction=False).get(key).get(key).execute()
        # Django's methods need no further right.
        cache = Cache(target, {"KEY_PREFIX": key, "OPTIONS": {"token": token, "timeout": 30}})
        cache.set("n", 1, None)
        assert [cache.incr("n"), cache.incr("n", 0.5), cache.ttl("n"), cache.incr_version("n")] == [2, 2.5, None, 2]


def test_a_pool_outlives_its_clients_and_serves_threads_and_children(target: str, key: str) -> None:
    with Redis(target, timeout=30) as first:
        assert first.set(key, 0)
    r = redis.Redis(connection_pool=first.connection_pool)
    del first
    gc.collect()
    assert isinstance(r.connection_pool, ConnectionPool)
    run_in_child(lambda: r.incr(key))
    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(lambda _: r.incr(key), range(100))) == list(range(2, 102))
