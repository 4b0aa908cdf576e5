"""Finding the SunSpec marker, and walking the chain of models behind it."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from drivers.driver import NoReplyError
from drivers.modbus import requests
from drivers.modbus.requests import ExceptionReplyError
from drivers.modbus.unit import Unit
from drivers.sunspec.models import Model, fields_of

MARKER = b"SunS"
BASES = (40000, 0, 50000)
END = 0xFFFF
MOST_MODELS = 200


class Chain(NamedTuple):
    base: int
    models: tuple[Model, ...]
    warning: str = ""  # why it ended early


async def walk(unit: Unit, bases: Iterable[int] = BASES) -> Chain | None:
    """None if the device answers and has no marker. A broken chain gives the models before the break."""
    for base in bases:
        if await _read(unit, base, 2) == MARKER:
            return await _follow(unit, base)
    return None


async def read_text(unit: Unit, model: Model, name: str) -> str | None:
    field = fields_of(model.id)[name]
    address = model.address + field.offset
    if field.offset + field.size > model.length + 2 or address + field.size > 0x10000:
        return None
    return plain_text(await _read(unit, address, field.size) or b"")


def plain_text(data: bytes) -> str | None:
    """Up to the first NUL, and without anything that a terminal would act on."""
    text = data.partition(b"\0")[0].decode(errors="replace")
    return "".join(letter for letter in text if letter.isprintable() and letter != "\ufffd").strip() or None


async def _follow(unit: Unit, base: int) -> Chain:
    models: list[Model] = []
    address = base + 2
    while address < 0xFFFF and len(models) < MOST_MODELS:
        header = await _header(unit, base, address)
        if header and header[0] == END:
            return Chain(base, tuple(models))
        if not header or header[0] == 0:
            break
        models.append(Model(header[0], address, header[1]))
        address += 2 + header[1]
    after = f"model {models[-1].id}" if models else "the marker"
    return Chain(base, tuple(models), f"the SunSpec chain breaks off after {after}, with no end marker at {address}")


async def _header(unit: Unit, base: int, address: int) -> tuple[int, int] | None:
    """Past their last register some devices refuse, and some say nothing. Some have no length after the end id."""
    for _ in range(2):
        try:
            data = await _read(unit, address, 2)
            if data is None and await _read(unit, address, 1) == END.to_bytes(2):
                return END, 0
            return struct.unpack(">HH", data) if data else None
        except NoReplyError:
            await _read(unit, base, 2)  # raises if the whole device has gone
    return None


async def _read(unit: Unit, address: int, count: int) -> bytes | None:
    try:
        return await unit.read_holding(address, count)
    except ExceptionReplyError as refusal:
        if refusal.code == requests.BUSY:  # which says nothing of the address
            raise NoReplyError(str(refusal)) from None
        return None
