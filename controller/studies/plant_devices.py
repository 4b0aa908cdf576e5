"""The copy of a site that a simulation controls: every device on loopback, and none missing."""

from collections.abc import Iterator
from ipaddress import ip_address
from itertools import count
from urllib.parse import quote

from controller.site.assets import (
    Area,
    Battery,
    Boiler,
    Dispatchable,
    Generator,
    Grid,
    HeatStore,
    Load,
    Renewable,
    Unit,
    Wired,
)
from controller.site.schema import ASSET_SECTIONS, PCC, Site, tie_name
from controller.site.serve import LOOPBACK, is_loopback
from drivers import names
from drivers.device import Device

NAMESPACE = "urn:mgcc:simulator"
ANY_PORT = 0
MOST_SERVERS = 96  # a large site shares them, to stay within the usual limit on open files


def loopback_site(site: Site, *, write: bool = True, keep_ports: bool = False) -> Site:
    """A site that names no real address. Port 0 stands for "wherever `serve_plant` puts it".

    A device keeps its map, so the controller sees no more of the simulated plant than it would of the real one. For the
    same reason, a site with devices of its own is given no meter for a tie or a critical load that it does not have.
    With `keep_ports`, a device that is already on loopback stays where it is.
    """
    site = _with_a_master(site)
    bare = not any(wired.device for wired in site.wired.values())
    buses: dict[object, str] = {}

    def stand_in(bus: object) -> str:
        """A loopback host for each bus, so that devices that share a connection still do."""
        return buses.setdefault(bus, str(ip_address(LOOPBACK) + len(buses)))

    def moved(device: Device) -> Device:
        if not (keep_ports and is_loopback(device.endpoint.host)):
            device = device.moved(stand_in(device.endpoint.bus), ANY_PORT)
        return device.model_copy(update={"security": None})

    def supplied(name: str, points: list[str]) -> Device:
        unit_id, server = divmod(next(serial), MOST_SERVERS)
        if server % 3 == 1:
            return _opcua_device(stand_in("opcua"), name, points)
        return _modbus_device(stand_in(server), 1 + unit_id, points)

    serial = count()
    devices = {}
    for name, wired in site.wired.items():
        if wired.device:
            devices[name] = tuple(moved(device) for device in wired.device)
        elif bare or not _only_metered(wired):
            devices[name] = (supplied(name, list(_points(site, wired))),)
    copy = with_devices(site, devices)
    grid = copy.grid
    if grid and grid.buy_price is None and grid.schedule_kw is None:
        grid = grid.model_copy(update={"schedule_kw": 0.0})
    return copy.changed(grid=grid, control=site.control.model_copy(update={"write": write}))


def with_devices(site: Site, devices: dict[str, tuple[Device, ...]]) -> Site:
    def rewired(name: str, wired: Wired) -> Wired:
        return wired.model_copy(update={"device": devices.get(name, ())})

    sections: dict[str, object] = {
        section: {name: rewired(name, wired) for name, wired in getattr(site, section).items()}
        for section in ASSET_SECTIONS
    }
    areas = {name: rewired(tie_name(name), area) for name, area in site.areas.items()}
    return site.changed(areas=areas, grid=site.grid and rewired(PCC, site.grid), **sections)


def writable(wired: Wired) -> frozenset[str]:
    return frozenset[str]().union(*(device.writable for device in wired.device))


def _with_a_master(site: Site) -> Site:
    """Something holds a stand-alone site's frequency. If its file does not say what, take the largest of each kind."""
    if site.grid or any(unit.grid_forming or unit.droop_kw_per_hz for unit in site.units.values()):
        return site
    generators, batteries = dict(site.generators), dict(site.batteries)
    if generators:
        name = max(generators, key=lambda name: (not generators[name].commitment, generators[name].max_kw))
        generators[name] = generators[name].model_copy(update={"grid_forming": True})
    if batteries:
        name = max(batteries, key=lambda name: batteries[name].discharge_max_kw)
        batteries[name] = batteries[name].model_copy(update={"grid_forming": True})
    return site.changed(generators=generators, batteries=batteries)


def _only_metered(wired: Wired) -> bool:
    return isinstance(wired, Area) or (isinstance(wired, Load) and not (wired.shed or wired.flexible))


def _opcua_device(host: str, name: str, points: list[str]) -> Device:
    nodes = {point: {"node": f"nsu={NAMESPACE};s={quote(name, safe=':')}.{point}"} for point in points}
    return Device.model_validate({"url": f"opc.tcp://{host}:{ANY_PORT}", "points": nodes})


def _modbus_device(host: str, unit_id: int, points: list[str]) -> Device:
    """One run of holding registers, so that a poll is one request."""
    ordered = sorted(points, key=lambda point: point in names.WRITTEN)
    registers = {point: {"holding": 2 * index, "type": "float32"} for index, point in enumerate(ordered)}
    return Device.model_validate({"url": f"modbus://{host}:{ANY_PORT}/{unit_id}", "points": registers})


def _points(site: Site, wired: Wired) -> Iterator[str]:
    if isinstance(wired, Grid):
        yield from ("power_kw", "reactive_kvar", "frequency_hz", "voltage_v", "breaker_closed", "grid_healthy")
        yield from ("open_command", "close_request")
    elif isinstance(wired, Unit):
        yield from _unit_points(site, wired)
    elif isinstance(wired, Load):
        yield from _load_points(wired)
    elif isinstance(wired, Area):
        yield "power_kw"
    else:
        yield "heat_kw"
        yield from ("heat_ref_kw", "fault", "remote") if isinstance(wired, Boiler | HeatStore) else ()
        yield from ("soc_percent",) if isinstance(wired, HeatStore) else ()


def _load_points(load: Load) -> Iterator[str]:
    yield from ("power_kw", "reactive_kvar")
    if load.shed:
        yield from ("connected", "connect_command")
        yield from ("shed_armed",) if load.shed.on_islanding else ()
    if load.flexible or (load.shed and load.shed.partial):
        yield "power_ref_kw"


def _unit_points(site: Site, unit: Unit) -> Iterator[str]:
    yield from ("power_kw", "reactive_kvar", "running", "remote", "fault")
    if unit.max_kvar > unit.min_kvar:
        yield "reactive_ref_kvar"
    if isinstance(unit, Renewable):
        yield from ("available_kw", "power_ref_kw") if unit.curtailable else ("available_kw",)
    if isinstance(unit, Dispatchable):
        yield from ("frequency_hz", "voltage_v")
        yield from ("flow_kw", "flow_ref_kw", "flow_droop_kw_per_hz") if unit.control == "ffc" else ("power_ref_kw",)
        yield from ("droop_kw_per_hz",) if site.reserve.islanding == "adjustable_droop" else ()
        yield from ("master", "master_command", "frequency_ref_hz") if unit.grid_forming else ()
    if isinstance(unit, Battery):
        yield from ("soc_percent", "charge_limit_kw", "discharge_limit_kw")
    if isinstance(unit, Generator):
        yield from ("run_command",) if unit.commitment or unit.grid_forming else ()
        yield from ("heat_kw",) if unit.heat else ()
