"""Follows the daemon for all who look. A cycle costs it next to nothing; the status is serialised once, on demand."""

import asyncio
from collections import deque
from contextlib import suppress

from pydantic_core import to_json

from controller.control.decision import Event
from controller.history.cycles import Cycle
from controller.runtime.daemon import Daemon
from controller.series.clock import iso_time
from controller.serve.status import status_of

RECENT_EVENTS = 20
STALE_AFTER_PERIODS, STALE_AFTER_AT_LEAST_S = 3, 5.0


class Watch:
    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        self.streams = 0
        self.commands_waiting = 0  # operators', for the next cycle
        self.closed = False
        self._events: deque[Event] = deque(maxlen=RECENT_EVENTS)
        self._site, self._site_loaded = daemon.site, iso_time(daemon.clock.time_s())
        self._cycled = asyncio.Event()
        self._json: dict[bool, bytes] = {}  # of the last cycle, by whether it had gone stale

    def __call__(self, cycle: Cycle) -> None:
        for event in cycle.decision.events:
            if self._events and _renews(event, self._events[-1]):
                self._events.pop()
            self._events.append(event)
        if cycle.site is not self._site:
            self._site, self._site_loaded = cycle.site, iso_time(cycle.decision.time_s)
        self._json = {}
        self._wake()

    def close(self) -> None:
        self.closed = True
        self._wake()

    @property
    def age_s(self) -> float:
        """Since the last cycle ended; infinite before the first."""
        return self.daemon.clock.device_s() - self.daemon.pace.last_end_s

    @property
    def stale_after_s(self) -> float:
        return max(STALE_AFTER_PERIODS * self.daemon.period_s, STALE_AFTER_AT_LEAST_S)

    @property
    def stale(self) -> bool:
        return self.age_s > self.stale_after_s

    def status_json(self) -> bytes | None:
        """None before the first cycle. Until the next cycle it is the same object."""
        if (cycle := self.daemon.latest) is None:
            return None
        if (stale := self.stale) not in self._json:
            status = status_of(
                self.daemon,
                cycle,
                self._events,
                site_loaded=self._site_loaded,
                stale=stale,
                stale_after_s=self.stale_after_s,
            )
            self._json[stale] = to_json(status, inf_nan_mode="null")
        return self._json[stale]

    async def next_cycle(self, within_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await self._cycled.wait()

    def _wake(self) -> None:
        self._cycled.set()
        self._cycled = asyncio.Event()


def _renews(event: Event, last: Event) -> bool:
    """A schedule that a heartbeat keeps alive would otherwise crowd out all else."""
    return event.subject == last.subject == "set_exchange" and (event.kind, event.who) == (last.kind, last.who)
