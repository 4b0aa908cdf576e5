"""The daemon and a simulated plant, joined by real sockets, on a clock that the test moves."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

from controller.runtime.clock import Clock
from controller.runtime.daemon import Daemon
from controller.site.load import load_site
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site
from controller.studies.plant_servers import serve_plant

# Modbus only, and no planning worker, so that a rig starts at once.
QUICK = ("planning.strategy=load_following",)


class PlantClock(Clock):
    """Keeps the plant's time. Only the plant's advance and `error_s` move it."""

    def __init__(self, plant):
        self.plant = plant
        self.error_s = 0.0
        self.boot_s = plant.time_s

    def time_s(self):
        return self.plant.spec.start_unix_s + self.plant.time_s + self.error_s

    def monotonic_s(self):
        return self.plant.time_s - self.boot_s

    def device_s(self):
        return self.plant.time_s


class Rig:
    def __init__(self, served, data_dir):
        self.served, self.plant, self.site, self.data_dir = served, served.plant, served.site, data_dir
        self._running = AsyncExitStack()

    async def start(self):
        self.clock = PlantClock(self.plant)
        self.daemon = await self._running.enter_async_context(Daemon(self.site, self.data_dir, self.clock))

    async def stop(self):
        await self._running.aclose()

    async def run(self, cycles=1):
        for _ in range(cycles):
            cycle = await self.daemon.cycle()
            self.served.advance(self.site.control.cycle_s)
        return cycle.decision

    async def run_until(self, reached, cycles=300):
        for _ in range(cycles):
            if reached(decision := await self.run()):
                return decision
            if not all(health.online for health in self.daemon.health.values()):
                await asyncio.sleep(0.05)  # a poll never waits for a dead device, whose timeouts run in real time
        raise AssertionError(f"not reached: {decision.mode}, {decision.mode_reason}, {decision.alarms}")


@asynccontextmanager
async def rig_for(data_dir, source="starter", overrides=QUICK, *, write=True):
    site = loopback_site(load_site(source, overrides), write=write)
    plant = build_plant(site)
    async with serve_plant(site, plant, speed=None, clock=lambda: plant.time_s) as served:
        rig = Rig(served, data_dir)
        await rig.start()
        try:
            yield rig
        finally:
            await rig.stop()


def alarm_keys(decision):
    return {alarm.key for alarm in decision.alarms}
