"""One entry of a point map: where a number is, what it means, and how it is written."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from drivers.opcua.nodes import parse_node

Table = Literal["holding", "input", "coil", "discrete"]
TABLES: tuple[Table, ...] = ("holding", "input", "coil", "discrete")
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["high_first", "low_first"]


def not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number; write a number such as 12")
    return value


Address = Annotated[int, Field(ge=0, le=65536), BeforeValidator(not_a_switch)]
Seconds = Annotated[float, Field(ge=0, le=86400), BeforeValidator(not_a_switch)]


class Block(BaseModel):
    """A validator's `ValueError` reads "what is wrong; how to fix it"."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


class Step(Block):
    point: str = Field(description="The name of one of the device's `extras`.")
    value: float = Field(description="What to write to it.")
    pause_s: float = Field(0, ge=0, le=5, description="A wait after this step.")


class Revert(Block):
    after_s: Seconds = Field(60, description="The reference lapses unless written again within this. 0 is never.")
    timer_point: str | None = Field(None, description="The extra that takes `after_s`. Left out, the time is fixed.")
    value_point: str | None = Field(None, description="The extra that takes the value to fall back to.")
    value: float | None = Field(
        None, description="That value. Defaults to 0 for a battery's power, and otherwise to the last reference."
    )


class Flash(Block):
    deadband: float | None = Field(
        None, ge=0, description="Smaller changes are not written. Defaults to 2% of the rating, for kW and kvar."
    )
    daily_writes: int = Field(100, ge=1, description="Most writes in one UTC day.")


class Heartbeat(Block):
    point: str = Field(description="The extra that takes it.")
    kind: Literal["counter", "toggle", "constant"] = Field(
        "counter", description="Counts up, flips 0 and 1, or repeats."
    )
    value: float = Field(1, description="What a constant heartbeat writes.")
    every_s: Seconds = Field(1, description="Time between beats.")


class Point(Block):
    holding: Address | None = Field(None, description="Address of a holding register (function 3).")
    input: Address | None = Field(None, description="Address of an input register (function 4).")
    coil: Address | None = Field(None, description="Address of a coil (function 1).")
    discrete: Address | None = Field(None, description="Address of a discrete input (function 2).")
    node: str | None = Field(None, description="An OPC UA node id, best as `nsu=URI;s=NAME`.")
    sum: tuple[str, ...] = Field((), description="In place of an address: extras to add up, such as three phases.")

    type: RegisterType = Field("uint16", description="How registers hold the number.")
    word_order: WordOrder | None = Field(
        None, description="Of a number in several registers. Defaults to the device's."
    )
    byte_order: WordOrder = Field("high_first", description="Of the two bytes in each register.")
    scale_factor: Address | None = Field(
        None, description="Address of a power of ten that multiplies it. Both are read in one request."
    )

    invalid: tuple[int | float | tuple[int, int], ...] | None = Field(
        None,
        description="Raw values, or [low, high] ranges, that mean 'no value'. "
        "Defaults to a signed register type's lowest and an unsigned one's highest.",
    )
    bit: int | None = Field(None, ge=0, le=63, description="Take only this bit. 0 is the lowest.")
    enum: dict[int, float] = Field({}, description="Maps raw values to the point's, as in `{3: 1, 0: 0}`.")
    otherwise: float | None = Field(None, description="For a raw value that `enum` lacks. Left out, that is bad.")
    scale: Annotated[float, BeforeValidator(not_a_switch)] = Field(
        1, description="The point's value is sign x (raw x scale + offset)."
    )
    offset: float = Field(0, description="Added after scaling.")
    sign: Literal[1, -1] = Field(1, description="-1 where the device counts the other way round.")
    plausible: tuple[float, float] | None = Field(
        None, description="[low, high]: a reading outside is not used. Defaults by the point's name and the rating."
    )
    frozen_after_s: Seconds | None = Field(None, description="A reading unchanged for longer is not used.")

    before: tuple[Step, ...] = Field((), description="Written in order before each write of the point.")
    after: tuple[Step, ...] = Field((), description="Written in order after it, such as an enable.")
    commands: dict[int, tuple[Step, ...]] = Field(
        {}, description="In place of an address: the steps that carry out each value of a command."
    )
    read_back: bool = Field(True, description="Poll a written point, and write it again if the device lost it.")
    refresh_s: Seconds | None = Field(
        None,
        description="Write an unchanged value again this often. 0 is never. "
        "Defaults to 5 for a reference, and never for a command or a point in flash.",
    )
    revert: Revert | None = Field(None, description="The device's own timer, which acts if the controller stops.")
    flash: Flash | None = Field(None, description="Set, or `true`, if each write wears the device's memory.")

    @field_validator("flash", mode="before")
    @classmethod
    def _flash_switch(cls, given: object) -> object:
        return ({} if given else None) if isinstance(given, bool) else given

    @field_validator("node")
    @classmethod
    def _valid_node(cls, node: str | None) -> str | None:
        if node is not None:
            parse_node(node)
        return node

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.places) > 1:
            raise ValueError(f"a point has one place, not {' and '.join(self.places)}; remove all but one")
        if not 1e-30 < abs(self.scale) < 1e30:
            raise ValueError(f"a scale of {self.scale:g} loses the value; give the size of one raw step, such as 0.001")
        if self.plausible and self.plausible[0] > self.plausible[1]:
            raise ValueError("plausible runs from low to high; swap the two")
        if self.otherwise is not None and not self.enum:
            raise ValueError("otherwise does nothing without enum; add enum, or remove it")
        if self.flash and (self.refresh_s or (self.revert and self.revert.after_s)):
            raise ValueError("a point in flash cannot be refreshed; remove refresh_s and revert, or flash")
        if self.table:
            self._check_register()
        return self

    def _check_register(self) -> None:
        if self.table in ("coil", "discrete") and (self.words > 1 or self.bit or self.scale_factor is not None):
            raise ValueError(f"a {self.table} is one bit; remove type, bit and scale_factor")
        if self.bit is not None and (self.type.startswith("float") or self.bit >= 16 * self.words):
            raise ValueError(f"a {self.type} has no bit {self.bit}; use a wide enough integer type")
        if self.scale_factor is not None and (self.bit is not None or self.enum):
            raise ValueError("a bit or an enum is not scaled; remove scale_factor")

    @property
    def places(self) -> list[str]:
        """The keys that say where the point is. None is set in an entry that only amends a profile's."""
        return [key for key in (*TABLES, "node", "sum", "commands") if getattr(self, key) not in (None, (), {})]

    @property
    def table(self) -> Table | None:
        return next((table for table in TABLES if getattr(self, table) is not None), None)

    @property
    def words(self) -> int:
        return int(self.type[-2:]) // 16

    @property
    def steps(self) -> tuple[Step, ...]:
        return (*self.before, *self.after, *(step for steps in self.commands.values() for step in steps))

    @property
    def written_extras(self) -> set[str]:
        timers = (self.revert.timer_point, self.revert.value_point) if self.revert else ()
        return {step.point for step in self.steps} | {name for name in timers if name}

    def amended(self, change: "Point") -> "Point":
        """An entry with a place of its own replaces this one. Any other changes only the keys that it sets."""
        if change.places:
            return change
        return self.model_copy(update={key: getattr(change, key) for key in change.model_fields_set})
