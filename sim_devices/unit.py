"""All that a device server knows of the plant."""

from collections.abc import Mapping
from typing import Protocol


class SimulatedUnit(Protocol):
    """One asset or meter, as named points in engineering units (booleans as 0 and 1)."""

    @property
    def rating_kw(self) -> float:
        """The nameplate power, of which percentages on the wire are taken."""

    def read(self) -> Mapping[str, float]:
        """Every point that the unit has, the written ones included."""

    def write(self, point: str, value: float) -> None:
        """Take a reference or a command. A unit may ignore it, as in local mode."""
