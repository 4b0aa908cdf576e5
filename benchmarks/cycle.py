"""The daemon's whole cycle, with every device read and written, beside bare pymodbus making the same requests.

The devices are plain pymodbus servers in a process of their own, twenty to a gateway. Each shows its reference as its
power, so it always follows. A tiny `refresh_s` makes the daemon write every reference in every cycle.
"""

import asyncio
import multiprocessing
import statistics
import struct
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import psutil
import structlog
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from benchmarks.rows import Row
from controller.runtime.daemon import Daemon
from controller.site.load import site_from
from controller.site.schema import Site
from drivers.readings import Quality, Result

DEVICES, UNITS_A_GATEWAY = 500, 20
METER_ID = UNITS_A_GATEWAY + 1
GRID_KW = 50.0


class Timing(NamedTuple):
    ours_s: float
    bare_s: float
    ours_cpu_s: float
    bare_cpu_s: float
    slowest_s: float
    memory_mb: float


def measure() -> Iterable[Row]:
    usual, large = _timed(DEVICES, rounds=21), _timed(10 * DEVICES, rounds=3)
    work, peer = f"A whole cycle, {DEVICES} Modbus devices read and written", "bare pymodbus, same requests"
    yield Row(work, usual.ours_s, "s", peer, usual.bare_s, at_most=1.5)
    yield Row(f"{work}: CPU time", usual.ours_cpu_s, "s", peer, usual.bare_cpu_s)
    yield Row(f"{work}: the slowest cycle", usual.slowest_s, "s", at_most=1)
    yield Row(f"{work}: memory", usual.memory_mb, "MB", at_most=200)
    yield Row("A cycle with ten times the devices", large.ours_s, "s", f"{DEVICES} devices", usual.ours_s, at_most=13)
    yield Row("Its memory", large.memory_mb, "MB", f"{DEVICES} devices", usual.memory_mb, at_most=10)


def _timed(devices: int, rounds: int) -> Timing:
    """The daemon gets a fresh process too, so that its memory is its own."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    servers = context.Process(target=_serve, args=(devices // UNITS_A_GATEWAY, theirs), daemon=True)
    servers.start()
    theirs.close()
    try:
        with ProcessPoolExecutor(1, context) as pool:
            return pool.submit(_compare, ours.recv(), rounds).result()
    finally:
        servers.terminate()
        servers.join()


def _words(*values: float) -> list[int]:
    return list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))


def _serve(gateways: int, pipe: Connection) -> None:
    def unit(unit_id: int) -> SimDevice:
        words = _words(GRID_KW if unit_id == METER_ID else 40, 50)
        return SimDevice(unit_id, simdata=[SimData(0, values=[*words, 1], datatype=DataType.REGISTERS)])

    async def serve() -> None:
        ports = []
        for _ in range(gateways):
            server = ModbusTcpServer([unit(each) for each in range(1, METER_ID + 1)], address=("127.0.0.1", 0))
            await server.serve_forever(background=True)
            ports.append(server.transport.sockets[0].getsockname()[1])
        pipe.send(ports)
        await asyncio.Event().wait()

    asyncio.run(serve())


def _site(ports: list[int]) -> Site:
    def device(port: int, unit_id: int, **points: object) -> dict[str, object]:
        measured = {"power_kw": {"holding": 0, "type": "float32"}, "frequency_hz": {"holding": 2, "type": "float32"}}
        return {"url": f"modbus://127.0.0.1:{port}/{unit_id}", "points": measured | points, "timeout_s": 10}

    reference = {"holding": 0, "type": "float32", "refresh_s": 1e-6}
    generators = {
        f"unit_{gateway}_{unit_id}": {
            "min_kw": 5,
            "max_kw": 100,
            "droop_kw_per_hz": 80,
            "cost": {"linear": 0.1 + 0.002 * unit_id, "quadratic": 0.0004},
            "device": device(port, unit_id, running={"holding": 4}, power_ref_kw=reference),
        }
        for gateway, port in enumerate(ports)
        for unit_id in range(1, UNITS_A_GATEWAY + 1)
    }
    meter = device(ports[0], METER_ID, breaker_closed={"holding": 4})
    return site_from(
        {
            "format": 1,
            "name": "many",
            "control": {"write": True, "cycle_s": 10},  # no wait is cut short: a slow cycle shows as one
            "grid": {"import_max_kw": 500, "schedule_kw": GRID_KW, "device": meter},
            "reserve": {"load_percent": 5, "islanding": "fixed_droop"},
            "generators": generators,
            "loads": {"town": {}},
        }
    )


def _compare(ports: list[int], rounds: int) -> Timing:
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(_alternate(ports, rounds, Path(folder)))


async def _alternate(ports: list[int], rounds: int, data_dir: Path) -> Timing:
    clients = [AsyncModbusTcpClient("127.0.0.1", port=port, timeout=10) for port in ports]
    for client in clients:
        await client.connect()
    async with Daemon(_site(ports), data_dir) as daemon:
        for _ in range(3):  # to connect, and to get past the first dispatch
            await daemon.cycle()
        ours, bare = [], []
        for _ in range(rounds):
            ours.append(await _clocked(daemon.cycle))
            bare.append(await _clocked(lambda: _bare_cycle(clients)))
        _check(daemon, await _bare_cycle(clients))
        memory_mb = psutil.Process().memory_info().rss / 1e6
    for client in clients:
        client.close()
    (ours_s, ours_cpu_s), (bare_s, bare_cpu_s) = (
        map(statistics.median, zip(*each, strict=True)) for each in (ours, bare)
    )
    return Timing(ours_s, bare_s, ours_cpu_s, bare_cpu_s, max(ours)[0], memory_mb)


async def _clocked(work: Callable[[], Awaitable[object]]) -> tuple[float, float]:
    """Wall time, and CPU time with what the work leaves to the history's thread."""
    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    await work()
    wall_s = time.perf_counter() - start_s
    await asyncio.sleep(wall_s)
    return wall_s, time.process_time() - start_cpu_s


async def _bare_cycle(clients: list[AsyncModbusTcpClient]) -> list[float]:
    """Reads every unit, then writes its power back to it. Returns those powers."""
    unit_ids = range(1, UNITS_A_GATEWAY + 1)

    async def read(client: AsyncModbusTcpClient) -> list[list[int]]:
        return [(await client.read_holding_registers(0, count=5, device_id=each)).registers[:2] for each in unit_ids]

    async def write(client: AsyncModbusTcpClient, powers: list[list[int]]) -> None:
        for unit_id, words in zip(unit_ids, powers, strict=True):
            await client.write_registers(0, words, device_id=unit_id)

    _, *powers = await asyncio.gather(
        clients[0].read_holding_registers(0, count=5, device_id=METER_ID), *map(read, clients)
    )
    await asyncio.gather(*map(write, clients, powers))
    return [struct.unpack(">f", struct.pack(">2H", *words))[0] for gateway in powers for words in gateway]


def _check(daemon: Daemon, held_kw: list[float]) -> None:
    cycle = daemon.latest
    assert cycle is not None
    readings = [reading for points in cycle.snapshot.readings.values() for reading in points.values()]
    assert all(reading.quality is Quality.GOOD for reading in readings)
    sent_kw = {each.write.asset: each.write.value for each in cycle.outcomes if each.result is Result.SENT}
    for name, kw in zip(daemon.site.generators, held_kw, strict=True):
        assert abs(sent_kw[name] - kw) < 1e-3, f"{name}: the daemon wrote {sent_kw[name]}, and pymodbus reads {kw}"
