"""What the fleet asks of a protocol.

A driver moves raw numbers, one call of `read` and one of `write` at a time. Scale, sign, bits, enums, ages, back-off
and all policy on writes are the fleet's. A driver connects when it needs to, bounds each call by the device's
`timeout_s`, and never repeats a write that may have been applied.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

from drivers.point import Heartbeat, Point
from drivers.readings import Quality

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


class Discovery(Protocol):
    """What a self-describing device turned out to have, beyond the points of its block."""

    @property
    def points(self) -> Mapping[str, Point]: ...

    @property
    def heartbeat(self) -> Heartbeat | None: ...
