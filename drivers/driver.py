"""What the fleet asks of a protocol.

A driver moves raw numbers, one call of `read` and one of `write` at a time. Scale, sign, bits, enums, ages, back-off
and all policy on writes are the fleet's. A driver connects when it needs to, bounds each call by the device's
`timeout_s`, and never repeats a write that may have been applied.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from drivers import names
from drivers.device import Device
from drivers.point import Heartbeat, Point
from drivers.readings import Quality, Role

Raw = Mapping[str, float | Quality]  # by point: the number, or why there is none


class NoReplyError(Exception):
    """The device cannot be reached, or made no sense. The message is a short phrase for the operator."""


class RefusedError(Exception):
    """The device is there, and a request was not carried out."""


class Driver(Protocol):
    @property
    def warnings(self) -> Sequence[str]:
        """What a person should know, as of the last read."""

    async def read(self) -> Raw:
        """Every point that is in both `device.polled` and `device.addressed`. Raises NoReplyError."""

    async def write(self, name: str, raw: float) -> float:
        """Write any of `device.addressed`. Returns `raw` as rounded to the device's type. Raises either error."""

    async def close(self) -> None: ...


class Layout(NamedTuple):
    """The points that a driver serves. A self-describing device's are known only once it has answered."""

    polled: Mapping[str, Point]
    written: Mapping[str, Point]
    extras: Mapping[str, Point]
    heartbeat: Heartbeat | None
    lacks_revert: bool


def layout_of(device: Device) -> Layout:
    written = {name: point for name, point in device.points.items() if name in names.WRITTEN and point.places}
    return Layout(device.polled, written, device.extras, device.heartbeat, device.lacks_revert)


class Duty(NamedTuple):
    """What the site says of the asset that a device serves."""

    role: Role | None = None
    rating_kw: float | None = None
    may_island: bool = True
