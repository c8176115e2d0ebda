"""A client's settings and lifetime, and the choice of the runner that makes a call."""

import os
import time
from typing import Any

from google.protobuf.message import Message

from slotgate import _arguments, _errors, _runtime
from slotgate._arguments import Seconds, Timeout, Unset
from slotgate._call import Call, Effect
from slotgate._connector import Settings
from slotgate._credentials import TLS, Certificates, File, Token
from slotgate._event import Event
from slotgate._runner import CLOSE_TIMEOUT, Runner
from slotgate._servers import Servers

_DEFAULT_TIMEOUT = 3.0


class BaseClient:
    _closed = _dropped = False

    def __init__(
        self,
        target: str,
        *,
        token: str | None = None,
        token_file: File | None = None,
        tls: TLS | bool | None = None,
        timeout: Seconds | Unset = Unset.UNSET,
        local_cache: int = 0,
        leases: bool = True,
        fail_open: int = 0,
    ) -> None:
        """Makes a client. It connects with its first call.

        Args:
            target: "HOST:PORT", several of these separated by commas, or "unix:///PATH".
            token: A bearer token. Without `tls`, it is sent in the clear.
            token_file: A file with the token. It is read again for each connection.
            tls: True, or a `TLS` with the files to use.
            timeout: The time limit of each call that gives none, retries included. By default it is 3 s,
                and a fetch waits up to 30 s for another caller's load.
            local_cache: How many bytes of values each process may keep in its own memory.
            leases: False makes a fetch write no lease, which a Redis client could not read.
            fail_open: How many loaders may run at once in an outage. With 0, a fetch then fails.
        """
        self._runners: dict[int, Runner] = {}  # by process id, so that a forked child leaves its parent's alone
        if not isinstance(tls, TLS | bool | None):
            raise _arguments.wrong_type("tls", "True, False or a slotgate.TLS", tls)
        files = tls if isinstance(tls, TLS) else TLS()
        servers = Servers(target, files.server_name)
        self._settings = Settings(
            servers,
            Token(token, token_file),
            Certificates(files) if tls else None,
            _arguments.count("local_cache", local_cache),
            _arguments.count("fail_open", fail_open),
        )
        self._has_local_cache = local_cache > 0
        self._leases = _arguments.flag("leases", leases)
        self._explicit_timeout = None if timeout is Unset.UNSET else _arguments.seconds("timeout", timeout)
        self._default_timeout = self._explicit_timeout or _DEFAULT_TIMEOUT

    def fail_open_loads(self) -> int:
        """Returns how often a loader of this process has run because of an outage."""
        runner = self._runners.get(os.getpid())
        return runner.fail_open.loads if runner else 0

    def __del__(self) -> None:
        self._dropped = True  # The finalizer of an object that holds this client may still make a call.
        if hasattr(self, "_runners") and (runner := self._runners.pop(os.getpid(), None)):
            runner.stop()

    async def _wait(self, call: Call, runner: Runner) -> None:
        """Submits a call, and returns when it has ended."""
        raise NotImplementedError

    async def _let_others_run(self, *, reader_waits: bool) -> None:
        """Pauses a caller that does no I/O. `reader_waits` says that a thread which does may need the GIL."""
        raise NotImplementedError

    async def _wait_for(self, event: Event, deadline: float) -> None:
        """Returns when an event is set, which the runner does by the deadline."""
        raise NotImplementedError

    async def _result(self, loaded: object) -> object:
        """Returns what a loader has returned, awaited if this client awaits."""
        return loaded

    async def _wait_until(self, event: Event, deadline: float, runner: Runner) -> bool:
        """Waits for an event, the deadline or the runner's end, and reports whether the event is set."""
        if not event.is_set:
            woken = Event()
            try:
                event.listen(woken.set)
                runner.call_at(deadline, woken.set)  # An event loop's clock may be faked.
                if not runner.stopped:
                    await self._wait_for(woken, deadline)
            finally:
                event.forget(woken.set)
                runner.timers.remove(woken.set)
        return event.is_set

    async def _run(self, call: Call, timeout: Timeout) -> Any:
        """Makes a call, and returns its response."""
        call.timeout = self._default_timeout if timeout is None else _arguments.seconds("timeout", timeout)
        call.deadline, call.trace = _runtime.now() + call.timeout, _runtime.trace_context()
        try:
            if runner := self._runner():
                await self._wait(call, runner)
            elif self._closed:
                raise call.failure(_errors.CLOSED)
            else:
                apart = Runner(self._settings._replace(local_cache=0))  # The call gets a connection of its own.
                apart.submit(call)
                apart.run(until=call)
        finally:
            if call.effect is not Effect.READ and (runner := self._runners.get(os.getpid())):
                runner.forget_written(call)
        if call.error:
            raise call.error
        return call.response

    async def _run_page(self, request: Message, effect: Effect, timeout: Timeout) -> Any:
        """Is `_run` for one of a series of calls. It waits for the caller's quota, if the timeout allows."""
        left = self._default_timeout if timeout is None else _arguments.seconds("timeout", timeout)
        deadline = _runtime.now() + left
        while True:
            try:
                return await self._run(Call(request, effect), left)
            except _errors.Error as error:  # noqa: PERF203
                if not error.retry_after or (left := deadline - _runtime.now() - error.retry_after) <= 0:
                    raise
                await self._sleep(error.retry_after)

    async def _sleep(self, seconds: float) -> None:
        """Pauses the caller for a time, or until the client is closed."""
        if runner := self._runner():
            await self._wait_until(Event(), _runtime.now() + seconds, runner)
        elif not self._closed:
            time.sleep(seconds)  # noqa: ASYNC251 (Without a runner, calls block too.)

    def _runner(self) -> Runner | None:
        """Returns this process's runner, or None if the caller cannot rely on one."""
        if self._closed or self._dropped or not _runtime.can_rely_on_threads(pid := os.getpid()):
            return None
        runner = self._runners.get(pid)
        return runner if runner and not runner.stopped else self._start(pid)

    def _start(self, pid: int) -> Runner:
        """Starts this process's runner, or replaces one that has failed."""
        created = Runner(self._settings)
        try:
            _runtime.start_thread(created.run)
        except RuntimeError as error:
            raise _errors.Error("INTERNAL", None, f"the client cannot start its thread: {error}") from error
        if (runner := self._runners.setdefault(pid, created)).stopped:
            runner = self._runners[pid] = created
        if runner is not created or self._closed:  # Another thread was first, or has closed the client.
            created.stop()
        return runner

    async def _close(self) -> None:
        self._closed = True
        if runner := self._runners.pop(os.getpid(), None):
            runner.stop()
            if _runtime.can_rely_on_threads(runner.pid):
                deadline = _runtime.now() + CLOSE_TIMEOUT
                for released in runner.releases.copy():
                    await self._wait_until(released, deadline, runner)
