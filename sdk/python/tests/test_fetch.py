"""Cache-aside where Python differs. The conformance cases check its rules."""

import asyncio
import contextvars
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from freezegun import freeze_time
from support import run_in_child, run_python

import slotgate
from slotgate import Client


def is_leased(client: Client, key: str) -> bool:
    return client.execute([["TYPE", key]]) == ["hash"]


def test_the_loader_gets_its_callers_spelling_and_context(client: Client, key: str) -> None:
    user = contextvars.ContextVar("user")
    user.set("ada")
    keys = [key + "é", key.encode() + b"\xff", key + "none"]

    def load(missing: list[str | bytes]) -> dict[str | bytes, str | None]:
        assert missing == keys
        return {keys[0]: user.get(), keys[1]: threading.current_thread().name, keys[2]: None}

    assert client.fetch_many(iter(keys), load) == client.mget(keys) == [b"ada", b"MainThread", None]


@pytest.mark.parametrize("result", [None, ["value"], {7: "value"}, {"key": 7}])
def test_a_wrong_result_is_refused_and_releases(client: Client, key: str, result: object) -> None:
    with pytest.raises(TypeError, match="load must be"):
        client.fetch_many([key], lambda _: result)
    assert not is_leased(client, key)


def test_a_large_batch_is_stored_in_parts(client: Client, key: str) -> None:
    keys, value = [f"{key}{number}" for number in range(5)], bytes(500_000)
    assert client.fetch_many(keys, lambda missing: dict.fromkeys(missing, value), ttl=60) == [value] * 5
    assert client.mget(keys) == [value] * 5


@pytest.mark.parametrize("patch", ["", "from gevent import monkey; monkey.patch_all()"], ids=["threads", "gevent"])
def test_ctrl_c_releases_before_the_process_exits(client: Client, target: str, key: str, patch: str) -> None:
    run_python(f"""
        {patch}
        import os, signal, slotgate
        from slotgate import _fetch

        _fetch._INTERRUPTED_WAIT = 30  # The machine may be busy.
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
        try:
            slotgate.Client("{target}", timeout=60).fetch("{key}", lambda: signal.raise_signal(signal.SIGINT))
        except KeyboardInterrupt:
            os._exit(0)
        os._exit(1)
    """)
    assert not is_leased(client, key)


def test_a_cancelled_leader_hands_over_to_its_follower(target: str, key: str) -> None:
    async def use() -> None:
        loading = asyncio.Event()

        async def hang() -> None:
            loading.set()
            await asyncio.Event().wait()

        async with slotgate.aio.Client(target, timeout=3600) as client:  # Its leases last a minute.
            leader = asyncio.create_task(client.fetch(key, hang))
            await loading.wait()
            follower = asyncio.create_task(client.fetch(key, lambda: "second", timeout=30))
            await client.wait_ready()
            leader.cancel()
            assert await follower == b"second"
            with pytest.raises(asyncio.CancelledError):
                await leader

    asyncio.run(use())


def test_a_wait_ends_under_a_frozen_clock(target: str, key: str) -> None:
    client = slotgate.aio.Client(target, timeout=30)

    def load() -> str:
        with ThreadPoolExecutor(1) as pool, pytest.raises(slotgate.Error, match=r"DEADLINE_EXCEEDED|FILL_PENDING"):
            pool.submit(asyncio.run, client.fetch(key, bytes, timeout=0.1)).result()
        return "first"

    with freeze_time("2020-01-01"):
        assert asyncio.run(client.fetch(key, load)) == b"first"


def test_a_task_that_outlives_a_loader_waits_like_any_other(target: str, key: str) -> None:
    async def use() -> None:
        returned, tasks = asyncio.Event(), []

        async def later() -> bytes:
            await returned.wait()
            return await client.fetch(key + "held", lambda: "own", timeout=0.2)

        async def hold() -> str:
            returned.set()
            with pytest.raises(slotgate.Error, match=r"DEADLINE_EXCEEDED|FILL_PENDING"):
                await tasks[0]
            return "held"

        async with slotgate.aio.Client(target, timeout=30) as client:
            await client.fetch(key, lambda: tasks.append(asyncio.create_task(later())) or "")
            await client.fetch(key + "held", hold)

    asyncio.run(use())


def test_a_forked_child_leaves_its_parents_lease(client: Client, key: str) -> None:
    def child() -> None:
        assert client.fetch(key, lambda: "child") == b"child"
        client.close()

    def load() -> str:
        run_in_child(child)
        assert is_leased(client, key)
        return "parent"

    assert client.fetch(key, load) == client.get(key) == b"parent"


def test_signal_handlers_that_fetch_or_raise_block_no_key(target: str, key: str) -> None:
    run_python(f"""
        import itertools, random, signal, slotgate

        client, numbers = slotgate.Client("{target}", timeout=30), itertools.count()

        def interrupt(*_):
            assert client.fetch(key, lambda: "v") == b"v"
            raise KeyboardInterrupt

        signal.signal(signal.SIGALRM, interrupt)
        key = "{key}"
        for _ in range(30):
            try:
                signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0001, 0.003))
                while True:
                    key = f"{key}{{next(numbers)}}"
                    client.fetch(key, lambda: "v", ttl=60)
            except KeyboardInterrupt:
                assert client.fetch(key, lambda: "v", ttl=60) == b"v"
    """)
