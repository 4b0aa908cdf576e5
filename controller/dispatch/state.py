"""The situation that one interval is solved for, and its reading from a state file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from controller.dispatch.state_file import StateReader
from controller.site.problems import InputError, Problem
from controller.site.schema import Site

ByName = Mapping[str, float]
Phases = tuple[float, float, float]


@dataclass(frozen=True)
class Metering:
    """The readings that loads were estimated from. Such estimates already hold the losses of that moment."""

    power_kw: ByName
    reactive_kvar: ByName
    estimated: frozenset[str]  # loads with no meter
    pcc_voltage_v: float | None = None


@dataclass(frozen=True)
class Precedent:
    """The last answer, which the next one keeps to between near-equal optima. Plain data, fit for JSON."""

    grid_kw: float
    power_kw: ByName
    shed_kw: ByName
    armed: tuple[str, ...] = ()
    gains_for_import: bool = True


@dataclass(frozen=True)
class State:
    """A generator runs unless it is in `unavailable` or `stopped_for_minutes`. A name left out of a mapping is 0."""

    load_kw: ByName = field(default_factory=dict)  # demand before any shedding; a flexible load's draw
    load_kvar: ByName = field(default_factory=dict)
    available_kw: ByName = field(default_factory=dict)
    heat_kw: ByName = field(default_factory=dict)  # a heat load's demand; what a heat store gives, negative to charge
    soc_percent: ByName = field(default_factory=dict)
    running_for_minutes: ByName = field(default_factory=dict)
    stopped_for_minutes: ByName = field(default_factory=dict)
    unavailable: frozenset[str] = frozenset()
    schedule_kw: float | None = None  # these three override the site's
    buy_price: float | None = None
    sell_price: float | None = None
    islanded: bool = False
    month_peak_kw: float | None = None  # with neither this nor a peak cap, the demand charge plays no part
    delivered_kwh: ByName = field(default_factory=dict)  # to each flexible load so far today; only plans use it
    time: datetime | None = None  # picks the price from a time-of-use table
    interval_s: float | None = None  # how long the references must last; the dispatch interval by default
    stored_value_per_kwh: ByName = field(default_factory=dict)  # of a kWh inside the battery
    charge_limit_kw: ByName = field(default_factory=dict)  # from the BMS; left out, there is none
    discharge_limit_kw: ByName = field(default_factory=dict)
    peak_cap_kw: float | None = None  # import above this, and above the month's peak, is a last resort
    master: str | None = None  # holds an island's variation reserve
    pinned_kw: ByName = field(default_factory=dict)  # sources that stay where they are, and hold no flow
    droop_kw_per_hz: ByName = field(default_factory=dict)  # gains in force that dispatch must not change
    flow_droop_kw_per_hz: ByName = field(default_factory=dict)  # likewise

    notes: tuple[str, ...] = ()  # what was assumed in reading it

    # Only a site with a network uses these.
    phase_kw: Mapping[str, Phases] = field(default_factory=dict)  # their sums are in `load_kw`
    phase_kvar: Mapping[str, Phases] = field(default_factory=dict)
    power_factor: Mapping[str, Phases] = field(default_factory=dict)
    pinned_kvar: ByName = field(default_factory=dict)
    source_voltage_pu: float | None = None

    # Only the controller sets the rest.
    metering: Metering | None = None
    bounds_kw: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # on a reference, not on its droop
    hold_kw: ByName = field(default_factory=dict)  # a battery's order, which yields to limits but not to prices
    planned_kw: ByName = field(default_factory=dict)  # a battery's power where prices leave it a tie
    unmetered_kw: ByName = field(default_factory=dict)  # critical load by area, beyond the named loads
    ignore_schedule: bool = False  # prices decide, though the site has a schedule
    previous: Precedent | None = None
    deadline_s: float = 20.0  # for a search among non-convex choices; at 0, the relaxation is only rounded


def state_from(site: Site, mapping: Mapping[str, object], *, complete: bool = True) -> State:
    """Check a state file's content. Unless `complete`, what a series would supply may be left out."""
    reader = StateReader(site, complete)
    values = reader.read(mapping)
    if reader.faults:
        raise InputError(*(Problem(text, fix, place=".".join(("state", *keys))) for keys, text, fix in reader.faults))
    return State(**values)


def read_state(site: Site, path: Path, *, complete: bool = True) -> State:
    from controller.site.document import read_document

    document = read_document(path)
    reader = StateReader(site, complete)
    values = reader.read(document.data)
    if reader.faults:
        raise InputError(*(document.problem(keys, text, fix) for keys, text, fix in reader.faults))
    return State(**values)
