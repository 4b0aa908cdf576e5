"""A simulated plant behind real Modbus and OPC UA servers, running against the monotonic clock."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

from controller.site.problems import InputError, Problem, RunError
from controller.site.schema import Site
from controller.site.serve import LOOPBACK, is_loopback
from controller.studies.plant_devices import ANY_PORT, with_devices
from drivers.device import Device
from drivers.endpoint import OPC_UA, Endpoint
from sim_devices.events import Event
from sim_devices.modbus.faults import Faults
from sim_devices.modbus.server import ModbusServer
from sim_devices.opcua.faults import OpcUaFaults
from sim_devices.plant import Plant
from sim_devices.unit import SimulatedUnit

if TYPE_CHECKING:
    from sim_devices.opcua.server import OpcUaServer

TICK_S = 0.1
LONGEST_STEP_S = 60.0
MOST_STEPS = 50  # in a tick, so that the servers still answer at any speed


class Placed(NamedTuple):
    asset: str
    device: Device
    unit: SimulatedUnit
    server: "ModbusServer | OpcUaServer"


@dataclass
class ServedPlant:
    """`site` is the one that was served, with the ports that its devices really have."""

    site: Site
    plant: Plant
    placed: list[Placed]
    _faults: dict[str, Faults] = field(default_factory=dict)

    def apply(self, event: Event) -> None:
        self.plant.apply(event)
        if event.action in ("cut_link", "restore_link"):
            self._update_links()

    def cut(self, name: str | None = None) -> None:
        self.apply(Event("cut_link", name))

    def restore(self, name: str | None = None) -> None:
        self.apply(Event("restore_link", name))

    def misbehave(self, name: str, faults: Faults | OpcUaFaults) -> None:
        """Modbus faults befall the asset's own devices, and OPC UA faults the whole server that it is on."""
        if isinstance(faults, Faults):
            self._faults[name] = faults
            self._update_links()
            return
        for each in self.placed:
            if each.asset == name and not isinstance(each.server, ModbusServer):
                each.server.misbehave(faults)
                each.server.drop_connections()

    def advance(self, seconds: float) -> None:
        for server in {each.server for each in self.placed}:
            server.tick()
        steps = min(MOST_STEPS, max(1, ceil(seconds / LONGEST_STEP_S)))
        for _ in range(steps):
            self.plant.step(seconds / steps)

    def _update_links(self) -> None:
        modbus: dict[tuple[ModbusServer, int], Faults] = {}
        for asset, device, unit, server in self.placed:
            cut = asset in self.plant.cut_links
            if not isinstance(server, ModbusServer):
                server.silence(unit, cut)
                continue
            # Assets that share a unit id are one box, and fail together.
            box = server, device.endpoint.unit_id or 0
            faults = self._faults.get(asset) or modbus.get(box) or Faults()
            silent = cut or faults.silent or (box in modbus and modbus[box].silent)
            modbus[box] = faults.model_copy(update={"silent": silent})
        for (server, unit_id), faults in modbus.items():
            server.set_faults(unit_id, faults)


@asynccontextmanager
async def serve_plant(
    site: Site,
    plant: Plant,
    *,
    speed: float | None = 1.0,
    host: str | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> AsyncIterator[ServedPlant]:
    """Serve the devices of a site from `loopback_site`. With `speed` None, the caller advances the plant.

    `host` is where to listen instead of loopback. `clock` times the devices' revert timers.
    """
    async with AsyncExitStack() as stack:
        placed = []
        for endpoint, members in _by_server(site).items():
            bind = host or (LOOPBACK if endpoint.port == ANY_PORT or endpoint.host == "localhost" else endpoint.host)
            units = [(device, plant.unit(asset)) for asset, _, device in members]
            server = await _start(endpoint, units, bind, clock)
            stack.push_async_callback(server.close)
            reached = LOOPBACK if bind == "0.0.0.0" else bind
            for (asset, index, device), (_, unit) in zip(members, units, strict=True):
                placed.append((index, Placed(asset, device.moved(reached, server.port), unit, server)))
        ordered = [each for _, each in sorted(placed, key=lambda pair: pair[0])]
        devices: dict[str, tuple[Device, ...]] = {}
        for each in ordered:
            devices[each.asset] = (*devices.get(each.asset, ()), each.device)
        served = ServedPlant(with_devices(site, devices), plant, ordered)
        if speed is not None:
            stack.push_async_callback(_stop, asyncio.create_task(_run(served, speed)))
        yield served


def _by_server(site: Site) -> Mapping[Endpoint, list[tuple[str, int, Device]]]:
    """Those with a port of their own come first, so that none of the others can take it."""
    servers: dict[Endpoint, list[tuple[str, int, Device]]] = {}
    devices = ((asset, device) for asset, wired in site.wired.items() for device in wired.device)
    for index, (asset, device) in enumerate(devices):
        scheme, host, port = device.endpoint[:3]
        if not is_loopback(host):
            raise ValueError(f"{asset} is not on loopback; serve the result of loopback_site")
        host = LOOPBACK if host == "localhost" else host
        servers.setdefault(Endpoint(scheme, host, port), []).append((asset, index, device))
    return dict(sorted(servers.items(), key=lambda item: item[0].port == ANY_PORT))


async def _start(
    endpoint: Endpoint, units: Sequence[tuple[Device, SimulatedUnit]], host: str, clock: Callable[[], float]
) -> "ModbusServer | OpcUaServer":
    server: ModbusServer | OpcUaServer
    if endpoint.scheme == OPC_UA:
        from sim_devices.opcua import server as opcua

        server = opcua.OpcUaServer(units, host, endpoint.port, clock=clock)
    else:
        try:
            server = ModbusServer(units, host, endpoint.port, clock=clock)
        except ValueError as error:
            message, _, fix = str(error).partition("; ")
            raise InputError(Problem(f"cannot be simulated: {message}", fix, place="device")) from None
    try:
        await server.start()
    except OSError as error:
        fix = "free the port, or give the device another in the site file"
        raise RunError(f"cannot listen on {host}:{endpoint.port}: {error.strerror}; {fix}") from None
    return server


async def _run(served: ServedPlant, speed: float) -> None:
    last_s = time.monotonic()
    while True:
        await asyncio.sleep(TICK_S)
        now_s = time.monotonic()
        served.advance((now_s - last_s) * speed)
        last_s = now_s


async def _stop(task: asyncio.Task[None]) -> None:
    """Cancel it, and raise whatever ended it sooner."""
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
