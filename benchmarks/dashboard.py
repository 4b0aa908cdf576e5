"""Open dashboards and a query over a month of history, against the daemon's cycle.

The daemon runs as `mgcc run` in a process of its own. The simulated demo plant and the readers run in this one.
"""

import asyncio
import statistics
import sys
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import psutil

from benchmarks.rows import Row
from controller.history.database import open_for_writing
from controller.history.samples import MINUTE_S, SUMMARY_S
from controller.series.clock import DAY_S, iso_time
from controller.serve.app import STATIC
from controller.serve.whereabouts import announced_url
from controller.site.load import load_site
from controller.site.schema import Site
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site
from controller.studies.plant_lab import write_site
from controller.studies.plant_servers import serve_plant

DASHBOARDS, SECONDS, MONTH_S = 50, 10, 31 * int(DAY_S)


def measure() -> Iterable[Row]:
    with TemporaryDirectory() as folder:
        return asyncio.run(_measure(Path(folder)))


async def _measure(folder: Path) -> list[Row]:
    site = loopback_site(load_site("demo"), write=True)
    channels = _write_a_month(folder, site)
    async with serve_plant(site, build_plant(site)) as served:
        write_site(served.site, folder / "site.yaml")
        command = ["run", folder / "site.yaml", "--data-dir", folder, "--listen", "127.0.0.1:0"]
        command += ["--set", f"serve.max_streams={20 * DASHBOARDS}"]
        mgcc = Path(sys.executable).with_name("mgcc")
        daemon = await asyncio.create_subprocess_exec(mgcc, *command, stderr=asyncio.subprocess.DEVNULL)
        try:
            async with asyncio.timeout(60):
                while not (url := announced_url(folder)):  # noqa: ASYNC110 - another process writes it
                    await asyncio.sleep(0.1)
            limits = httpx.Limits(max_connections=None)
            async with httpx.AsyncClient(base_url=f"{url}/api/v1/", limits=limits, timeout=60, trust_env=False) as http:
                (await http.get("status")).raise_for_status()
                return await _rows(http, psutil.Process(daemon.pid), channels)
        finally:
            daemon.terminate()
            await daemon.wait()


async def _rows(http: httpx.AsyncClient, daemon: psutil.Process, channels: list[str]) -> list[Row]:
    async def cpu_percent(dashboards: int) -> float:
        await asyncio.sleep(5)  # until the limit on a burst from one address allows them all
        readers = [asyncio.create_task(_read(http)) for _ in range(dashboards)]
        await asyncio.sleep(5)
        before_s = sum(daemon.cpu_times()[:2])
        await asyncio.sleep(SECONDS)
        used_s = sum(daemon.cpu_times()[:2]) - before_s
        await _end(readers)
        return 100 * used_s / SECONDS

    async def missed() -> int:
        return int((await http.get("status")).json()["pace"]["missed"])

    idle, usual = await cpu_percent(0), await cpu_percent(DASHBOARDS)
    missed_before, durations_s = await missed(), []
    await asyncio.gather(*(_load_page(http) for _ in range(DASHBOARDS)))
    readers = [asyncio.create_task(_read(http)) for _ in range(DASHBOARDS)]
    end_s = time.monotonic() + SECONDS
    while (start_s := time.monotonic()) < end_s:
        answer = await http.get("history", params={"channel": channels, "from": iso_time(time.time() - MONTH_S)})
        durations_s.append(time.monotonic() - start_s)
        means = answer.json()["traces"][0]["mean"]
        assert len(means) > 400 and abs(means[len(means) // 2] - 50) < 1e-6, "the month did not come back as written"
    await _end(readers)
    lost, memory_mb = await missed() - missed_before, daemon.memory_info().rss / 1e6
    tenfold = await cpu_percent(10 * DASHBOARDS)
    return [
        Row(
            f"Cycles missed with {DASHBOARDS} dashboards opened at once, and unbroken queries over a month",
            lost,
            "cycles",
            at_most=0,
        ),
        Row(f"A month of history, {len(channels)} channels, under that load", statistics.median(durations_s)),
        Row("The daemon's memory after it", memory_mb, "MB", at_most=150),
        Row(f"The daemon with {DASHBOARDS} dashboards", usual, "% of a core", "With none", idle),
        Row(
            "The daemon with ten times the dashboards", tenfold, "% of a core", f"With {DASHBOARDS}", usual, at_most=10
        ),
    ]


async def _load_page(http: httpx.AsyncClient) -> None:
    files = (f"/static/{path.relative_to(STATIC)}" for path in STATIC.rglob("*.*"))
    for path in ("/", *files, "/api/v1/session", "/api/v1/site", "/api/v1/savings"):
        (await http.get(http.base_url.join(path))).raise_for_status()


async def _read(http: httpx.AsyncClient) -> None:
    async with http.stream("GET", "stream") as stream:
        stream.raise_for_status()
        async for _ in stream.aiter_raw():
            pass


async def _end(readers: list[asyncio.Task[None]]) -> None:
    for reader in readers:
        reader.cancel()
    endings = await asyncio.gather(*readers, return_exceptions=True)
    early = [ending for ending in endings if not isinstance(ending, asyncio.CancelledError)]
    assert not early, f"{len(early)} dashboards were turned away or cut off: {early[0]!r}"


def _write_a_month(folder: Path, site: Site) -> list[str]:
    """Each asset's power, target and the like, in as many rows as a real month leaves. Every mean is 50."""
    channels = [(quantity, name) for quantity in ("power_kw", "target_kw", "load_kw") for name in site.wired]
    end_s = int(time.time()) // SUMMARY_S * SUMMARY_S
    with closing(open_for_writing(folder)) as database, database:
        database.executemany("INSERT INTO channels (quantity, name) VALUES (?, ?)", channels)
        for step_s in (MINUTE_S, SUMMARY_S):
            database.execute(
                "WITH RECURSIVE times(at) AS (SELECT ?2 UNION ALL SELECT at + ?1 FROM times WHERE at + ?1 < ?3)"
                " INSERT INTO samples SELECT ?1, at, id, ?1, 50.0 * ?1, 40, 60 FROM times CROSS JOIN channels",
                (step_s, end_s - MONTH_S, end_s),
            )
    return [":".join(channel) for channel in channels[:16]]
