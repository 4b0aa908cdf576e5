"""The daemon as a process: what it costs at rest, and how soon it answers the loss of the grid."""

import asyncio
import logging
import multiprocessing
import random
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path

import numpy as np
import psutil

from benchmarks.rows import Row
from benchmarks.startup import MGCC
from controller.runtime import planner
from controller.runtime.daemon import Daemon
from controller.runtime.logs import configure_logs
from controller.site.load import load_site
from controller.site.schema import Site
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site
from controller.studies.plant_servers import serve_plant
from sim_devices.events import Event
from sim_devices.plant import Plant

SETTLE_S, WATCH_S = 20, 60
CYCLE_S, TRIALS = 0.1, 200
FIFTEEN_UNIT = Path(__file__).parents[1] / "tests/cases/live/fifteen-unit/site.yaml"
ROOT_UNIT = "north_turbine"
FAST = [
    f"control={{cycle_s: {CYCLE_S}, transfer_s: 0, meter_lag_s: 0}}",
    "batteries.store={capacity_kwh: 200, charge_max_kw: 20, discharge_max_kw: 20}",  # so that there is a plan to solve
    "simulation={lag_s: 0.02, load_kw: {north_load: 480, centre_load: 340, south_load: 540}}",
]


def measure() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from asyncio.run(_at_rest(Path(folder)))
    with tempfile.TemporaryDirectory() as folder:
        yield from asyncio.run(_losing_the_grid(Path(folder)))


async def _at_rest(folder: Path) -> list[Row]:
    site = loopback_site(load_site("demo"))
    async with serve_plant(site, plant := build_plant(site)) as served:
        (folder / "site.json").write_text(served.site.model_dump_json(by_alias=True, exclude_unset=True))
        command = (MGCC, "run", folder / "site.json", "--data-dir", folder, "--listen", "127.0.0.1:0")
        child = await asyncio.create_subprocess_exec(*command, stderr=subprocess.DEVNULL)
        try:
            await asyncio.sleep(SETTLE_S)
            daemon = psutil.Process(child.pid)
            before_s, writes = sum(daemon.cpu_times()[:2]), plant.truth.writes
            await asyncio.sleep(WATCH_S)
            assert plant.truth.writes > writes, "the daemon is not controlling the plant"
            (worker,) = daemon.children()
            share = 100 * (sum(daemon.cpu_times()[:2]) - before_s) / WATCH_S
            return [
                Row("The daemon on the demo site: memory", daemon.memory_info().rss / 1e6, "MB", at_most=150),
                Row("The daemon on the demo site: CPU between plans", share, "% of a core", at_most=5),
                Row("Its planning worker: memory", worker.memory_info().rss / 1e6, "MB"),
                Row("Its planning worker: CPU to start and make one plan", sum(worker.cpu_times()[:2])),
            ]
        finally:
            child.terminate()
            await child.wait()


async def _losing_the_grid(folder: Path) -> list[Row]:
    """Timed at the plant, from the breaker opening to the last write of the cycle that zeroes the root's flow."""
    site = loopback_site(load_site(FIFTEEN_UNIT, FAST))
    plant, writes = build_plant(site), []
    _log_writes(plant, writes)
    context = multiprocessing.get_context("spawn")
    cycles, planning_cycles = context.Value("i"), context.Value("i")
    async with serve_plant(site, plant) as served:
        daemon = context.Process(target=_run_while_planning, args=(served.site, folder, cycles, planning_cycles))
        daemon.start()
        try:
            delays_s = [await _one_loss(plant, writes) for _ in range(TRIALS)]
        finally:
            daemon.kill()
    assert not plant.truth.blackouts
    assert planning_cycles.value > 0.8 * cycles.value, "the planner was mostly idle"
    work = f"Grid lost, to new references written, {len(site.wired)} devices, while planning: 99th percentile"
    return [Row(work, float(np.percentile(delays_s, 99)), "s", "one cycle", CYCLE_S, at_most=2)]


def _log_writes(plant: Plant, writes: list[tuple[float, str, str, float]]) -> None:
    write = plant.write

    def logged(asset: str, point: str, value: float) -> None:
        writes.append((time.perf_counter(), asset, point, value))
        write(asset, point, value)

    plant.write = logged


async def _one_loss(plant: Plant, writes: list[tuple[float, str, str, float]]) -> float:
    def zeroed_s() -> list[float]:
        return [at_s for at_s, *what, kw in writes if what == [ROOT_UNIT, "flow_ref_kw"] and abs(kw) < 50]

    await _until(lambda: plant.grid_kw > 100)
    await asyncio.sleep(0.3 + random.uniform(0, CYCLE_S))  # so that losses fall anywhere in the cycle
    writes.clear()
    lost_s = time.perf_counter()
    plant.apply(Event("lose_grid"))
    await _until(zeroed_s)
    await asyncio.sleep(2 * CYCLE_S)
    done_s = max(at_s for at_s, *_ in writes if at_s < zeroed_s()[0] + CYCLE_S / 2)
    plant.apply(Event("restore_grid"))
    plant.breaker.closed = True  # by hand, which is quicker than synchronising
    return done_s - lost_s


async def _until(reached: Callable[[], object]) -> None:
    async with asyncio.timeout(60):
        while not reached():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


def _run_while_planning(site: Site, data_dir: Path, cycles: Synchronized, planning_cycles: Synchronized) -> None:
    configure_logs(logging.ERROR)
    planner.REST_S = 0

    async def run() -> None:
        async with Daemon(site, data_dir) as daemon:

            def plan_again(_: object) -> None:
                daemon.planner.request()
                cycles.value += 1
                planning_cycles.value += daemon.planner.busy

            daemon.listeners.append(plan_again)
            await daemon.run()

    asyncio.run(run())
