"""What passes between the drivers and their user."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple


class Quality(StrEnum):
    GOOD = "good"
    NO_VALUE = "no value"  # the device answered with its "not available", as a sleeping inverter does
    UNCERTAIN = "uncertain"  # the device answered, and doubts the number itself
    BAD = "bad"  # the device refused the point, or sent what cannot be decoded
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
