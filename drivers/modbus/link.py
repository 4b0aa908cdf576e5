"""One connection to a gateway, a device or a serial bus, with one request on it at a time.

pymodbus supplies the transports and the framing. Replies are matched to requests here, because its client accepts a
short reply, a wrong echo, and a late reply as the answer to the next request.

After a timeout the unit *owes* a reply, which must never be taken for another.

- TCP: the connection is replaced. It is kept if the unit has never answered on it, so that a dead unit does not cost
  its neighbours a reconnection, and a device that ignores early requests is not reconnected for ever. Transaction ids
  then tell the replies apart.
- RTU has no ids. The unit is left alone for another timeout, and is then sent a *marker*: a read whose reply differs
  in length from the one owed. A unit answers in order, so once the marker's reply is in, nothing older can follow.
"""

import asyncio
import os
import struct
import termios
from collections.abc import Callable
from typing import NamedTuple

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.transport import CommParams, CommType, ModbusProtocol

from drivers.driver import NoReplyError, RefusedError
from drivers.endpoint import SERIAL, TCP, Endpoint
from drivers.modbus.requests import Request, read_request

HALF_OPEN_AFTER_S = 10  # a connection on which nobody has answered for this long is replaced
WRITE_EXPIRES_S = 5  # a write that waited longer for the bus is out of date
BITS_PER_CHARACTER = 11
_DECODER = DecodePDU(is_server=False)


class _Debt(NamedTuple):
    request: Request
    quiet_until_s: float
    doubtful: bool = False  # a marker's reply may be owed too
    drained: bool = False


class NoConnectionError(NoReplyError):
    """No unit on the link can be reached."""


class _ClosedError(NoReplyError):
    pass


class _Wire(ModbusProtocol):
    """One opening of the connection. Nothing received on it can reach the next."""

    def __init__(self, endpoint: Endpoint, framer: FramerBase, on_frame: Callable[[int, int, bytes], None]) -> None:
        line = endpoint.line
        kind = CommType.SERIAL if endpoint.scheme == SERIAL else CommType.TCP
        settings = CommParams(comm_type=kind, host=endpoint.host, port=endpoint.port, handle_local_echo=line.echo)
        settings.baudrate, settings.bytesize, settings.parity, settings.stopbits = line.baud, 8, *line[1:3]
        super().__init__(settings, is_server=False)
        self._framer, self._on_frame = framer, on_frame
        self.reply: asyncio.Future[bytes] | None = None
        self.answered: set[int] = set()
        self.heard_s = self._deadline_s = self.loop.time()
        self._timer: asyncio.TimerHandle | None = None

    def expect_within(self, timeout_s: float) -> None:
        """One timer serves many requests: it is cheaper to move it when it fires than to make one for each."""
        self._deadline_s = self.loop.time() + timeout_s
        if self._timer and self._timer.when() > self._deadline_s:
            self._timer.cancel()
        elif self._timer:
            return
        self._timer = self.loop.call_at(self._deadline_s, self._check_deadline)

    def _check_deadline(self) -> None:
        self._timer = None
        if self.loop.time() < self._deadline_s:
            self._timer = self.loop.call_at(self._deadline_s, self._check_deadline)
        else:
            self.fail(NoReplyError("an incomplete reply" if self.recv_buffer else "no reply"))

    def fail(self, error: Exception) -> None:
        if self.reply and not self.reply.done():
            self.reply.set_exception(error)

    def callback_data(self, data: bytes, addr: tuple[object, ...] | None = None) -> int:
        used = 0
        while used < len(data) and self.transport:
            size, unit_id, transaction, pdu = self._framer.decode(data[used:])
            if not size:
                break
            used += size
            self._on_frame(unit_id, transaction, pdu)
        return used

    def callback_disconnected(self, exc: Exception | None) -> None:
        self.fail(_ClosedError("connection closed by the device"))

    def callback_connected(self) -> None:
        """`Link` awaits the connection itself."""

    def callback_new_connection(self) -> ModbusProtocol:
        return self


class Link:
    def __init__(self, endpoint: Endpoint, connect_pause_s: float = 0, frame_gap_s: float = 0) -> None:
        self._endpoint = endpoint
        self._is_rtu = endpoint.scheme != TCP
        self._framer: FramerBase = (FramerRTU if self._is_rtu else FramerSocket)(_DECODER)
        self._character_s = BITS_PER_CHARACTER / endpoint.line.baud if endpoint.scheme == SERIAL else 0
        self._pause_s = connect_pause_s
        self._gap_s = max(frame_gap_s, 3.5 * self._character_s, 0.00175 if self._character_s else 0)
        self._turn = asyncio.Lock()
        self.modifying = asyncio.Lock()  # held across the read and the write that change one bit of a register
        self._wire: _Wire | None = None
        self._quiet_until_s = 0.0
        self._debts: dict[int, _Debt] = {}
        self._failures: dict[int | None, tuple[float, str]] = {}  # by unit; None for the connection
        self._transaction = 0
        self._awaited: tuple[int, Request, bool] | None = None  # unit, request, whether it is a marker

    async def ask(self, unit_id: int, request: Request, timeout_s: float) -> bytes:
        """The reply, which has the right length and echo, or is a two-byte exception."""
        now = asyncio.get_running_loop().time
        asked_s = now()
        while True:
            if self._is_rtu and (debt := self._debts.get(unit_id)):
                await asyncio.sleep(debt.quiet_until_s - now())
            async with self._turn:
                if self._failures:
                    self._share_failure(unit_id, asked_s)
                reused = self._wire is not None and self._wire.is_active()
                wire = self._wire if self._wire and reused else await self._connect(timeout_s)
                if self._is_rtu and unit_id in self._debts:
                    await self._settle(wire, unit_id, timeout_s)
                    continue
                if request.writes and now() - asked_s > WRITE_EXPIRES_S + self._pause_s:
                    raise RefusedError("not sent: it waited too long for the bus")
                try:
                    return await self._exchange(wire, unit_id, request, timeout_s)
                except _ClosedError:
                    # Devices drop idle connections, sometimes just as we ask. Only a read is safe to repeat.
                    if request.writes or not reused:
                        raise

    def close(self) -> None:
        if self._wire:
            self._wire.fail(NoReplyError("connection closed"))
            self._wire.close()
        self._wire = None

    def _share_failure(self, unit_id: int, asked_s: float) -> None:
        """Requests that queued behind a failure of the same unit, or of the connection, do not each wait again."""
        for key in (None, unit_id):
            failed_s, reason = self._failures.get(key, (0.0, ""))
            if reason and failed_s > asked_s:
                raise NoReplyError(reason)

    async def _connect(self, timeout_s: float) -> _Wire:
        wire = _Wire(self._endpoint, self._framer, self._take_frame)
        try:
            async with asyncio.timeout(timeout_s):
                wire.transport, _ = await wire.call_create()  # `connect` would only log why it failed
        except (OSError, ValueError, termios.error) as error:
            reason = f"cannot connect: {_why(error)}"
            self._failures[None] = wire.loop.time(), reason
            raise NoConnectionError(reason) from error
        self._wire = wire
        wire.heard_s = wire.loop.time() + self._pause_s
        self._quiet_until_s = max(self._quiet_until_s, wire.heard_s + self._character_s)
        if not self._is_rtu:
            self._debts.clear()
        return wire

    async def _exchange(
        self, wire: _Wire, unit_id: int, request: Request, timeout_s: float, is_marker: bool = False
    ) -> bytes:
        loop = wire.loop
        if (wait_s := self._quiet_until_s - loop.time()) > 0:
            await asyncio.sleep(wait_s)
        if not wire.transport:
            raise _ClosedError("connection closed by the device")
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._awaited, wire.reply = (unit_id, request, is_marker), loop.create_future()
        if self._is_rtu:
            wire.recv_buffer = wire.sent_buffer = b""
            timeout_s += (len(request.pdu) + request.reply_size + 6) * self._character_s
        wire.expect_within(timeout_s)
        wire.send(self._framer.encode(request.pdu, unit_id, self._transaction))
        try:
            return await wire.reply
        except (NoReplyError, asyncio.CancelledError) as error:
            if not isinstance(error, _ClosedError | asyncio.CancelledError):
                self._failures[unit_id] = loop.time(), str(error)
            self._owe(wire, unit_id, request, timeout_s)
            raise
        finally:
            self._awaited = None
            if self._gap_s:
                self._quiet_until_s = loop.time() + self._gap_s

    def _owe(self, wire: _Wire, unit_id: int, request: Request, timeout_s: float) -> None:
        now_s = wire.loop.time()
        earlier = self._debts.get(unit_id)
        self._debts[unit_id] = _Debt(earlier.request if earlier else request, now_s + timeout_s, earlier is not None)
        half_open = self._endpoint.scheme != SERIAL and now_s - wire.heard_s > HALF_OPEN_AFTER_S
        if half_open or (not self._is_rtu and (unit_id in wire.answered or wire.recv_buffer)):
            self.close()

    async def _settle(self, wire: _Wire, unit_id: int, timeout_s: float) -> None:
        debt = self._debts[unit_id]
        function, address, count = struct.unpack_from(">BHH", debt.request.pdu + b"\0")
        marker = read_request(4 if function == 4 else 3, min(address, 0xFFFE), 1 if count == 2 else 2)
        reply = await self._exchange(wire, unit_id, marker, timeout_s, is_marker=True)
        if debt.doubtful or (reply[0] == function | 0x80 and not debt.drained):
            # That may have been an older marker's reply, or the refusal that was owed. Let the line drain, ask again.
            self._debts[unit_id] = _Debt(debt.request, wire.loop.time() + timeout_s, drained=True)
        else:
            del self._debts[unit_id]

    def _take_frame(self, unit_id: int, transaction: int, pdu: bytes) -> None:
        wire = self._wire
        if wire is None:
            return
        if wire.reply is None or wire.reply.done() or self._awaited is None:
            if not self._is_rtu and not transaction:
                self.close()  # a reply too many, from a device without ids: it is out of step
            return
        asked_unit, request, is_marker = self._awaited
        if self._is_rtu:
            if unit_id != asked_unit or not pdu or (is_marker and not request.fits(pdu)):
                return
        elif not self._is_answer(wire, asked_unit, unit_id, transaction):
            return
        if request.fits(pdu):
            wire.answered.add(asked_unit)
            wire.heard_s = wire.loop.time()
            wire.reply.set_result(pdu)
            return
        wire.fail(NoReplyError(request.misfit(pdu)))
        if not self._is_rtu:
            self.close()

    def _is_answer(self, wire: _Wire, asked_unit: int, unit_id: int, transaction: int) -> bool:
        """Some devices put 0 for every transaction id, and some answer 0 and 255 under their own unit id."""
        if transaction and transaction != self._transaction:
            return False
        if not transaction and asked_unit in self._debts:
            wire.fail(_ClosedError("a reply that may be an earlier request's"))
            self.close()
            return False
        return unit_id == asked_unit or asked_unit in (0, 255)


def _why(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no reply"
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if isinstance(number, int) and number > 0 else str(error)
