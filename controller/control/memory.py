"""All that the step carries from one cycle to the next.

Every time in it is on the memory's own clock, which adds up the monotonic time between cycles. So no timer notices a
step of the wall clock, and all of them outlive a restart.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError, with_config

from controller.control.decision import Alarm, Mode, Targets
from controller.dispatch.state import Precedent
from controller.site.schema import Site

FORMAT = 1
LONG_AGO_S = -1e9
ByName = Mapping[str, float]
History = tuple[tuple[float, ByName], ...]


class Stage(StrEnum):
    STEADY = "steady"
    UNLOADING = "unloading"  # planned islanding
    OPENING = "opening"
    ISOLATING = "isolating"  # black start
    ENERGISING = "energising"
    RESTORING = "restoring"
    DEAD_BUS = "dead bus"  # safe hold
    BLIND = "blind"
    FAULTED = "faulted"


@dataclass(frozen=True)
class ModeState:
    mode: Mode
    islanded: bool  # the breaker as last seen
    reason: str
    stage: Stage = Stage.STEADY
    since_s: float = 0.0  # of the stage
    switched_s: float = LONG_AGO_S  # when the breaker last moved
    healthy_since_s: float | None = None
    settled_since_s: float | None = None  # since when the stage's goal has been met
    request: Literal["island", "reconnect", "black_start"] | None = None
    by_choice: bool = False  # an operator islanded the site, so it does not go back by itself
    black_start_tried: bool = False
    failure: tuple[str, str] | None = None  # the key and message of the last transition that timed out


class Phase(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    WARMING = "warming up"
    RUNNING = "running"
    UNLOADING = "unloading"
    COOLING = "cooling down"
    STOPPING = "stopping"
    LOCKED_OUT = "locked out"


@dataclass(frozen=True)
class Run:
    phase: Phase
    since_s: float  # of the phase
    switched_s: float  # when it last started or stopped
    wanted: bool
    failures: int = 0  # failed starts and early trips, in a row
    tripped: bool = False
    recalled_s: float = LONG_AGO_S  # when a stop was last called off


@dataclass(frozen=True)
class Lapse:
    """A unit off its reference. It has a probe once it has been so for too long."""

    since_s: float
    from_kw: float
    probe_kw: float | None = None


class Order(NamedTuple):
    kw: float | None  # None withdraws a unit
    until_s: float
    who: str


class Cut(NamedTuple):
    demand_kw: float  # when it was shed
    allowed_kw: float


class Still(NamedTuple):
    """A flow's reading, and what should move with it, as that stood once the reading had come to rest."""

    flow_kw: float
    since_s: float
    witness_kw: float
    frozen: bool = False


@dataclass(frozen=True)
class Mastery:
    unit: str | None = None
    outgoing: str | None = None  # keeps the role until `unit` has taken it
    since_s: float = LONG_AGO_S
    preferred: str | None = None  # by the plan or the rules
    refused_s: ByName = field(default_factory=dict)


@dataclass(frozen=True)
class Estimates:
    """Each is the last that could be trusted."""

    power_kw: ByName = field(default_factory=dict)  # units, renewables and boilers
    drawn_kw: ByName = field(default_factory=dict)  # by load
    other_kw: ByName = field(default_factory=dict)  # by area: what no named load accounts for
    area_kw: ByName = field(default_factory=dict)
    available_kw: ByName = field(default_factory=dict)
    soc_percent: ByName = field(default_factory=dict)
    heat_kw: ByName = field(default_factory=dict)
    supplied_kw: History = ()  # at and below each area, in each cycle within the meters' lag
    balanced: bool = False  # the loads have been measured at least once


@dataclass(frozen=True)
class Glide:
    """References move together on a straight line, so that every point between two safe dispatches is safe."""

    start_s: float
    end_s: float
    power_kw: ByName
    flow_kw: ByName


@dataclass(frozen=True)
class Setpoints:
    """What was last written. Empty while nothing is, so that control always resumes from the measured state."""

    power_kw: ByName = field(default_factory=dict)  # units, and renewables' ceilings
    flow_kw: ByName = field(default_factory=dict)  # by area
    goal_kw: ByName = field(default_factory=dict)  # where each unit was headed, before loops, trim and ramps
    correction_kw: ByName = field(default_factory=dict)  # of the flow loops that the daemon closes
    bias_kw: ByName = field(default_factory=dict)  # how far those units settle below their references
    trim_kw: float = 0.0
    moved_s: float = LONG_AGO_S
    glide: Glide | None = None


@dataclass(frozen=True)
class Accounts:
    month: str = ""
    month_peak_kw: float = 0.0
    other_peaks_kw: ByName = field(default_factory=dict)  # of the last few months seen, in case the clock was wrong
    interval_s: tuple[float, float] = (0.0, 0.0)  # the demand interval in progress, since the epoch
    imported_kwh: float = 0.0
    metered_s: float = 0.0  # how much of the interval that covers
    day: str = ""
    delivered_kwh: ByName = field(default_factory=dict)  # today, to each flexible load


@with_config(ser_json_inf_nan="constants")  # or one infinity would be saved as null, and spoil the whole
@dataclass(frozen=True)
class Memory:
    mode: ModeState
    format: int = FORMAT
    clock_s: float = 0.0
    monotonic_s: float | None = None  # of the last cycle in this process
    time_s: float | None = None  # of the last cycle, since the epoch
    live: bool | None = None  # an operator's choice, over the site file's
    live_chosen_under: tuple[str, bool] | None = None  # the site's name and its `write`, at the time

    prices: tuple[float | None, float | None] = (None, None)  # to buy and to sell, as last known
    estimates: Estimates = Estimates()
    stills: Mapping[str, Still] = field(default_factory=dict)  # by area
    accounts: Accounts = Accounts()
    runs: Mapping[str, Run] = field(default_factory=dict)
    lapses: Mapping[str, Lapse] = field(default_factory=dict)
    orders: Mapping[str, Order] = field(default_factory=dict)  # by unit, and "pcc" for the exchange
    mastery: Mastery = Mastery()
    cuts: Mapping[str, Cut] = field(default_factory=dict)
    cuts_reviewed_s: float = LONG_AGO_S

    targets: Targets | None = None
    precedent: Precedent | None = None
    circumstances: Mapping[str, str] = field(default_factory=dict)  # of the last dispatch
    dispatched_s: float = LONG_AGO_S
    plan_asked_s: float = LONG_AGO_S
    setpoints: Setpoints = Setpoints()
    gains_kw_per_hz: ByName = field(default_factory=dict)  # droop gains as last written
    flow_gains_kw_per_hz: ByName = field(default_factory=dict)

    alarms: tuple[Alarm, ...] = ()
    conditions_s: ByName = field(default_factory=dict)  # since when each condition that must last has held

    @staticmethod
    def initial(site: Site) -> "Memory":
        if site.grid:
            return Memory(ModeState(Mode.GRID_CONNECTED, islanded=False, reason="on the grid"))
        return Memory(ModeState(Mode.ISLANDED, islanded=True, reason="a stand-alone site"))

    def to_json(self) -> str:
        return _ADAPTER.dump_json(self).decode()

    @staticmethod
    def from_json(text: str | bytes) -> "Memory":
        try:
            found = _VERSION.validate_json(text).format
            if found != FORMAT:
                raise ValueError(f"the saved state has format {found}, and this version reads format {FORMAT}")
            return _ADAPTER.validate_json(text)
        except ValidationError as error:
            raise ValueError(f"the saved state is damaged: {error.errors()[0]['msg']}") from error


@dataclass(frozen=True)
class _Versioned:
    format: int


_ADAPTER = TypeAdapter(Memory)
_VERSION = TypeAdapter(_Versioned)
