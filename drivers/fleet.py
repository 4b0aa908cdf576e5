"""Every device of a site, polled and written together.

The cycle waits for each bus only so long. Work that outlasts the wait goes on, and is not waited for again. Devices
that are down are retried after the cycle's other requests, and nobody waits for them.
Nothing is written except by `write`.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from drivers import names
from drivers.bus import Bus, Task
from drivers.device import SUNSPEC, Device
from drivers.driver import Driver, Duty
from drivers.endpoint import check_buses
from drivers.modbus.driver import ModbusDriver
from drivers.modbus.link import Link
from drivers.readings import Health, Outcome, Reading, Readings, Result, Role, Write
from drivers.setpoint import FlashBudget
from drivers.station import Station
from drivers.sunspec.driver import SunSpecDriver
from drivers.writer import Slot


class Fleet:
    def __init__(
        self,
        devices: Mapping[str, Sequence[Device]],
        *,
        ratings_kw: Mapping[str, float] | None = None,
        roles: Mapping[str, Role] | None = None,
        may_island: bool = True,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
        flash_writes: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        """`flash_writes` restores the attribute of that name, which is to be saved whenever it changes."""
        self._clock, self._wall_clock = clock, wall_clock
        self.flash_writes = {key: list(count) for key, count in (flash_writes or {}).items()}
        every = [device for listed in devices.values() for device in listed]
        links = _links([device for device in every if not device.is_opcua])
        sessions = iter(_opcua_drivers([device for device in every if device.is_opcua]))
        self._stations: dict[str, list[Station]] = {}
        for asset, listed in devices.items():
            duty = Duty((roles or {}).get(asset), (ratings_kw or {}).get(asset), may_island)
            for device in listed:
                driver = next(sessions) if device.is_opcua else _modbus_driver(device, links, duty)
                station = Station(device, driver, duty, partial(self._budget, asset), clock)
                self._stations.setdefault(asset, []).append(station)
        self._every = [station for stations in self._stations.values() for station in stations]
        self._buses: list[Bus] = []
        self._bus_of: dict[Station, Bus] = {}
        for stations in _sharing(self._every):
            self._buses.append(Bus(stations))
            self._bus_of |= dict.fromkeys(stations, self._buses[-1])
        self._commanded: Collection[Station] = ()
        self._is_live = False

    async def poll(self, within_s: float) -> None:
        now_s = self._clock()
        await _wait([bus.read(now_s) for bus in self._buses], within_s)
        if not self._is_live:  # else after the writes, which a retry must not hold up
            self._retry()
        self._is_live = False

    def readings(self) -> Readings:
        now_s = self._clock()
        return {
            asset: stations[0].readings(now_s) if len(stations) == 1 else _merged(stations, now_s)
            for asset, stations in self._stations.items()
        }

    async def write(self, writes: Sequence[Write], within_s: float) -> list[Outcome]:
        """Takes all standing values, every cycle, and sends what needs it. The outcomes are in the same order."""
        now_s = self._clock()
        outcomes = [Outcome(write, Result.PENDING) for write in writes]
        batches = self._route(writes, outcomes, now_s)
        for station in self._commanded:
            if station not in batches:
                station.writer.forget()
                self._bus_of[station].withdraw(station)
        self._commanded = batches.keys()
        started = []
        for station, slots in batches.items():
            bus, writer = self._bus_of[station], station.writer
            if bus.is_writing(station):
                continue
            due, beat = writer.select(slots, outcomes, now_s), writer.beat_is_due(now_s)
            if due or beat:
                started.append(bus.write(station, partial(writer.send, due, outcomes, beat, now_s)))
            else:
                bus.withdraw(station)
        await _wait(started, within_s)
        self._is_live = True
        self._retry()
        return [self._excused(outcome) if outcome.detail else outcome for outcome in outcomes]

    def health(self) -> dict[str, Health]:
        now_s = self._clock()
        return {
            asset: stations[0].health(now_s) if len(stations) == 1 else _joint_health(stations, now_s)
            for asset, stations in self._stations.items()
        }

    async def close(self) -> None:
        tasks = [task for bus in self._buses for task in bus.tasks]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)
        await asyncio.gather(*(station.driver.close() for station in self._every))

    def _retry(self) -> None:
        for bus in self._buses:
            bus.retry()

    def _route(self, writes: Sequence[Write], outcomes: list[Outcome], now_s: float) -> dict[Station, list[Slot]]:
        batches: dict[Station, list[Slot]] = {}
        for slot in enumerate(writes):
            index, write = slot
            stations = self._stations.get(write.asset, ())
            station = _holder(stations, write.point, writing=True)
            if station is None:
                unknown = [each.problem(now_s) for each in stations if write.point in each.device.writable]
                result = Result.UNREACHABLE if any(unknown) else Result.UNSUPPORTED
                outcomes[index] = Outcome(write, result, max(unknown, default="") or "no device takes this point")
            elif station.failures:
                outcomes[index] = Outcome(write, Result.UNREACHABLE, station.problem(now_s))
            else:
                batches.setdefault(station, []).append(slot)
        if writes:
            # A device that takes a power reference hears the heartbeat only while it is given something, so that it
            # falls back when the controller lets go of it. Any other, such as a BMS, hears it while we are live.
            for station in self._every:
                layout = station.layout
                if layout.heartbeat and not station.failures and names.POWER_REFERENCES.isdisjoint(layout.written):
                    batches.setdefault(station, [])
        return batches

    def _excused(self, outcome: Outcome) -> Outcome:
        """A sleeping inverter may refuse or forget a limit. It is sent again, and that is no fault."""
        station = _holder(self._stations.get(outcome.write.asset, ()), outcome.write.point, writing=True)
        if station and station.is_asleep and outcome.result in (Result.REFUSED, Result.NOT_HELD):
            return Outcome(outcome.write, Result.PENDING, "asleep")
        return outcome

    def _budget(self, asset: str, point: str, limit: int) -> FlashBudget:
        return FlashBudget(self.flash_writes, f"{asset}.{point}", limit, self._wall_clock)


def _links(devices: Sequence[Device]) -> dict[tuple[str, int], Link]:
    check_buses(device.endpoint for device in devices)
    buses: dict[tuple[str, int], list[Device]] = {}
    for device in devices:
        buses.setdefault(device.endpoint.bus, []).append(device)
    return {
        bus: Link(on[0].endpoint, max(each.connect_pause_s for each in on), max(each.frame_gap_s for each in on))
        for bus, on in buses.items()
    }


def _modbus_driver(device: Device, links: Mapping[tuple[str, int], Link], duty: Duty) -> Driver:
    link = links[device.endpoint.bus]
    return SunSpecDriver(device, link, duty) if device.profile == SUNSPEC else ModbusDriver(device, link)


def _opcua_drivers(devices: Sequence[Device]) -> Sequence[Driver]:
    if not devices:
        return ()
    from drivers.opcua.driver import opcua_drivers  # asyncua takes half a second and 48 MB

    return opcua_drivers(devices)


def _sharing(stations: Sequence[Station]) -> Collection[list[Station]]:
    """An OPC UA session takes requests side by side, so each of its devices is a bus of its own."""
    buses: dict[object, list[Station]] = {}
    for station in stations:
        buses.setdefault(station if station.device.is_opcua else station.device.endpoint.bus, []).append(station)
    return buses.values()


async def _wait(tasks: Sequence[Task | None], within_s: float) -> None:
    if awaited := [task for task in tasks if task]:
        await asyncio.wait(awaited, timeout=max(within_s, 0))
    else:
        await asyncio.sleep(0)  # so that work which nobody waits for still gets on


def _holder(stations: Sequence[Station], point: str, writing: bool = False) -> Station | None:
    """Of an asset's devices that have a point, the first whose map names it, or else the first."""
    found = None
    for station in stations:
        if point in (station.layout.written if writing else station.layout.polled):
            if point in station.device.points:
                return station
            found = found or station
    return found


def _merged(stations: Sequence[Station], now_s: float) -> dict[str, Reading]:
    return {
        name: reading
        for station in stations
        for name, reading in station.readings(now_s).items()
        if _holder(stations, name) is station
    }


def _joint_health(stations: Sequence[Station], now_s: float) -> Health:
    each = [station.health(now_s) for station in stations]
    problem = next((health.problem for health in each if health.problem), "")
    warnings = tuple(warning for health in each for warning in health.warnings)
    writable = frozenset(name for health in each for name in health.writable)
    return Health(not problem, problem, warnings, writable, any(health.lacks_revert for health in each))
