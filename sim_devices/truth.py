"""What really happened at the plant, whatever the controller believed."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

KEPT = 1000  # a lab bench runs for weeks


class Incident(NamedTuple):
    time_s: float
    asset: str
    text: str

    def __str__(self) -> str:
        return f"{self.asset}: {self.text} at {self.time_s:.0f} s"


@dataclass
class Log:
    """Counts every incident, and keeps the latest."""

    count: int = 0
    latest: deque[Incident] = field(default_factory=lambda: deque(maxlen=KEPT))

    def add(self, time_s: float, asset: str, text: str) -> None:
        self.count += 1
        self.latest.append(Incident(time_s, asset, text))

    def __len__(self) -> int:
        return self.count


@dataclass
class Excursion:
    """Time spent past one limit. `worst` is in the unit that ends the limit's name."""

    first_s: float
    seconds: float = 0.0
    worst: float = 0.0


@dataclass
class Truth:
    cost: float = 0.0
    served_kwh: float = 0.0
    shed_kwh: float = 0.0
    critical_unserved_kwh: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    renewable_kwh: float = 0.0
    curtailed_kwh: float = 0.0
    islanded_s: float = 0.0
    blackout_s: float = 0.0
    worst_deviation_hz: float = 0.0
    starts: int = 0
    writes: int = 0
    master_s: dict[str, float] = field(default_factory=dict)
    excursions: dict[tuple[str, str], Excursion] = field(default_factory=dict)  # by asset and limit
    bad_references: Log = field(default_factory=Log)
    out_of_sequence: Log = field(default_factory=Log)
    blackouts: Log = field(default_factory=Log)
    switching: Log = field(default_factory=Log)  # the breaker's moves, with the power that it broke

    def exceed(self, limit: tuple[str, str], amount: float, time_s: float, dt_s: float) -> None:
        excursion = self.excursions.setdefault(limit, Excursion(time_s))
        excursion.seconds += dt_s
        excursion.worst = max(excursion.worst, amount)
