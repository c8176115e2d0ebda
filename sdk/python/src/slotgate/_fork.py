"""Keeps clients working across fork(), in the parent and in the child.

gRPC's connections and threads do not survive a fork, and a child that finds them can hang. So every
client disconnects before a fork, and connects again with its next call.
"""

import os
import threading
import time
import weakref
from pathlib import Path

from slotgate._dispatcher import Dispatcher

_MAX_DELAY = 1.0
"""How long a fork waits for other threads' calls. Those that take longer continue in the parent."""
_MAX_SHUTDOWN_DELAY = 0.25
"""How long it then waits for gRPC's threads. They stay if the program has other channels open."""
_GRPC_THREAD_NAMES = ("grpc_", "event_engine", "lifeguard")

_lock = threading.RLock()  # It is held from before a fork until after it.
_dispatchers: "weakref.WeakSet[Dispatcher]" = weakref.WeakSet()
_paused: list[Dispatcher] = []
_inherited: list[object] = []


def register(dispatcher: Dispatcher) -> None:
    with _lock:
        _dispatchers.add(dispatcher)


def _before() -> None:
    _lock.acquire()
    _paused[:] = _dispatchers
    deadline = time.monotonic() + _MAX_DELAY
    for supervisor in [dispatcher.pause() for dispatcher in _paused]:
        if supervisor:
            supervisor.join(deadline - time.monotonic())
    # gRPC shuts down in the background after its last channel. A fork meanwhile can hang either process.
    deadline = time.monotonic() + _MAX_SHUTDOWN_DELAY
    while _grpc_has_threads() and time.monotonic() < deadline:
        time.sleep(0.001)


def _grpc_has_threads() -> bool:
    """Reports whether gRPC's native threads are running. Only Linux tells."""
    try:
        names = [path.read_text(errors="replace") for path in Path("/proc/self/task").glob("*/comm")]
    except OSError:  # A thread has just ended.
        return True
    return any(name.startswith(_GRPC_THREAD_NAMES) for name in names)


def _after_in_parent() -> None:
    try:
        while _paused:
            _paused.pop().resume()
    finally:
        _lock.release()


def _after_in_child() -> None:
    while _paused:
        _inherited.append(_paused.pop().restart_in_child())
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_after_in_parent, after_in_child=_after_in_child)
