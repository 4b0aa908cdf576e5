"""Reading a set of registers in as few requests as is safe.

Requests and decoders are prepared once. A request never splits a value, nor parts one from its scale factor, and
crosses no more than `max_gap` unwanted registers. One that the device refuses is halved until the points at fault
stand alone, so that a wrong address costs only its own point. When a refused point is served again, as
after a boot, the requests are merged again.
"""

from collections.abc import Iterable, Sequence

from drivers.modbus import requests
from drivers.modbus.registers import EXPONENTS, Register, scaled
from drivers.modbus.requests import ExceptionReplyError, read_request
from drivers.modbus.unit import Unit
from drivers.readings import Quality

NO_EXPONENT = -0x8000


class Span:
    """The registers that one request reads."""

    def __init__(self, registers: Sequence[Register]) -> None:
        self.registers = registers
        self.table = registers[0].table
        self.start = start = min(register.span[0] for register in registers)
        self.count = max(register.span[1] for register in registers) - start
        self.request = read_request(requests.READ_FUNCTIONS[self.table], start, self.count)
        self._fields = [
            (name, codec.unpack, 2 + 2 * (address - start), invalid, factor is not None and 2 + 2 * (factor - start))
            for name, _, address, codec, invalid, factor in registers
        ]

    def decode(self, reply: bytes, values: dict[str, float | Quality]) -> None:
        if self.table in ("coil", "discrete"):
            bits = int.from_bytes(reply[2:], "little")
            values.update({each.name: bits >> each.address - self.start & 1 for each in self.registers})
            return
        for name, unpack, offset, sentinels, factor_offset in self._fields:
            (raw,) = unpack(reply, offset)
            values[name] = _with_factor(raw, reply, factor_offset) if factor_offset else raw
            for low, high in sentinels:
                if low <= raw <= high:
                    values[name] = Quality.NO_VALUE


def _with_factor(raw: float, reply: bytes, offset: int) -> float | Quality:
    exponent = int.from_bytes(reply[offset : offset + 2], signed=True)
    if exponent in EXPONENTS:
        return scaled(raw, exponent)
    return Quality.NO_VALUE if exponent == NO_EXPONENT else Quality.BAD


def plan_reads(registers: Iterable[Register], max_read: int = 125, max_gap: int = 0) -> list[Span]:
    groups: list[list[Register]] = []
    start = end = 0
    for register in sorted(registers, key=lambda register: (register.table, register.span)):
        first, last = register.span
        joins = groups and groups[-1][0].table == register.table and first - end <= max_gap
        if joins and max(end, last) - start <= max_read:
            groups[-1].append(register)
            end = max(end, last)
        else:
            groups.append([register])
            start, end = first, last
    return [Span(group) for group in groups]


class Reader:
    def __init__(self, unit: Unit, spans: Sequence[Span]) -> None:
        self._unit = unit
        self._planned, self.spans = spans, list(spans)
        self.refusals: dict[str, str] = {}  # by point, as of the last read

    async def read(self) -> dict[str, float | Quality]:
        """Ends at the first request that gets no reply, with NoReplyError."""
        values: dict[str, float | Quality] = {}
        refusals: dict[str, str] = {}
        index = 0
        while index < len(self.spans):
            span = self.spans[index]
            try:
                span.decode(await self._unit.ask(span.request), values)
            except ExceptionReplyError as refusal:
                if len(span.registers) > 1 and refusal.code in (requests.BAD_ADDRESS, requests.BAD_VALUE):
                    half = len(span.registers) // 2
                    self.spans[index : index + 1] = Span(span.registers[:half]), Span(span.registers[half:])
                    continue
                for register in span.registers:
                    values[register.name] = Quality.BAD
                    refusals[register.name] = f"{register.table} {register.address}: {refusal}"
            index += 1
        if self.refusals and self.refusals.keys() - refusals:
            self.spans = list(self._planned)
        self.refusals = refusals
        return values
