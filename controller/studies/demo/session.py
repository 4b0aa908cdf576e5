"""One run of the demo: the plant behind its servers, and the daemon driving it through them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from controller.control.decision import Ready
from controller.history.cycles import Cycle
from controller.runtime.clock import FastClock
from controller.runtime.daemon import Daemon
from controller.series.site import SiteSeries
from controller.site.schema import Site
from controller.studies.demo.feed import with_simulated_feed
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site
from controller.studies.plant_servers import TICK_S, ServedPlant, serve_plant
from sim_devices.events import Event

# In real seconds from the start, since it is there to be watched.
OUTAGE = ((30.0, Event("lose_grid")), (60.0, Event("restore_grid")))


@dataclass
class Demo:
    daemon: Daemon
    served: ServedPlant
    clock: FastClock
    connected_cycles: int = 0
    ready_cycles: int = 0

    async def run(self, seconds: float | None, *, outage: bool) -> None:
        """For `seconds` of real time, or until cancelled. The plant stands still until the daemon has connected."""
        self.daemon.listeners.append(self._count)
        await self.daemon.cycle()
        self.clock.start()
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(work) for work in (self.daemon.run(), self._run_plant())]
            if outage:
                running.append(tasks.create_task(self._play_outage()))
            if seconds is not None:
                await asyncio.sleep(seconds)
                for task in running:
                    task.cancel()

    async def _run_plant(self) -> None:
        while True:
            await asyncio.sleep(min(TICK_S, self.daemon.period_s / 3))
            self.served.advance(self.clock.monotonic_s() - self.served.plant.time_s)

    async def _play_outage(self) -> None:
        for at_s, event in OUTAGE:
            await self.clock.sleep_until(at_s * self.clock.speed)
            self.served.apply(event)

    def _count(self, cycle: Cycle) -> None:
        state = cycle.decision.readiness.state
        self.connected_cycles += state is not Ready.ISLANDED
        self.ready_cycles += state is Ready.READY


@asynccontextmanager
async def open_demo(site: Site, series: SiteSeries | None, speed: float, data_dir: Path) -> AsyncIterator[Demo]:
    site = loopback_site(site, write=True)
    plant = build_plant(site, series)
    clock = FastClock(plant.spec.start_unix_s, speed)
    site = with_simulated_feed(site, series, plant.spec.start_unix_s, data_dir / "feed.csv")
    async with serve_plant(site, plant, speed=None) as served, Daemon(served.site, data_dir, clock) as daemon:
        yield Demo(daemon, served, clock)
