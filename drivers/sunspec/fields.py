"""A device's SunSpec fields by name, such as `103.W`: scaled, and absent where the device has no value."""

import math
from collections.abc import Iterable, Mapping, Sequence

from drivers.driver import RefusedError
from drivers.modbus.driver import read_exponent, write_number
from drivers.modbus.reader import Reader, plan_reads
from drivers.modbus.registers import EXPONENTS, Register
from drivers.modbus.unit import Unit
from drivers.readings import Quality
from drivers.sunspec.models import Model, fields_of


class Fields:
    def __init__(self, unit: Unit, models: Iterable[Model], max_read: int) -> None:
        self._unit, self._max_read = unit, max_read
        self.models = {model.id: model for model in models}
        self._values: dict[str, float | Quality] = {}

    def reader(self, names: Iterable[str]) -> Reader:
        """Each model's id is read with its fields, to show that it is still where it was."""
        wanted: dict[str, list[Register]] = {}
        for name in dict.fromkeys(names):
            if (register := self.register(name)) and register.span[1] - register.span[0] <= self._max_read:
                wanted.setdefault(name.partition(".")[0], []).append(register)
        spans = []
        for model_id, registers in wanted.items():
            header = self.register(f"{model_id}.ID")
            spans += plan_reads([*registers, *filter(None, [header])], self._max_read, max_gap=125)
        return Reader(self._unit, spans)

    async def refresh(self, reader: Reader) -> bool:
        """False if a model has moved, as after new firmware. Its old addresses then mean something else."""
        values = await reader.read()
        self._values |= values
        return all(values.get(f"{each}.ID", each) in (each, Quality.BAD) for each in self.models)

    @property
    def has_refusals(self) -> bool:
        return Quality.BAD in self._values.values()

    def register(self, name: str) -> Register | None:
        model_id, _, field = name.partition(".")
        model = self.models.get(int(model_id))
        return model.register(field) if model else None

    def raw(self, name: str) -> float | Quality:
        value = self._values.get(name, Quality.NO_VALUE)
        return Quality.NO_VALUE if isinstance(value, float) and not math.isfinite(value) else value

    def get(self, name: str | None) -> float | None:
        value = self.raw(name) if name else None
        return None if isinstance(value, Quality) else value

    def has(self, *names: str | None) -> bool:
        return all(self.get(name) is not None for name in names)

    def first(self, names: Sequence[str]) -> str | None:
        return next((name for name in names if self.has(name)), None)

    async def put(self, name: str, value: float) -> float:
        """Writes one field and no neighbour: what a device reads back is not always safe to write."""
        if (register := self.register(name)) is None:
            raise RefusedError(f"not sent: the device has no {name}")
        exponent = 0
        if register.factor_address is not None:
            known = self.get(scale_factor_of(name))
            fresh = known is None or known not in EXPONENTS
            exponent = await read_exponent(self._unit, register.factor_address) if fresh else int(known or 0)
        self._values[name] = held = await write_number(self._unit, register, value, exponent)
        return held

    async def ensure(self, settings: Mapping[str, float]) -> None:
        """Writes those that the device has, and that differ."""
        for name, value in settings.items():
            if self.get(name) not in (None, value):
                await self.put(name, value)


def scale_factor_of(name: str) -> str | None:
    model_id, _, field = name.partition(".")
    factor = fields_of(int(model_id))[field].scale_factor
    return f"{model_id}.{factor}" if factor else None
