"""A bench whose readings and writes cross real sockets, through the daemon's own drivers.

Both ends share one event loop, whose clock moves only when every task is waiting, and then jumps to the next timer.
So timeouts, back-off and revert timers last as long as the site file says, in plant time, however fast or busy the
machine is.
"""

import asyncio
import selectors
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from controller.runtime.daemon import POLL_SHARE, WRITE_SHARE
from controller.runtime.wiring import fleet_for
from controller.studies.bench import Bench
from controller.studies.plant_lab import misbehave
from controller.studies.plant_servers import ServedPlant, serve_plant
from controller.studies.verify.scenario import Step
from sim_devices.events import Event

DELIVERY_S = 0.001  # real time that the kernel gets to carry what was sent, before the clock jumps


class _SkippingSelector(selectors.DefaultSelector):
    now_s = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(timeout and DELIVERY_S)
        if timeout and not ready:
            self.now_s += timeout
        return ready


class SkippingLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._skipping = _SkippingSelector()
        super().__init__(self._skipping)

    def time(self) -> float:
        return self._skipping.now_s


class WireRig:
    def __init__(self, bench: Bench, served: ServedPlant) -> None:
        self._bench, self._served = bench, served
        self._cycle_s = bench.site.control.cycle_s
        self._clock = asyncio.get_running_loop().time
        self.fleet = fleet_for(served.site, self._clock, {})

    async def cycle(self) -> None:
        end_s = self._clock() + self._cycle_s
        await self.fleet.poll(POLL_SHARE * self._cycle_s)
        writable = {name: health.writable for name, health in self.fleet.health().items()}
        writes = self._bench.decide(self.fleet.readings(), writable)
        outcomes = await self.fleet.write(writes, WRITE_SHARE * self._cycle_s)
        self._bench.write_failures = {each.write.asset: each.detail or each.result for each in outcomes if each.failed}
        await asyncio.sleep(end_s - self._clock())
        self._served.advance(self._cycle_s)

    async def idle(self) -> None:
        await asyncio.sleep(self._cycle_s)
        self._served.advance(self._cycle_s)

    async def restart(self) -> None:
        await self.fleet.close()
        self.fleet = fleet_for(self._served.site, self._clock, self.fleet.flash_writes)
        self._bench.restart()

    def apply(self, event: Event) -> None:
        self._served.apply(event)

    def misbehave(self, target: str | None, step: Step) -> None:
        misbehave(self._served, target, step)


@asynccontextmanager
async def wire_rig(bench: Bench) -> AsyncIterator[WireRig]:
    async with serve_plant(bench.site, bench.plant, speed=None, clock=asyncio.get_running_loop().time) as served:
        rig = WireRig(bench, served)
        try:
            yield rig
        finally:
            await rig.fleet.close()
