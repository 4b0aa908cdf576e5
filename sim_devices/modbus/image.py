"""A register image taken from a real device: `{"holding": {"40000": [21365, 28243, ...]}}`, by start address."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path

from drivers.point import TABLES, Table
from sim_devices.modbus.bank import Extent
from sim_devices.modbus.faults import Faults

LARGEST_IMAGE_BYTES = 4_000_000
_FORM = 'write it as {"holding": {"40000": [21365, 28243]}}, with numbers from 0 to 65535'


def read_image(path: Path) -> dict[tuple[Table, int], int]:
    """Raises ValueError, worded "what is wrong; how to fix it"."""
    try:
        with path.open("rb") as file:
            image = json.loads(file.read(LARGEST_IMAGE_BYTES))
        words = {
            (table, int(start) + offset): word
            for table in TABLES
            for start, run in image.get(table, {}).items()
            for offset, word in enumerate(run)
        }
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}; check the path") from None
    except (ValueError, TypeError, AttributeError, RecursionError):
        words = {}
    if not words or any(type(word) is not int or not 0 <= word <= 0xFFFF for word in words.values()):
        raise ValueError(f"{path} is not a register image; {_FORM}")
    return words


class ImageBank:
    """Keeps what is written, and does nothing about it."""

    def __init__(self, path: Path) -> None:
        words = read_image(path)
        self.extents = {f"{table} {at}": Extent(table, at, 1, table in ("holding", "coil")) for table, at in words}
        self._data = {name: word.to_bytes(2) for name, word in zip(self.extents, words.values(), strict=True)}

    def set_faults(self, faults: Faults) -> None:
        """An image has no values of its own to get wrong."""

    def load(self, names: Collection[str]) -> Mapping[str, bytes]:
        return {name: self._data[name] for name in names}

    def store(self, values: Mapping[str, bytes]) -> None:
        self._data.update(values)

    def tick(self) -> None:
        """An image has no timers."""
