"""Runs what redis-py sends at once: one command, a pipeline or a transaction."""

import itertools
from typing import Any

import redis

from slotgate._errors import Error
from slotgate.redis import _errors, _refusals
from slotgate.redis._commands import Command, Commands

_MAX_COMMANDS = 1000  # of one Execute, well within what servers accept
_NOT_IN_TRANSACTIONS = {*b"ECHO EVAL EVALSHA EVALSHA_RO EVAL_RO KEYS PING SCAN SCRIPT".split()}
_ALTERNATIVE = "For a plain pipeline, use pipeline(transaction=False), or make the client with require_atomic=False"


async def run(runner: Commands, commands: list[Command], *, require_atomic: bool) -> list[Any]:
    """Returns the replies that a node would send. A command's error is its reply, and an outage is raised."""
    is_transaction = len(commands) > 1 and commands[0] == [b"MULTI"] and commands[-1] == [b"EXEC"]
    if is_transaction:
        commands = commands[1:-1]
    for command in commands:
        _refusals.check(command)
    if is_transaction:
        replies = await _run_transaction(runner, commands, require_atomic=require_atomic)
        return [b"OK", *[b"QUEUED"] * len(commands), replies]
    return [await _run_one(runner, commands[0])] if len(commands) == 1 else await _run_pipeline(runner, commands)


async def _run_one(runner: Commands, command: Command) -> Any:
    try:
        return await runner.run(command)
    except redis.ResponseError as error:
        return error
    except Error as error:
        return _errors.as_reply(error)


async def _run_pipeline(runner: Commands, commands: list[Command]) -> list[Any]:
    """Makes its calls in order. Neighbours that Execute can run share one."""
    replies: list[Any] = []
    with _errors.in_pipeline():
        for fits_execute, group in itertools.groupby(commands, runner.fits_execute):
            while batch := list(itertools.islice(group, _MAX_COMMANDS)):
                replies += await (_run_together if fits_execute else _run_each)(runner, batch)
    return replies


async def _run_together(runner: Commands, commands: list[Command]) -> list[Any]:
    try:
        return await runner.execute(commands)
    except Error as error:
        if error.code not in ("INVALID_ARGUMENT", "PERMISSION_DENIED"):
            raise _errors.convert(error) from error
    return await _run_each(runner, commands)  # One command was refused, so none has run. A node would run the others.


async def _run_each(runner: Commands, commands: list[Command]) -> list[Any]:
    return [await _run_one(runner, command) for command in commands]


async def _run_transaction(runner: Commands, commands: list[Command], *, require_atomic: bool) -> list[Any]:
    if not commands:
        return []
    if unfit := [command[0] for command in commands if command[0] in _NOT_IN_TRANSACTIONS]:
        if require_atomic and len(commands) > 1:
            problem = f"slotgate cannot run {unfit[0].decode()} in a transaction: move the commands into one script"
            raise redis.ResponseError(f"{problem}. {_ALTERNATIVE}")
    else:
        try:
            return await runner.execute(commands, atomic=True)
        except Error as error:
            if error.reason != "CROSS_SLOT":
                raise _errors.convert(error) from error
            if require_atomic:
                raise redis.exceptions.ClusterCrossSlotError(f"{error.message}. {_ALTERNATIVE}") from error
    return await _run_pipeline(runner, commands)
