"""Signals, for the commands that run until they are told to stop."""

import asyncio
import os
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager

from controller.runtime.notify import notify


def cover_start_up() -> None:
    """Imports take seconds on a small machine. Until the loop takes the signals, nothing is open that needs closing."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)


async def until_stopped(work: Coroutine[object, object, None]) -> None:
    """Run `work` until it ends, or until SIGTERM or SIGINT cancels it, which is no failure."""
    task = asyncio.create_task(work)

    def stop() -> None:
        notify("STOPPING=1")
        if not task.cancelling():
            task.cancel()

    with handling(signal.SIGTERM, stop), handling(signal.SIGINT, stop):
        await asyncio.wait([task])
    if not task.cancelled():
        task.result()


@contextmanager
def handling(number: signal.Signals, handler: Callable[[], None]) -> Iterator[None]:
    loop, before = asyncio.get_running_loop(), signal.getsignal(number)
    loop.add_signal_handler(number, handler)
    try:
        yield
    finally:
        loop.remove_signal_handler(number)
        signal.signal(number, before)  # the loop leaves the default, by which a late signal would kill the process
