"""The benchmark program for Python. ../README.md has its arguments and workloads."""

import asyncio
import itertools
import json
import platform
import random
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any

from application import Application

KEYS = [f"lib:{number:06}" for number in range(100_000)]
VALUES = {key: key.encode() * 10 for key in KEYS}

Read = Callable[[Any], Any]
Calls = Iterator[tuple[Any, Any]]


def connect(name: str, address: str, local_cache: int) -> tuple[Any, list[str]]:
    """Returns a client, and the packages that it depends on."""
    if name.startswith("slotgate"):
        import slotgate

        options = {"local_cache": local_cache} if name == "slotgate-local" else {}
        return (slotgate.aio if name == "slotgate-asyncio" else slotgate).Client(address, **options), ["protobuf"]

    import redis.asyncio
    import redis.cache
    import redis.utils

    assert redis.utils.HIREDIS_AVAILABLE
    host, port = address.rsplit(":", 1)
    options = {}
    if name == "redis-py-local":
        options = {"protocol": 3, "cache_config": redis.cache.CacheConfig(max_size=len(KEYS))}
        if (found := redis.Redis(host, int(port)).info()["redis_version"]).split(".")[:2] in (["7", "0"], ["7", "2"]):
            sys.exit(f"redis-py's local cache needs Redis 7.4 or later, and this node has {found}")
    # One shared client, whose pools grow to a connection for each caller.
    module = redis.asyncio if name == "redis-py-asyncio" else redis
    return module.RedisCluster(host=host, port=int(port), **options), ["redis", "hiredis"]


def random_calls(batch: int) -> Calls:
    """Yields what to read and what it must give."""
    while True:
        if batch == 1:
            key = KEYS[int(random.random() * len(KEYS))]
            yield key, VALUES[key]
        else:
            keys = random.choices(KEYS, k=batch)
            yield keys, [VALUES[key] for key in keys]


def call_in_thread(read: Read, calls: Calls, end: float) -> list[float]:
    latencies = []
    while time.perf_counter() < end:
        keys, expected = next(calls)
        start = time.perf_counter()
        got = read(keys)
        latencies.append(time.perf_counter() - start)
        if got != expected:
            raise ValueError(f"{keys} gave {got}")
    return latencies


async def call_in_task(read: Read, calls: Calls, end: float) -> list[float]:
    latencies = []
    while time.perf_counter() < end:
        keys, expected = next(calls)
        start = time.perf_counter()
        got = await read(keys)
        latencies.append(time.perf_counter() - start)
        if got != expected:
            raise ValueError(f"{keys} gave {got}")
    return latencies


def percentile_ms(seconds: list[float], percent: int) -> float:
    return sorted(seconds)[len(seconds) * percent // 100] * 1000 if seconds else 0.0


def lookups(name: str, client: Any) -> dict[str, int]:
    """Returns the counts of the local cache so far. redis-py keeps none."""
    if name != "slotgate-local":
        return {}
    stats = client.local_cache_stats()
    return {"hits": stats.hits, "misses": stats.misses}


async def main(name: str, address: str, workload: str, number: int) -> None:
    client, packages = connect(name, address, (1 if workload == "unique" else 64) << 20)
    application = Application(client, number) if workload == "application" else None
    batch = number if workload.isdigit() else 1
    read = client.get if batch == 1 else client.mget if name.startswith("slotgate") else client.mget_nonatomic
    callers = (
        [random_calls(batch) for _ in range(int(workload))] if workload.isdigit() else [itertools.cycle(VALUES.items())]
    )
    versions = [f"Python {platform.python_version()}", *(f"{package} {version(package)}" for package in packages)]
    print(json.dumps({"versions": ", ".join(versions)}), flush=True)
    with ThreadPoolExecutor(len(callers)) as pool:
        for line in sys.stdin:
            before, start, cpu = lookups(name, client), time.perf_counter(), time.process_time()
            end = start + float(line)
            if application:
                results = [application.run(end)]
            elif name.endswith("-asyncio"):
                results = await asyncio.gather(*(call_in_task(read, calls, end) for calls in callers))
            else:
                results = [run.result() for run in [pool.submit(call_in_thread, read, calls, end) for calls in callers]]
            figures = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu}
            latencies = sorted(latency for result in results for latency in result)
            figures["keys"] = application.calls if application else len(latencies) * batch
            figures["p50_ms"], figures["p99_ms"] = percentile_ms(latencies, 50), percentile_ms(latencies, 99)
            figures |= {kind: count - before[kind] for kind, count in lookups(name, client).items()}
            if application:
                figures["stale_p99_ms"] = percentile_ms(application.delays, 99)
            print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], sys.argv[3], int(sys.argv[4])))
