"""A fleet wired to simulated devices over loopback, on a clock that the test moves."""

import asyncio
import struct
import threading
from contextlib import asynccontextmanager, contextmanager, suppress

from controller.site.bundled import bundled_dir
from controller.site.document import read_document
from drivers.device import Device, Profile, with_profile
from drivers.fleet import Fleet
from drivers.readings import Quality, Write
from sim_devices.modbus.faults import Faults
from sim_devices.modbus.server import ModbusServer

PATIENCE_S = 20
FLOAT_MAP = {"power_kw": {"holding": 0, "type": "float32"}, "power_ref_kw": {"holding": 2, "type": "float32"}}
WRITE_FUNCTIONS = (5, 6, 15, 16)


class Clock:
    now_s = 1000.0

    def __call__(self):
        return self.now_s


class Unit:
    """Holds its points, and keeps a list of what it was told."""

    def __init__(self, rating_kw=100.0, **points):
        self.rating_kw, self.points, self.writes = rating_kw, points, []

    def read(self):
        return self.points

    def write(self, point, value):
        self.points[point] = value
        self.writes.append((point, value))


def generator(**more):
    return Unit(**{"power_kw": 40.0, "power_ref_kw": 0.0, "frequency_hz": 50.0, "running": 1.0} | more)


def pv(**more):
    return generator(**{"available_kw": 80.0, "power_ref_kw": 100.0} | more)


def battery(**more):
    return generator(**{"soc_percent": 55.5} | more)


def device(unit_id=1, scheme="modbus", port=1, **keys):
    keys = keys if "profile" in keys else {"points": FLOAT_MAP} | keys
    return Device.model_validate({"url": f"{scheme}://127.0.0.1:{port}/{unit_id}", "timeout_s": 5} | keys)


def bundled(name, **keys):
    return with_profile(
        device(profile=name, **keys), [bundled_dir("profiles")] * 2, lambda path: read_document(path).validate(Profile)
    )


@contextmanager
def in_thread(server):
    """Serves a client that blocks, or that runs a loop of its own."""
    loop = asyncio.new_event_loop()
    loop.run_until_complete(server.start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield server
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(server.close())
        loop.close()


class Rig:
    def __init__(self, server, fleet, clock):
        self.server, self.fleet, self.clock = server, fleet, clock

    def fault(self, unit_id=1, **faults):
        self.server.set_faults(unit_id, Faults(**faults))

    def wait(self, seconds):
        self.clock.now_s += seconds
        self.server.tick()

    async def read(self, asset="a"):
        await self.fleet.poll(PATIENCE_S)
        return self.fleet.readings()[asset]

    async def values(self, asset="a"):
        return {name: each.value for name, each in (await self.read(asset)).items() if each.quality is Quality.GOOD}

    async def cycle(self, asset="a", **references):
        """One second: poll, then write. Returns the first outcome."""
        self.wait(1)
        await self.fleet.poll(PATIENCE_S)
        outcomes = await self.fleet.write([Write(asset, *each) for each in references.items()], PATIENCE_S)
        return next(iter(outcomes), None)

    async def until_online(self, asset="a"):
        async with asyncio.timeout(PATIENCE_S):
            while not self.fleet.health()[asset].online:
                self.wait(1)
                await self.fleet.poll(PATIENCE_S)
                await asyncio.sleep(0.005)

    async def finish(self):
        """Waits for what the fleet itself never waits for."""
        await asyncio.gather(*(task for bus in self.fleet._buses for task in bus.tasks))

    def sent(self, *functions):
        """Requests as (function, address, count or value)."""
        return [struct.unpack_from(">BHH", pdu) for _, pdu in self.server.requests if pdu[0] in functions]

    @property
    def writes(self):
        return self.sent(*WRITE_FUNCTIONS)


@asynccontextmanager
async def wired(served, listed=None, **options):
    """`served` maps assets to (device, unit). `listed` is what the site file says, where that differs."""
    clock = Clock()
    server = ModbusServer(list(served.values()), clock=clock)
    await server.start()
    listed = listed or {asset: [each] for asset, (each, _) in served.items()}
    devices = {asset: [each.moved("127.0.0.1", server.port) for each in many] for asset, many in listed.items()}
    ratings_kw = {asset: unit.rating_kw for asset, (_, unit) in served.items()}
    fleet = Fleet(devices, **{"ratings_kw": ratings_kw, "clock": clock} | options)
    try:
        yield Rig(server, fleet, clock)
    finally:
        await fleet.close()
        await server.close()


def single(served, unit, listed=None, role=None, **options):
    return wired({"a": (served, unit)}, listed and {"a": [listed]}, roles=role and {"a": role}, **options)


@asynccontextmanager
async def scripted(answer, **keys):
    """A fleet of one device, whose server sends what `answer(frame)` gives: bytes, or a list of pieces."""
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        with suppress(ConnectionError):
            while frame := await reader.read(300):
                reply = answer(frame)
                for piece in [reply] if isinstance(reply, bytes) else reply:
                    writer.write(piece)
                    await asyncio.sleep(0.001 * isinstance(reply, list))
        writer.close()

    server, clock = await asyncio.start_server(serve, "127.0.0.1", 0), Clock()
    server.tick = lambda: None
    fleet = Fleet({"a": [device(port=server.sockets[0].getsockname()[1], **keys)]}, clock=clock)
    try:
        yield Rig(server, fleet, clock)
    finally:
        await fleet.close()
        server.close()
        for writer in writers:
            writer.close()
        await asyncio.sleep(0)
