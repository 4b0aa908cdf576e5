"""What a simulated plant is made of. Anything that varies is a function of the seconds since the start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

Profile = Callable[[float], float]

PCC = "pcc"


def tie_meter(area: str) -> str:
    return f"tie:{area}"


@dataclass(frozen=True)
class Constant:
    value: float

    def __call__(self, time_s: float) -> float:
        return self.value


@dataclass(frozen=True)
class RunningCost:
    """Money an hour: a polynomial in output, plus tables of (kW, cost) joined by straight lines."""

    fixed: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    tables: tuple[tuple[tuple[float, float], ...], ...] = ()

    def per_h(self, kw: float) -> float:
        cost = self.fixed + kw * (self.linear + kw * self.quadratic)
        for table in self.tables:
            right = next((i for i in range(1, len(table)) if kw <= table[i][0]), len(table) - 1)
            (from_kw, from_cost), (to_kw, to_cost) = table[right - 1 : right + 1]
            cost += from_cost + (to_cost - from_cost) * (kw - from_kw) / (to_kw - from_kw)
        return cost


@dataclass(frozen=True)
class AreaSpec:
    name: str
    parent: str | None = None
    tie_max_kw: float = inf


@dataclass(frozen=True)
class GridSpec:
    import_max_kw: float
    export_max_kw: float
    buy_price: Profile = Constant(0.0)
    sell_price: Profile = Constant(0.0)
    sync_window_hz: float = 0.1
    sync_s: float = 2.0
    healthy_before_close_s: float = 0.0  # a request that comes sooner is out of sequence


@dataclass(frozen=True)
class StorageSpec:
    capacity_kwh: float
    soc_percent: float = 50.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    soc_min_percent: float = 0.0  # the owner's limits, which the controller must keep: the BMS knows only 0 and 100
    soc_max_percent: float = 100.0
    loss_per_h: float = 0.0


@dataclass(frozen=True)
class SourceSpec:
    """A generator, or with `storage` a battery, whose `min_kw` is then negative."""

    name: str
    area: str
    min_kw: float
    max_kw: float
    droop_kw_per_hz: float = 0.0
    droop_range_kw_per_hz: tuple[float, float] = (0.0, inf)
    holds_flow: bool = False
    flow_droop_kw_per_hz: float | None = None  # left out, the sum of the gains at and below its area
    ramp_kw_per_s: float = inf
    kvar_range: tuple[float, float] = (0.0, 0.0)
    grid_forming: bool = False
    stoppable: bool = False
    start_s: float = 10.0
    cost: RunningCost = RunningCost()
    start_cost: float = 0.0
    cold_start_cost: float = 0.0
    cold_after_s: float = inf
    heat_per_kw: float = 0.0
    storage: StorageSpec | None = None


@dataclass(frozen=True)
class RenewableSpec:
    name: str
    area: str
    max_kw: float
    available_kw: Profile
    curtailable: bool = False
    cost_per_kwh: float = 0.0
    kvar_range: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class LoadSpec:
    name: str
    area: str
    peak_kw: float
    demand_kw: Profile
    kvar_per_kw: float = 0.0
    shed_cost_per_kwh: float | None = None  # left out, the load is critical
    flexible: bool = False  # it draws what it is told to
    value_per_kwh: float = 0.0


@dataclass(frozen=True)
class HeaterSpec:
    """A boiler, or with `storage` a heat store, whose `min_kw` is then negative."""

    name: str
    min_kw: float
    max_kw: float
    cost: RunningCost = RunningCost()
    storage: StorageSpec | None = None


@dataclass(frozen=True)
class HeatLoadSpec:
    name: str
    peak_kw: float
    demand_kw: Profile
    shortage_cost_per_kwh: float = 0.0


@dataclass(frozen=True)
class Dynamics:
    lag_s: float = 0.3
    meter_lag_s: float = 0.0
    meter_noise: float = 0.0  # standard deviation, as a share of the reading
    trip_deviation_hz: float = 2.5
    overload: float = 0.2  # as a share of rating
    overload_s: float = 10.0


class FeederFlow(NamedTuple):
    losses_kw: float
    voltage_v: Mapping[str, float]  # by asset
    violations: Mapping[str, float] = {}  # how far each voltage or current is past its limit, in percent


# A power flow. It takes each asset's injection (kW + j kvar) and the unit that is the slack, or None for the grid.
Feeder = Callable[[Mapping[str, complex], str | None], FeederFlow]


@dataclass(frozen=True)
class PlantSpec:
    areas: tuple[AreaSpec, ...]  # each after its parent
    grid: GridSpec | None = None
    sources: tuple[SourceSpec, ...] = ()
    renewables: tuple[RenewableSpec, ...] = ()
    loads: tuple[LoadSpec, ...] = ()
    heaters: tuple[HeaterSpec, ...] = ()
    heat_loads: tuple[HeatLoadSpec, ...] = ()
    frequency_hz: float = 50.0
    voltage_v: float = 230.0
    dynamics: Dynamics = field(default_factory=Dynamics)
    feeder: Feeder | None = None
    start_unix_s: float = 0.0
    seed: int = 0
