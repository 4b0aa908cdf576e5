"""A schedule from above, alive only while its heartbeat changes.

It is an ordinary order on the exchange, made to expire one timeout after the last sign of life and renewed at half
time. So it is checked and recorded like an operator's, and lapses even if this code or the whole daemon stops.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from math import inf
from typing import Self

from controller.control.commands import LONGEST_S, ReleaseExchange, SetExchange
from controller.serve.watch import Watch
from controller.site.schema import PCC

WHO = "upward:"  # no token's name can begin so
RETRY_S = 10.0  # after a refusal, unless the schedule changes
_GARBLED_BELOW_KW = 1e-6  # a round number with its words swapped is all but zero


class Standing(IntEnum):
    OFF = 0
    PENDING = 1
    FOLLOWED = 2
    REFUSED = 3
    LAPSED = 4
    OVERRULED = 5  # by an operator's own order
    SHADOW = 6  # accepted, yet nothing is written


@dataclass(frozen=True)
class Request:
    schedule_kw: float | None = None
    schedule_enabled: bool = False
    heartbeat: int = 0


class RemoteSchedule:
    def __init__(self, watch: Watch, timeout_s: float) -> None:
        self.request = Request()
        self.timeout_s = timeout_s
        self._watch, self._daemon = watch, watch.daemon
        self._who = WHO
        self._alive_until_s = self._retry_s = -inf
        self._refused = False

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    def write(self, values: Mapping[str, float], who: str) -> None:
        """All of them or none, by `Request`'s field names. Raises `ValueError` on what could never be right."""
        request = self.request
        if (kw := values.get("schedule_kw")) is not None:
            grid = self._daemon.site.grid
            if not grid or not -grid.export_max_kw <= kw <= grid.import_max_kw or 0 < abs(kw) < _GARBLED_BELOW_KW:
                raise ValueError("the schedule is outside the grid's limits")
            request = replace(request, schedule_kw=float(kw))
        if (enabled := values.get("schedule_enabled")) is not None:
            if enabled not in (0, 1):
                raise ValueError("schedule_enabled is 0 or 1")
            request = replace(request, schedule_enabled=bool(enabled))
        if (beat := values.get("heartbeat")) is not None:
            if not 0 <= beat <= 0xFFFF:
                raise ValueError("the heartbeat is a 16-bit number")
            request = replace(request, heartbeat=int(beat))
        # Only a change is a sign of life: a gateway goes on repeating its last values after its master has died.
        if request != self.request:
            self._alive_until_s = self._daemon.clock.device_s() + self.timeout_s
            if replace(request, heartbeat=0) != replace(self.request, heartbeat=0):
                self._who, self._refused, self._retry_s = WHO + who, False, -inf
            self.request = request

    @property
    def left_s(self) -> float:
        return max(0.0, self._alive_until_s - self._daemon.clock.device_s())

    @property
    def standing(self) -> Standing:
        order, latest = self._daemon.memory.orders.get(PCC), self._daemon.latest
        if not self.request.schedule_enabled or self.request.schedule_kw is None:
            return Standing.OFF
        if not self.left_s:
            return Standing.LAPSED
        if order and not order.who.startswith(WHO):
            return Standing.OVERRULED
        if self._refused or self._daemon.memory.mode.islanded:
            return Standing.REFUSED
        if latest is None or order is None or order.kw != self.request.schedule_kw:
            return Standing.PENDING
        return Standing.FOLLOWED if latest.decision.live else Standing.SHADOW

    async def _keep(self) -> None:
        while True:
            asked = replace(self.request, heartbeat=0)
            # An operator's command that is already waiting would be undone by ours, in the same cycle.
            if self._watch.commands_waiting or (action := self._due()) is None:
                await self._watch.next_cycle(self._watch.stale_after_s)
                continue
            try:
                async with asyncio.timeout(self._watch.stale_after_s):
                    reply = await self._daemon.submit(action, self._who)
            except TimeoutError:
                continue  # cycles have stalled; when they resume, what is due may have changed
            if asked == replace(self.request, heartbeat=0):
                self._refused = not reply.accepted
                self._retry_s = -inf if reply.accepted else self._daemon.clock.device_s() + RETRY_S

    def _due(self) -> SetExchange | ReleaseExchange | None:
        memory, clock, kw = self._daemon.memory, self._daemon.clock, self.request.schedule_kw
        order, standing = memory.orders.get(PCC), self.standing
        if clock.device_s() < self._retry_s or standing in (Standing.LAPSED, Standing.OVERRULED):
            return None
        if standing is Standing.OFF or kw is None:
            # Until a client has written, an order from before a restart is left to run out.
            switched_off = self._who != WHO and not self.request.schedule_enabled
            return ReleaseExchange() if switched_off and order and order.who.startswith(WHO) else None
        if memory.mode.islanded:
            return None
        if order and order.kw == kw:
            order_left_s = (order.until_s - memory.clock_s) / clock.speed
            if order_left_s > self.timeout_s / 2 or self.left_s <= order_left_s + self._daemon.period_s:
                return None
        return SetExchange(kw, min(self.left_s * clock.speed, LONGEST_S))
