"""`make soak`: the daemon against the demo plant over sockets, through random faults, clock steps and `kill -9`.

The daemon has a process of its own, and runs in step with the plant: one simulated second a cycle, as fast as both can
go. It is killed in the first half of the run, always in mid-cycle. The second half is one long life, in which its
memory, tasks, threads and open files must not grow.
"""

import argparse
import asyncio
import json
import logging
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from random import Random

import psutil

from controller.control import commands
from controller.history.database import FILE_NAME, reading
from controller.history.replay import replay
from controller.runtime.clock import Clock
from controller.runtime.daemon import Daemon
from controller.runtime.logs import configure_logs
from controller.site.load import load_site
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site, with_devices
from controller.studies.plant_servers import ServedPlant, serve_plant
from sim_devices.events import Event

FAULT_EVERY, KILL_EVERY, PLAN_EVERY, SAMPLE_EVERY = 100, 1000, 900, 50  # cycles; the first two on average
ALLOWED_GROWTH = {"memory_mb": 5, "tasks": 2, "threads": 1, "open_files": 2}


@dataclass
class Tick:
    """What the daemon's process is told before each cycle."""

    plant_s: float
    time_s: float
    commands: list[dict[str, object]] = field(default_factory=list)


class TickClock(Clock):
    def __init__(self, tick: Tick) -> None:
        self.tick, self._boot_s = tick, tick.plant_s

    def time_s(self) -> float:
        return self.tick.time_s

    def monotonic_s(self) -> float:
        return self.tick.plant_s - self._boot_s

    def device_s(self) -> float:
        return self.monotonic_s()


async def be_the_daemon(folder: Path) -> None:
    """One cycle for each line on standard input, answered by a line on standard output."""
    configure_logs(logging.ERROR)
    lines = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(lines), sys.stdin)
    clock, waiting = TickClock(Tick(**json.loads(await lines.readline()))), set()
    async with Daemon(load_site(folder / "site.json"), folder / "data", clock) as daemon:
        while True:
            for action in clock.tick.commands:
                command = commands.CommandAdapter.validate_python({"action": action})
                waiting.add(task := asyncio.create_task(daemon.submit(command.action, "soak")))
                task.add_done_callback(waiting.discard)
            if daemon.pace.cycles % PLAN_EVERY == 0:
                daemon.planner.request()
            cycle = await daemon.cycle()
            answer = {"mode": cycle.decision.mode, "failure": cycle.failure, "refusals": len(cycle.refusals)}
            print(json.dumps(answer | {"tasks": len(asyncio.all_tasks())}), flush=True)
            if not (line := await lines.readline()):
                return
            clock.tick = Tick(**json.loads(line))


class Soak:
    def __init__(self, served: ServedPlant, folder: Path, seed: int) -> None:
        self.served, self.plant, self.folder, self.random = served, served.plant, folder, Random(seed)
        self.counts: Counter[str] = Counter()
        self.samples: list[dict[str, float]] = []  # of the daemon's present life
        self._clock_error_s = 0.0
        self._due: list[tuple[float, Event | commands.Action]] = []

    async def run(self, cycles: int) -> None:
        await self._start()
        try:
            while (done := self.counts["cycles"]) < cycles:
                if self.random.random() < 1 / FAULT_EVERY:
                    self._plan_a_fault()
                self._tell_daemon()
                if done < cycles / 2 and self.random.random() < 1 / KILL_EVERY:
                    await self._kill_and_restart()
                else:
                    await self._finish_cycle()
                self.served.advance(1.0)
        finally:
            self._child.stdin.close()
            await self._child.wait()

    async def _start(self) -> None:
        command = (sys.executable, "-m", "benchmarks.soak", "--be-the-daemon", self.folder)
        self._child = await asyncio.create_subprocess_exec(*command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.samples = []

    def _tell_daemon(self) -> None:
        now_s = self.plant.time_s
        tick = Tick(now_s, self.plant.spec.start_unix_s + now_s + self._clock_error_s)
        for _, what in (each for each in self._due if each[0] <= now_s):
            if isinstance(what, Event):
                self.served.apply(what)
            else:
                tick.commands.append(asdict(what))
        self._due = [each for each in self._due if each[0] > now_s]
        self._child.stdin.write(json.dumps(asdict(tick)).encode() + b"\n")

    async def _finish_cycle(self) -> None:
        answer = json.loads(await asyncio.wait_for(self._child.stdout.readline(), 120))
        self.counts.update({"cycles": 1, f"cycles {answer['mode']}": 1, "guard refusals": answer["refusals"]})
        self.counts["steps that raised"] += bool(answer["failure"])
        if self.counts["cycles"] % SAMPLE_EVERY == 0:
            daemon = psutil.Process(self._child.pid)
            sizes = daemon.memory_info().rss / 1e6, answer["tasks"], daemon.num_threads(), daemon.num_fds()
            self.samples.append(dict(zip(ALLOWED_GROWTH, sizes, strict=True)))

    async def _kill_and_restart(self) -> None:
        await asyncio.sleep(self.random.uniform(0, 0.005))
        self._child.kill()
        await self._child.wait()
        self.counts.update({"kill -9": 1, "databases damaged": not _is_whole(self.folder / "data")})
        await self._start()

    def _plan_a_fault(self) -> None:
        random, site = self.random, self.served.site
        unit, link = random.choice(list(site.units)), random.choice([None, *site.wired])
        menu = {
            "grid lost": (Event("lose_grid"), Event("restore_grid")),
            "planned islanding": (commands.Island(), commands.Reconnect()),
            "unit tripped": (Event("trip", unit), Event("reset", unit)),
            "unit stuck or local": (Event(random.choice(["stick", "local"]), unit), Event("reset", unit)),
            "link cut": (Event("cut_link", link), Event("restore_link", link)),
            "load stepped": (Event("scale_load", value=random.uniform(0.7, 1.2)),),
            "renewables stepped": (Event("scale_renewable", value=random.uniform(0, 1.3)),),
            "exchange set": (commands.SetExchange(random.uniform(-300, 500), 60),),
            "clock stepped": (),
        }
        name = random.choice(list(menu))
        self.counts[f"faults: {name}"] += 1
        self._due += zip((self.plant.time_s, self.plant.time_s + random.uniform(5, 120)), menu[name], strict=False)
        if name == "clock stepped":
            self._clock_error_s = random.uniform(-2e5, 2e5)
        if not self.plant.live:
            self._due += [(self.plant.time_s, commands.BlackStart()), (self.plant.time_s + 60, commands.Reconnect())]


def _is_whole(data_dir: Path) -> bool:
    """Checked on a copy, so that the next daemon finds the files exactly as the kill left them."""
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(data_dir, copy, dirs_exist_ok=True)
        with closing(sqlite3.connect(Path(copy, FILE_NAME))) as database:
            whole = database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return whole and not list(data_dir.glob("*.corrupt-*"))


async def soak(cycles: int, seed: int, folder: Path) -> bool:
    site = loopback_site(load_site("demo"))
    quick = {"timeout_s": 0.05}  # real time, of which a cycle here takes a few milliseconds
    devices = {
        name: tuple(each.model_copy(update=quick) for each in wired.device) for name, wired in site.wired.items()
    }
    site = with_devices(site, devices)
    plant = build_plant(site, seed=seed)
    async with serve_plant(site, plant, speed=None, clock=lambda: plant.time_s) as served:
        (folder / "site.json").write_text(served.site.model_dump_json(by_alias=True, exclude_unset=True))
        await (run := Soak(served, folder, seed)).run(cycles)
    with reading(folder / "data") as database:
        replayed = replay(database, 0, 2**40)
    truth = plant.truth
    run.counts.update(
        {"writes": truth.writes, "breaker moves": len(truth.switching), "collapses": len(truth.blackouts)}
    )
    run.counts["cycles replayed"] = replayed.cycles
    failures = {
        "unsafe writes": len(truth.bad_references) + len(truth.out_of_sequence),
        "replayed decisions that differ": replayed.differing,
        **{name: run.counts[name] for name in ("databases damaged", "steps that raised")},
    }
    for name, count in sorted({**run.counts, **failures}.items()):
        print(f"{name:<34} {count:>9,}")
    print(*truth.bad_references.latest, *truth.out_of_sequence.latest, *replayed.differences[:5], sep="\n")
    return _holds_steady(run.samples) and not any(failures.values())


def _holds_steady(samples: list[dict[str, float]]) -> bool:
    """The second fifth of the last life, once caches have filled, against the last fifth."""
    fifth, steady = len(samples) // 5, True
    for name, allowed in ALLOWED_GROWTH.items():
        early, late = (
            statistics.median(s[name] for s in part) for part in (samples[fifth : 2 * fifth], samples[-fifth:])
        )
        print(f"{name:<34} {early:>9.1f} early in the last life, {late:.1f} at its end")
        steady &= late - early <= allowed
    return steady


def main() -> int:
    parser = argparse.ArgumentParser(description="Soak the daemon against a simulated plant.")
    parser.add_argument("--cycles", type=int, default=100_000, help="at least 500")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--be-the-daemon", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.be_the_daemon:
        asyncio.run(be_the_daemon(options.be_the_daemon))
        return 0
    with tempfile.TemporaryDirectory() as folder:
        return 0 if asyncio.run(soak(options.cycles, options.seed, Path(folder))) else 1


if __name__ == "__main__":
    sys.exit(main())
