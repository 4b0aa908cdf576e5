"""The requests that we make, each with the shape of its right reply."""

import struct
from typing import NamedTuple

from drivers.driver import RefusedError

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS = 5, 6, 15, 16
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE, BUSY, NO_PATH, NO_TARGET = 1, 2, 3, 6, 10, 11
_EXCEPTIONS = {
    BAD_FUNCTION: "function not supported",
    BAD_ADDRESS: "no such address",
    BAD_VALUE: "value not accepted",
    4: "device failure",
    5: "still working on it",
    BUSY: "busy",
    NO_PATH: "the gateway has no path to this unit",
    NO_TARGET: "no reply behind the gateway",
}


class ExceptionReplyError(RefusedError):
    def __init__(self, code: int) -> None:
        super().__init__(f"{_EXCEPTIONS.get(code, 'refused')} (exception {code})")
        self.code = code


class Request(NamedTuple):
    pdu: bytes
    reply_start: bytes
    reply_size: int  # 0 for any
    writes: bool = False

    def fits(self, reply: bytes) -> bool:
        if len(reply) == 2:
            return reply[0] == self.pdu[0] | 0x80
        return self.reply_size in (len(reply), 0) and reply.startswith(self.reply_start)

    def misfit(self, reply: bytes) -> str:
        if reply[:1] != self.pdu[:1]:
            return "a reply to some other request"
        return "a write's echo differs from what was sent" if self.writes else "a reply of the wrong length"


IDENTIFY = Request(b"\x2b\x0e\x01\x00", b"\x2b\x0e\x01", 0)  # function 43: maker, product code and version


def read_request(function: int, address: int, count: int) -> Request:
    size = 2 * count if function > 2 else (count + 7) // 8
    return Request(struct.pack(">BHH", function, address, count), bytes((function, size)), 2 + size)


def write_request(function: int, address: int, data: bytes) -> Request:
    """`data` is whole registers, or for a coil 0xFF00 or 0."""
    if function == WRITE_REGISTERS:
        pdu = struct.pack(">BHHB", function, address, len(data) // 2, len(data)) + data
    else:
        pdu = struct.pack(">BH", function, address) + data
    return Request(pdu, pdu[:5], 5, writes=True)
