"""The plant's own books: money, energy, charge and limits, step by step."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sim_devices.spec import PCC, tie_meter

if TYPE_CHECKING:
    from sim_devices.plant import Plant

NEGLIGIBLE = 1e-3


def cost_per_h(plant: "Plant") -> float:
    return (
        sum(source.cost_per_h() for source in plant.sources.values())
        + sum(unit.power_kw * unit.spec.cost_per_kwh for unit in plant.renewables.values())
        + sum(load.cost_per_h() for load in plant.loads.values())
        + sum(heater.cost_per_h() for heater in plant.heaters.values())
        + sum(load.short_kw * load.spec.shortage_cost_per_kwh for load in plant.heat_loads.values())
        + (plant.breaker.cost_per_h(plant.grid_kw, plant.time_s) if plant.breaker else 0.0)
    )


def limits_exceeded(plant: "Plant") -> Iterator[tuple[tuple[str, str], float]]:
    return ((limit, amount) for limit, amount in _margins_used(plant) if amount > NEGLIGIBLE)


def _margins_used(plant: "Plant") -> Iterator[tuple[tuple[str, str], float]]:
    for name, area in plant.areas.items():
        yield (tie_meter(name), "tie_max_kw"), abs(area.flow_kw) - area.spec.tie_max_kw
    if grid := plant.spec.grid:
        yield (PCC, "import_max_kw"), plant.grid_kw - grid.import_max_kw
        yield (PCC, "export_max_kw"), -plant.grid_kw - grid.export_max_kw
    for name, source in plant.sources.items():
        if source.running and plant.live:
            if source.power_kw > source.high_kw:
                yield (name, "max_kw"), source.power_kw - source.high_kw
            elif source.power_kw < source.low_kw:
                yield (name, "min_kw"), source.low_kw - source.power_kw
        # A battery that is found outside its levels is at fault only while it moves further out.
        if (storage := source.storage) and abs(source.power_kw) > 0.01 * source.rating_kw:
            if source.power_kw > 0:
                yield (name, "soc_min_percent"), storage.spec.soc_min_percent - storage.soc_percent
            else:
                yield (name, "soc_max_percent"), storage.soc_percent - storage.spec.soc_max_percent
    for name, percent in plant.feeder_flow.violations.items() if plant.live else ():
        yield (name, "network_percent"), percent


def account(plant: "Plant", dt_s: float) -> None:
    """Book a step at the state in which it ended."""
    truth = plant.truth
    for limit, amount in limits_exceeded(plant):
        truth.exceed(limit, amount, plant.time_s, dt_s)
    truth.worst_deviation_hz = max(truth.worst_deviation_hz, abs(plant.deviation_hz))
    truth.cost += cost_per_h(plant) * dt_s / 3600
    if not plant.live:
        truth.blackout_s += dt_s
    elif plant.islanded:
        truth.islanded_s += dt_s
        for name in plant.masters:
            truth.master_s[name] = truth.master_s.get(name, 0.0) + dt_s
    for source in plant.sources.values():
        if source.storage:
            source.storage.deliver(source.power_kw, dt_s)
    for heater in plant.heaters.values():
        if heater.storage:
            heater.storage.deliver(heater.heat_kw, dt_s)
    _account_energy(plant, dt_s / 3600)


def _account_energy(plant: "Plant", hours: float) -> None:
    truth = plant.truth
    truth.import_kwh += max(0.0, plant.grid_kw) * hours
    truth.export_kwh += max(0.0, -plant.grid_kw) * hours
    for load in plant.loads.values():
        truth.served_kwh += load.power_kw * hours
        if load.critical:
            truth.critical_unserved_kwh += (load.demand_kw - load.power_kw) * hours
        elif not load.spec.flexible:
            truth.shed_kwh += (load.demand_kw - load.power_kw) * hours
    for unit in plant.renewables.values():
        truth.renewable_kwh += unit.power_kw * hours
        truth.curtailed_kwh += (unit.available_kw - unit.power_kw) * hours
