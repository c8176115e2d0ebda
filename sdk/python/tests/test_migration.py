"""Checks the migration table of docs/migrating.md: each redis-py call and its replacement have the same effect."""

import inspect
import math
import re
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
from redis.cluster import REDIS_ALLOWED_KEYS, RedisCluster
from redis.exceptions import RedisClusterException

from slotgate import Client

APPEND = "return redis.call('APPEND', KEYS[1], ARGV[1])"


@pytest.fixture(scope="module")
def redis(seeds: str) -> Iterator[RedisCluster]:
    with RedisCluster.from_url(f"redis://{seeds}") as cluster:
        yield cluster


PAIRS = {
    "set": (lambda r, k: r.set(k, "2"), lambda c, k: c.set(k, "2")),
    "ex": (lambda r, k: r.set(k, "2", ex=600), lambda c, k: c.set(k, "2", ttl=600)),
    "nx": (lambda r, k: r.set(k, "2", nx=True), lambda c, k: c.set(k, "2", if_absent=True)),
    "xx": (lambda r, k: r.set(k, "2", xx=True), lambda c, k: c.set(k, "2", if_present=True)),
    "keepttl": (lambda r, k: r.set(k, "2", keepttl=True), lambda c, k: c.set(k, "2", keep_ttl=True)),
    "mset": (lambda r, k: r.mset_nonatomic({k: "2"}), lambda c, k: c.mset({k: "2"})),
    "delete": (lambda r, k: r.delete(k), lambda c, k: c.delete(k)),
    "incrby": (lambda r, k: r.incrby(k, 5), lambda c, k: c.increment(k, 5)),
    "expire": (lambda r, k: r.expire(k, 600), lambda c, k: c.expire(k, 600)),
    "persist": (lambda r, k: r.persist(k), lambda c, k: c.persist(k)),
    "eval": (lambda r, k: r.eval(APPEND, 1, k, "x"), lambda c, k: c.eval(APPEND, [k], ["x"])),
    "pipeline": (
        lambda r, k: r.pipeline().incr(k).append(k, "x").execute(),
        lambda c, k: c.execute([["INCR", k], ["APPEND", k, "x"]]),
    ),
    "transaction": (
        lambda r, k: r.pipeline(transaction=True).incr(k).append(k, "x").execute(),
        lambda c, k: c.execute([["INCR", k], ["APPEND", k, "x"]], atomic=True),
    ),
}


@pytest.mark.parametrize("exists", [True, False])
@pytest.mark.parametrize("name", PAIRS)
def test_same_effect(redis: RedisCluster, client: Client, name: str, exists: bool) -> None:
    def effect(action: Callable[[object, str], object], through: object) -> tuple[bytes | None, int]:
        key = uuid.uuid4().hex
        if exists:
            redis.set(key, "1", ex=6000)
        action(through, key)
        assert client.get(key) == redis.get(key)
        ttl = redis.ttl(key)
        return redis.get(key), ttl if ttl < 0 else math.ceil(ttl / 600)

    theirs, ours = PAIRS[name]
    assert effect(ours, client) == effect(theirs, redis)


def test_reads_of_many_keys(redis: RedisCluster, client: Client, key: str) -> None:
    keys = [f"{key}{number}" for number in range(20)]
    client.mset({key: key for key in keys[1:]})
    assert client.mget(keys) == redis.mget_nonatomic(keys)
    assert set(client.scan(key)) == set(redis.scan_iter(f"{key}*")) == {key.encode() for key in keys[1:]}
    with pytest.raises(RedisClusterException, match="same key slot"):
        redis.mget(keys)


def test_the_settings_exist() -> None:
    page = (Path(__file__).parents[3] / "docs" / "migrating.md").read_text()
    rows = page.split("### Settings")[1].split("\n#")[0].splitlines()
    names = {name for row in rows if row.startswith("|") for name in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert names
    assert names <= {*inspect.signature(RedisCluster).parameters, *REDIS_ALLOWED_KEYS}
