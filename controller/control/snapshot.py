"""Everything that one cycle knows of the world. With the memory and the plan, it decides the step's result."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.control.commands import Command
from controller.control.memory import Memory
from drivers.readings import Readings


@dataclass(frozen=True)
class Snapshot:
    time_s: float  # since the epoch: for tariffs, plans and calendars, and never for a timer
    monotonic_s: float
    readings: Readings

    # The step keeps the dispatch interval by itself too. This asks for a dispatch now.
    dispatch_due: bool = False
    commands: tuple[Command, ...] = ()

    # Where the site file names a column. Numbers and time-of-use tables are read from the site.
    buy_price: float | None = None
    sell_price: float | None = None
    schedule_kw: float | None = None

    # By asset: the points that its devices were found to take, where that is less than the site file suggests.
    writable: Mapping[str, frozenset[str]] = field(default_factory=dict)
    # By asset: why its last write failed.
    write_failures: Mapping[str, str] = field(default_factory=dict)
    # Alarms of the daemon's own, such as a full disk, by key. They are listed and acknowledged with the rest.
    host_alarms: Mapping[str, str] = field(default_factory=dict)

    wants_exchange_range: bool = False
    # The full dispatch has missed its deadline, so use the quick one: see `step.may_run_long`.
    hurry: bool = False
    # What an earlier step left, whose full dispatch missed the deadline and has ended since.
    late: Memory | None = None

    # Set by a study that steps through a series, to the length of this row. Loads, availability and charge are then
    # this row's and exact, the PCC's power is the last row's mean, and the plant does as it is told within the row.
    row_s: float | None = None
