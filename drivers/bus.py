"""Whose turn it is, among the devices that share a connection.

The living are read in one task and written in another: a task for each device would only queue for the connection, at
twice the cost. The dead are retried in a third, one timeout at a time, so that any number of them leaves the living
their turn.

Several assets may be one unit id, as on a PLC. One that is silent may only have a wrong address. When two are, the unit
is taken for dead: they all back off together, and take turns at being retried.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial

from drivers.station import Station

Job = Callable[[], Awaitable[object]]
Task = asyncio.Task[None]

QUICK_FAILURES_S = 0.1  # retries that fail within this, all told, held nobody up


class _Lane:
    def __init__(self) -> None:
        self.jobs: dict[object, Job] = {}  # by owner, in order; the first is under way
        self.task: Task | None = None

    def add(self, owner: object, job: Job) -> Task | None:
        """Takes the place of the owner's waiting job, if it has one. Returns the lane's task if this started it."""
        was_idle = not self.jobs
        self.jobs[owner] = job
        if not was_idle:
            return None
        self.task = asyncio.create_task(self._work())
        return self.task

    def drop(self, owner: object) -> None:
        """The owner's job, unless it has begun."""
        if not self.is_serving(owner):
            self.jobs.pop(owner, None)

    def is_serving(self, owner: object) -> bool:
        return next(iter(self.jobs), None) is owner

    async def _work(self) -> None:
        try:
            while self.jobs:
                owner = next(iter(self.jobs))
                await self.jobs[owner]()
                del self.jobs[owner]
        finally:
            self.jobs.clear()


class _Unit:
    """The stations of one unit id."""

    def __init__(self) -> None:
        self.stations: list[Station] = []
        self._silent: set[Station] = set()  # since it last answered

    @property
    def is_dead(self) -> bool:
        return len(self._silent) > 1

    def answered(self, on_retry: bool) -> None:
        if on_retry and self._silent:
            for station in self.stations:
                station.due_s = -math.inf
        self._silent.clear()

    def timed_out(self, station: Station, on_retry: bool) -> list[Station]:
        """Those that fail with it. A retry says nothing of those that are being read."""
        self._silent.add(station)
        others = self.stations if self.is_dead else ()
        return [other for other in others if other is not station and (other.failures or not on_retry)]


class Bus:
    """`read` and `write` return a task only if it is worth waiting for: newly begun, and behind no dead device."""

    def __init__(self, stations: Sequence[Station]) -> None:
        units: dict[int | None, _Unit] = {}
        self._unit_of = {station: units.setdefault(station.device.endpoint.unit_id, _Unit()) for station in stations}
        for station, unit in self._unit_of.items():
            unit.stations.append(station)
        self._stations = stations
        self._reads, self._writes, self._retries = _Lane(), _Lane(), _Lane()
        self._down: list[Station] = []  # and due a retry, as of the last read
        self._aside: dict[Station, _Lane] = {}  # for writes that pause, or that get no reply

    @property
    def tasks(self) -> Iterator[Task]:
        lanes = (self._reads, self._writes, self._retries, *self._aside.values())
        return (lane.task for lane in lanes if lane.task)

    def read(self, now_s: float) -> Task | None:
        started, self._down = None, []
        for station in self._stations:
            if now_s < station.due_s:
                continue
            if not station.failures:
                started = self._reads.add(station, partial(self._read, station)) or started
            elif not self._retries.jobs:
                self._down.append(station)
        return None if self._retries.jobs else started

    def is_writing(self, station: Station) -> bool:
        return self._writes.is_serving(station) or (station in self._aside and self._aside[station].is_serving(station))

    def withdraw(self, station: Station) -> None:
        """Drops its writes that have not begun."""
        self._writes.drop(station)

    def write(self, station: Station, job: Job) -> Task | None:
        writer = station.writer
        lane = self._aside.setdefault(station, _Lane()) if writer.is_silent or writer.pauses else self._writes
        started = lane.add(station, job)
        return None if writer.is_silent or self._retries.jobs else started

    def retry(self) -> None:
        due, self._down = self._down, []
        if due:
            self._retries.add(self, lambda: self._retry(sorted(due, key=lambda station: station.tried_s)))

    async def _retry(self, stations: Sequence[Station]) -> None:
        lost_s, dead_units = 0.0, set()
        for station in stations:
            if (unit := self._unit_of[station]) in dead_units:
                continue
            lost_s += await self._read(station)
            if unit.is_dead:
                dead_units.add(unit)
            if lost_s > QUICK_FAILURES_S and not all(each.failures for each in self._stations):
                return

    async def _read(self, station: Station) -> float:
        """Returns the time lost to a failure."""
        unit, was_down, began_s = self._unit_of[station], bool(station.failures), time.monotonic()
        await station.read()
        if not station.failures:
            unit.answered(was_down)
            return 0
        if (lost_s := time.monotonic() - began_s) > QUICK_FAILURES_S:
            for other in unit.timed_out(station, was_down):
                other.fail_with(station)
                self._reads.drop(other)
        return lost_s
