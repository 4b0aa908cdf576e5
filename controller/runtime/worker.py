"""A process for slow work. It runs at low priority, may be killed at any time, and ends when its parent does.

A call and its answer are each one pickle, behind its length, over the child's standard input and output.
"""

import asyncio
import os
import pickle
import signal
import struct
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Answer = TypeVar("Answer")

_LENGTH = struct.Struct(">Q")
_NICENESS = 15


class WorkerFailed(Exception):
    pass


class Worker:
    """Starts at the first call, and again at the next one after it has died."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    async def call(self, work: Callable[..., Answer], *arguments: object, within_s: float) -> Answer:
        async with self._turn:
            try:
                async with asyncio.timeout(within_s):
                    reply = await self._exchange(pickle.dumps((work, arguments)))
            except (OSError, asyncio.IncompleteReadError) as error:
                await self.close()
                late = isinstance(error, TimeoutError)
                raise WorkerFailed(f"it took over {within_s:g} s" if late else "its process ended") from error
        answer: Answer
        answer, failure = pickle.loads(reply)
        if failure:
            raise WorkerFailed(failure)
        return answer

    async def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def _exchange(self, request: bytes) -> bytes:
        if self._process is None or self._process.returncode is not None:
            await self.close()
            self._process = await _spawn()
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(_LENGTH.pack(len(request)) + request)
        await self._process.stdin.drain()
        (length,) = _LENGTH.unpack(await self._process.stdout.readexactly(_LENGTH.size))
        return await self._process.stdout.readexactly(length)


async def _spawn() -> asyncio.subprocess.Process:
    packages = str(Path(__file__).parents[2])
    start = f"import sys; sys.path.append({packages!r}); from {__name__} import serve; serve()"
    # -P keeps the working directory off its import path.
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", start),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env={name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"},
    )


def serve() -> None:
    """The child's side."""
    os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a solver's own printing cannot garble an answer
    while len(header := sys.stdin.buffer.read(_LENGTH.size)) == _LENGTH.size:
        reply = _answer(sys.stdin.buffer.read(*_LENGTH.unpack(header)))
        answers.write(_LENGTH.pack(len(reply)) + reply)
        answers.flush()


def _answer(request: bytes) -> bytes:
    outcome: tuple[Any, str | None]
    try:
        work, arguments = pickle.loads(request)
        outcome = work(*arguments), None
    except Exception as error:  # noqa: BLE001 - the parent raises it as `WorkerFailed`
        place = traceback.extract_tb(error.__traceback__)[-1]
        outcome = None, f"{type(error).__name__}: {error} (in {place.name}, {Path(place.filename).name}:{place.lineno})"
    return pickle.dumps(outcome)
