"""The daemon as a process: signals in, and systemd's notifications out."""

import asyncio
import signal
from collections.abc import Callable

import structlog

from controller.history.cycles import Cycle
from controller.runtime.daemon import Daemon
from controller.runtime.notify import notify, watchdog_s
from controller.runtime.signals import handling
from controller.site.problems import InputError
from controller.site.schema import Site

log = structlog.get_logger()

NOT_RELOADED = "site file: not reloaded"


async def run_as_service(daemon: Daemon, read_site: Callable[[], Site]) -> None:
    """Cycle for ever, feeding the watchdog, and read the site again on SIGHUP."""
    if (limit_s := watchdog_s()) and limit_s < 2 * daemon.period_s:
        log.warning("WatchdogSec is under two cycles, so systemd may kill a healthy daemon", watchdog_s=limit_s)
    daemon.listeners.append(_Notifier())
    hung_up = asyncio.Event()
    with handling(signal.SIGHUP, hung_up.set):
        reloading = asyncio.create_task(_reload_on(hung_up, daemon, read_site))
        try:
            await daemon.run()
        finally:
            reloading.cancel()


async def _reload_on(hung_up: asyncio.Event, daemon: Daemon, read_site: Callable[[], Site]) -> None:
    while await hung_up.wait():
        hung_up.clear()
        try:
            daemon.reload(await asyncio.to_thread(read_site))
        except Exception as error:
            log.error("reload refused", problems=str(error), exc_info=not isinstance(error, InputError))
            daemon.alarm(NOT_RELOADED, f"The running site stays in force. {error}")
        else:
            log.info("site file reloaded")
            daemon.alarm(NOT_RELOADED, None)


class _Notifier:
    """Only a completed cycle makes the service ready or feeds its watchdog, whether or not devices answered."""

    def __init__(self) -> None:
        self._status = ""

    def __call__(self, cycle: Cycle) -> None:
        decision = cycle.decision
        status = f"{decision.mode}, {'live' if decision.live else 'shadow mode'}, alarms: {len(decision.alarms)}"
        if not self._status:
            notify("READY=1", f"STATUS={status}")
        elif status != self._status:
            notify(f"STATUS={status}")
        self._status = status
        if watchdog_s():
            notify("WATCHDOG=1")
