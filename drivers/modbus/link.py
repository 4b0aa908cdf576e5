"""One connection to a gateway, a device or a serial bus, with one request on it at a time.

Replies are matched to requests here, because pymodbus's client accepts a short reply, a wrong echo, and a late reply
as the answer to the next request. After a timeout the unit *owes* a reply, which must never be taken for another.

On TCP the connection is replaced, which ends the debt. RTU has no such remedy. Nor is it used for a unit that has
never answered on this connection: a dead unit would cost its neighbours a reconnection at each retry, and a device
that ignores early requests would be reconnected for ever.

There, the unit is left alone for another timeout, and is then sent a *marker*: a read whose reply differs in length
from the one owed. A unit answers in order, so once the marker's reply is in, nothing older can follow.

A write that gets no reply resets any network connection, so that it cannot arrive after a newer one.
"""

import asyncio
import struct
from typing import NamedTuple

from drivers.driver import NoReplyError, RefusedError
from drivers.endpoint import SERIAL, TCP, Endpoint
from drivers.modbus.requests import Request, read_request
from drivers.modbus.wire import ClosedError, NoConnectionError, Wire

HALF_OPEN_AFTER_S = 10  # a connection on which nobody has answered for this long is replaced
DEBT_ENDS_AFTER_S = 10  # and five timeouts; else a unit that ignores markers would never be read again
WRITE_EXPIRES_S = 5  # a write that waited longer for the bus is out of date
SHORTEST_CONNECT_S = 1
BITS_PER_CHARACTER = 11


class _Failure(NamedTuple):
    until_s: float
    reason: str
    only_for_writes: bool = False


class _Debt(NamedTuple):
    request: Request
    ends_s: float
    quiet_until_s: float
    doubtful: bool = False  # a marker's reply may be owed too
    drained: bool = False


class Link:
    def __init__(self, endpoint: Endpoint, connect_pause_s: float = 0, frame_gap_s: float = 0) -> None:
        self._endpoint = endpoint
        self._is_rtu = endpoint.scheme != TCP
        self._character_s = BITS_PER_CHARACTER / endpoint.line.baud if endpoint.scheme == SERIAL else 0
        self._pause_s = connect_pause_s
        self._gap_s = max(frame_gap_s, 3.5 * self._character_s, 0.00175 if self._character_s else 0)
        self._turn = asyncio.Lock()
        self.modifying = asyncio.Lock()  # held across the read and the write that change one bit of a register
        self._wire: Wire | None = None
        self._quiet_until_s = 0.0
        self._debts: dict[int, _Debt] = {}
        self._failures: dict[int | None, _Failure] = {}  # by unit; None for the connection
        self._awaited: tuple[int, Request, bool] | None = None  # unit, request, whether it is a marker

    async def ask(self, unit_id: int, request: Request, timeout_s: float) -> bytes:
        """The reply, which has the right length and echo, or is a two-byte exception."""
        now = asyncio.get_running_loop().time
        asked_s, may_repeat = now(), not request.writes
        while True:
            if debt := self._debts.get(unit_id):
                await asyncio.sleep(debt.quiet_until_s - now())
            await self._turn.acquire()
            try:
                if self._failures:
                    self._share_failure(unit_id, request, asked_s)
                if (wire := self._wire) is None or not wire.transport:
                    wire, may_repeat = await self._connect(timeout_s), False
                if unit_id in self._debts:
                    await self._settle(wire, unit_id, request, timeout_s)
                elif request.writes and now() - asked_s > WRITE_EXPIRES_S + self._pause_s:
                    raise RefusedError("not sent: it waited too long for the bus")
                else:
                    return await self._exchange(wire, unit_id, request, timeout_s)
            except ClosedError:
                # Devices drop idle connections, sometimes just as we ask. Only a read is safe to repeat.
                if not may_repeat:
                    raise
            finally:
                self._turn.release()

    def close(self) -> None:
        if self._wire:
            self._wire.fail(NoReplyError("connection closed"))
            self._wire.close()
        self._wire = None
        if not self._is_rtu:
            self._debts.clear()

    def _share_failure(self, unit_id: int, request: Request, asked_s: float) -> None:
        """Requests that queued behind a failure of the same unit, or of the connection, do not each wait again.

        A read behind one lost read does: it is another asset's, and the fault may lie in the first one's address.
        """
        for failure in filter(None, map(self._failures.get, (None, unit_id))):
            if failure.until_s > asked_s and (request.writes or not failure.only_for_writes):
                raise NoReplyError(failure.reason)

    async def _connect(self, timeout_s: float) -> Wire:
        self.close()
        wire = Wire(self._endpoint, self._take_frame)
        began_s = wire.loop.time()
        try:
            await wire.open(max(timeout_s, SHORTEST_CONNECT_S))
        except NoConnectionError as error:
            # A slow failure stands a little longer, or each unit behind a dead gateway would wait for it in turn.
            ended_s = wire.loop.time()
            self._failures[None] = _Failure(ended_s + (ended_s - began_s) / 10, str(error))
            raise
        self._wire = wire
        wire.heard_s = wire.loop.time() + self._pause_s
        self._quiet_until_s = max(self._quiet_until_s, wire.heard_s + self._character_s)
        return wire

    async def _exchange(
        self, wire: Wire, unit_id: int, request: Request, timeout_s: float, is_marker: bool = False
    ) -> bytes:
        now_s = wire.loop.time()
        if now_s < self._quiet_until_s:
            await asyncio.sleep(self._quiet_until_s - now_s)
            now_s = wire.loop.time()
            if not wire.transport:
                raise ClosedError
        if self._character_s:
            timeout_s += (len(request.pdu) + request.reply_size + 6) * self._character_s
        self._awaited = unit_id, request, is_marker
        try:
            reply = await wire.request(unit_id, request.pdu, now_s + timeout_s)
        except (NoReplyError, asyncio.CancelledError) as error:
            if not isinstance(error, ClosedError | asyncio.CancelledError):
                is_lone_read = not request.writes and unit_id not in self._failures
                self._failures[unit_id] = _Failure(wire.loop.time(), str(error), only_for_writes=is_lone_read)
            self._owe(wire, unit_id, request, timeout_s)
            raise
        finally:
            self._awaited = None
            if self._gap_s:
                self._quiet_until_s = wire.loop.time() + self._gap_s
        self._failures.pop(unit_id, None)
        wire.answered.add(unit_id)
        wire.heard_s = now_s
        return reply

    def _owe(self, wire: Wire, unit_id: int, request: Request, timeout_s: float) -> None:
        now_s = wire.loop.time()
        if earlier := self._debts.get(unit_id):
            self._debts[unit_id] = _Debt(earlier.request, earlier.ends_s, now_s + timeout_s, doubtful=True)
        else:
            self._debts[unit_id] = _Debt(request, now_s + DEBT_ENDS_AFTER_S + 5 * timeout_s, now_s + timeout_s)
        if self._endpoint.scheme == SERIAL:
            return
        if request.writes:
            wire.discard_unsent()
        spoilt = unit_id in wire.answered or wire.recv_buffer or not wire.transport
        if request.writes or now_s - wire.heard_s > HALF_OPEN_AFTER_S or (spoilt and not self._is_rtu):
            self.close()

    async def _settle(self, wire: Wire, unit_id: int, wanted: Request, timeout_s: float) -> None:
        """The marker reads at the address that is wanted next: the unit may never answer at the one that it owes."""
        debt = self._debts[unit_id]
        if wire.loop.time() < debt.ends_s:
            function, address = struct.unpack_from(">BH", wanted.pdu)
            count = 1 if debt.request.reply_size == 6 else 2  # two registers make a reply of 6 bytes
            marker = read_request(4 if function == 4 else 3, min(address, 0xFFFE), count)
            reply = await self._exchange(wire, unit_id, marker, timeout_s, is_marker=True)
            if debt.doubtful or (debt.request.fits(reply) and not debt.drained):
                # That may have been an older marker's reply, or the refusal that was owed. Let it drain, and ask again.
                self._debts[unit_id] = _Debt(debt.request, debt.ends_s, wire.loop.time() + timeout_s, drained=True)
                return
        self._debts.pop(unit_id, None)

    def _take_frame(self, wire: Wire, unit_id: int, transaction: int, pdu: bytes) -> None:
        """Over TCP, some devices put 0 for every transaction id, and some answer 0 and 255 under their own unit id."""
        if self._awaited is None or wire.reply is None or wire.reply.done():
            if not (self._is_rtu or transaction or unit_id in self._debts):
                self.close()  # a reply too many, from a device without ids: it is out of step
            return
        asked_id, request, is_marker = self._awaited
        if transaction and transaction != wire.transaction:
            return
        if not pdu or (unit_id != asked_id and (self._is_rtu or asked_id not in (0, 255))):
            return
        if request.fits(pdu):
            wire.reply.set_result(pdu)
        elif not is_marker:
            wire.fail(NoReplyError(request.misfit(pdu)))
            if not self._is_rtu:
                self.close()
