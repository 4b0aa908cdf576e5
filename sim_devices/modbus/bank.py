"""What lies behind a unit id's registers."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple, Protocol

from drivers.modbus.registers import Codec, Register
from drivers.point import Table
from sim_devices.modbus.faults import Faults


class Extent(NamedTuple):
    """Where one value lies."""

    table: Table
    address: int
    words: int
    writable: bool


class Bank(Protocol):
    @property
    def extents(self) -> Mapping[str, Extent]: ...

    def set_faults(self, faults: Faults) -> None: ...

    def load(self, names: Collection[str]) -> Mapping[str, bytes]: ...

    def store(self, values: Mapping[str, bytes]) -> None:
        """One request's worth. May raise ExceptionReplyError."""

    def tick(self) -> None:
        """Lets timers run out."""


def encoded(register: Register, raw: float | None) -> bytes:
    """As a real device would: its sentinel for no value, and its type's limit for one that is too large."""
    codec = register.codec
    if raw is not None and math.isfinite(raw):
        largest = _largest(codec)
        return codec.encode(min(max(raw, -largest if codec.is_signed else 0), largest))
    if codec.is_float:
        return codec.encode(math.nan)
    top = _largest(codec) + 8
    held = (low for low, _ in register.sentinels if (-top - 1 if codec.is_signed else 0) <= low <= top)
    return codec.encode(next(held, 0))


def fitting_exponent(sizes: Iterable[tuple[Register, float]], finest: int) -> int:
    """The smallest scale factor with which each register can hold its size."""
    ratios = (abs(size) / _largest(register.codec) for register, size in sizes)
    return min(max((finest, *(math.ceil(math.log10(ratio)) for ratio in ratios if 0 < ratio < math.inf))), 10)


def _largest(codec: Codec) -> float:
    """Short of the type's limit, where makers keep their error codes."""
    return 3e38 if codec.is_float else (1 << 16 * codec.words - codec.is_signed) - 9
