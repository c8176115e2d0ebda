"""A client's settings and lifetime, and the choice of the runner that makes a call."""

import os
from collections.abc import Awaitable, Callable
from typing import Any

from slotgate import _arguments, _errors, _runtime
from slotgate._arguments import Data, Seconds, Timeout
from slotgate._call import Call
from slotgate._connector import Settings
from slotgate._credentials import TLS, Certificates, File, Token
from slotgate._runner import Runner
from slotgate._servers import Servers

Loader = Callable[[], Awaitable[Data] | Data]


class BaseClient:
    _closed = _dropped = False

    def __init__(
        self,
        target: str,
        *,
        token: str | None = None,
        token_file: File | None = None,
        tls: TLS | bool | None = None,
        timeout: Seconds = 3.0,
    ) -> None:
        """Makes a client. It connects with its first call.

        Args:
            target: "HOST:PORT", several of these separated by commas, or "unix:///PATH".
            token: A bearer token. Without `tls`, it is sent in the clear.
            token_file: A file with the token. It is read again for each connection.
            tls: True, or a `TLS` with the files to use.
            timeout: The time limit of each call that gives none, retries included.
        """
        self._runners: dict[int, Runner] = {}  # by process id, so that a forked child leaves its parent's alone
        if not isinstance(tls, TLS | bool | None):
            raise _arguments.wrong_type("tls", "True, False or a slotgate.TLS", tls)
        files = tls if isinstance(tls, TLS) else TLS()
        servers = Servers(target, files.server_name)
        self._settings = Settings(servers, Token(token, token_file), Certificates(files) if tls else None)
        self._default_timeout = _arguments.seconds("timeout", timeout)

    def __del__(self) -> None:
        self._dropped = True  # The finalizer of an object that holds this client may still make a call.
        if hasattr(self, "_runners"):
            self._stop(close=False)

    async def _wait(self, call: Call, runner: Runner) -> None:
        """Submits a call, and returns when it has ended."""
        raise NotImplementedError

    async def _load(self, load: Loader) -> object:
        return load()

    async def _run(self, call: Call, timeout: Timeout) -> Any:
        """Makes a call, and returns its response."""
        call.timeout = self._default_timeout if timeout is None else _arguments.seconds("timeout", timeout)
        call.deadline, call.trace, pid = _runtime.now() + call.timeout, _runtime.trace_context(), os.getpid()
        if self._closed:
            raise call.failure(_errors.CLOSED)
        if self._dropped or not _runtime.can_rely_on_threads(pid):
            apart = Runner(self._settings)  # The call gets a connection of its own.
            apart.submit(call)
            apart.run(until=call)
        else:
            if not (runner := self._runners.get(pid)) or runner.stopped:
                runner = self._start(pid)
            await self._wait(call, runner)
        if call.error:
            raise call.error
        return call.response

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

    def _stop(self, *, close: bool) -> None:
        self._closed |= close
        if runner := self._runners.pop(os.getpid(), None):
            runner.stop()
