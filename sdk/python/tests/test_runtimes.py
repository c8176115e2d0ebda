"""The clients where Python or a library changes how code runs. Most cases need an interpreter of their own."""

import asyncio
import socket
import subprocess
from pathlib import Path

import pytest
from freezegun import freeze_time
from support import ANY_PORTS, BINARY, free_address, run_python, running

import slotgate


@pytest.mark.parametrize("before_the_patch", ["", "import slotgate"])
def test_gevent(target: str, key: str, before_the_patch: str) -> None:
    run_python(f"""
        {before_the_patch}
        from gevent import monkey
        monkey.patch_all()
        import gevent, os, slotgate

        client = slotgate.Client("{target.replace("127.0.0.1", "localhost")}", timeout=30)

        def count():
            return [client.increment("{key}") for _ in range(10)]

        greenlets = gevent.joinall([gevent.spawn(count) for _ in range(50)], raise_error=True)
        assert sorted(n for greenlet in greenlets for n in greenlet.value) == list(range(1, 501))

        def load():  # The other greenlet's call waits at the server, until its own timer interrupts it.
            waiter = gevent.spawn(gevent.with_timeout, 0.05, client.fetch, "{key}f", bytes, timeout_value="left")
            assert waiter.get() == "left"
            return "loaded"

        assert client.fetch("{key}f", load) == b"loaded"
        if (pid := os.fork()) == 0:
            os._exit(count() != list(range(501, 511)))
        assert os.waitpid(pid, 0)[1] == 0
        assert count() == list(range(511, 521))
    """)


def test_tls_under_gevent(seeds: str, key: str, tmp_path: Path) -> None:
    request = "openssl req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=a -addext subjectAltName=DNS:a"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    target = "{}:{}".format(*free_address())
    flags = [f"--seeds={seeds}", f"--listen={target}", ANY_PORTS[1], "--tls-cert-file=cert", "--tls-key-file=key"]
    with running([BINARY, "serve", *flags], tmp_path / "log", cwd=tmp_path):
        run_python(f"""
            import slotgate

            def connect():
                return slotgate.Client("{target}", tls=slotgate.TLS(ca_file="{tmp_path}/cert", server_name="a"))

            early = connect()
            from gevent import monkey
            monkey.patch_all()
            for client in (early, connect()):
                client.wait_ready(timeout=60)
                assert client.set("{key}", bytes(500_000), timeout=30)
                assert client.get("{key}", timeout=30) == bytes(500_000)
        """)


@pytest.mark.parametrize("outer", ["client.increment(KEY)", "loop.run_until_complete(async_client.increment(KEY))"])
def test_calls_from_finalizers_work(target: str, key: str, outer: str) -> None:
    run_python(f"""
        import asyncio, gc, slotgate
        from slotgate import _stream

        KEY, loop, finalized = "{key}", asyncio.new_event_loop(), []
        client, async_client = slotgate.Client("{target}", timeout=30), slotgate.aio.Client("{target}", timeout=30)

        class Garbage:
            def __del__(self):
                finalized.append(client.increment(KEY + "del"))

        def collecting(method):
            def run(*args):
                gc.collect(0)
                return method(*args)
            return run

        # The collector runs only in the middle of the client's I/O, on whichever thread does it.
        gc.disable()
        _stream.Stream._write = collecting(_stream.Stream._write)
        _stream.Stream._deliver = collecting(_stream.Stream._deliver)
        for count in range(1, 31):
            garbage = Garbage()
            garbage.cycle = garbage
            del garbage
            assert {outer} == count
        assert finalized == list(range(1, 31)), finalized
    """)


@pytest.mark.parametrize("end", ["", "session.cycle = session; del session; gc.collect()"], ids=["exit", "collected"])
def test_a_call_from_the_finalizer_of_the_clients_owner(target: str, key: str, end: str) -> None:
    output = run_python(f"""
        import gc, os, slotgate

        class Session:
            def __init__(self):
                self.client = slotgate.Client("{target}", timeout=300)
                self.client.increment("{key}")

            def __del__(self, write=os.write):
                write(1, b"%d" % self.client.increment("{key}"))

        session = Session()
        {end}
    """)
    assert output == "2"


def test_calls_from_a_signal_handler_work(target: str, key: str) -> None:
    run_python(f"""
        import random, signal, slotgate

        client, counts, count = slotgate.Client("{target}", timeout=30), [], 0

        def handle(*_):
            counts.append(client.increment("{key}signal"))
            if len(counts) < 200:
                signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0001, 0.001))

        signal.signal(signal.SIGALRM, handle)
        signal.setitimer(signal.ITIMER_REAL, 0.0001)
        while len(counts) < 200:
            count += 1
            assert client.increment("{key}") == count
        assert counts == list(range(1, 201))
    """)


def test_an_exception_from_a_signal_handler_leaves_the_client_usable(target: str, key: str) -> None:
    run_python(f"""
        import random, signal, slotgate

        client = slotgate.Client("{target}", timeout=30)
        client.mset({{"{key}a": "a", "{key}b": "b"}})

        def interrupt(*_):
            raise TimeoutError

        signal.signal(signal.SIGALRM, interrupt)
        for _ in range(40):
            try:
                signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0001, 0.002))
                while True:
                    assert client.get("{key}a") == b"a"
            except TimeoutError:
                assert client.get("{key}b") == b"b"
    """)


def test_a_frozen_clock(target: str, key: str) -> None:
    with socket.create_server(("127.0.0.1", 0)) as mute, freeze_time("2020-01-01") as clock:
        with slotgate.Client(target, timeout=30) as client:
            assert client.increment(key) == 1
            clock.tick(86_400)
            assert client.increment(key) == 2
        assert asyncio.run(slotgate.aio.Client(target, timeout=30).increment(key)) == 3

        mute_target = f"127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(slotgate.Error, match="DEADLINE_EXCEEDED"):
            slotgate.Client(mute_target, timeout=0.05).get(key)
        with pytest.raises(slotgate.Error, match="DEADLINE_EXCEEDED"):
            asyncio.run(slotgate.aio.Client(mute_target, timeout=0.05).get(key))


def test_opentelemetry_instrumentation_of_grpc(target: str, key: str) -> None:
    run_python(f"""
        import asyncio
        from opentelemetry.instrumentation.grpc import GrpcAioInstrumentorClient, GrpcInstrumentorClient
        from opentelemetry.sdk.trace import TracerProvider

        provider = TracerProvider()
        for instrumentor in (GrpcInstrumentorClient(), GrpcAioInstrumentorClient()):
            instrumentor.instrument(tracer_provider=provider)
            assert instrumentor.is_instrumented_by_opentelemetry
        import slotgate

        with provider.get_tracer("test").start_as_current_span("request"):
            assert slotgate.Client("{target}", timeout=30).increment("{key}") == 1
            assert asyncio.run(slotgate.aio.Client("{target}", timeout=30).get("{key}")) == b"1"
    """)
