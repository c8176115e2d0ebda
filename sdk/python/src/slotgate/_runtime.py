"""What the library takes from the program around it: the clock, threads, the log and the current span."""

import _thread
import logging
import os
import sys
import time
from collections.abc import Callable
from functools import cache, partial

# freezegun replaces time.monotonic, also where a module has imported it by name.
now = partial(time.monotonic) if os.name == "nt" else partial(time.clock_gettime, time.CLOCK_MONOTONIC)
log = logging.getLogger("slotgate")
warn_once = cache(log.warning)
_IMPORTED_IN = os.getpid()
inside: dict[int, int] = {}  # the threads that are doing a client's I/O, with their process ids


def can_rely_on_threads(pid: int) -> bool:
    """Reports whether a call may wait for a background thread."""
    # uWSGI forks its workers without Python's hooks. A thread that held the GIL at that moment would hang them.
    if (uwsgi := sys.modules.get("uwsgi")) and uwsgi.worker_id() == 0 and pid == _IMPORTED_IN:
        return False
    # A finalizer or a signal handler cannot wait for the I/O that it has interrupted.
    return inside.get(_thread.get_ident()) != pid and not sys.is_finalizing()


def start_thread(function: Callable[[], None]) -> None:
    """Starts a daemon thread. threading.Thread takes locks, which interrupted code or a parent process may hold."""

    def run() -> None:
        inside[_thread.get_ident()] = os.getpid()
        try:
            function()
        finally:
            del inside[_thread.get_ident()]

    _thread.start_new_thread(run, ())  # It is looked up now, since gevent may have replaced it.


def switch_greenlets() -> bool:
    """Lets gevent's hub poll its sockets and run other greenlets. Reports whether the program uses gevent."""
    if not ((monkey := sys.modules.get("gevent.monkey")) and monkey.is_module_patched("socket")):
        return False
    gevent = sys.modules["gevent"]
    if gevent.getcurrent() is not gevent.get_hub():  # The hub may run a finalizer or a signal handler.
        gevent.sleep(1e-9)  # With 0, the hub would run many callbacks before it polls.
    return True


def trace_context() -> dict[str, str] | None:
    """Returns the W3C trace context of the current OpenTelemetry span, sampled or not."""
    # A program that has not imported the API has no span. Another thread may still be importing it.
    get_current_span = getattr(sys.modules.get("opentelemetry.trace"), "get_current_span", None)
    if get_current_span is None or not (span := get_current_span().get_span_context()).is_valid:
        return None
    headers = {"traceparent": f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags & 1:02x}"}
    return headers | {"tracestate": span.trace_state.to_header()} if span.trace_state else headers
