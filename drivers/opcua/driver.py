"""An OPC UA device, as the fleet sees it."""

from collections.abc import Sequence

from asyncua import ua

from drivers.device import Device
from drivers.driver import Driver, NoReplyError, Raw, RefusedError
from drivers.opcua.failures import OpcUaError
from drivers.opcua.link import Link, WriteRefusedError
from drivers.opcua.nodes import parse_node
from drivers.opcua.values import number_in
from drivers.readings import Quality

# How a gateway says that it is well, and the machine behind it is not answering.
_UNREACHABLE = {"BadNoCommunication", "BadCommunicationError", "BadNotConnected", "BadTimeout"}


class OpcUaDriver:
    def __init__(self, device: Device, link: Link) -> None:
        self.warnings: Sequence[str] = ()
        self._link = link
        self._timeout_s = device.timeout_s
        self._nodes = {name: parse_node(point.node) for name, point in device.addressed.items() if point.node}
        self._polled = {name: self._nodes[name] for name in device.polled if name in self._nodes}

    async def read(self) -> Raw:
        try:
            answers = await self._link.read(list(self._polled.values()))
        except OpcUaError as error:
            raise NoReplyError(str(error)) from error
        raw: dict[str, float | Quality] = {}
        problems = {}
        for name, address in self._polled.items():
            raw[name], problem = _interpret(answers.get(address), address.namespace)
            if problem:
                problems[name] = problem
        if problems and len(problems) == len(raw) and _UNREACHABLE.issuperset(problems.values()):
            raise NoReplyError("no reply")
        self.warnings = [f"{name}: {problem}" for name, problem in problems.items()]
        return raw

    async def write(self, name: str, raw: float) -> float:
        try:
            return await self._link.write(self._nodes[name], raw, self._timeout_s)
        except OpcUaError as error:
            raise NoReplyError(str(error)) from error
        except WriteRefusedError as error:
            if str(error) in _UNREACHABLE:
                raise NoReplyError("no reply") from error
            raise RefusedError(str(error)) from error

    async def close(self) -> None:
        await self._link.close()


def opcua_drivers(devices: Sequence[Device]) -> list[Driver]:
    """Devices with the same URL and `security` share a session, which waits as long as the most patient of them."""
    links = {
        (device.endpoint, device.security): Link(str(device.endpoint), device.security, device.timeout_s)
        for device in sorted(devices, key=lambda device: device.timeout_s)
    }
    return [OpcUaDriver(device, links[device.endpoint, device.security]) for device in devices]


def _interpret(answer: ua.DataValue | None, namespace: str | int) -> tuple[float | Quality, str]:
    if answer is None:
        return Quality.BAD, f"the server has no namespace {namespace}"
    number, quality, problem = number_in(answer)
    if number is None or quality is not Quality.GOOD:
        return quality, "" if quality is Quality.NO_VALUE else problem
    return int(number) if isinstance(number, bool) else number, ""
