"""Simulated units behind one OPC UA endpoint, at whatever node ids their point maps name."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from asyncua import ua

from drivers import names
from drivers.device import Device
from drivers.opcua.nodes import NodeAddress, parse_node
from drivers.opcua.values import variant_of
from drivers.point import Point
from sim_devices.opcua.faults import OpcUaFaults
from sim_devices.opcua.listener import Access, Listener
from sim_devices.opcua.space import Space, Variable, refusal
from sim_devices.point_logic import PointLogic
from sim_devices.unit import SimulatedUnit

_Status, _Type = ua.StatusCodes, ua.VariantType
_NODE_TYPES = {
    "int16": _Type.Int16,
    "uint16": _Type.UInt16,
    "int32": _Type.Int32,
    "uint32": _Type.UInt32,
    "int64": _Type.Int64,
    "uint64": _Type.UInt64,
    "float32": _Type.Float,
    "float64": _Type.Double,
}


@dataclass
class _Box:
    """One device, and what has been done to it."""

    device: Device
    unit: SimulatedUnit
    logic: PointLogic
    silent: bool = False
    stuck: Mapping[str, float] | None = None
    now: Mapping[str, float] | None = None  # one look at the unit serves a whole request

    @cached_property
    def points(self) -> Mapping[str, Point]:
        return self.device.addressed


class OpcUaServer:
    def __init__(
        self,
        units: Sequence[tuple[Device, SimulatedUnit]],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        faults: OpcUaFaults | None = None,
        access: Access | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.write_requests = 0
        self._boxes = [_Box(device, unit, PointLogic(device, unit, clock)) for device, unit in units]
        self._listener = Listener(self, access or Access(), host, port)
        self.misbehave(faults or OpcUaFaults())

    @property
    def port(self) -> int:
        return int(self._listener.port)

    @property
    def connections(self) -> int:
        return len(self._listener.clients)

    @property
    def is_mute(self) -> bool:
        return all(box.silent for box in self._boxes)

    async def start(self) -> None:
        await self._listener.start()

    async def close(self) -> None:
        await self._listener.stop()

    def tick(self) -> None:
        """Let revert timers run out. Every request does so too."""
        for box in self._boxes:
            box.logic.tick()
            box.now = None

    def silence(self, unit: SimulatedUnit | None = None, silent: bool = True) -> None:
        """Its nodes become BadNoCommunication, as on a gateway. Once every unit is silent, so is the socket."""
        for box in self._boxes:
            if unit is None or box.unit is unit:
                box.silent = silent

    def misbehave(self, faults: OpcUaFaults) -> None:
        """From now on, in place of any earlier faults. Sessions stay open: see `drop_connections`."""
        self._faults = faults
        for box in self._boxes:
            box.stuck = (box.stuck or dict(box.logic.read())) if faults.stuck else None
        variables = () if faults.booting else self._variables()
        self._space = Space(variables, faults.foreign_namespaces, faults.max_nodes_per_read)

    def drop_connections(self) -> None:
        """As a restart does."""
        self._listener.drop_clients()

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        if 0 < self._faults.max_nodes_per_read < len(params.NodesToRead):
            raise ua.UaStatusCodeError(_Status.BadTooManyOperations)
        self.tick()
        return [self._space.read(item) for item in params.NodesToRead]

    def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        self.write_requests += 1
        self.tick()
        return [ua.StatusCode(self._write_one(item)) for item in params.NodesToWrite]

    def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        return [self._space.browse(wanted) for wanted in params.NodesToBrowse]

    def _write_one(self, item: ua.WriteValue) -> int:
        if self._faults.refuses_timestamps and (item.Value.SourceTimestamp or item.Value.ServerTimestamp):
            return int(_Status.BadWriteNotSupported)
        return self._space.write(item)

    def _variables(self) -> list[Variable]:
        sharing: dict[NodeAddress, list[tuple[_Box, str]]] = {}
        for box in self._boxes:
            for name, point in box.points.items():
                sharing.setdefault(parse_node(point.node or ""), []).append((box, name))
        return [self._variable(address, users) for address, users in sharing.items()]

    def _variable(self, address: NodeAddress, users: list[tuple[_Box, str]]) -> Variable:
        """Points that are bits of one node make up its word; of others that share a node, the first gives its value."""
        box, name = users[0]
        point = box.points[name]
        kind = _node_type(name, point)
        readers = users if all(each.points[key].bit is not None for each, key in users) else users[:1]
        writers = [(each, key) for each, key in users if key in each.logic.writable]
        number = next(index for index, each in enumerate(self._boxes, 1) if each is box)
        write = partial(_write, writers) if writers else None
        return Variable(f"Unit{number}", name, address, kind, partial(_read, readers, kind), write)


def _node_type(name: str, point: Point) -> ua.VariantType:
    if "type" in point.model_fields_set:
        return _NODE_TYPES[point.type]
    if point.bit is not None:
        return _Type.UInt64
    if point.enum:
        return _Type.Int32
    return _Type.Boolean if name in names.SWITCHES and point.scale * point.sign == 1 else _Type.Double


def _read(readers: list[tuple[_Box, str]], kind: ua.VariantType) -> ua.DataValue:
    parts = []
    for box, name in readers:
        if box.silent:
            return refusal(_Status.BadNoCommunication)
        box.now = box.now or box.stuck or box.logic.read()
        if (raw := box.now.get(name)) is None:
            return ua.DataValue()
        bit = box.points[name].bit
        parts.append(raw if bit is None else round(raw) << bit)
    try:
        value = variant_of(sum(set(parts)), kind)
    except ValueError:
        return refusal(_Status.BadOutOfRange)
    return ua.DataValue(value, ua.StatusCode(_Status.UncertainLastUsableValue if box.stuck else _Status.Good))


def _write(writers: list[tuple[_Box, str]], raw: float) -> int:
    if any(box.silent for box, _ in writers):
        return int(_Status.BadNoCommunication)
    if not math.isfinite(raw):
        return int(_Status.BadOutOfRange)
    for box, name in writers:
        box.logic.write(name, raw)
    return int(_Status.Good)
