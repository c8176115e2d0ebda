"""The client for asyncio. An event loop does the I/O of its own calls, and any number of loops can share a stream."""

import asyncio
import contextlib
import functools
import inspect
import os
import socket
import weakref
from collections.abc import AsyncIterator

from slotgate._arguments import Data, Timeout
from slotgate._call import Call
from slotgate._event import Event
from slotgate._methods import Methods
from slotgate._runner import Runner
from slotgate._stream import Stream

__all__ = ["Client"]

# The callbacks that read streams, by the ids of loop and stream. Only its loop holds one, so it ends with the loop.
_watched: weakref.WeakValueDictionary[tuple[int, int], object] = weakref.WeakValueDictionary()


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
        """Releases the leases, fails the calls in progress, and closes the connections."""
        await self._close()

    async def __aenter__(self) -> "Client":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _result(self, loaded: object) -> object:
        return await loaded if inspect.isawaitable(loaded) else loaded

    async def _wait_for(self, event: Event, deadline: float) -> None:
        waiter = asyncio.get_running_loop().create_future()
        event.listen(functools.partial(_wake, waiter))
        await waiter

    async def _let_others_run(self, *, reader_waits: bool) -> None:
        await asyncio.sleep(0)

    async def _wait(self, call: Call, runner: Runner) -> None:
        loop, alone = asyncio.get_running_loop(), runner.has_one_caller()
        waiter = loop.create_future()
        call.wake = functools.partial(_wake, waiter)
        try:
            runner.submit(call)
            if alone:
                runner.take_turn(_send, runner, loop)
            elif runner.sending_loop is not loop:  # The tasks that are ready to run can share the message.
                runner.sending_loop = loop
                loop.call_soon(runner.take_turn, _send, runner, loop)
            # The background thread keeps the time, since the loop may block, and tests may fake its clock.
            runner.run_by(call.deadline)
            await waiter
        except BaseException:
            runner.cancel(call)
            raise


def _send(runner: Runner, loop: asyncio.AbstractEventLoop) -> None:
    runner.sending_loop = None
    if (stream := runner.send()) and (id(loop), id(stream)) not in _watched:
        try:
            copy = stream.socket.raw.dup()  # No other thread can close it while the loop watches it.
            _watched[id(loop), id(stream)] = read = functools.partial(_read, runner, stream, copy, loop)
            weakref.finalize(read, copy.close)
            loop.add_reader(copy, read)
        except (NotImplementedError, OSError):  # Windows' default loop cannot watch a socket.
            runner.ring()


def _read(runner: Runner, stream: Stream, copy: socket.socket, loop: asyncio.AbstractEventLoop) -> None:
    if stream.error or runner.pid != os.getpid():
        loop.remove_reader(copy)
    else:
        runner.take_turn(stream.exchange)


def _wake(waiter: "asyncio.Future[None]") -> None:
    if waiter.get_loop() is not asyncio._get_running_loop():
        with contextlib.suppress(RuntimeError):  # The loop is closed, so nothing waits.
            waiter.get_loop().call_soon_threadsafe(_wake, waiter)
    elif not waiter.done():
        waiter.set_result(None)
