"""One unit id: it answers a request from the banks behind it, as strictly as the strictest real devices."""

import struct
from collections.abc import Sequence

from drivers.modbus import requests
from drivers.modbus.requests import BAD_ADDRESS, BAD_FUNCTION, BAD_VALUE, ExceptionReplyError
from drivers.point import Table
from sim_devices.modbus.bank import Bank, Extent
from sim_devices.modbus.faults import Faults
from sim_devices.modbus.image import ImageBank

DEVICE_FAILURE = 4
_READ_TABLES: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_Touched = dict[Bank, dict[str, Extent]]


class Box:
    def __init__(self, banks: Sequence[Bank], max_gap: int = 0) -> None:
        """A device that its map says can be read across gaps gives zeros there."""
        self._own_banks, self._max_gap = banks, max_gap
        self.faults = Faults()
        self.writes = 0
        self._mount(banks)

    def _mount(self, banks: Sequence[Bank]) -> None:
        self._banks = banks
        self._cells: dict[tuple[Table, int], list[tuple[Bank, str, Extent]]] = {}
        for bank in banks:
            for name, extent in bank.extents.items():
                for address in range(extent.address, extent.address + extent.words):
                    self._cells.setdefault((extent.table, address), []).append((bank, name, extent))

    def set_faults(self, faults: Faults) -> None:
        if faults.image != self.faults.image:
            self._mount([ImageBank(faults.image)] if faults.image else self._own_banks)
        self.faults = faults
        for bank in self._banks:
            bank.set_faults(faults)

    def tick(self) -> None:
        for bank in self._banks:
            bank.tick()

    def answer(self, pdu: bytes) -> bytes:
        function, faults = pdu[0], self.faults
        try:
            if faults.exception:
                raise ExceptionReplyError(faults.exception)
            if function not in (*_READ_TABLES, 5, 6, 15, 16) or function in faults.refused_functions:
                raise ExceptionReplyError(BAD_FUNCTION)
            if len(pdu) < 5:
                raise ExceptionReplyError(BAD_VALUE)
            address, count = struct.unpack_from(">HH", pdu, 1)
            if function in _READ_TABLES:
                data = self._read(_READ_TABLES[function], address, count)
                data = data[:-2] if faults.short_replies else data
                return bytes((function, len(data))) + data
            self._write(function, address, _written_words(pdu, count))
            return struct.pack(">BHH", function, address ^ faults.wrong_echo, count)
        except ExceptionReplyError as refusal:
            return bytes((function | 0x80, refusal.code))

    def _read(self, table: Table, address: int, count: int) -> bytes:
        is_bits = table in ("coil", "discrete")
        if not 1 <= count <= (2000 if is_bits else self.faults.max_read):
            raise ExceptionReplyError(BAD_VALUE)
        start = address - self.faults.address_shift
        words = [0] * count
        taken: set[int] = set()
        for bank, extents in self._touched(table, address, count, self.faults.whole_values_only).items():
            for name, data in bank.load(extents).items():
                values = struct.unpack(f">{len(data) // 2}H", self._ordered(name, data))
                for index, word in enumerate(values, extents[name].address - start):
                    if 0 <= index < count and (index not in taken or word.bit_count() == 1):
                        words[index] |= word  # several points may each be one bit of a word
                        taken.add(index)
        if is_bits:
            return sum(bool(word) << index for index, word in enumerate(words)).to_bytes((count + 7) // 8, "little")
        return struct.pack(f">{count}H", *words)

    def _write(self, function: int, address: int, data: bytes) -> None:
        faults, count = self.faults, len(data) // 2
        if function == requests.WRITE_REGISTERS and count == 1 and faults.refuses_single_16:
            raise ExceptionReplyError(BAD_ADDRESS)
        table: Table = "coil" if function in (requests.WRITE_COIL, requests.WRITE_COILS) else "holding"
        start = address - faults.address_shift
        touched = self._touched(table, address, count, whole=True)
        for cell in range(start, start + count):
            if not any(extent.writable for _, _, extent in self._cells.get((table, cell), ())):
                raise ExceptionReplyError(BAD_ADDRESS)
        if faults.flash_endurance is not None and self.writes >= faults.flash_endurance:
            raise ExceptionReplyError(DEVICE_FAILURE)
        self.writes += 1
        for bank, extents in () if faults.drops_writes else touched.items():
            parts = {
                name: (2 * (each.address - start), 2 * each.words) for name, each in extents.items() if each.writable
            }
            bank.store({name: self._ordered(name, data[at : at + size]) for name, (at, size) in parts.items()})

    def _touched(self, table: Table, address: int, count: int, whole: bool) -> _Touched:
        if any(address <= hole < address + count for hole in self.faults.holes):
            raise ExceptionReplyError(BAD_ADDRESS)
        start = address - self.faults.address_shift
        touched: _Touched = {}
        gap = 0
        for cell in range(start, start + count):
            found = self._cells.get((table, cell), ())
            gap = 0 if found else gap + 1
            if gap > self._max_gap:
                raise ExceptionReplyError(BAD_ADDRESS)
            for bank, name, extent in found:
                if whole and not start <= extent.address <= start + count - extent.words:
                    raise ExceptionReplyError(BAD_ADDRESS)
                touched.setdefault(bank, {})[name] = extent
        if not touched:
            raise ExceptionReplyError(BAD_ADDRESS)
        return touched

    def _ordered(self, name: str, data: bytes) -> bytes:
        if not self.faults.swapped_words or name in ("marker", "end") or len(data) > 8:
            return data
        return b"".join(data[at : at + 2] for at in range(len(data) - 2, -1, -2))


def _written_words(pdu: bytes, count: int) -> bytes:
    """What a write carries, with each coil as a register of 0 or 1."""
    function, body = pdu[0], pdu[6:]
    if function == requests.WRITE_REGISTER:
        return pdu[3:5]
    if function == requests.WRITE_COIL and count in (0, 0xFF00):
        return bool(count).to_bytes(2)
    if function == requests.WRITE_REGISTERS and count and len(body) == 2 * count:
        return body
    if function == requests.WRITE_COILS and count and len(body) == (count + 7) // 8:
        bits = int.from_bytes(body, "little")
        return b"".join((bits >> index & 1).to_bytes(2) for index in range(count))
    raise ExceptionReplyError(BAD_VALUE)
