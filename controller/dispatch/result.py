"""What a dispatch returns. The JSON result has the same fields."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

from controller.dispatch.state import Precedent

Status = Literal["optimal", "feasible", "relaxed"]
Method = Literal["exact", "direct-search"]


@dataclass(frozen=True)
class Violation:
    """A constraint that had to give way."""

    kind: str  # schedule, variation_reserve, largest_unit, ride_through, islanding_reserve, frequency, critical_load...
    name: str  # an asset, "pcc" or "tie:AREA"
    amount: float
    unit: str
    message: str


@dataclass(frozen=True)
class Binding:
    """A limit that holds the answer back, and what one more kW of it would save an hour."""

    kind: str
    name: str
    side: Literal["lower", "upper"]
    price_per_kwh: float


@dataclass(frozen=True)
class Reason:
    text: str
    limit: str | None = None  # the kind of limit that binds, if one does


@dataclass(frozen=True)
class AfterIslanding:
    """Where droop would settle if the grid were lost now."""

    frequency_hz: float | None  # None where nothing picks up the lost exchange
    power_kw: Mapping[str, float]
    flow_kw: Mapping[str, float]
    problems: tuple[Violation, ...]


@dataclass(frozen=True)
class Explanation:
    reasons: Mapping[str, Reason]
    binding: tuple[Binding, ...]


@dataclass(frozen=True)
class Dispatch:
    status: Status
    method: Method  # the one that gave this answer
    cost_per_h: float
    gap_per_h: float | None  # how much less the optimum could cost; None where the method cannot tell
    grid_kw: float
    power_kw: Mapping[str, float]  # generators, batteries and renewables; 0 for those that are off
    flow_kw: Mapping[str, float]  # into each area; the root's is the import
    shed_kw: Mapping[str, float]  # every sheddable load, and any critical one that goes short
    curtailed_kw: Mapping[str, float]  # every curtailable renewable
    power_ref_kw: Mapping[str, float]  # running UPC units; a curtailable renewable's ceiling
    flow_ref_kw: Mapping[str, float]  # running FFC units
    droop_kw_per_hz: Mapping[str, float]  # running units
    flow_droop_kw_per_hz: Mapping[str, float]  # the setting that each running FFC unit needs
    marginal_price_per_kwh: Mapping[str, float]  # by area; empty from direct search
    island_ready: bool | None  # None on an island
    after_islanding: AfterIslanding | None
    violations: tuple[Violation, ...]
    explain: Callable[[], Explanation] = field(repr=False, compare=False)
    armed: tuple[str, ...] = ()  # loads that must drop when the PCC opens
    stopped: tuple[str, ...] = ()  # generators that must stop, because nothing can take their minimum output
    master: str | None = None  # the unit that holds an island's reserve
    gains_for_import: bool = True  # the direction that adjustable gains are set for
    heat_kw: Mapping[str, float] = field(default_factory=dict)  # CHP units, boilers and heat stores
    heat_shortage_kw: Mapping[str, float] = field(default_factory=dict)
    fuel_per_h: Mapping[str, float] = field(default_factory=dict)  # running units that name a fuel, in its unit
    reactive_ref_kvar: Mapping[str, float] = field(default_factory=dict)
    losses_kw: float = 0.0
    notes: tuple[str, ...] = ()  # such as a fallback that was taken

    @cached_property
    def _explanation(self) -> Explanation:
        return self.explain()

    @property
    def reasons(self) -> Mapping[str, Reason]:
        """Why each unit, renewable, shed load, boiler and "pcc" is where it is. Written on first use."""
        return self._explanation.reasons

    @property
    def binding(self) -> tuple[Binding, ...]:
        return self._explanation.binding

    @property
    def precedent(self) -> Precedent:
        """What the next state needs of this result, as `State.previous`."""
        outputs = {**self.heat_kw, **self.power_kw}
        return Precedent(self.grid_kw, outputs, self.shed_kw, self.armed, self.gains_for_import)

    def as_json(self) -> dict[str, Any]:
        names = [each.name for each in fields(self) if each.name != "explain"]
        return {name: _plain(getattr(self, name)) for name in (*names, "binding", "reasons")}


@dataclass(frozen=True)
class ExchangeRange:
    """The imports that could be scheduled with no load shed. `relaxed` where even they need a reserve to give way."""

    min_kw: float
    max_kw: float
    relaxed: bool = False

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def _plain(value: object) -> object:
    if isinstance(value, Violation | Binding | Reason | AfterIslanding):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
