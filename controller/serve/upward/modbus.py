"""The map over Modbus TCP. Holding and input registers read alike; reals are float32, high word first.

Four function codes over one table are a page of code. pymodbus's own server can neither limit nor vet its clients.
"""

import asyncio
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from ipaddress import ip_address, ip_network
from math import nan

from controller.serve.sockets import bound_address, listening
from controller.serve.upward.points import POINTS, Point, values_now
from controller.serve.upward.schedule import RemoteSchedule
from controller.serve.watch import Watch
from controller.site.serve import Address, UpwardModbus

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_SEVERAL = 3, 4, 6, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
REGISTERS = 104  # those that no point uses read as 0
NOT_KNOWN = 0xFFFF
MOST_CLIENTS = 16
PAUSE_S = 0.005  # after each answer, so that a client polling flat out leaves the loop to the cycle

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length from the unit id on, unit id
_WRITABLE = {point.register: point for point in POINTS if point.writable}


class _Refused(Exception):
    """Its argument is the exception code."""


@asynccontextmanager
async def modbus_server(settings: UpwardModbus, watch: Watch, schedule: RemoteSchedule) -> AsyncIterator[Address]:
    listener = listening(Address.parse(settings.listen), "serve.upward.modbus.listen")
    registers = Registers(settings, watch, schedule)
    server = await asyncio.start_server(registers.converse, sock=listener)
    try:
        yield bound_address(listener)
    finally:
        server.close()
        await registers.hang_up()


class Registers:
    def __init__(self, settings: UpwardModbus, watch: Watch, schedule: RemoteSchedule) -> None:
        self._watch, self._schedule, self._writable = watch, schedule, settings.writable
        self._networks = [ip_network(each) for each in settings.allow]
        self._clients: dict[asyncio.StreamWriter, asyncio.Future[None]] = {}  # the longest silent first

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host = (writer.get_extra_info("peername") or ("",))[0]
        if not host or (self._networks and not any(ip_address(host) in network for network in self._networks)):
            writer.transport.abort()
            return
        if len(self._clients) >= MOST_CLIENTS:  # a master that rebooted never closed its old connection
            next(iter(self._clients)).transport.abort()
        self._clients[writer] = ended = asyncio.get_running_loop().create_future()
        try:
            with suppress(OSError, asyncio.IncompleteReadError):  # the client has gone
                await self._answer_all(reader, writer, host)
        finally:
            del self._clients[writer]
            writer.close()
            ended.set_result(None)

    async def hang_up(self) -> None:
        for writer in self._clients:
            writer.transport.abort()
        await asyncio.gather(*self._clients.values())

    async def _answer_all(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str) -> None:
        while not writer.is_closing():
            transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
            if protocol != 0 or not 2 <= length <= 254:
                return
            answer = self.answer(await reader.readexactly(length - 1), host)
            self._clients[writer] = self._clients.pop(writer)
            writer.write(_HEADER.pack(transaction, 0, len(answer) + 1, unit) + answer)
            await writer.drain()
            await asyncio.sleep(PAUSE_S)

    def answer(self, request: bytes, host: str) -> bytes:
        function, data = request[0], request[1:]
        try:
            if function in (READ_HOLDING, READ_INPUT):
                return bytes([function]) + self._read(*struct.unpack(">HH", data))
            if function not in (WRITE_ONE, WRITE_SEVERAL) or not self._writable:
                raise _Refused(ILLEGAL_FUNCTION)
            self._schedule.write(_written(function, data), f"modbus {host}")
        except _Refused as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        except (struct.error, ValueError):
            return bytes([function | 0x80, ILLEGAL_VALUE])
        return request[:5]

    def _read(self, start: int, count: int) -> bytes:
        if not 1 <= count <= 125:
            raise _Refused(ILLEGAL_VALUE)
        if start + count > REGISTERS:
            raise _Refused(ILLEGAL_ADDRESS)
        values, table = values_now(self._watch, self._schedule), bytearray(2 * REGISTERS)
        for point in POINTS:
            value = values[point.name]
            if point.kind == "real":
                struct.pack_into(">f", table, 2 * point.register, nan if value is None else value)
            else:
                struct.pack_into(">H", table, 2 * point.register, NOT_KNOWN if value is None else int(value))
        return bytes([2 * count]) + table[2 * start : 2 * (start + count)]


def _written(function: int, data: bytes) -> dict[str, float]:
    """Half a real is refused, since the plant would follow the mixture of an old half and a new one."""
    if function == WRITE_ONE:
        register, words = struct.unpack(">H2s", data)
    else:
        (register, count, size), words = struct.unpack_from(">HHB", data), data[5:]
        if not count or not size == 2 * count == len(words):
            raise _Refused(ILLEGAL_VALUE)
    values = {}
    while words:
        point = _WRITABLE.get(register)
        if point is None or len(words) < _layout(point).size:
            raise _Refused(ILLEGAL_ADDRESS)
        (values[point.name],) = _layout(point).unpack_from(words)
        register, words = register + _layout(point).size // 2, words[_layout(point).size :]
    return values


def _layout(point: Point) -> struct.Struct:
    return struct.Struct(">f" if point.kind == "real" else ">H")
