"""One unit id on a link."""

from drivers.driver import NoReplyError
from drivers.modbus import requests
from drivers.modbus.link import Link
from drivers.modbus.requests import ExceptionReplyError, Request, read_request, write_request


class Unit:
    def __init__(self, link: Link, unit_id: int, timeout_s: float, write_function: int | None = None) -> None:
        self.link, self._unit_id, self._timeout_s = link, unit_id, timeout_s
        self._may_switch = write_function is None
        self._single_function = write_function or requests.WRITE_REGISTER

    async def ask(self, request: Request) -> bytes:
        reply = await self.link.ask(self._unit_id, request, self._timeout_s)
        if len(reply) > 2:
            return reply
        refusal = ExceptionReplyError(reply[1])
        if refusal.code in (requests.NO_PATH, requests.NO_TARGET):
            raise NoReplyError(str(refusal))
        raise refusal

    async def read_holding(self, address: int, count: int) -> bytes:
        return (await self.ask(read_request(3, address, count)))[2:]

    async def write_coil(self, address: int, on: bool) -> None:
        await self.ask(write_request(requests.WRITE_COIL, address, b"\xff\0" if on else b"\0\0"))

    async def write_registers(self, address: int, data: bytes) -> None:
        if len(data) > 2:
            await self.ask(write_request(requests.WRITE_REGISTERS, address, data))
            return
        try:
            await self.ask(write_request(self._single_function, address, data))
        except ExceptionReplyError as refusal:
            # Some devices lack function 6 and some refuse 16 for one register. A refused write was not applied.
            if not self._may_switch or refusal.code not in (requests.BAD_FUNCTION, requests.BAD_ADDRESS):
                raise
            other = requests.WRITE_REGISTER + requests.WRITE_REGISTERS - self._single_function
            await self.ask(write_request(other, address, data))
            self._single_function = other
