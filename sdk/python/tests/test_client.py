"""What is particular to Python. The rules that all libraries share are tested in test/conformance."""

import asyncio
import base64
import inspect
import os
import pickle
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import pytest
from google.rpc import error_details_pb2, status_pb2
from support import run_python

import slotgate
from slotgate import Client, _errors, _runtime
from slotgate._stream import Stream
from slotgate.cache.v1 import cache_pb2 as pb

PTTL = "return redis.call('PTTL', KEYS[1])"


def test_text_is_utf8_and_buffers_are_bytes(client: Client, key: str) -> None:
    client.mset({key + "é": "ü", key + "b": bytearray(b"\xff"), key + "m": memoryview(b"")})
    assert client.mget([(key + "é").encode(), key + "b", key + "m", key]) == ["ü".encode(), b"\xff", b"", None]


@pytest.mark.parametrize("ttl", [60, 59.5, timedelta(minutes=1)])
def test_false_options_do_not_clear_the_others(client: Client, key: str, ttl: Any) -> None:
    assert client.set(key, "first", ttl=ttl, keep_ttl=False, if_absent=True, if_present=False)
    assert not client.set(key, "second", if_absent=True, if_present=False)
    assert 30_000 < client.eval(PTTL, [key]) <= 60_000


def test_delete_takes_keys_one_by_one_or_as_a_list(client: Client, key: str) -> None:
    client.mset({key + name: "" for name in "abcde"})
    assert client.delete(key + "a") == 1
    assert client.delete(key + "b", key + "c", key) == 2
    assert client.delete(key + name for name in "de") == 2


def test_scripts_take_numbers_and_may_be_named(client: Client) -> None:
    assert client.eval("return ARGV", args=[2**63, -1.5, "é"]) == [b"9223372036854775808", b"-1.5", "é".encode()]
    assert client.eval("return {{ok='OK'}, {double=0.5}, {map={a=1}}}") == ["OK", 0.5, [b"a", 1]]
    assert client.eval("echo", args=["hello"], named=True) == b"hello"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.get(None), "key must be str or bytes, not None"),
        (lambda c: c.get("k", eventual="no"), "eventual must be True or False"),
        (lambda c: c.get("k", timeout=0), "timeout must be positive"),
        (lambda c: c.mget("key"), "keys must be a list, not str"),
        (lambda c: c.mget([1]), "a key must be str or bytes, not int"),
        (lambda c: c.set("k", 5), "value must be str or bytes, not int"),
        (lambda c: c.set("k", "v", nx=True), "unexpected keyword argument 'nx'"),
        (lambda c: c.set("k", "v", ttl="60"), "ttl must be a number of seconds or a timedelta"),
        (lambda c: c.set("k", "v", ttl=True), "ttl must be a number of seconds or a timedelta"),
        (lambda c: c.set("k", "v", ttl=0), "ttl must be positive"),
        (lambda c: c.set("k", "v", ttl=float("nan")), "ttl must be positive"),
        (lambda c: c.set("k", "v", ttl=1, keep_ttl=True), "either ttl or keep_ttl"),
        (lambda c: c.set("k", "v", if_absent=True, if_equals=""), "at most one of"),
        (lambda c: c.set("k", "v", if_equals=None), "if_equals must be str or bytes, not None"),
        (lambda c: c.mset(["k", "v"]), "entries must be a mapping"),
        (lambda c: c.delete(None), "a key must be str or bytes, not None"),
        (lambda c: c.expire("k", None), "ttl must be a number of seconds or a timedelta, not None"),
        (lambda c: c.increment("k", 2**63), "delta must fit in 64 bits"),
        (lambda c: c.increment("k", 1.0), "delta must be an int"),
        (lambda c: c.eval("return 1", "key"), "keys must be a list"),
        (lambda c: c.execute(["GET", "k"]), "each command must be a list, not str"),
        (lambda c: c.execute([["SET", "k", None]]), "a word must be str, bytes or a number, not None"),
        (lambda c: c.fetch("k", "value"), "load must be a function"),
        (lambda _: Client("localhost"), "target must be HOST:PORT"),
        (lambda _: Client("redis://localhost:6379"), "target must be HOST:PORT"),
        (lambda _: Client("redis://:secret@localhost:6379"), "unix:///PATH$"),
        (lambda _: Client("unix:///redis.sock?password=secret"), "unix:///PATH$"),
        (lambda _: Client("localhost:1", token="a\nb"), "not printable ASCII"),
        (lambda _: Client("localhost:1", token="a", token_file="b"), "either token or token_file"),
        (lambda _: Client("localhost:1", token_file=os.devnull), "is empty"),
        (lambda c: c.mget([], partial=1), "partial must be True or False"),
        (lambda _: Client("localhost:1", tls="ca.pem"), "tls must be True, False or a slotgate.TLS"),
        (lambda _: Client("localhost:1", tls=slotgate.TLS(ca_file=__file__)), "not a PEM file"),
        (lambda _: Client("localhost:1", tls=slotgate.TLS(cert_file="c")), "both cert_file and key_file"),
    ],
)
def test_wrong_arguments_are_refused(client: Client, call: Callable[[Client], object], message: str) -> None:
    with pytest.raises((TypeError, ValueError), match=message):
        call(client)


def test_a_loader_that_returns_none_releases_the_lease(client: Client, key: str) -> None:
    with pytest.raises(TypeError, match="the result of load must be str or bytes, not None"):
        client.fetch(key, lambda: None)
    assert client.eval(PTTL, [key]) == -2


def test_an_error_survives_pickling(client: Client, key: str) -> None:
    client.set(key, "text")
    with pytest.raises(slotgate.Error, match=r"^WRONG_TYPE: ") as raised:
        client.increment(key)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (copy.code, copy.reason, copy.message) == ("FAILED_PRECONDITION", "WRONG_TYPE", raised.value.message)


def test_command_returns_a_reply_and_raises_an_error(client: Client, target: str, key: str) -> None:
    assert client.command("HSET", key, "age", 41) == 1
    assert client.command("HGET", key, "name") is None
    with pytest.raises(slotgate.Error, match=r"^WRONG_TYPE: "):
        client.command("LPUSH", key, "x")

    async def use() -> None:
        async with slotgate.aio.Client(target, timeout=30) as client:
            assert await client.command("HGET", key, "age") == b"41"
            with pytest.raises(slotgate.Error, match=r"^COMMAND_ERROR: ") as raised:
                await client.command("HINCRBY", key, "age", "x")
            assert raised.value.reply == "ERR value is not an integer or out of range"

    asyncio.run(use())


def test_an_error_carries_retry_after() -> None:
    refusal = pb.Error(code=8, reason=pb.REASON_OVERLOADED, retry_after=timedelta(seconds=1.5))
    assert pickle.loads(pickle.dumps(_errors.from_reply(refusal)._copy())).retry_after == 1.5
    assert _errors.from_reply(pb.Error(code=8)).retry_after is None
    status = status_pb2.Status()
    status.details.add().Pack(error_details_pb2.RetryInfo(retry_delay=refusal.retry_after))
    trailers = {"grpc-status": "8", "grpc-status-details-bin": base64.b64encode(status.SerializeToString()).decode()}
    assert _errors.from_trailers(trailers).retry_after == 1.5


def test_one_asyncio_client_serves_several_loops(target: str, key: str) -> None:
    client = slotgate.aio.Client(target, timeout=30)

    async def count() -> None:
        await asyncio.gather(*(client.increment(key) for _ in range(50)))

    threads = [threading.Thread(target=asyncio.run, args=[count()]) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert asyncio.run(client.get(key)) == b"200"
    asyncio.run(client.close())


def test_both_clients_have_the_same_methods() -> None:
    def parameters(class_: type) -> dict[str, list[tuple[object, ...]]]:
        return {
            name: [(p.name, p.kind, p.default) for p in inspect.signature(method).parameters.values()]
            for name, method in inspect.getmembers(class_, inspect.isfunction)
            if not name.startswith("_")
        }

    assert parameters(slotgate.aio.Client) == parameters(Client)


@pytest.mark.parametrize("end", ["closed", "dropped"])
def test_a_client_leaves_no_thread_and_no_socket(target: str, end: str) -> None:
    run_python(f"""
        import asyncio, os, slotgate
        from support import eventually

        def resources():
            return len(os.listdir("/proc/self/fd")), len(os.listdir("/proc/self/task"))

        async def use(client):
            for _ in range(3):
                await client.get("k")

        before = resources()
        clients = [slotgate.Client("{target}", timeout=30), slotgate.aio.Client("{target}", timeout=30)]
        clients[0].set("large", bytes(100_000))
        for _ in range(3):
            asyncio.run(use(clients[1]))
        if "{end}" == "closed":
            clients[0].close()
            asyncio.run(clients[1].close())
        else:
            clients.clear()
        eventually(lambda: resources() == before)
    """)


@pytest.mark.parametrize(("name", "code"), [("run", "INTERNAL"), ("_look_up", "UNAVAILABLE")])
def test_a_thread_that_cannot_start_fails_the_call_and_not_the_client(
    client: Client, key: str, name: str, code: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    start = _runtime.start_thread

    def start_others(function: Callable[[], None]) -> None:
        if function.__name__ == name:
            raise RuntimeError("can't start new thread")
        start(function)

    with monkeypatch.context() as patch:
        patch.setattr(_runtime, "start_thread", start_others)
        with pytest.raises(slotgate.Error, match=rf"^{code}: .*can't start new thread"):
            client.increment(key, timeout=0.5)
    assert client.increment(key) == 1


def test_a_lone_caller_reads_its_own_replies(
    client: Client, target: str, key: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    readers = []
    deliver = Stream._deliver
    monkeypatch.setattr(Stream, "_deliver", lambda *args: (readers.append(threading.get_ident()), deliver(*args)))

    def share_of_own_reads(get: Callable[[], object]) -> float:
        readers.clear()
        get()
        return readers.count(threading.get_ident()) / len(readers)

    async def in_a_loop() -> None:
        async with slotgate.aio.Client(target, timeout=30) as other:
            for _ in range(200):
                await other.get(key)

    assert share_of_own_reads(lambda: [client.get(key) for _ in range(200)]) > 0.5
    assert share_of_own_reads(lambda: asyncio.run(in_a_loop())) > 0.5


def test_values_with_their_ttls_and_errors_in_place(client: Client, key: str) -> None:
    client.set(key + "a", "1", ttl=60)
    client.set(key + "b", "")
    client.execute([["RPUSH", key + "c", "x"]])
    expiring, lasting, missing = client.mget_with_ttl([key + "a", key + "b", key])
    assert (expiring.value, lasting, missing) == (b"1", (b"", None), None)
    assert 0 < expiring.ttl <= 60
    value, error = client.mget([key + "a", key + "c"], partial=True)
    assert (value, error.reason) == (b"1", "WRONG_TYPE")
    with pytest.raises(slotgate.Error) as raised:
        client.eval("return redis.error_reply('MINE no')")
    assert pickle.loads(pickle.dumps(raised.value)).reply == "MINE no"


def test_a_blocked_event_loop_holds_back_no_call(target: str, client: Client, key: str) -> None:
    shared = slotgate.aio.Client(target, timeout=30)

    async def write_then_block() -> None:
        async def write() -> None:
            await shared.get(key)
            await shared.set(key, "written")

        async def block() -> None:
            await shared.get(key)
            deadline = time.monotonic() + 10
            while client.get(key) is None:
                assert time.monotonic() < deadline, "the write was not sent"

        # The last read's caller is not woken until block returns.
        await asyncio.gather(write(), block(), shared.get(key))
        await shared.close()

    asyncio.run(write_then_block())
