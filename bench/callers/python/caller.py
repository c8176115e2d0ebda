"""The benchmark program for Python. Its arguments are CLIENT ADDRESS CALLERS BATCH."""

import asyncio
import json
import platform
import random
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any

KEYS = [f"lib:{number:06}" for number in range(100_000)]
VALUES = {key: key.encode() * 10 for key in KEYS}

Read = Callable[[Any], Any]


def connect(name: str, address: str, batch: int) -> tuple[Read, list[str]]:
    """Returns the client's function for reading, and the packages that it depends on."""
    if name in ("slotgate", "slotgate-asyncio"):
        import slotgate

        client = slotgate.Client(address) if name == "slotgate" else slotgate.aio.Client(address)
        return client.get if batch == 1 else client.mget, ["protobuf"]

    import redis.asyncio
    import redis.utils

    assert redis.utils.HIREDIS_AVAILABLE
    host, port = address.rsplit(":", 1)
    # One shared client, whose pools grow to a connection for each caller.
    peer = {"redis-py": redis, "redis-py-asyncio": redis.asyncio}[name].RedisCluster(host=host, port=int(port))
    return peer.get if batch == 1 else peer.mget_nonatomic, ["redis", "hiredis"]


def calls(batch: int, end: float) -> Iterator[tuple[Any, Any]]:
    """Yields what to read and what it must give, until the round ends."""
    while time.perf_counter() < end:
        if batch == 1:
            key = KEYS[int(random.random() * len(KEYS))]
            yield key, VALUES[key]
        else:
            keys = random.choices(KEYS, k=batch)
            yield keys, [VALUES[key] for key in keys]


def call_in_thread(read: Read, batch: int, end: float) -> list[float]:
    latencies = []
    for keys, expected in calls(batch, end):
        start = time.perf_counter()
        got = read(keys)
        latencies.append(time.perf_counter() - start)
        if got != expected:
            raise ValueError(f"{keys} gave {got}")
    return latencies


async def call_in_task(read: Read, batch: int, end: float) -> list[float]:
    latencies = []
    for keys, expected in calls(batch, end):
        start = time.perf_counter()
        got = await read(keys)
        latencies.append(time.perf_counter() - start)
        if got != expected:
            raise ValueError(f"{keys} gave {got}")
    return latencies


async def main(name: str, address: str, callers: int, batch: int) -> None:
    read, packages = connect(name, address, batch)
    versions = [f"Python {platform.python_version()}", *(f"{package} {version(package)}" for package in packages)]
    print(json.dumps({"versions": ", ".join(versions)}), flush=True)
    with ThreadPoolExecutor(callers) as pool:
        for line in sys.stdin:
            start, cpu = time.perf_counter(), time.process_time()
            arguments = (read, batch, start + float(line))
            if name.endswith("-asyncio"):
                results = await asyncio.gather(*(call_in_task(*arguments) for _ in range(callers)))
            else:
                results = [call.result() for call in [pool.submit(call_in_thread, *arguments) for _ in range(callers)]]
            figures = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu}
            latencies = sorted(latency for result in results for latency in result)
            figures["keys"] = len(latencies) * batch
            figures["p50_ms"] = latencies[len(latencies) // 2] * 1000
            figures["p99_ms"] = latencies[len(latencies) * 99 // 100] * 1000
            print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])))
