"""A Modbus server for simulated units: TCP, RTU over TCP, or RTU on a serial port, as the first device's URL says.

pymodbus does the framing. Its own server is too well-behaved to drop, delay or garble a reply.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import cast

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.transport.serialtransport import create_serial_connection

from drivers.device import SUNSPEC, Device
from drivers.endpoint import SERIAL, TCP
from drivers.modbus.requests import NO_TARGET
from sim_devices.modbus.bank import Bank
from sim_devices.modbus.box import Box
from sim_devices.modbus.faults import Faults
from sim_devices.modbus.mapped import MappedBank
from sim_devices.modbus.sunspec import SunSpecBank
from sim_devices.unit import SimulatedUnit

TICK_S = 0.1
LONGEST_FRAME = 264
FRAME_ENDS_AFTER_S = 0.5  # RTU: what is still incomplete after such a silence was noise


class ModbusServer:
    def __init__(
        self,
        units: Sequence[tuple[Device, SimulatedUnit]],
        host: str = "127.0.0.1",
        port: int = 0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Devices with the same unit id share its registers, as several assets on one PLC do."""
        self._host, self.port = host, port
        self._endpoint = units[0][0].endpoint
        self.is_rtu = self._endpoint.scheme != TCP
        grouped: dict[int, list[tuple[Device, SimulatedUnit]]] = {}
        for device, unit in units:
            grouped.setdefault(device.endpoint.unit_id or 0, []).append((device, unit))
        self.boxes = {
            unit_id: Box(_banks(group, clock), max(device.max_gap for device, _ in group))
            for unit_id, group in grouped.items()
        }
        self.requests: deque[tuple[int, bytes]] = deque(maxlen=2000)  # the latest, by unit id
        self.connections_made = 0
        self.connections: set[_Connection] = set()
        self._delayed: dict[int, int] = {}
        self._listener: asyncio.Server | None = None
        self._ticker: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        if self._endpoint.scheme == SERIAL:
            baud, parity, stop_bits, _ = self._endpoint.line
            await create_serial_connection(loop, self._connection, self._endpoint.host, baud, 8, parity, stop_bits, 0)
            await asyncio.sleep(0)  # the transport starts to listen on the loop's next turn
        else:
            self._listener = await loop.create_server(self._connection, self._host, self.port)
            self.port = self._listener.sockets[0].getsockname()[1]
        self._keep_ticking()

    async def close(self) -> None:
        if self._ticker:
            self._ticker.cancel()
        if self._listener:
            self._listener.close()
        await asyncio.sleep(0)  # lets a connection that was just accepted be known
        for connection in list(self.connections):
            connection.close()
        await asyncio.sleep(0)

    def set_faults(self, unit_id: int, faults: Faults) -> None:
        """Replaces the unit's faults. `Faults()` is none."""
        self.boxes[unit_id].set_faults(faults)
        self._delayed[unit_id] = 0

    def tick(self) -> None:
        """Lets revert timers run out. A caller that moves the clock in leaps calls this itself."""
        for box in self.boxes.values():
            box.tick()

    def reply_delay_s(self, unit_id: int) -> float:
        faults = self.boxes[unit_id].faults
        self._delayed[unit_id] = late = self._delayed.get(unit_id, 0) + 1
        return faults.reply_delay_s if faults.delayed_replies is None or late <= faults.delayed_replies else 0

    def _keep_ticking(self) -> None:
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._keep_ticking)
        self.tick()

    def _connection(self) -> "_Connection":
        return _Connection(self)


def _banks(units: Sequence[tuple[Device, SimulatedUnit]], clock: Callable[[], float]) -> list[Bank]:
    sunspec = [(device, unit) for device, unit in units if device.profile == SUNSPEC]
    if len(sunspec) > 1:
        raise ValueError(f"two SunSpec assets share {sunspec[0][0].url}; to simulate them, give each its own unit id")
    chains = [SunSpecBank(device, unit, clock) for device, unit in sunspec]
    return [*chains, *(MappedBank(device, unit, clock) for device, unit in units)]


class _Connection(asyncio.Protocol):
    def __init__(self, server: ModbusServer) -> None:
        self._server = server
        self._framer: FramerBase = (FramerRTU if server.is_rtu else FramerSocket)(DecodePDU(is_server=True))
        self._loop = asyncio.get_running_loop()
        self._buffer = b""
        self._opened_s = self._received_s = self._loop.time()
        self._replied_s = -1e9
        self._busy_until_s: dict[int, float] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        server = self._server
        server.connections_made += 1
        if server.connections and any(box.faults.one_client for box in server.boxes.values()):
            transport.close()
        else:
            server.connections.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.connections.discard(self)

    def close(self) -> None:
        self._server.connections.discard(self)
        self._transport.close()

    def data_received(self, data: bytes) -> None:
        now_s = self._loop.time()
        if self._server.is_rtu and now_s - self._received_s > FRAME_ENDS_AFTER_S:
            self._buffer = b""
        self._buffer, self._received_s = self._buffer + data, now_s
        while self._buffer and self in self._server.connections:
            size, unit_id, transaction, pdu = self._framer.decode(self._buffer[:LONGEST_FRAME])
            if not size:
                self._buffer = self._buffer if len(self._buffer) < LONGEST_FRAME else b""
                return
            self._buffer = self._buffer[size:]
            if pdu:
                self._serve(unit_id, transaction, pdu, now_s)

    def _serve(self, unit_id: int, transaction: int, pdu: bytes, now_s: float) -> None:
        server = self._server
        server.requests.append((unit_id, pdu))
        box = server.boxes.get(unit_id)
        if box is None:
            if not server.is_rtu:
                self._send(self._framer.encode(bytes((pdu[0] | 0x80, NO_TARGET)), unit_id, transaction))
            return
        faults = box.faults
        if faults.hangs_up:
            self.close()
            return
        too_soon = now_s - self._opened_s < faults.deaf_after_connect_s or now_s - self._replied_s < faults.quiet_gap_s
        if faults.silent or too_soon:
            return
        frame = self._framer.encode(box.answer(pdu), unit_id, 0 if faults.zero_transaction_id else transaction)
        # A unit answers in order, so a late reply holds up those behind it.
        due_s = max(now_s, self._busy_until_s.get(unit_id, 0) + 1e-3) + server.reply_delay_s(unit_id)
        if due_s > now_s:
            self._busy_until_s[unit_id] = due_s
            self._loop.call_at(due_s, self._send, frame)
        else:
            self._send(frame)

    def _send(self, frame: bytes) -> None:
        if self in self._server.connections:
            self._transport.write(frame)
            self._replied_s = self._loop.time()
