"""What one cycle decided, and why. It is plain data: `DecisionAdapter` reads and writes it as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from pydantic import TypeAdapter

from controller.control.commands import Reply


class Mode(StrEnum):
    GRID_CONNECTED = "grid_connected"
    PLANNED_ISLANDING = "planned_islanding"
    UNPLANNED_ISLANDING = "unplanned_islanding"
    ISLANDED = "islanded"
    RESYNCHRONISING = "resynchronising"
    BLACK_START = "black_start"
    SAFE_HOLD = "safe_hold"


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


class Ready(StrEnum):
    READY = "ready"
    NOT_READY = "not_ready"
    UNKNOWN = "unknown"
    ISLANDED = "islanded"  # there is no grid to lose


class Reference(NamedTuple):
    asset: str
    point: str
    value: float
    reason: str
    limit: str | None = None  # the one that binds


@dataclass(frozen=True)
class Alarm:
    key: str  # "subject: condition", such as "pcc: no reply", and the same for as long as the condition lasts
    severity: Severity
    message: str
    since_s: float = 0.0  # since the epoch
    acknowledged_by: str | None = None


@dataclass(frozen=True)
class Event:
    time_s: float
    kind: str  # mode, unit, load, master, command, refusal, expiry, alarm or cleared
    subject: str
    message: str
    who: str = "controller"


@dataclass(frozen=True)
class Readiness:
    """Whether the site would survive losing the grid now, judged from this cycle's measurements."""

    state: Ready
    reasons: tuple[str, ...] = ()
    frequency_hz: float | None = None  # where droop would settle


class AssetView(NamedTuple):
    state: str  # a word or two, such as "running", "warming up", "shed" or "no reply"
    measured_kw: float | None
    target_kw: float | None  # what dispatch expects of it, which for an FFC unit is not its reference
    reason: str
    limit: str | None = None
    soc_percent: float | None = None


class FlowView(NamedTuple):
    measured_kw: float | None
    target_kw: float | None
    max_kw: float | None  # in the direction in which it now flows


@dataclass(frozen=True)
class Targets:
    """The dispatch in force. References move to it as fast as ramps and sequences allow."""

    status: str
    cost_per_h: float
    grid_kw: float
    power_kw: Mapping[str, float]  # generators, batteries and renewables
    flow_kw: Mapping[str, float]  # into each area; the root's is the exchange
    shed_kw: Mapping[str, float] = field(default_factory=dict)
    critical_kw: float = 0.0  # how much of that is critical load
    flexible_kw: Mapping[str, float] = field(default_factory=dict)
    heat_kw: Mapping[str, float] = field(default_factory=dict)  # boilers, CHP units and heat stores
    reactive_kvar: Mapping[str, float] = field(default_factory=dict)
    droop_kw_per_hz: Mapping[str, float] = field(default_factory=dict)
    running: tuple[str, ...] = ()  # the generators that it counts on
    armed: tuple[str, ...] = ()  # loads that are to drop when the PCC opens
    unavailable: tuple[str, ...] = ()  # units that are out, and cannot be started
    reasons: Mapping[str, str] = field(default_factory=dict)
    limits: Mapping[str, str] = field(default_factory=dict)
    violations: Mapping[str, str] = field(default_factory=dict)  # a sentence, by a key that stays the same
    marginal_price: Mapping[str, float] = field(default_factory=dict)  # by area
    notes: tuple[str, ...] = ()  # fallbacks that were taken
    guided_by: str = ""  # "plan", or a rule strategy's name

    # What it was made for.
    load_kw: Mapping[str, float] = field(default_factory=dict)
    area_load_kw: Mapping[str, float] = field(default_factory=dict)
    available_kw: Mapping[str, float] = field(default_factory=dict)
    heat_load_kw: float = 0.0
    exchange_held: bool = False  # by a schedule or an island, so that the units and not the grid take up a swing
    import_cap_kw: float | None = None
    island_ready: bool = False


@dataclass(frozen=True)
class Decision:
    time_s: float
    mode: Mode
    mode_reason: str  # what the mode is doing or waiting for
    live: bool  # False is shadow mode: the references are advice, and the guard passes none
    references: tuple[Reference, ...] = ()  # all that stand, in the order in which to write them
    targets: Targets | None = None
    dispatched: str | None = None  # why, in a cycle that dispatched
    wants_plan: str | None = None  # why, in a cycle that asks for a new plan

    readiness: Readiness = Readiness(Ready.UNKNOWN)
    alarms: tuple[Alarm, ...] = ()
    events: tuple[Event, ...] = ()
    replies: tuple[Reply, ...] = ()

    assets: Mapping[str, AssetView] = field(default_factory=dict)
    flows: Mapping[str, FlowView] = field(default_factory=dict)  # into each area; the root's is the PCC
    master: str | None = None
    frequency_hz: float | None = None
    breaker_closed: bool | None = None
    grid_healthy_for_s: float = 0.0

    # Estimates. A load's is its demand, shed or not, and a renewable's is what it could give.
    load_kw: Mapping[str, float] = field(default_factory=dict)
    area_load_kw: Mapping[str, float] = field(default_factory=dict)
    available_kw: Mapping[str, float] = field(default_factory=dict)
    heat_load_kw: Mapping[str, float] = field(default_factory=dict)

    cost_per_h: float | None = None  # of the plant as measured
    buy_price: float | None = None
    sell_price: float | None = None
    month_peak_kw: float = 0.0
    exchange_range_kw: tuple[float, float] | None = None  # when the snapshot asks for it

    def reference(self, asset: str, point: str) -> float | None:
        return next((each.value for each in self.references if each.asset == asset and each.point == point), None)


DecisionAdapter = TypeAdapter(Decision)
