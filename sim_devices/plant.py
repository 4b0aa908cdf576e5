"""The simulated plant: step it, read and write its points, make things happen to it, and see the truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import exp, inf, isfinite

from sim_devices.balance import Area, inflow_kw, island_deviation_hz, share_reactive
from sim_devices.breaker import Breaker
from sim_devices.capacity import Range, balance_by_hand
from sim_devices.events import Event
from sim_devices.happenings import befall
from sim_devices.heat import Heater, HeatLoad, share_heat
from sim_devices.ledger import account, cost_per_h, limits_exceeded
from sim_devices.loads import Load, Renewable
from sim_devices.meters import Meters
from sim_devices.sources import Source
from sim_devices.spec import PCC, FeederFlow, PlantSpec, tie_meter
from sim_devices.truth import Truth

Part = Source | Renewable | Load | Heater | HeatLoad | Breaker
REJOIN_S = 10.0  # a renewable follows the grid, so it cannot help to energise it
ROUNDING = 1e-3  # of a unit's rating: a reference may be this far out after crossing the wire


class Plant:
    def __init__(self, spec: PlantSpec) -> None:
        self.spec = spec
        self.time_s = 0.0
        self.truth = Truth()
        self.areas = {area.name: Area(area) for area in spec.areas}
        self.breaker = Breaker(spec.grid) if spec.grid else None
        self.sources = {
            unit.name: Source(unit, self._flow_droop(unit.area, unit.flow_droop_kw_per_hz), spec.frequency_hz)
            for unit in spec.sources
        }
        self.renewables = {unit.name: Renewable(unit) for unit in spec.renewables}
        self.loads = {load.name: Load(load) for load in spec.loads}
        self.heaters = {heater.name: Heater(heater) for heater in spec.heaters}
        self.heat_loads = {load.name: HeatLoad(load) for load in spec.heat_loads}
        self.parts: dict[str, Part] = {**self.sources, **self.renewables, **self.loads, **self.heaters}
        self.parts |= self.heat_loads | ({PCC: self.breaker} if self.breaker else {})
        self.cut_links: set[str] = set()
        self.live = True
        self.deviation_hz = 0.0
        self.feeder_flow = FeederFlow(0.0, {})
        self._tree = list(self.areas.values())
        self._metered = {tie_meter(area.spec.name): area for area in self._tree[1:]} | {PCC: self._tree[0]}
        self._meters = Meters(spec.dynamics, spec.seed)
        self._was_islanded = self.islanded
        self._overloaded_since_s = inf
        self._read: dict[str, dict[str, float]] = {}
        self._wire_up()
        if self.islanded:
            self._appoint_master(always=True)
        self._follow(0.0)
        balance_by_hand(self._tree, self.exchange_limits_kw)
        self._settle(0.0)

    @property
    def names(self) -> list[str]:
        """Everything that can be read: assets, "pcc" and "tie:AREA"."""
        return [*self.parts, *(name for name in self._metered if name != PCC)]

    @property
    def islanded(self) -> bool:
        return not (self.breaker and self.breaker.closed)

    @property
    def frequency_hz(self) -> float:
        return self.spec.frequency_hz + self.deviation_hz if self.live else 0.0

    @property
    def grid_kw(self) -> float:
        return 0.0 if self.islanded else self._tree[0].flow_kw

    @property
    def exchange_limits_kw(self) -> Range:
        grid = self.spec.grid
        return (0.0, 0.0) if grid is None or self.islanded else (-grid.export_max_kw, grid.import_max_kw)

    @property
    def flow_kw(self) -> dict[str, float]:
        return {name: area.flow_kw for name, area in self.areas.items()} | {self.spec.areas[0].name: self.grid_kw}

    @property
    def power_kw(self) -> dict[str, float]:
        return {name: part.power_kw for name, part in self.parts.items() if isinstance(part, Source | Renewable | Load)}

    @property
    def masters(self) -> list[str]:
        return [name for name, source in self.sources.items() if source.master and source.running]

    @property
    def cost_per_h(self) -> float:
        return cost_per_h(self)

    @property
    def exceeded(self) -> dict[tuple[str, str], float]:
        """How far each limit is exceeded now, by asset and limit."""
        return dict(limits_exceeded(self))

    def step(self, dt_s: float) -> None:
        self.time_s += dt_s
        if self.breaker and (wrong := self.breaker.synchronise(dt_s, self.deviation_hz if self.live else None)):
            self.truth.out_of_sequence.add(self.time_s, PCC, wrong)
        for source in self.sources.values():
            if source.sequence(dt_s, self.live):
                self.truth.starts += 1
                self.truth.cost += source.start_cost()
        self._settle(dt_s)
        account(self, dt_s)

    def apply(self, event: Event) -> None:
        """Let an event happen now. Raises ValueError if its target is not one that it can befall."""
        befall(self, event)
        self._settle(0.0)
        account(self, 0.0)

    def read(self, asset: str) -> dict[str, float]:
        if asset not in self._read:
            self._read[asset] = points = self._true_points(asset)
            self._meters.add_noise(points)
        return self._read[asset]

    def write(self, asset: str, point: str, value: float) -> None:
        """Take a write, and note it if a sound controller would not have sent it. It acts from the next step."""
        part = self.parts.get(asset)
        self.truth.writes += 1
        if part is None or isinstance(part, HeatLoad) or point not in part.written or not isfinite(value):
            self.truth.bad_references.add(self.time_s, asset, f"{point} cannot be set to {value:g}")
            return
        low, high = self._allowed_flow(part) if point == "flow_ref_kw" else part.allowed(point, value)
        slack = ROUNDING * part.rating_kw if point.endswith(("_kw", "_kvar", "_per_hz")) else 0.0
        if not low - slack <= value <= high + slack:
            self.truth.bad_references.add(self.time_s, asset, f"{point} {value:g} is outside {low:g} to {high:g}")
        if isinstance(part, Breaker) and point == "close_request" and value and (wrong := part.objection()):
            self.truth.out_of_sequence.add(self.time_s, PCC, wrong)
        part.write(point, value)
        self._read.pop(asset, None)

    def unit(self, asset: str) -> "PlantUnit":
        """One asset or meter, for a device server."""
        if asset in self.parts:
            return PlantUnit(self, asset, self.parts[asset].rating_kw)
        limit_kw = self._metered[asset].spec.tie_max_kw
        return PlantUnit(self, asset, limit_kw if isfinite(limit_kw) else sum(p.rating_kw for p in self.parts.values()))

    def black_out(self, why: str) -> None:
        if self.live:
            self.truth.blackouts.add(self.time_s, "bus", why)
        self.live, self.deviation_hz, self._overloaded_since_s = False, 0.0, inf
        for source in self.sources.values():
            if source.running:
                source.stop()

    def _wire_up(self) -> None:
        for area in self._tree[1:]:
            self.areas[area.spec.parent or ""].children.append(area)
        for source in self.sources.values():
            self.areas[source.spec.area].sources.append(source)
        for renewable in self.renewables.values():
            self.areas[renewable.spec.area].renewables.append(renewable)
        for load in self.loads.values():
            self.areas[load.spec.area].loads.append(load)

    def _flow_droop(self, area: str, installed: float | None) -> float:
        if installed is not None:
            return installed
        below = {area}
        for other in self.spec.areas:
            if other.parent in below:
                below.add(other.name)
        return sum(unit.droop_kw_per_hz for unit in self.spec.sources if unit.area in below)

    def _allowed_flow(self, part: Part) -> Range:
        area = self.areas[part.spec.area].spec if isinstance(part, Source) else self.spec.areas[0]
        if area.parent is None:  # in an island, the root's reference sets the frequency instead
            return (-inf, inf) if self.islanded or self._was_islanded else self.exchange_limits_kw
        return -area.tie_max_kw, area.tie_max_kw

    def _appoint_master(self, always: bool) -> None:
        """A grid-forming unit takes the role by itself when nothing else would hold the frequency."""
        running = [source for source in self.sources.values() if source.running]
        if self.masters or (not always and any(source.written["droop_kw_per_hz"] for source in running)):
            return
        if formers := [source for source in running if source.spec.grid_forming]:
            max(formers, key=lambda source: (bool(source.storage) != always, source.rating_kw)).take_role(True)

    def _follow(self, dt_s: float) -> None:
        lag_s = self.spec.dynamics.lag_s
        approach = 1 - exp(-dt_s / lag_s) if lag_s else float(dt_s > 0)
        for source in self.sources.values():
            source.follow(dt_s, approach, self.areas[source.spec.area].flow_kw)
        for renewable in self.renewables.values():
            renewable.follow(self.time_s, dt_s, approach)
        for load in self.loads.values():
            load.follow(self.time_s)
        for heater in self.heaters.values():
            heater.follow(dt_s, approach)

    def _settle(self, dt_s: float) -> None:
        if self.islanded != self._was_islanded:
            self._switch()
        self._follow(dt_s)
        self.live = self.live or not self.islanded or bool(self.masters)
        if self.live:
            self._balance()
        if self.live and self.spec.feeder:
            slack = max(self.sources, key=self._slack_rank) if self.islanded and self.sources else None
            self.feeder_flow = self.spec.feeder(dict(self._injections()), slack)
            self._tree[0].losses_kw = self.feeder_flow.losses_kw
            self._balance()
        if not self.live:
            self._go_dark()
        if self.heaters or self.heat_loads:
            chp_kw = sum(source.power_kw * source.spec.heat_per_kw for source in self.sources.values())
            share_heat(chp_kw, self.heaters.values(), self.heat_loads.values(), self.time_s)
        self._meters.record(self.time_s, self.flow_kw)
        self._read = {}

    def _switch(self) -> None:
        self._was_islanded = self.islanded
        move = f"opened on {self._tree[0].flow_kw:z.1f} kW" if self.islanded else "closed"
        self.truth.switching.add(self.time_s, PCC, move)
        if self.islanded:
            self._appoint_master(always=False)
            for load in self.loads.values():
                load.drop_if_armed()

    def _balance(self) -> None:
        dynamics = self.spec.dynamics
        if self.islanded:
            self._balance_island()
        else:
            self.deviation_hz, self._overloaded_since_s = 0.0, inf
            inflow_kw(self._tree, dynamics, 0.0, islanded=False)
        share_reactive(self._tree, self.islanded)

    def _balance_island(self) -> None:
        dynamics, masters = self.spec.dynamics, self.masters
        guess_hz = self.sources[masters[0]].written["frequency_ref_hz"] - self.spec.frequency_hz if masters else 0.0
        deviation_hz = island_deviation_hz(self._tree, dynamics, guess_hz)
        if not any(source.holds_frequency for source in self.sources.values()):
            self.black_out("collapsed with no unit to hold its frequency")
            return
        if deviation_hz is None:
            short_kw = self._tree[0].flow_kw
            gap = f"a {'deficit' if short_kw > 0 else 'surplus'} of {abs(short_kw):.0f} kW"
            self.black_out(
                f"collapsed with {gap if abs(short_kw) >= 0.5 else 'too little droop to hold its frequency'}"
            )
            return
        self.deviation_hz = deviation_hz
        strained = [name for name, source in self.sources.items() if source.strained]
        self._overloaded_since_s = min(self._overloaded_since_s, self.time_s) if strained else inf
        if self.time_s - self._overloaded_since_s > dynamics.overload_s:
            self.black_out(f"collapsed after {strained[0]} ran outside its limits for {dynamics.overload_s:g} s")

    def _go_dark(self) -> None:
        for area in self._tree:
            area.flow_kw = area.flow_kvar = 0.0
        for load in self.loads.values():
            load.power_kw = 0.0
        for renewable in self.renewables.values():
            renewable.power_kw = renewable.reactive_kvar = 0.0
            renewable.waiting_s = REJOIN_S

    def _slack_rank(self, name: str) -> tuple[bool, bool, bool, float]:
        source = self.sources[name]
        return source.running, source.master, source.spec.grid_forming, source.rating_kw

    def _injections(self) -> Iterator[tuple[str, complex]]:
        for name, part in self.parts.items():
            if isinstance(part, Source | Renewable | Load):
                yield name, complex(part.power_kw, part.reactive_kvar) * (-1 if isinstance(part, Load) else 1)

    def _true_points(self, asset: str) -> dict[str, float]:
        part = self.parts.get(asset)
        points = part.points() if part else {}
        if isinstance(part, Heater | HeatLoad):
            return points
        if isinstance(part, Source):
            points["flow_kw"] = self._meters.flow_kw(part.spec.area)
        elif part is None or part is self.breaker:
            area = self._metered[asset]
            points["power_kw"] = points["flow_kw"] = self._meters.flow_kw(area.spec.name)
            points["reactive_kvar"] = area.flow_kvar
        points["frequency_hz"] = self.frequency_hz
        points["voltage_v"] = self.feeder_flow.voltage_v.get(asset, self.spec.voltage_v) if self.live else 0.0
        return points


@dataclass(frozen=True)
class PlantUnit:
    plant: Plant
    asset: str
    rating_kw: float

    def read(self) -> Mapping[str, float]:
        return self.plant.read(self.asset)

    def write(self, point: str, value: float) -> None:
        self.plant.write(self.asset, point, value)
