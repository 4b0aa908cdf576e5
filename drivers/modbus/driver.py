"""A Modbus device with a map of points."""

from collections.abc import Sequence

from drivers.device import Device
from drivers.driver import Raw, RefusedError
from drivers.modbus.link import Link
from drivers.modbus.reader import Reader, plan_reads
from drivers.modbus.registers import EXPONENTS, Register, registers_of
from drivers.modbus.unit import Unit


class ModbusDriver:
    def __init__(self, device: Device, link: Link) -> None:
        self.unit = Unit(link, device.endpoint.unit_id or 0, device.timeout_s, device.write_function)
        self._registers = registers_of(device)
        self._bits = {name: point.bit for name, point in device.addressed.items() if point.bit is not None}
        polled = [self._registers[name] for name in device.polled if name in self._registers]
        self._reader = Reader(self.unit, plan_reads(polled, device.max_read, device.max_gap))

    @property
    def warnings(self) -> Sequence[str]:
        return [f"{name}: {refusal}" for name, refusal in self._reader.refusals.items()]

    async def read(self) -> Raw:
        return await self._reader.read()

    async def write(self, name: str, raw: float) -> float:
        register = self._registers[name]
        if register.table == "coil":
            await self.unit.write_coil(register.address, bool(raw))
            return float(bool(raw))
        if name in self._bits:
            return await self._write_bit(register, self._bits[name], bool(raw))
        exponent = 0 if register.factor_address is None else await read_exponent(self.unit, register.factor_address)
        return await write_number(self.unit, register, raw, exponent)

    async def close(self) -> None:
        self.unit.link.close()

    async def _write_bit(self, register: Register, bit: int, on: bool) -> float:
        async with self.unit.link.modifying:
            data = await self.unit.read_holding(register.address, register.codec.words)
            word = int(register.codec.decode(data))
            if bool(word >> bit & 1) != on:
                is_sign = register.codec.is_signed and bit == 16 * register.codec.words - 1
                word ^= -1 << bit if is_sign else 1 << bit
            await self.unit.write_registers(register.address, register.codec.encode(word))
        return word


async def read_exponent(unit: Unit, address: int) -> int:
    exponent = int.from_bytes(await unit.read_holding(address, 1), signed=True)
    if exponent not in EXPONENTS:
        raise RefusedError(f"not sent: the scale factor at {address} is {exponent}")
    return exponent


async def write_number(unit: Unit, register: Register, raw: float, exponent: int = 0) -> float:
    try:
        data, held = register.encode(raw, exponent)
    except ValueError as error:
        raise RefusedError(f"not sent: {error}") from None
    await unit.write_registers(register.address, data)
    return held
