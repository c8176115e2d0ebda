"""The client for asyncio. An event loop does the I/O of its own calls, and any number of loops can share a stream."""

import asyncio
import contextlib
import inspect
import itertools
import os
import weakref
from collections.abc import AsyncIterator
from typing import Any

from slotgate import _runtime
from slotgate._arguments import Data, Timeout
from slotgate._base import Loader
from slotgate._call import Call
from slotgate._dispatcher import CHECK_INTERVAL
from slotgate._methods import Methods
from slotgate._runner import Runner
from slotgate._stream import Stream

__all__ = ["Client"]

# By the ids of their loop and stream. Only its loop holds a reader, so the reader ends with it.
_readers: "weakref.WeakValueDictionary[tuple[int, int], _Reader]" = weakref.WeakValueDictionary()


class Client(Methods):
    """A client for asyncio, with the methods and rules of `slotgate.Client`. A loader may be a coroutine function.

    It belongs to no event loop, so it can be made at import time and used from several loops.
    A call that is cancelled before it is sent is never sent; after that, a write may still run.
    """

    async def scan(self, prefix: Data = b"", *, timeout: Timeout = None) -> AsyncIterator[bytes]:
        """Yields the keys with a prefix, each at least once. The timeout applies to each page."""
        page = None
        while not page or page.cursor:
            page = await self._scan_page(prefix, page and page.cursor, timeout)
            for key in page.keys:
                yield key

    async def close(self) -> None:
        """Fails the calls in progress, and closes the connections."""
        self._closed = True
        self._stop()

    async def __aenter__(self) -> "Client":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _load(self, load: Loader) -> object:
        return await loaded if inspect.isawaitable(loaded := load()) else loaded

    async def _wait(self, call: Call, runner: Runner) -> None:
        loop, alone = asyncio.get_running_loop(), runner.has_one_caller()
        call.waiter = loop.create_future()
        try:
            runner.submit(call)
            if alone:
                runner.take_turn(_send, runner, loop)
            elif runner.sending_loop is not loop:  # The tasks that are ready to run can share the message.
                runner.sending_loop = loop
                loop.call_soon(runner.take_turn, _send, runner, loop)
            # The background thread keeps the time, since the loop may block, and tests may fake its clock.
            if runner.next_run > min(call.deadline, _runtime.now() + CHECK_INTERVAL):
                runner.ring()
            await call.waiter
        except BaseException:
            runner.cancel(call)
            raise

    @staticmethod
    def _wake(calls: list[Call]) -> None:
        for loop, futures in itertools.groupby([call.waiter for call in calls], lambda future: future.get_loop()):
            if loop is asyncio._get_running_loop():
                _resolve(list(futures))
            else:
                with contextlib.suppress(RuntimeError):  # The loop is closed, so nothing waits.
                    loop.call_soon_threadsafe(_resolve, list(futures))


class _Reader:
    """Reads a stream in a loop. It watches a copy of the socket, which no other thread can close."""

    def __init__(self, runner: Runner, stream: Stream, loop: asyncio.AbstractEventLoop) -> None:
        copy = stream.socket.raw.dup()
        weakref.finalize(self, copy.close)
        loop.add_reader(copy, self._read, runner, stream, copy)

    def _read(self, runner: Runner, stream: Stream, copy: Any) -> None:
        if stream.error or runner.pid != os.getpid():
            asyncio.get_running_loop().remove_reader(copy)
        else:
            runner.take_turn(Stream.exchange, stream)


def _send(runner: Runner, loop: asyncio.AbstractEventLoop) -> None:
    runner.sending_loop = None
    if (stream := runner.send()) and (id(loop), id(stream)) not in _readers:
        try:
            _readers[id(loop), id(stream)] = _Reader(runner, stream, loop)
        except (NotImplementedError, OSError):  # Windows' default loop cannot watch a socket.
            runner.ring()


def _resolve(futures: "list[asyncio.Future[None]]") -> None:
    for future in futures:
        if not future.done():
            future.set_result(None)
