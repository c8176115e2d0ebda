"""Makes each call of redis_calls.txt with redis-py on a node, and through slotgate on a cluster."""

import asyncio
import inspect
import random
import re
from typing import Any

import pytest
import redis
import redis.asyncio
from support import TESTS, Node

import slotgate.redis
import slotgate.redis.asyncio
from slotgate._glob import Glob


def read_calls(text: str) -> list[str]:
    return [call for line in text.splitlines() if not line.startswith("#") for call in line.split("; ")]


TEXT = (TESTS / "redis_calls.txt").read_text()
CALLS, TRANSACTION = read_calls(TEXT), read_calls(TEXT.partition("# Not in a transaction")[0])
OPTIONS = [{}, {"decode_responses": True}, {"protocol": 2}, {"protocol": 3}]


def make(call: str, client: Any, tag: str) -> Any:
    keys = {name: f"{{{tag}}}{name}" for name in re.findall(r"\b[A-Z]+\d?\b", call)}
    return eval(f"client.{call}", {"client": client, **keys})


def described(reply: Any) -> Any:
    """Returns what must be equal: the types too, at every depth."""
    if isinstance(reply, dict):
        return dict, described(list(reply.items()))
    if isinstance(reply, list | tuple | set):
        return type(reply), [described(element) for element in (sorted(reply) if isinstance(reply, set) else reply)]
    if isinstance(reply, Exception):  # The server wraps a script, so its errors do not name the same place.
        return type(reply), re.split(r" script: \w{40}, on @| user_script:\d", str(reply))[0]
    return type(reply), repr(reply)


async def one_by_one(client: Any, tag: str) -> list[tuple[str, Any]]:
    replies = []
    for call in CALLS:
        try:
            reply = await reply if inspect.isawaitable(reply := make(call, client, tag)) else reply
        except redis.RedisError as error:
            reply = error
        replies.append((call, described(reply)))
    return replies


def differences(ours: list[Any], theirs: list[Any]) -> list[Any]:
    assert len(theirs) > 250
    return [(our, their) for our, their in zip(ours, theirs, strict=True) if our != their]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_single_commands(node: Node, target: str, key: str, options: dict[str, Any]) -> None:
    with slotgate.redis.Redis(target, timeout=30, **options) as ours, redis.from_url(node.url, **options) as theirs:
        assert differences(asyncio.run(one_by_one(ours, key)), asyncio.run(one_by_one(theirs, key))) == []


def test_single_commands_with_asyncio_and_the_local_cache(node: Node, target: str, key: str) -> None:
    async def compare() -> None:
        ours = slotgate.redis.asyncio.Redis(target, timeout=30, local_cache=1 << 20)
        async with ours, redis.asyncio.from_url(node.url) as theirs:
            assert differences(await one_by_one(ours, key), await one_by_one(theirs, key)) == []

    asyncio.run(compare())


@pytest.mark.parametrize("transaction", [False, True])
@pytest.mark.parametrize("kind", ["threads", "asyncio"])
def test_pipelines(node: Node, target: str, key: str, kind: str, transaction: bool) -> None:
    async def together(client: Any) -> list[tuple[str, Any]]:
        pipeline, calls = client.pipeline(transaction), TRANSACTION if transaction else CALLS
        for call in calls:
            make(call, pipeline, key)
        replies = pipeline.execute(raise_on_error=False)
        if kind == "asyncio":
            replies = await replies
            await client.aclose()
        return list(zip(calls, map(described, replies), strict=True))

    ours, theirs = (slotgate.redis, redis) if kind == "threads" else (slotgate.redis.asyncio, redis.asyncio)
    replies = asyncio.run(together(ours.Redis(target, timeout=30)))
    assert differences(replies, asyncio.run(together(theirs.from_url(node.url)))) == []


def test_patterns_match_as_on_a_node(node: Node, key: str) -> None:
    chooser, prefix = random.Random(1), key.encode()

    def texts(count: int, longest: int) -> list[bytes]:
        return [prefix + bytes(chooser.choices(b"ab*?[]^-\\\n", k=chooser.randint(1, longest))) for _ in range(count)]

    names, patterns = set(texts(300, 3)), texts(1500, 6)
    with redis.from_url(node.url) as theirs, theirs.pipeline(transaction=False) as pipeline:
        theirs.mset(dict.fromkeys(names, ""))
        for pattern in patterns:
            pipeline.keys(pattern)
        for pattern, expected in zip(patterns, pipeline.execute(), strict=True):
            glob = Glob(pattern)
            candidates = {name for name in names if name.startswith(glob.prefix)}
            assert (candidates if glob.is_prefix else set(filter(glob.matches, candidates))) == set(expected), pattern
        theirs.delete(*names)


def test_a_pattern_with_many_stars_takes_no_exponential_time() -> None:
    assert not Glob(b"*a" * 50 + b"*b").matches(b"a" * 1000)
