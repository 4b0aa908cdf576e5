"""Fit a scenario to one site: its starting point, the assets that its roles name, and whether it applies at all."""

from collections.abc import Callable
from dataclasses import replace

from controller.site.schema import PCC, Site
from controller.studies.plant_devices import writable
from controller.studies.plant_loads import load_sizes
from controller.studies.verify.scenario import ORDERS, Role, Scenario, Start, Step
from sim_devices.carrying import can_energise, can_form_island, unavoidable_kw
from sim_devices.events import Action, Event
from sim_devices.happenings import targets
from sim_devices.plant import Plant
from sim_devices.profiles import Noisy, Wander
from sim_devices.sources import Source
from sim_devices.spec import Constant, LoadSpec, PlantSpec, SourceSpec

LEVELS = {"light": 0.0, "medium": 0.5, "heavy": 1.0}
PEAK_HOURS = 1.0  # a battery counts toward the heavy load with what it could give for this long
ROLES: dict[Role, str] = {
    "largest_unit": "generator or battery",
    "upc_unit": "unit in UPC mode",
    "ffc_unit": "unit in FFC mode",
    "battery": "battery",
    "engine": "generator that the controller starts and stops",
    "master": "second grid-forming unit",
    "renewable": "renewable",
    "tie_meter": "tie meter",
    "sheddable_load": "sheddable load",
}
SUBJECTS = {"scale_renewable": "renewable", "scale_load": "load", "set_kw": "load", "set_soc": "battery"}
GRID_ACTIONS = ("lose_grid", "restore_grid", "open_breaker", "jam_breaker", "island", "reconnect", "set_exchange")


def staged_site(site: Site, start: Start) -> Site:
    """An exchange beyond reach is the first thing that dispatch gives up, so asking for the limit finds the furthest.

    A site with no islanding reserve and constant prices keeps them: it would never choose another exchange.
    """
    grid = site.grid
    if not (grid and start.exchange):
        return site
    constant = all(isinstance(each, float | int | None) for each in (grid.buy_price, grid.sell_price, grid.schedule_kw))
    if constant and site.reserve.islanding == "none":
        return site
    schedule_kw = grid.import_max_kw if start.exchange == "highest_import" else -grid.export_max_kw
    return site.changed(grid=grid.model_copy(update={"schedule_kw": schedule_kw}))


def staged_plant(site: Site, start: Start, spec: PlantSpec) -> PlantSpec:
    sizes = load_sizes(site, PEAK_HOURS) if start.load == "heavy" else load_sizes(site)

    def held(load: LoadSpec) -> LoadSpec:
        if load.flexible or not start.load or (start.load == "medium" and load.name in site.simulation.load_kw):
            return load
        _, low_kw, high_kw = sizes[load.name]
        level = Constant(low_kw + LEVELS[start.load] * (high_kw - low_kw))
        noise = Wander.seeded(f"{spec.seed}:{load.name}", 47, 290)
        return replace(load, demand_kw=Noisy(level, site.simulation.load_noise_percent / 100, noise))

    def charged(source: SourceSpec) -> SourceSpec:
        if source.storage is None or start.soc_percent is None:
            return source
        return replace(source, storage=replace(source.storage, soc_percent=start.soc_percent))

    renewables = spec.renewables
    if start.renewable_percent is not None:
        share = start.renewable_percent / 100
        renewables = tuple(replace(unit, available_kw=Constant(share * unit.max_kw)) for unit in renewables)
    heat_loads = spec.heat_loads
    if start.load:
        heat_loads = tuple(replace(load, demand_kw=Constant(load.demand_kw(0.0))) for load in heat_loads)
    loads, sources = tuple(map(held, spec.loads)), tuple(map(charged, spec.sources))
    return replace(spec, loads=loads, sources=sources, renewables=renewables, heat_loads=heat_loads)


class Cast:
    """Who plays each role. It is settled when a role is first used, so that a later step finds the same asset."""

    def __init__(self, site: Site, plant: Plant) -> None:
        self._site, self._plant = site, plant
        self._chosen: dict[Role, str] = {}

    def target(self, step: Step) -> str | None:
        if step.role and step.role not in self._chosen:
            self._chosen[step.role] = self.candidates(step.role)[0]
        return self._chosen[step.role] if step.role else step.target

    def event(self, action: Action, step: Step) -> Event:
        return Event(action, self.target(step), 1.0 if step.value is None else step.value)

    def candidates(self, role: Role) -> list[str]:
        """The one whose loss would matter most comes first."""
        site, plant = self._site, self._plant
        if role == "renewable":
            return sorted(plant.renewables, key=lambda name: -plant.renewables[name].power_kw)
        if role == "tie_meter":
            return [name for name, wired in site.wired.items() if name not in plant.parts and wired.device]
        if role == "sheddable_load":
            return [name for name, load in site.loads.items() if load.shed]
        formers = sum(source.spec.grid_forming for source in plant.sources.values())
        fits: dict[Role, Callable[[Source], object]] = {
            "largest_unit": lambda source: True,
            "upc_unit": lambda source: site.units[source.spec.name].control == "upc",
            "ffc_unit": lambda source: site.units[source.spec.name].control == "ffc",
            "battery": lambda source: source.storage,
            "engine": lambda source: source.spec.stoppable,
            "master": lambda source: source.spec.grid_forming and formers > 1,
        }
        sources = [source for source in plant.sources.values() if fits[role](source)]
        sources.sort(key=lambda each: (role == "master" and each.master, each.power_kw, each.rating_kw), reverse=True)
        return [source.spec.name for source in sources]


def why_left_out(scenario: Scenario, site: Site, plant: Plant, wire: bool) -> str | None:
    if scenario.start.exchange and not site.grid:
        return "the site is stand-alone"
    if scenario.start.exchange == "highest_export" and site.grid and not site.grid.export_max_kw:
        return "the site may not export"
    reasons = (_step_obstacle(step, site, plant, wire) for step in scenario.steps)
    return next(filter(None, reasons), None)


def plant_obstacle(step: Step, site: Site, plant: Plant) -> str | None:
    """Why this step cannot happen to this plant."""
    if not site.grid and (step.do in GRID_ACTIONS or step.target == PCC or step.until == "connected"):
        return "the site is stand-alone"
    chosen = Cast(site, plant).candidates(step.role) if step.role else [step.target] if step.target else []
    if step.role and not chosen:
        return f"the site has no {ROLES[step.role]}"
    if step.do is None or step.do in ORDERS or step.do == "misbehave":
        return None
    possible = targets(plant, step.do)  # type: ignore[arg-type]
    if wrong := [name for name in chosen[:1] if name not in possible]:
        return f"{step.do} cannot befall {wrong[0]}"
    return None if possible else f"the site has no {SUBJECTS.get(step.do, 'unit')}"


def _step_obstacle(step: Step, site: Site, plant: Plant, wire: bool) -> str | None:
    if obstacle := plant_obstacle(step, site, plant):
        return obstacle
    if step.do == "misbehave" and not wire:
        return "faults of a server need --wire"
    if step.do == "black_start":
        return _black_start_obstacle(site, plant)
    if site.grid is None or step.do not in ("island", "reconnect"):
        return None
    point = "open_command" if step.do == "island" else "close_request"
    if point not in writable(site.grid):
        return f"the PCC's device has no {point}"
    adjustable = site.reserve.islanding == "adjustable_droop"
    if not can_form_island(plant) and not (
        adjustable and any("droop_kw_per_hz" in writable(u) for u in site.units.values())
    ):
        return "no unit has droop or forms the grid, so the site cannot run as an island"
    if short_kw := unavoidable_kw(plant, islanded=True, counts=lambda source: True):
        return f"the units cannot balance this load off the grid, by {short_kw:.0f} kW"
    return None


def _black_start_obstacle(site: Site, plant: Plant) -> str | None:
    formers = [name for name, unit in site.units.items() if unit.grid_forming and "master_command" in writable(unit)]
    if not formers:
        return "no unit is grid-forming and takes master_command"
    if not any(can_energise(plant, name) for name in formers):
        return "no grid-forming unit can pick up the critical load alone"
    return None
