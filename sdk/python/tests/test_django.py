"""The cache backend, inside Django."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pytest
from django.core.cache import cache, caches
from django.core.exceptions import ImproperlyConfigured
from django.http import HttpRequest, HttpResponse
from django.test import RequestFactory, override_settings
from django.views.decorators.cache import cache_page
from support import eventually, free_address

from slotgate import Client
from slotgate._call import Call
from slotgate.django import Cache


@pytest.fixture(autouse=True)
def _caches(django_settings: None, target: str, key: str) -> Iterator[None]:
    base = {"BACKEND": "slotgate.django.Cache", "LOCATION": target, "OPTIONS": {"timeout": 30, "leases": True}}
    with override_settings(
        CACHES={
            "default": {**base, "KEY_PREFIX": key},
            "other": {**base, "KEY_PREFIX": key + "x", "TIMEOUT": None, "LOCATION": [target]},
            "nested": {**base, "KEY_PREFIX": key + ":eu"},
            "release": {**base, "KEY_PREFIX": key, "VERSION": "1.2-beta"},
            "custom": {**base, "KEY_FUNCTION": lambda name, _prefix, _version: f"{key}/{name}"},
            "unprefixed": {**base, "KEY_FUNCTION": lambda key, _prefix, _version: key},
            "local": {**base, "KEY_PREFIX": key, "OPTIONS": {"timeout": 30, "local_cache": 1 << 20}},
            "unleased": {**base, "KEY_PREFIX": key, "OPTIONS": {"timeout": 30}},
            "impatient": {**base, "KEY_PREFIX": key, "OPTIONS": {"timeout": 1, "leases": True}},
            "down": {
                **base,
                "LOCATION": "{}:{}".format(*free_address()),
                "OPTIONS": {"timeout": 0.2, "fail_open": 1},
            },
            "misspelt": {**base, "OPTIONS": {"password": "secret"}},
            "redis": {**base, "LOCATION": "redis://127.0.0.1:6379"},
        }
    ):
        yield


def ttl(name: str, alias: str = "default") -> int:
    return caches[alias].client.eval("return redis.call('TTL', KEYS[1])", [caches[alias].make_key(name)])


@pytest.mark.parametrize("value", [None, "", "7", b"7", 0, True, -(2**70), 1.5, {"é": [1]}])
def test_values_keep_their_type(value: Any) -> None:
    cache.set("k", value)
    assert "k" in cache
    assert repr(cache.get("k", "default")) == repr(value)
    assert cache.get_many(["k", "none"]) == {"k": value}
    assert cache.get_or_set("k", "new") == value


def test_misses() -> None:
    assert cache.get("k", "default") == "default"
    assert not cache.has_key("k")
    assert not cache.delete("k")
    assert not any(cache.touch("k", timeout) for timeout in (None, 0, 10))
    assert cache.get_many([]) == {}
    assert cache.set_many({}) == []
    cache.delete_many([])


@pytest.mark.parametrize(
    ("timeout", "low", "high"),
    [
        ({}, 250, 300),
        ({"timeout": 99.5}, 50, 100),
        ({"timeout": None}, -1, -1),
        ({"timeout": 0}, -2, -2),
        ({"timeout": -1}, -2, -2),
    ],
)
def test_timeouts(timeout: dict[str, Any], low: int, high: int) -> None:
    cache.set_many({"set": 0, "set_many": 0, "touch": 0}, 1000)
    cache.set("set", 1, **timeout)
    cache.set_many({"set_many": 1}, **timeout)
    assert cache.add("add", 1, **timeout)
    assert cache.touch("touch", **timeout)
    assert cache.get_or_set("get_or_set", lambda: 1, **timeout) == 1
    for name in ("set", "set_many", "add", "touch", "get_or_set"):
        assert low <= ttl(name) <= high, name


def test_default_timeout_of_none() -> None:
    caches["other"].set("k", 1)
    assert ttl("k", "other") == -1


def test_add_keeps_an_existing_value() -> None:
    cache.set("k", "old")
    assert not cache.add("k", "new")
    assert not cache.add("k", "new", 0)
    assert cache.get("k") == "old"


def test_versions() -> None:
    cache.set("k", "one")
    cache.set("k", "three", version=3)
    assert cache.incr_version("k") == 2
    assert [cache.get("k", version=version) for version in (1, 2, 3)] == [None, "one", "three"]
    cache.delete_many(["k"], version=3)
    assert cache.get_many(["k"], version=3) == {}


def test_incr_is_atomic_exact_and_keeps_the_timeout() -> None:
    with pytest.raises(ValueError, match="Key 'n' not found"):
        cache.incr("n")
    assert "n" not in cache
    cache.set("n", 2**62, 1000)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: cache.incr("n"), range(50)))
    assert cache.decr("n", 9) == cache.get("n") == 2**62 + 41
    assert ttl("n") > 900


@pytest.fixture
def calls(monkeypatch: pytest.MonkeyPatch) -> list[Call]:
    """The calls of the default cache."""
    made, run = [], cache.client._run
    monkeypatch.setattr(cache.client, "_run", lambda call, timeout: made.append(call) or run(call, timeout))
    return made


def test_incr_is_one_call(calls: list[Call]) -> None:
    cache.set("n", 1)
    assert cache.incr("n") == 2
    assert [call.field for call in calls] == ["set", "increment"]


@pytest.mark.parametrize(("start", "delta"), [(0.5, 1), (1, 0.5), (2**63 - 10, 1), (0, 2**64)])
def test_incr_is_atomic_for_what_a_node_cannot_add(start: float, delta: float) -> None:
    cache.set("n", start, 1000)
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: cache.incr("n", delta), range(20)))) == 20
    assert cache.get("n") == start + 20 * delta
    assert ttl("n") > 900


def test_incr_and_incr_version_on_an_older_server(target: str, key: str) -> None:
    old = Cache(target, {"KEY_PREFIX": key, "OPTIONS": {"timeout": 31}})
    old.set_many({"n": 1, "float": 0.5}, 1000)
    old.client._runner()._small.current.features -= {"increment-if-present", "all-calls"}
    assert [old.incr("n"), old.incr("float")] == [2, 1.5]
    with pytest.raises(ValueError, match="Key 'none' not found"):
        old.incr("none")
    assert [ttl("n") > 900, ttl("none")] == [True, -2]
    assert old.get("n", version=old.incr_version("n")) == 2


def test_async_methods() -> None:
    async def use() -> None:
        await cache.aset_many({"n": 0, "k": None}, 1000)
        await asyncio.gather(*(cache.aincr("n") for _ in range(20)))
        assert await cache.aget_many(["n", "k"]) == {"n": 20, "k": None}
        await cache.adelete_many(["k"])
        assert not await cache.ahas_key("k")

    asyncio.run(use())
    assert ttl("n") > 900


def test_clear_removes_only_its_own_prefix(client: Client, key: str) -> None:
    cache.set("k", 1)
    cache.set("k", 1, version=20)
    caches["other"].set("k", 2)
    client.set(key, "3")
    cache.clear()
    assert [cache.get("k"), cache.get("k", version=20), caches["other"].get("k")] == [None, None, 2]
    assert client.get(key) == b"3"
    with pytest.raises(ImproperlyConfigured, match="KEY_FUNCTION"):
        caches["unprefixed"].clear()


def test_clear_leaves_other_keys_that_begin_with_its_prefix(client: Client, key: str) -> None:
    names = [str(number) for number in range(2500)]
    cache.set_many(dict.fromkeys(names, 1), version=-3)
    caches["nested"].set("k", 2)
    others = [f"{key}:lock", f"{key}:7", f"{key}:7up:k"]
    client.mset(dict.fromkeys(others, "3"))
    cache.clear()
    assert cache.get_many(names, version=-3) == {}
    assert caches["nested"].get("k") == 2
    assert client.mget(others) == [b"3"] * 3


@pytest.mark.parametrize("alias", ["custom", "release"])
def test_clear_with_a_key_function_or_a_version_that_is_text(alias: str) -> None:
    caches[alias].set("k", 1)
    caches["nested"].set("k", 2)
    caches[alias].clear()
    assert [caches[alias].get("k"), caches["nested"].get("k")] == [None, 2]


def test_threads_share_one_client() -> None:
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(lambda: caches["default"]).result()
    assert other is not caches["default"]
    assert other.client is cache.client


def test_only_plain_reads_use_the_local_cache() -> None:
    local = caches["local"]
    stats = local.client.local_cache_stats
    local.set("n", 1)
    hits = stats().hits
    eventually(lambda: local.get("n") == 1 and stats().hits > hits)
    lookups = stats()[:2]
    assert local.has_key("n")
    assert asyncio.run(local.ahas_key("n"))
    assert not local.add("n", 5, 0)
    assert local.incr("n") == 2
    assert local.incr_version("n") == 2
    assert asyncio.run(local.aincr_version("n", version=2)) == 3
    assert stats()[:2] == lookups
    assert local.get_many(["n"], version=3) == {"n": 2}


def test_patterns_and_locks_on_a_cluster() -> None:
    names = {f"user:{number}:name" for number in range(50)}
    cache.set_many(dict.fromkeys([*names, "user:1:cart", "other"], 1))
    assert sorted(cache.keys("user:*:name")) == sorted(names)
    with cache.lock("cleanup", timeout=60):
        assert [cache.delete_pattern("*:name"), cache.delete_pattern("user:*")] == [50, 1]
    assert cache.keys("*") == ["other"]


def test_delete_pattern_of_a_prefix_voids_a_load() -> None:
    assert cache.get_or_set("user:1", lambda: cache.delete_pattern("user:*") and "stale") == "stale"
    assert "user:1" not in cache


def test_get_or_set_computes_a_value_once() -> None:
    loads = []
    with ThreadPoolExecutor(8) as pool:
        values = list(pool.map(lambda n: cache.get_or_set("k", lambda: loads.append(n) or [n]), range(16)))
    assert values == [loads] * 16
    assert asyncio.run(cache.aget_or_set("k", "other")) == loads


@pytest.mark.parametrize("alias", ["default", "unleased"])
def test_get_or_set_returns_a_value_that_was_written_meanwhile(alias: str) -> None:
    assert caches[alias].get_or_set("k", lambda: cache.set("k", "written") or "loaded") == "written"


def test_get_or_set_writes_no_lease_by_default() -> None:
    name = cache.make_key("k")
    assert caches["unleased"].get_or_set("k", lambda: cache.client.execute([["EXISTS", name]])) == [0]


def test_get_or_set_outlasts_a_slow_load_of_another_caller() -> None:
    with ThreadPoolExecutor(1) as pool:

        def load() -> str:
            assert pool.submit(lambda: caches["impatient"].get_or_set("k", "second")).result() == "second"
            return "first"

        assert cache.get_or_set("k", load) == "second"


def test_get_or_set_fails_open() -> None:
    assert caches["down"].get_or_set("k", lambda: [1]) == [1]
    assert caches["down"].client.fail_open_loads() == 1


def test_cache_page() -> None:
    served = []

    @cache_page(60)
    def view(request: HttpRequest) -> HttpResponse:
        served.append(request)
        return HttpResponse("hello")

    assert [view(RequestFactory().get("/")).content for _ in range(2)] == [b"hello", b"hello"]
    assert len(served) == 1


@pytest.mark.parametrize(("alias", "message"), [("misspelt", "no cache option 'password'"), ("redis", "HOST:PORT")])
def test_wrong_settings_are_refused(alias: str, message: str) -> None:
    with pytest.raises(ImproperlyConfigured, match=message):
        caches[alias]
