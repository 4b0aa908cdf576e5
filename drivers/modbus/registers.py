"""Numbers as registers hold them."""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple, get_args

from drivers.device import Device
from drivers.meaning import Ranges, sentinels
from drivers.point import Point, RegisterType, Table, WordOrder

_FORMATS = dict(zip(get_args(RegisterType), "hHiIqQfd", strict=True))
EXPONENTS = range(-10, 11)


class Codec:
    def __init__(self, point: Point, word_order: WordOrder = "high_first") -> None:
        """`word_order` is the device's, for a point that has none of its own."""
        low_word_first = (point.word_order or word_order) == "low_first"
        # Reversing both words and bytes is little-endian, so every order is one of two, with or without a byte swap.
        self._struct = struct.Struct(("<" if low_word_first else ">") + _FORMATS[point.type])
        self._swaps = low_word_first != (point.byte_order == "low_first")
        self._type = point.type
        self.words = point.words
        self.is_signed = not point.type.startswith("u")
        self.is_float = point.type.startswith("float")
        self.unpack: Callable[[bytes, int], tuple[float, ...]] = (
            self._unpack_swapped if self._swaps else self._struct.unpack_from
        )

    def decode(self, data: bytes) -> float:
        return self.unpack(data, 0)[0]

    def encode(self, raw: float) -> bytes:
        """Raises ValueError for a number that the type cannot hold: it must never wrap round."""
        try:
            data = self._struct.pack(raw if self.is_float else round(raw))
        except (struct.error, OverflowError, ValueError):
            raise ValueError(f"{raw:g} does not fit {self._type}") from None
        return _swap_bytes(data) if self._swaps else data

    def _unpack_swapped(self, data: bytes, offset: int) -> tuple[float, ...]:
        return self._struct.unpack(_swap_bytes(data[offset : offset + 2 * self.words]))


def _swap_bytes(data: bytes) -> bytes:
    swapped = bytearray(len(data))
    swapped[::2], swapped[1::2] = data[1::2], data[::2]
    return bytes(swapped)


class Register(NamedTuple):
    """A point at its wire address."""

    name: str
    table: Table
    address: int
    codec: Codec
    sentinels: Ranges = ()
    factor_address: int | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The first address and the end of what one request must cover."""
        end = self.address + self.codec.words
        if self.factor_address is None:
            return self.address, end
        return min(self.address, self.factor_address), max(end, self.factor_address + 1)

    def encode(self, raw: float, exponent: int = 0) -> tuple[bytes, float]:
        """The bytes to write, and the number that they stand for. Raises ValueError."""
        if not math.isfinite(raw):
            raise ValueError(f"{raw} is not a number")
        data = self.codec.encode(scaled(raw, -exponent))
        held = self.codec.decode(data)
        for low, high in self.sentinels:
            if low <= held <= high:
                raise ValueError(f"{held:g} means 'no value' to the device")
        return data, scaled(held, exponent)


def scaled(raw: float, exponent: int) -> float:
    """Dividing keeps 8650 x 10^-2 at exactly 86.5."""
    power: int = 10 ** abs(exponent)
    return raw / power if exponent < 0 else raw * power


def registers_of(device: Device) -> dict[str, Register]:
    base = device.address_base
    return {
        name: Register(
            name,
            table,
            getattr(point, table) - base,
            Codec(point, device.word_order),
            sentinels(point),
            None if point.scale_factor is None else point.scale_factor - base,
        )
        for name, point in (device.points | device.extras).items()
        if (table := point.table)
    }
