"""The application of test_web_servers.py. It uses its clients while it is loaded, which is before any fork."""

import os
from collections.abc import Callable
from typing import Any

import slotgate

KEY = os.environ["KEY"]
cache = slotgate.Client(os.environ["TARGET"], timeout=30)
async_cache = slotgate.aio.Client(os.environ["TARGET"], timeout=30)
cache.set(KEY + ":loaded", "yes")


def wsgi(environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
    key = KEY + environ["PATH_INFO"]
    cache.set(key, key)
    start_response("200 OK", [])
    return [b"%d %s" % (cache.increment(KEY), cache.get(key))]


async def asgi(scope: dict[str, Any], _: object, send: Callable[..., Any]) -> None:
    key = KEY + scope["path"]
    await async_cache.set(key, key)
    body = b"%d %s" % (await async_cache.increment(KEY), await async_cache.get(key))
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": body})
