"""Whether a settled plant runs at least cost."""

from controller.dispatch.state import State
from controller.network.dispatch import dispatch
from controller.studies.bench import Bench
from controller.studies.verify.judge import Judge
from sim_devices.sources import Source

TRACKING_SHARE = 0.03  # of a unit's rating
COST_SHARE = 0.01


def off_dispatch(bench: Bench, judge: Judge) -> str | None:
    """Where the plant's true state is not the optimum, as when a unit is given up on or a load is misjudged."""
    plant, decision = bench.plant, bench.decision
    if decision.targets is None:
        return "the controller had made no dispatch"
    for name, source in plant.sources.items():
        target_kw = decision.targets.power_kw.get(name, 0.0)
        if abs(source.power_kw - target_kw) > max(TRACKING_SHARE * source.rating_kw, 3 * judge.tolerance_kw[name]):
            return f"{name} gave {source.power_kw:.1f} kW, where dispatch had {target_kw:.1f}"
    least = least_cost_per_h(bench)
    # Where renewables make the optimum next to nothing, a share of it would be finer than the noise.
    full_load = sum(abs(source.spec.cost.per_h(source.spec.max_kw)) for source in plant.sources.values())
    full_load += abs((decision.buy_price or 0.0) * plant.exchange_limits_kw[1])
    cost = _at_controllers_prices(bench)
    if least is not None and cost > least + COST_SHARE * max(abs(least), full_load / 5) + 1e-6:
        return f"the plant cost {cost:.2f} an hour, where {least:.2f} was possible"
    for name, source in plant.sources.items():  # the optimum holds batteries where they are, so it cannot show this
        lapse = bench.memory.lapses.get(name)
        if lapse and lapse.probe_kw is not None and _sound(source) and name not in plant.cut_links:
            return f"the controller had given up on {name}, which was sound; check the sign and scale of its points"
    return None


def least_cost_per_h(bench: Bench) -> float | None:
    """The optimum for the plant's true loads, with what looks beyond this interval held where the controller has it.

    None where that cannot be said: with a cap on the peak, a unit in mid-sequence or at fault, or no feasible answer.
    """
    site, plant, targets = bench.site, bench.plant, bench.decision.targets
    engines = {name: plant.sources[name] for name in site.generators}
    unsound = not all(map(_sound, plant.sources.values()))
    sequencing = any(unit.running and unit.spec.stoppable and _at_minimum(unit) for unit in engines.values())
    if not targets or targets.import_cap_kw is not None or targets.status == "relaxed" or unsound or sequencing:
        return None
    batteries = {name: plant.sources[name] for name in site.batteries}
    state = State(
        load_kw={name: load.demand_kw for name, load in plant.loads.items() if name in site.loads},
        unmetered_kw={load.spec.area: load.demand_kw for name, load in plant.loads.items() if name not in site.loads},
        available_kw={name: unit.available_kw for name, unit in plant.renewables.items()},
        heat_kw={name: load.demand_kw for name, load in plant.heat_loads.items()}
        | {name: plant.heaters[name].heat_kw for name in site.heat_stores},
        soc_percent={name: unit.storage.soc_percent for name, unit in batteries.items() if unit.storage},
        bounds_kw={name: (unit.power_kw, unit.power_kw) for name, unit in batteries.items()},
        unavailable=frozenset(name for name, unit in engines.items() if not unit.running),
        schedule_kw=plant.grid_kw if targets.exchange_held and not plant.islanded else None,
        buy_price=bench.decision.buy_price,
        sell_price=bench.decision.sell_price,
        islanded=plant.islanded,
        master=bench.decision.master,
    )
    result = dispatch(site, state)
    return None if result.status == "relaxed" else result.cost_per_h


def _at_controllers_prices(bench: Bench) -> float:
    """The plant's cost an hour. With a wrong clock, the controller cannot know the true tariff."""
    plant, decision = bench.plant, bench.decision
    price = decision.buy_price if plant.grid_kw > 0 else decision.sell_price
    if plant.breaker is None or price is None:
        return plant.cost_per_h
    return plant.cost_per_h - plant.breaker.cost_per_h(plant.grid_kw, plant.time_s) + price * plant.grid_kw


def _sound(unit: Source) -> bool:
    return unit.remote and unit.following and not unit.fault


def _at_minimum(unit: Source) -> bool:
    return unit.power_kw <= unit.spec.min_kw + TRACKING_SHARE * unit.rating_kw
