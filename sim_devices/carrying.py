"""What the best possible controller could make of a plant as it now is: the measure of what was avoidable."""

from collections.abc import Callable, Collection

from sim_devices.balance import Area
from sim_devices.capacity import Range, imbalance_kw
from sim_devices.loads import Renewable
from sim_devices.plant import Plant
from sim_devices.sources import Source

ROUNDING_KW = 1e-6


def can_form_island(plant: Plant) -> bool:
    return any(unit.spec.grid_forming or unit.written["droop_kw_per_hz"] for unit in plant.sources.values())


def can_energise(plant: Plant, name: str) -> bool:
    """Whether one unit could pick up all the critical load from a dead bus."""
    source = plant.sources[name]
    low_kw, high_kw = _usable_kw(source)
    need = {}
    for area in plant.areas.values():
        load_kw = sum(load.demand_kw for load in area.loads if load.critical)
        need[area.spec.name] = (load_kw - high_kw, load_kw - low_kw) if source in area.sources else (load_kw, load_kw)
    return imbalance_kw(plant.spec.areas, need, (0.0, 0.0)) <= ROUNDING_KW


def unavoidable_kw(
    plant: Plant,
    *,
    islanded: bool = False,
    counts: Callable[[Source], bool] = lambda source: source.running,
    kept: Collection[str] = (),
) -> float:
    """How far the plant is from carrying its critical load within every limit, whatever it were told.

    Only the units that `counts` picks take part. What cannot be commanded stays where it is, as do the `kept` loads.
    """
    need = {name: _need_kw(plant, area, counts, kept) for name, area in plant.areas.items()}
    gap_kw = imbalance_kw(plant.spec.areas, need, (0.0, 0.0) if islanded else plant.exchange_limits_kw)
    return gap_kw if gap_kw > ROUNDING_KW else 0.0


def _need_kw(plant: Plant, area: Area, counts: Callable[[Source], bool], kept: Collection[str]) -> Range:
    least_kw = most_kw = area.losses_kw
    for load in area.loads:
        sheddable = not load.critical and load.spec.name not in plant.cut_links and load.spec.name not in kept
        fixed_kw = load.demand_kw if load.critical else load.power_kw
        least_kw += 0.0 if sheddable else fixed_kw
        most_kw += fixed_kw
    for unit in area.renewables:
        obeys = unit.spec.curtailable and _obeys(plant, unit)
        least_kw -= unit.available_kw if obeys else unit.offered_kw
        most_kw -= 0.0 if obeys else unit.offered_kw
    for source in area.sources:
        if counts(source) and not source.fault:
            low_kw, high_kw = _usable_kw(source) if _obeys(plant, source) else (source.power_kw, source.power_kw)
            least_kw, most_kw = least_kw - high_kw, most_kw - low_kw
    return least_kw, most_kw


def _obeys(plant: Plant, unit: Source | Renewable) -> bool:
    return unit.remote and unit.following and unit.spec.name not in plant.cut_links


def _usable_kw(source: Source) -> Range:
    low_kw, high_kw = source.limits_kw()
    if storage := source.storage:
        full = storage.soc_percent >= storage.spec.soc_max_percent - 0.5
        empty = storage.soc_percent <= storage.spec.soc_min_percent + 0.5
        return 0.0 if full else low_kw, 0.0 if empty else high_kw
    return low_kw if source.running or not source.spec.stoppable else 0.0, high_kw
