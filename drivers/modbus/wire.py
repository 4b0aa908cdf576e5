"""One opening of a connection, on pymodbus's transports and framers. Nothing received on it can reach the next."""

import asyncio
import os
import socket
import struct
import termios
from collections.abc import Callable

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.transport import CommParams, CommType, ModbusProtocol

from drivers.driver import NoReplyError
from drivers.endpoint import SERIAL, TCP, Endpoint

_DECODER = DecodePDU(is_server=False)


class NoConnectionError(NoReplyError):
    """No unit on the link can be reached."""


class ClosedError(NoReplyError):
    def __init__(self) -> None:
        super().__init__("connection closed by the device")


class Wire(ModbusProtocol):
    def __init__(self, endpoint: Endpoint, on_frame: Callable[["Wire", int, int, bytes], None]) -> None:
        """`on_frame` is given the unit id, the transaction id and the body of each frame."""
        line = endpoint.line
        kind = CommType.SERIAL if endpoint.scheme == SERIAL else CommType.TCP
        settings = CommParams(comm_type=kind, host=endpoint.host, port=endpoint.port, handle_local_echo=line.echo)
        settings.baudrate, settings.bytesize, settings.parity, settings.stopbits = line.baud, 8, *line[1:3]
        super().__init__(settings, is_server=False)
        self._is_rtu = endpoint.scheme != TCP
        self._framer: FramerBase = (FramerRTU if self._is_rtu else FramerSocket)(_DECODER)
        self._on_frame = on_frame
        self._timer: asyncio.TimerHandle | None = None
        self.transaction = 0
        self.reply: asyncio.Future[bytes] | None = None
        self.answered: set[int] = set()
        self.heard_s = self._deadline_s = self.loop.time()

    async def open(self, timeout_s: float) -> None:
        try:
            async with asyncio.timeout(timeout_s):
                self.transport, _ = await self.call_create()  # `connect` would only log why it failed
        except (OSError, ValueError, termios.error) as error:
            raise NoConnectionError(f"cannot connect: {_why(error)}") from error

    def request(self, unit_id: int, pdu: bytes, deadline_s: float) -> asyncio.Future[bytes]:
        """One timer serves many requests: it is cheaper to move it when it fires than to make one for each."""
        self._deadline_s = deadline_s
        if self._timer is None or self._timer.when() > deadline_s:
            self._set_timer()
        if self._is_rtu:
            self.recv_buffer = self.sent_buffer = b""
        self.transaction = self._framer.next_transaction_id(self.transaction)
        self.reply = self.loop.create_future()
        self.send(self._framer.encode(pdu, unit_id, self.transaction))
        return self.reply

    def fail(self, error: Exception) -> None:
        if self.reply and not self.reply.done():
            self.reply.set_exception(error)

    def discard_unsent(self) -> None:
        """Make closing a reset. Else the kernel would deliver a queued write whenever the network came back."""
        if self.transport and not self.transport.is_closing():
            connection = self.transport.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def callback_data(self, data: bytes, addr: tuple[object, ...] | None = None) -> int:
        used = 0
        while used < len(data) and self.transport:
            size, unit_id, transaction, pdu = self._framer.decode(data[used:])
            if not size:
                break
            used += size
            self._on_frame(self, unit_id, transaction, pdu)
        return used

    def callback_disconnected(self, exc: Exception | None) -> None:
        self.fail(ClosedError())

    def callback_connected(self) -> None:
        """`open` awaits the connection itself."""

    def callback_new_connection(self) -> ModbusProtocol:
        return self

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self.loop.call_at(self._deadline_s, self._check_deadline)

    def _check_deadline(self) -> None:
        self._timer = None
        if self.loop.time() < self._deadline_s:
            self._set_timer()
        else:
            self.fail(NoReplyError("an incomplete reply" if self.recv_buffer else "no reply"))


def _why(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no reply"
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if isinstance(number, int) and number > 0 else str(error)
