"""What passes between the drivers and their user."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Literal, NamedTuple


class Quality(StrEnum):
    GOOD = "good"
    NO_VALUE = "no value"  # the device answered with its "not available", as a sleeping inverter does
    UNCERTAIN = "uncertain"  # the device answered, and doubts the number itself
    BAD = "bad"  # the device refused the point, or sent what cannot be decoded
    IMPLAUSIBLE = "implausible"  # a number that this point cannot have; the reading keeps it, for diagnosis
    FROZEN = "frozen"  # unchanged for longer than the point allows
    STALE = "stale"  # the last good value, or none, from a device that has stopped answering


class Reading(NamedTuple):
    """Only a `GOOD` value may be controlled on. `age_s` counts from the last good read, and is infinite before one."""

    value: float | None
    quality: Quality
    age_s: float


Readings = Mapping[str, Mapping[str, Reading]]  # by asset, then by point


class Write(NamedTuple):
    asset: str
    point: str
    value: float


class Result(StrEnum):
    SENT = "sent"
    STANDING = "standing"  # the device already has it
    PENDING = "pending"  # on its way, or behind an earlier write
    NOT_HELD = "not held"  # accepted, yet the device reads back something else
    REFUSED = "refused"  # in whole or in part
    OVER_BUDGET = "over budget"  # today's writes to flash are spent
    UNREACHABLE = "unreachable"
    UNSUPPORTED = "unsupported"  # no device of the asset has the point


class Outcome(NamedTuple):
    write: Write
    result: Result
    detail: str = ""

    @property
    def failed(self) -> bool:
        return self.result not in (Result.SENT, Result.STANDING, Result.PENDING)


class Health(NamedTuple):
    """Of an asset's devices together."""

    online: bool
    problem: str = ""  # why not, such as "no reply"
    warnings: tuple[str, ...] = ()  # what a person should know, such as a broken SunSpec chain
    writable: frozenset[str] = frozenset()  # what the devices really take, as far as is known
    lacks_revert: bool = False  # it would keep its last power reference for ever if the controller stopped


Role = Literal["generator", "battery", "renewable", "load", "meter"]
