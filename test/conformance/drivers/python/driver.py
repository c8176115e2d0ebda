"""The conformance driver of the Python library. Its argument is threads or asyncio."""

import asyncio
import inspect
import json
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from opentelemetry import trace
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

import slotgate

Call = dict[str, Any]

FLAGS = ("eventual", "partial", "keep_ttl", "if_absent", "if_present", "idempotent", "read_only", "atomic")

clients: dict[str, Any] = {}
loaders: dict[str, "Loaders"] = {}
printing = threading.Lock()
system_getaddrinfo = socket.getaddrinfo


class LoaderError(Exception):
    pass


class Loaders:
    """Those of one client's fetch_many calls."""

    def __init__(self) -> None:
        self.finish: Future[None] = Future()
        self.finish.set_running_or_notify_cancel()  # A task that is cancelled then cannot cancel it.
        self.counts = {"started": 0, "running": 0, "most": 0}
        self._lock = threading.Lock()

    @contextmanager
    def running(self, call: Call, keys: list[str]) -> Iterator[Future[None]]:
        call.setdefault("loads", []).append(sorted(keys))
        with self._lock:
            self.counts["started"] += 1
            self.counts["running"] += 1
            self.counts["most"] = max(self.counts["most"], self.counts["running"])
        try:
            yield self.finish
        finally:
            with self._lock:
                self.counts["running"] -= 1


def getaddrinfo(host: str, port: int, **options: int) -> list[Any]:
    if not host.endswith(".test"):
        return system_getaddrinfo(host, port, **options)
    lines = [line.split() for line in Path(os.environ["HOSTS_FILE"]).read_text().splitlines()]
    found = [info for ip, name in lines if name == host for info in system_getaddrinfo(ip, port, **options)]
    if not found:
        raise socket.gaierror(socket.EAI_NONAME, "no such host")
    return found


def to_bytes(value: Any) -> Any:
    if isinstance(value, dict):
        return {to_bytes(key): to_bytes(item) for key, item in value.items()}
    return value.encode("latin-1") if isinstance(value, str) else [to_bytes(item) for item in value]


def to_json(value: Any) -> Any:
    if isinstance(value, list):
        return [to_json(item) for item in value]
    if isinstance(value, slotgate.Error):
        return {"error": value.reason}
    if isinstance(value, slotgate.ValueWithTTL):
        return {"value": to_json(value.value), "ttl_ms": None if value.ttl is None else round(value.ttl * 1000)}
    if isinstance(value, slotgate.LocalCacheStats):
        return value._asdict()
    if type(value) is int:
        return {"integer": str(value)}
    return value.decode("latin-1") if isinstance(value, bytes) else value


def start(call: Call, client_class: Any, load: Any) -> Any:
    """Calls the library. With asyncio, the result must still be awaited."""
    op = call["op"]
    if op == "open":
        files = {name: call[name] for name in ("ca_file", "cert_file", "key_file") if name in call}
        tls = slotgate.TLS(**files) if files else None
        timeout = {"timeout": call["timeout_ms"] / 1000} if "timeout_ms" in call else {}
        options = {name: call[name] for name in ("token", "token_file", "local_cache", "fail_open") if name in call}
        options["leases"] = not call.get("no_leases")
        loaders[call["client"]] = Loaders()
        clients[call["client"]] = client_class(call["target"], tls=tls, **options, **timeout)
        return None
    if op == "finish_loads":
        return loaders[call["client"]].finish.set_result(None)
    if op == "loaders":
        return loaders[call["client"]].counts | {"failed_open": clients[call["client"]].fail_open_loads()}
    options = {name: call[name] for name in FLAGS if name in call}
    if "skip_local" in call:
        options["local"] = not call["skip_local"]
    if "ttl_ms" in call:
        options["ttl"] = call["ttl_ms"] / 1000
    if "if_equals" in call:
        options["if_equals"] = to_bytes(call["if_equals"])
    if "delta" in call:
        options["delta"] = int(call["delta"])
    key, keys = to_bytes(call.get("key", "")), to_bytes(call.get("keys", []))
    arguments = {
        "close": [],
        "wait_ready": [],
        "local_cache_stats": [],
        "mget": [keys],
        "mget_with_ttl": [keys],
        "delete": [keys],
        "set": [key, to_bytes(call.get("value", "")) or b"x" * call.get("size", 0)],
        "mset": [to_bytes(call.get("entries", {}))],
        "eval": [call.get("script"), keys, to_bytes(call.get("args", []))],
        "execute": [to_bytes(call.get("commands", []))],
        "scan": [to_bytes(call.get("prefix", ""))],
        "delete_prefix": [to_bytes(call.get("prefix", ""))],
        "fetch": [key, load],
        "fetch_many": [call.get("keys", []), load],
    }.get(op, [key])
    return getattr(clients[call["client"]], op)(*arguments, **options)


def loaded_value(call: Call) -> bytes:
    call["loaded"] = True
    if call.get("load_fails"):
        raise LoaderError
    return to_bytes(call.get("value", ""))


def loaded_values(call: Call, keys: list[str]) -> dict[str, bytes]:
    return {key: loaded_value(call) + key.encode() for key in keys if key not in call.get("omit", [])}


def fetch_nested(call: Call) -> Any:
    client, ttl = clients[call["client"]], call["ttl_ms"] / 1000
    return client.fetch_many(call["nested"], lambda keys: {key: "inner " + key for key in keys}, ttl=ttl)


def change_to_await(call: Call) -> tuple[Any, bytes, bytes, float]:
    return clients[call["client"]].get, to_bytes(call["key"]), to_bytes(call["value"]), time.monotonic() + 30


def span_of(call: Call) -> AbstractContextManager[Any]:
    return trace.use_span(trace.get_current_span(TraceContextTextMapPropagator().extract(call)))


def report(call: Call, outcome: Any) -> None:
    if isinstance(outcome, BaseException):
        line = {"error": describe(outcome)}
    elif call["op"] == "fetch":
        line = {"result": {"value": to_json(outcome), "loaded": "loaded" in call}}
    elif call["op"] == "fetch_many":
        line = {"result": {"values": to_json(outcome), "loads": call.get("loads", [])}}
    elif call["op"] == "increment":
        line = {"result": str(outcome)}
    else:
        line = {"result": outcome if call["op"] in ("delete", "delete_prefix") else to_json(outcome)}
    with printing:
        print(json.dumps({"id": call["id"], **line}), flush=True)


def describe(error: BaseException) -> dict[str, str]:
    code, reason, reply = "DRIVER", None, None
    if isinstance(error, slotgate.Error):
        code, reason, reply = error.code, error.reason, error.reply
    elif isinstance(error, TypeError | ValueError):
        code, reason = "INVALID_ARGUMENT", "BAD_REQUEST"
    elif isinstance(error, asyncio.CancelledError):
        code = "CANCELLED"
    elif isinstance(error, LoaderError):
        code = "LOADER"
    return {"code": code, "reason": reason or "", "message": str(error), "reply": reply or ""}


def run_in_thread(call: Call) -> None:
    def load_one() -> bytes:
        time.sleep(call.get("load_ms", 0) / 1000)
        return loaded_value(call)

    def load_many(keys: list[str]) -> dict[str, bytes]:
        with loaders[call["client"]].running(call, keys) as finish:
            if call.get("held"):
                finish.result()
            time.sleep(call.get("load_ms", 0) / 1000)
            if "nested" in call:
                fetch_nested(call)
            return loaded_values(call, keys)

    load = load_one if call["op"] == "fetch" else load_many
    try:
        with span_of(call):
            if call["op"] == "await_change":
                get, key, old, end = change_to_await(call)
                while (result := get(key)) == old and time.monotonic() < end:
                    pass
            else:
                result = False if call["op"] == "cancel" else start(call, slotgate.Client, load)
            report(call, list(result) if call["op"] == "scan" else result)
    except Exception as error:
        report(call, error)


async def run_in_task(call: Call, tasks: dict[int, asyncio.Task[None]]) -> None:
    async def load_one() -> bytes:
        await asyncio.sleep(call.get("load_ms", 0) / 1000)
        return loaded_value(call)

    async def load_many(keys: list[str]) -> dict[str, bytes]:
        with loaders[call["client"]].running(call, keys) as finish:
            if call.get("held"):
                await asyncio.wrap_future(finish)
            await asyncio.sleep(call.get("load_ms", 0) / 1000)
            if "nested" in call:
                await fetch_nested(call)
            return loaded_values(call, keys)

    load = load_one if call["op"] == "fetch" else load_many
    try:
        with span_of(call):
            if call["op"] == "cancel":
                result = tasks[call["call"]].cancel()
            elif call["op"] == "scan":
                result = [key async for key in start(call, slotgate.aio.Client, load)]
            elif call["op"] == "await_change":
                get, key, old, end = change_to_await(call)
                while (result := await get(key)) == old and time.monotonic() < end:
                    pass
            elif inspect.isawaitable(result := start(call, slotgate.aio.Client, load)):
                result = await result
            report(call, result)
    except (Exception, asyncio.CancelledError) as error:
        report(call, error)


def serve_threads() -> None:
    for line in sys.stdin:
        for call in json.loads(line):
            threading.Thread(target=run_in_thread, args=[call], daemon=True).start()


async def serve_asyncio() -> None:
    tasks: dict[int, asyncio.Task[None]] = {}
    while line := await asyncio.to_thread(sys.stdin.readline):
        for call in json.loads(line):
            tasks[call["id"]] = asyncio.create_task(run_in_task(call, tasks))


if __name__ == "__main__":
    socket.getaddrinfo = getaddrinfo
    if sys.argv[1] == "asyncio":
        asyncio.run(serve_asyncio())
    else:
        serve_threads()
