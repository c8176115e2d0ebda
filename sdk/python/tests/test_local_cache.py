"""The local cache where Python differs. The conformance cases check its rules."""

import asyncio
import os
import time
from collections.abc import Iterator

import pytest
from freezegun import freeze_time
from support import PATIENCE, eventually, run_in_child, run_python

import slotgate
from slotgate import Client


@pytest.fixture
def local(target: str, client: Client, key: str) -> Iterator[Client]:
    """A client that keeps the value "old" of the key."""
    client.set(key, "old")
    with Client(target, timeout=30, local_cache=1 << 20) as local:
        eventually(lambda: local.get(key) and local.local_cache_stats().hits)
        yield local


def test_a_hit_checks_its_arguments(local: Client, key: str) -> None:
    for options in ({"local": None}, {"eventual": 0}, {"timeout": "1"}):
        with pytest.raises(TypeError):
            local.get(key, **options)
        with pytest.raises(TypeError):
            local.mget([key], **options)
    assert local.get(bytearray(key.encode())) == b"old"
    local.close()
    with pytest.raises(slotgate.Error, match="closed"):
        local.get(key)


@pytest.mark.parametrize("option", ["local_cache", "fail_open"])
def test_wrong_options_are_refused(target: str, option: str) -> None:
    with pytest.raises(TypeError, match=option):
        Client(target, **{option: True})
    with pytest.raises(ValueError, match=option):
        Client(target, **{option: -1})


def test_a_forked_child_starts_with_no_entries(local: Client, key: str) -> None:
    def child() -> None:
        assert local.local_cache_stats() == (0, 0, 0)
        assert local.get(key) == b"old"
        assert local.local_cache_stats()[:2] == (0, 1)
        local.set(key, "new")

    run_in_child(child)
    eventually(lambda: local.get(key) == b"new")


def test_a_frozen_clock_keeps_nothing_longer(local: Client, key: str) -> None:
    with freeze_time("2020-01-01"):
        local.set(key, "brief", ttl=0.05)
        eventually(lambda: local.get(key) is None)


def test_a_write_from_a_finalizer_during_io_is_seen_at_once(local: Client, key: str) -> None:
    seen = []

    def finalize() -> None:  # Meanwhile nothing reads the server's report.
        local.set(key, "new")
        seen.append(local._runners[os.getpid()].cache.get(key.encode()))
        seen.append(local.get(key))

    local._runners[os.getpid()].take_turn(finalize)
    assert seen == [None, b"new"]


def test_a_loop_of_hits_lets_other_tasks_run(target: str, key: str) -> None:
    async def use() -> None:
        async with (
            slotgate.aio.Client(target, timeout=30, local_cache=1 << 20) as local,
            slotgate.aio.Client(target, timeout=30) as other,
        ):
            await other.set(key, "old")
            while not local.local_cache_stats().hits:
                await local.get(key)
            write, end = asyncio.create_task(other.set(key, "new")), time.monotonic() + PATIENCE
            while await local.get(key) == b"old":
                assert time.monotonic() < end
            assert await write

    asyncio.run(use())


def test_a_loop_of_hits_lets_other_greenlets_run(target: str, key: str) -> None:
    run_python(f"""
        from gevent import monkey
        monkey.patch_all()
        import gevent, slotgate

        local, other = slotgate.Client("{target}", timeout=30, local_cache=1 << 20), slotgate.Client("{target}")
        other.set("{key}", "old", timeout=30)
        while not local.local_cache_stats().hits:
            local.get("{key}")
        write = gevent.spawn(other.set, "{key}", "new", timeout=30)
        while local.get("{key}") == b"old":
            pass
        assert write.get()
    """)


def test_a_signal_handler_sees_its_own_writes(target: str, key: str) -> None:
    run_python(f"""
        import random, signal, slotgate

        client, count = slotgate.Client("{target}", timeout=30, local_cache=1 << 20), 0
        client.set("{key}", "0")

        def handle(*_):
            global count
            count = client.increment("{key}")
            assert int(client.get("{key}")) == count
            if count < 100:
                signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0001, 0.002))

        signal.signal(signal.SIGALRM, handle)
        signal.setitimer(signal.ITIMER_REAL, 0.0001)
        while (before := count) < 100:
            assert int(client.get("{key}")) >= before
    """)
