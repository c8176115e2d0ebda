"""The backend beside django-redis and Django's own Redis backend, on one node."""

import datetime
import decimal
import enum
import logging
import pickle
import sys
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import pytest
from django.core.cache.backends.redis import RedisCache as DjangoCache
from django.core.exceptions import ImproperlyConfigured
from django.test import override_settings
from django_redis.cache import RedisCache
from django_redis.compressors.zlib import ZlibCompressor
from django_redis.serializers.json import JSONSerializer
from support import Node, free_address

import slotgate
from slotgate.django import Cache, get_redis_connection

pytestmark = pytest.mark.usefixtures("django_settings")


class Size(enum.IntEnum):
    LARGE = 3


class IndentedJSON(JSONSerializer):
    def __init__(self, options: Mapping[str, Any]) -> None:
        self.indent = b" " * options["INDENT"]

    def dumps(self, value: Any) -> bytes:
        return self.indent + super().dumps(value)


class EagerZlib(ZlibCompressor):
    min_length = 0


class HexSerializer:
    """For Django's own backend."""

    def dumps(self, value: Any) -> str:
        return pickle.dumps(value).hex()

    def loads(self, data: bytes) -> Any:
        return pickle.loads(bytes.fromhex(data.decode()))


PLAIN = [None, "", "7", 0, -(2**62), True, 1.5, "é" * 500, [1, "a"], {"a": {"b": [None] * 100}}]
RICH = [*PLAIN, b"7", 2**70, Size.LARGE, (1, 2), {1}, decimal.Decimal("1.10"), datetime.date(2026, 3, 4)]
KEYS = ["k", "é:{tag}*", 7, b"bytes", uuid.UUID(int=1), ""]
JSON = {"SERIALIZER": "django_redis.serializers.json.JSONSerializer"}
FORMATS = {
    "pickle": ({"CLIENT_CLASS": "django_redis.client.DefaultClient"}, RICH),
    "pickle 2": ({"PICKLE_VERSION": 2}, RICH),
    "json": (JSON, [*PLAIN, Size.LARGE, decimal.Decimal("1.10"), datetime.date(2026, 3, 4)]),
    "msgpack": ({"SERIALIZER": "django_redis.serializers.msgpack.MSGPackSerializer"}, [*PLAIN, b"7"]),
    "json with zlib": ({**JSON, "COMPRESSOR": "django_redis.compressors.zlib.ZlibCompressor"}, PLAIN),
    "custom": ({"SERIALIZER": f"{__name__}.IndentedJSON", "COMPRESSOR": f"{__name__}.EagerZlib", "INDENT": 2}, PLAIN),
    **{
        name: ({"COMPRESSOR": f"django_redis.compressors.{name.lower()}.{name}Compressor"}, RICH)
        for name in ("Identity", "Zlib", "Gzip", "Lzma", "Lz4", "ZStd")
    },
}


def ours(node: Node, prefix: str, options: Mapping[str, Any] = {}, **params: Any) -> Cache:
    return Cache(node.target, {"KEY_PREFIX": prefix, "OPTIONS": {"timeout": 30, **options}, **params})


def theirs(node: Node, prefix: str, options: Mapping[str, Any] = {}, **params: Any) -> RedisCache:
    return RedisCache(node.url, {"KEY_PREFIX": prefix, "OPTIONS": options, **params})


def check_sharing(original: Any, replacement: Cache, values: list[Any]) -> None:
    """Each must read, overwrite and evict what the other wrote."""
    for index, value in enumerate(values):
        key = KEYS[index % len(KEYS)]
        original.set(key, value)
        expected = repr(original.get(key, "missing"))
        for one, other in [(original, replacement), (replacement, original)]:
            one.set(key, "old")
            other.set(key, value)
            assert repr(one.get(key, "missing")) == expected
            assert repr(one.get_many([key])[key]) == expected
            assert not one.add(key, "other")
            assert one.delete(key)
            assert other.get(key, "missing") == "missing"


@pytest.mark.parametrize("name", FORMATS)
def test_values_are_shared_with_django_redis(node: Node, key: str, name: str) -> None:
    options, values = FORMATS[name]
    original, replacement = theirs(node, key, options), ours(node, key, options)
    check_sharing(original, replacement, values)
    original.set("theirs", "x" * 1000)
    replacement.set("ours", "x" * 1000)
    sizes = [len(value) for value in replacement.client.mget([f"{key}:1:theirs", f"{key}:1:ours"])]
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("options", [{}, {"serializer": HexSerializer}, {"serializer": f"{__name__}.HexSerializer"}])
def test_values_are_shared_with_djangos_backend(node: Node, key: str, options: dict[str, Any]) -> None:
    check_sharing(DjangoCache(node.url, {"KEY_PREFIX": key, "OPTIONS": options}), ours(node, key, options), RICH)


def test_values_of_the_first_release_open_also_with_a_compressor(node: Node, key: str) -> None:
    for cache in (ours(node, key), ours(node, key, FORMATS["Zlib"][0])):
        cache.client.mset({f"{key}:1:int": b"-7", f"{key}:1:list": pickle.dumps(["x" * 50], 5)})
        assert cache.get_many(["int", "list"]) == {"int": -7, "list": ["x" * 50]}


def test_django_rediss_class_names_need_no_django_redis(node: Node, key: str, monkeypatch: pytest.MonkeyPatch) -> None:
    for module in [name for name in sys.modules if name.partition(".")[0] in ("django_redis", "redis")]:
        monkeypatch.setitem(sys.modules, module, None)
    assert ours(node, key, FORMATS["json with zlib"][0]).get_or_set("k", ["x" * 50]) == ["x" * 50]


FUTURE = datetime.datetime.now() + datetime.timedelta(seconds=7000)
ACTIONS: dict[str, Callable[[Any, str], Any]] = {
    "ttl": lambda c, k: c.ttl(k) and round(c.ttl(k), -3),
    "pttl": lambda c, k: c.pttl(k) and round(c.pttl(k), -6),
    "persist": lambda c, k: c.persist(k),
    "expire": lambda c, k: c.expire(k, 5000),
    "expire by a timedelta": lambda c, k: c.expire(k, timeout=datetime.timedelta(seconds=5000)),
    "expire now": lambda c, k: c.expire(k, 0),
    "pexpire": lambda c, k: c.pexpire(k, 5_000_000),
    "expire_at": lambda c, k: c.expire_at(k, FUTURE),
    "pexpire_at": lambda c, k: c.pexpire_at(k, int(FUTURE.timestamp() * 1000)),
    "touch": lambda c, k: c.touch(k, 5000),
    "set": lambda c, k: c.set(k, "new", None),
    "set nx": lambda c, k: c.set(k, "new", 5000, nx=True),
    "set xx": lambda c, k: c.set(k, "new", 5000, xx=True),
    "set expired": lambda c, k: c.set(k, "new", 0),
    "add expired": lambda c, k: c.add(k, "new", 0),
    "incr": lambda c, k: c.incr(k, 5),
    "incr by a float": lambda c, k: c.incr(k, 0.25),
    "incr past 64 bits": lambda c, k: c.incr(k, 2**63),
    "incr without a check": lambda c, k: c.incr(k, 5, ignore_key_check=True),
    "decr": lambda c, k: c.decr(k),
    "incr_version": lambda c, k: c.incr_version(k),
    "get_or_set": lambda c, k: c.get_or_set(k, "new", 5000),
    "delete_many": lambda c, k: c.delete_many([k, "none"]),
}


@pytest.mark.parametrize("action", ACTIONS)
def test_same_result_and_effect(node: Node, key: str, action: str) -> None:
    original = theirs(node, key)

    def outcome(cache: Any, value: Any, timeout: int | None) -> str:
        name = uuid.uuid4().hex
        if value is not None:
            original.set(name, value, timeout)
        try:
            result = ACTIONS[action](cache, name)
        except (TypeError, ValueError) as error:
            result = type(error)
        ttls = [original.ttl(name, version) for version in (1, 2)]
        return repr([result, [original.get(name, version=v) for v in (1, 2)], [t and round(t, -3) for t in ttls]])

    for start in [(1, 3000), (1, None), (1.5, 3000), (2**64, 3000), ("text", 3000), (None, None)]:
        assert outcome(ours(node, key), *start) == outcome(original, *start), start


@pytest.mark.parametrize("pattern", ["*", "user:*", "user:?", "*:1", "user:[12]", "user:[^1]*", r"a\*b", "é*", "none"])
@pytest.mark.parametrize("prefix", ["", "[x]*"])
def test_patterns(node: Node, key: str, prefix: str, pattern: str) -> None:
    original, replacement = theirs(node, key + prefix), ours(node, key + prefix)
    names = ["user:1", "user:2", "user:31", "cart:1", "a*b", "axb", "é"]
    for version in (1, 2):
        original.set_many(dict.fromkeys(names, 1), version=version)
    found = sorted(original.keys(pattern))
    assert sorted(replacement.keys(pattern)) == sorted(replacement.iter_keys(pattern, 10, version=2)) == found
    assert replacement.delete_pattern(pattern) == len(found)
    assert sorted([*original.keys("*"), *found]) == sorted(original.keys("*", version=2)) == sorted(names)


def test_key_functions(node: Node, key: str) -> None:
    params = {
        "KEY_FUNCTION": lambda name, prefix, version: f"{prefix}/{name}/{version}",
        "REVERSE_KEY_FUNCTION": lambda name: name.split("/")[1],
    }
    original, replacement = theirs(node, key, **params), ours(node, key, **params)
    original.set("k", 1)
    assert replacement.keys("*") == original.keys("*") == ["k"]
    assert ours(node, "other", **params).delete_pattern("*", prefix=key) == 1


def test_locks_exclude_each_other(node: Node, key: str) -> None:
    original, replacement = theirs(node, key), ours(node, key)
    for one, other in [(original, replacement), (replacement, original)]:
        with one.lock("job", timeout=60) as lock:
            assert lock.owned()
            assert not other.lock("job").acquire(blocking=False)
        assert not other.lock("job").locked()


def test_get_redis_connection(node: Node, key: str) -> None:
    with override_settings(CACHES={"default": {"BACKEND": "slotgate.django.Cache", "LOCATION": node.target}}):
        with get_redis_connection() as redis:
            redis.hset(key, "a", 1)
        assert get_redis_connection("default").hgetall(key) == {b"a": b"1"}


IGNORED: list[Callable[[Any], Any]] = [
    lambda c: c.get("k", "default"),
    lambda c: c.get_many(["k"]),
    lambda c: c.get_or_set("k", lambda: [1]),
    lambda c: c.set("k", 1),
    lambda c: c.set_many({"k": 1}),
    lambda c: c.add("k", 1),
    lambda c: c.has_key("k"),
    lambda c: c.incr("k"),
    lambda c: c.incr_version("k"),
    lambda c: c.delete("k"),
    lambda c: c.delete_many(["k"]),
    lambda c: c.delete_pattern("*"),
    lambda c: c.keys("*"),
]


def test_ignore_exceptions_in_an_outage(caplog: pytest.LogCaptureFixture) -> None:
    down = "{}:{}".format(*free_address())
    node, options = Node(f"redis://{down}", down), {"IGNORE_EXCEPTIONS": True, "timeout": 0.05}
    original, replacement = theirs(node, "", options), ours(node, "", options)
    assert [call(replacement) for call in IGNORED] == [call(original) for call in IGNORED]
    assert [replacement.ttl("k"), replacement.touch("k"), replacement.clear()] == [None] * 3
    assert not caplog.records
    for call in IGNORED:
        with pytest.raises(slotgate.Error):
            call(ours(node, "", {"timeout": 0.05}))
    with override_settings(DJANGO_REDIS_IGNORE_EXCEPTIONS=True, DJANGO_REDIS_LOG_IGNORED_EXCEPTIONS=True):
        assert ours(node, "", {"timeout": 0.05}).get("k") is None
    assert [(record.levelno, record.exc_info[0]) for record in caplog.records] == [(logging.ERROR, slotgate.Error)]


def test_ignore_exceptions_hides_error_replies_but_not_the_applications_errors(node: Node, key: str) -> None:
    cache = ours(node, key, {"IGNORE_EXCEPTIONS": True})
    cache.client.command("LPUSH", f"{key}:1:list", "x")
    assert cache.get("list", "default") == "default"
    with pytest.raises(slotgate.Error, match="WRONG_TYPE"):
        cache.get_or_set("k", lambda: cache.client.get(f"{key}:1:list"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"CLIENT_CLASS": "django_redis.client.HerdClient"}, "only django-redis's DefaultClient"),
        ({"CONNECTION_POOL_KWARGS": {}}, "no cache option 'CONNECTION_POOL_KWARGS'"),
        ({"SERIALIZER": "nowhere.Serializer"}, "No module named 'nowhere'"),
        ({"PICKLE_VERSION": 99}, "PICKLE_VERSION must be at most"),
    ],
)
def test_wrong_options_are_refused(node: Node, options: dict[str, Any], message: str) -> None:
    with pytest.raises(ImproperlyConfigured, match=message):
        ours(node, "", options)
