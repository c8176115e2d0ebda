"""A client that was used before a fork works in the parent and in the children."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

from support import run_in_child, run_python

import slotgate
from slotgate import Client


def test_children_and_grandchildren(client: Client, key: str) -> None:
    def child() -> None:
        client.increment(key)
        run_in_child(lambda: client.increment(key))
        client.increment(key)

    for before in (0, 4, 8):
        assert client.increment(key) == before + 1
        run_in_child(child)
    assert client.get(key) == b"12"


def test_asyncio(target: str, key: str) -> None:
    client = slotgate.aio.Client(target, timeout=30)
    assert asyncio.run(client.increment(key)) == 1
    run_in_child(lambda: asyncio.run(client.increment(key)))
    assert asyncio.run(client.increment(key)) == 3
    asyncio.run(client.close())


def test_writes_of_other_threads_run_exactly_once(client: Client, key: str) -> None:
    stop = threading.Event()

    def count() -> int:
        calls = 0
        while not stop.is_set():
            client.increment(key)
            calls += 1
        return calls

    with ThreadPoolExecutor() as pool:
        counts = [pool.submit(count) for _ in range(4)]
        try:
            for _ in range(100):  # Enough for some to happen while another thread holds the client's lock.
                run_in_child(lambda: client.increment(key))
        finally:
            stop.set()
    assert int(client.get(key)) == sum(count.result() for count in counts) + 100


def test_a_call_that_outlasts_the_fork_continues_in_the_parent(client: Client, key: str) -> None:
    results = []
    waiter = threading.Thread(target=lambda: results.append(client.fetch(key, lambda: "second")))

    def load() -> str:
        waiter.start()
        waiter.join(0.3)  # It now waits at the server for this lease.
        run_in_child(lambda: client.increment(key + ":child"))
        return "first"

    assert client.fetch(key, load) == b"first"
    waiter.join()
    assert results == [b"first"]
    assert client.get(key + ":child") == b"1"


def test_a_fork_without_hooks(target: str, key: str) -> None:
    run_python(f"""
        import ctypes, os, time, slotgate
        from support import eventually

        client = slotgate.Client("{target}", timeout=30)
        assert client.increment("{key}") == 1
        # Without its hooks, Python itself cannot survive a fork while another thread asks for the GIL.
        eventually(lambda: client._runners[os.getpid()].next_run > time.monotonic() + 60)
        if (pid := ctypes.PyDLL(None).fork()) == 0:
            counts = [each.increment("{key}") for each in (client, slotgate.Client("{target}", timeout=30))]
            client.close()
            os._exit(counts != [2, 3])
        assert os.waitpid(pid, 0)[1] == 0
        assert client.increment("{key}") == 4
    """)
