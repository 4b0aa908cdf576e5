"""Read every device of a site once, and say what is wrong. The fleet's `write` is never called."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from controller.runtime.commissioning.diagnosis import diagnose
from controller.runtime.commissioning.finding import Finding, Kind
from controller.runtime.wiring import fleet_for
from controller.site.assets import Battery, Generator, Renewable
from controller.site.schema import Site
from drivers.device import Device
from drivers.meaning import Meaning
from drivers.names import WRITTEN
from drivers.opcua.nodes import parse_node
from drivers.readings import Health, Quality, Readings

LONGEST_WAIT_S = 300  # each device has its own timeout; many dead ones on one bus add up
_UNREADABLE = {
    Quality.BAD: ("the device refused it, or sent what cannot be decoded", "check its address or node id, and type"),
    Quality.UNCERTAIN: ("the device itself doubts the value", "see to its source at the device"),
}


@dataclass(frozen=True)
class Survey:
    readings: Readings
    health: Mapping[str, Health]
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return not any(finding.is_problem for finding in self.findings)

    def as_json(self) -> dict[str, object]:
        return {
            "passed": self.passed,
            "assets": {
                asset: {
                    "online": health.online,
                    "writable": sorted(health.writable),
                    "points": {
                        point: {"value": reading.value, "quality": reading.quality.value}
                        for point, reading in self.readings.get(asset, {}).items()
                    },
                }
                for asset, health in self.health.items()
            },
            "findings": [finding.as_json() for finding in self.findings],
            "no_revert_timer": [finding.asset for finding in self.findings if finding.kind is Kind.NO_REVERT_TIMER],
        }


async def survey(site: Site) -> Survey:
    readings, health = await _read_once(site)
    findings = diagnose(site, readings)
    for asset, state in health.items():
        findings += [*_of_the_link(asset, state, readings), *_of_control(site, asset, state)]
        findings += _of_the_reference(site, asset)
        findings += [finding for device in site.wired[asset].device for finding in _of_opcua(asset, device)]
    return Survey(readings, health, tuple(sorted(findings, key=lambda finding: not finding.is_problem)))


async def _read_once(site: Site) -> tuple[Readings, Mapping[str, Health]]:
    fleet = fleet_for(site, lambda: 0.0, {})  # time stands still, or waiting for the dead would make the rest stale
    try:
        await fleet.poll(LONGEST_WAIT_S)
        return fleet.readings(), fleet.health()
    finally:
        await fleet.close()


def _of_the_link(asset: str, health: Health, readings: Readings) -> Iterator[Finding]:
    if not health.online:
        what, _, fix = health.problem.partition("; ")
        yield Finding(Kind.UNREACHABLE, asset, "", what, fix or "check the URL and the wiring, with `mgcc scan URL`")
    warnings = list(health.warnings)
    points = readings.get(asset, {})
    for point, reading in points.items():
        if reading.quality in _UNREADABLE:
            message, fix = _UNREADABLE[reading.quality]
            if detail := next((warning for warning in warnings if warning.startswith(f"{point}: ")), None):
                warnings.remove(detail)
                message += f" ({detail.partition(': ')[2]})"
            yield Finding(Kind.UNREADABLE, asset, point, message, fix)
    # A reference has no value until it is first set.
    if empty := [name for name, each in points.items() if each.quality is Quality.NO_VALUE and name not in WRITTEN]:
        message, fix = f"no value for {', '.join(empty)}", "if the device is asleep, check again while it runs"
        yield Finding(Kind.NO_VALUE, asset, "", message, fix, is_problem=False)
    for warning in warnings:
        yield Finding(Kind.DEVICE, asset, "", warning, is_problem=False)


def _of_control(site: Site, asset: str, health: Health) -> Iterator[Finding]:
    renewable = site.renewables.get(asset)
    if asset in site.units or (renewable and renewable.curtailable):
        if health.online and not health.writable & {"power_ref_kw", "flow_ref_kw"}:
            message, fix = "it takes no power reference", "map power_ref_kw, or enable control at the device"
            yield Finding(Kind.NOT_WRITABLE, asset, "", message, fix, is_problem=site.control.write)
    elif renewable:
        return
    if health.lacks_revert:
        message = "no revert timer: if the controller stops, it keeps its last reference"
        fix = "if the device has a timer or a watchdog, map it with `revert` or `heartbeat`"
        yield Finding(Kind.NO_REVERT_TIMER, asset, "", message, fix, is_problem=False)


def _of_the_reference(site: Site, asset: str) -> Iterator[Finding]:
    """A register that is too small would be found out only when live, and only at a high or a negative power."""
    match unit := site.wired[asset]:
        case Generator() | Renewable(curtailable=True):
            extremes_kw = [unit.max_kw]
        case Battery():
            extremes_kw = [-unit.charge_max_kw, unit.discharge_max_kw]
        case _:
            return
    name = "power_ref_kw"
    for point in (device.points[name] for device in unit.device if name in device.points):
        for power_kw in extremes_kw:
            try:
                Meaning(name, point).raw_to_write(power_kw)
            except ValueError as error:
                fix = "check its `type`, `scale` and `sign` against the manual, and the asset's rating"
                yield Finding(Kind.TYPE, asset, name, f"cannot take {power_kw:g} kW, since {error}", fix)
                break


def _of_opcua(asset: str, device: Device) -> Iterator[Finding]:
    namespaces = [parse_node(point.node).namespace for point in device.addressed.values() if point.node]
    if any(isinstance(namespace, int) and namespace for namespace in namespaces):
        message = "a namespace is named by its index, which can change when the server restarts"
        yield Finding(Kind.DEVICE, asset, "", message, "write nsu=URI, as `mgcc scan` prints it", is_problem=False)
    if device.security:
        from drivers.opcua.certificates import advice_on

        for message, fix in advice_on(device.security):
            yield Finding(Kind.SECURITY, asset, "", message, fix, is_problem=False)
