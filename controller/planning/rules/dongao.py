"""Ma et al.'s strategies for an island: alternating masters, and their baseline with the diesel always master."""

from functools import lru_cache
from math import inf

import numpy as np

from controller.dispatch.costs import cost_curves, delivery_cost_per_kwh
from controller.planning.guidance import Guidance, SetPoints
from controller.planning.rules.set_points import Pools, letter, order, wants_generators
from controller.planning.rules.situation import Situation, merit_order
from controller.site.schema import Site

MEANINGS = {
    "A": "the battery charges from the surplus",
    "B": "the battery charges, and the flexible load takes the rest",
    "C": "the battery discharges, with the flexible load on",
    "D": "nothing can take the surplus, so PV is curtailed",
    "E": "the surplus exceeds all PV, so wind is curtailed too",
    "F": "the flexible load draws the battery down to its high level",
    "G": "the battery carries the load",
    "H": "the battery cannot carry the load",
    "I": "the flexible load raises the generator's output",
    "J": "the flexible load takes what the generator's lowest output leaves over",
    "K": "generators and battery together cannot keep their reserve",
    "L": "the battery helps the generator",
}


@lru_cache(maxsize=16)
def paper_set_points(site: Site) -> SetPoints:
    """The generators take over where a kWh of theirs costs what the battery's does, depreciation included."""
    name = merit_order(site)[0]
    generator = site.generators[name]
    battery_cost = min(delivery_cost_per_kwh(unit) + unit.depreciation_per_kwh for unit in site.batteries.values())
    kw = np.linspace(0, generator.max_kw, 2001)[1:]
    cheaper = (cost_curves(site)[name].at(kw) / kw + generator.depreciation_per_kwh <= battery_cost) & (
        kw >= generator.min_kw
    )
    return SetPoints(float(kw[cheaper][0]) if cheaper.any() else inf, 100.0)


def diesel_master(now: Situation) -> Guidance:
    return dongao_rules(now, SetPoints(-inf, 100.0), "diesel_master")


def dongao_rules(now: Situation, set_points: SetPoints | None = None, source: str = "dongao_rules") -> Guidance:
    site, pools, reserve_kw = now.site, pooled(now), now.reserve_kw
    set_points, stored = set_points or paper_set_points(site), stored_kwh(now)
    free = sorted((name for name in now.generators if not now.must_rest(name)), key=lambda name: not now.runs(name))
    mode_2 = bool(free) and bool(
        any(site.generators[name].commitment and now.must_run(name) for name in free)
        or not battery_can_lead(now)
        or wants_generators(
            pools, now.net_kw + now.due_kw, reserve_kw, stored, now.endurance_h(free[0]), set_points.switch_kw
        )
    )
    useful_kw = sum(flexible.block_kw * most for flexible, _, most in now.flexible.values())
    charge_to_kwh = set_points.charge_to_percent / 100 * pools.capacity_kwh
    chosen = order(pools, now.hours, now.net_kw, reserve_kw, stored, (now.due_kw, useful_kw), mode_2, charge_to_kwh)
    charging_kw = max(-float(chosen.battery_kw), 0)  # never a reason to start one more generator
    running = _running(now, free, float(chosen.generators_kw) - charging_kw + reserve_kw, mode_2)
    pv_kw = sum(kw for name, kw in now.available_kw.items() if site.renewables[name].kind == "pv")
    point = letter(
        chosen, mode_2=mode_2, above_high=stored > pools.high_kwh, pv_kw=pv_kw, lowest_kw=pools.min_kw + reserve_kw
    )
    return Guidance(
        source,
        f"set point {point}: {MEANINGS[point]}" if point else "the generator follows the load and charges the battery",
        running=now.commitment(running),
        master=next((name for name in (running if mode_2 else now.batteries) if site.units[name].grid_forming), None),
        hold_kw=now.share_among_batteries(float(chosen.battery_kw)),
        flexible_kw=now.share_among_flexible(float(chosen.flexible_kw)),
    )


def battery_can_lead(now: Situation) -> bool:
    """On a site that marks no unit as grid-forming, any of them may be master."""
    units = now.site.units
    return any(units[name].grid_forming for name in now.batteries) or not any(
        unit.grid_forming for unit in units.values()
    )


def stored_kwh(now: Situation) -> float:
    return sum(now.state.soc_percent[name] * now.site.batteries[name].capacity_kwh for name in now.batteries) / 100


def pooled(now: Situation) -> Pools:
    generators = [now.site.generators[name] for name in now.generators]
    batteries = [now.site.batteries[name] for name in now.batteries]
    always = [generator.min_kw for generator in generators if not generator.commitment]
    capacity_kwh = sum(battery.capacity_kwh for battery in batteries)

    def mean(key: str) -> float:
        return float(sum(getattr(battery, key) * battery.capacity_kwh for battery in batteries)) / capacity_kwh / 100

    return Pools(
        idle_kw=sum(always),
        min_kw=sum(always) if always else generators[0].min_kw,
        max_kw=sum(generator.max_kw for generator in generators),
        charge_max_kw=sum(map(now.charge_rating_kw, now.batteries)),
        discharge_max_kw=sum(map(now.discharge_rating_kw, now.batteries)),
        capacity_kwh=capacity_kwh,
        low_kwh=mean("floor_percent") * capacity_kwh,
        high_kwh=mean("ceiling_percent") * capacity_kwh,
        charge_efficiency=mean("charge_efficiency_percent"),
        discharge_efficiency=mean("discharge_efficiency_percent"),
        block_kw=min((flexible.block_kw for flexible, _, _ in now.flexible.values()), default=1.0),
    )


def _running(now: Situation, free: list[str], needed_kw: float, mode_2: bool) -> list[str]:
    generators, running = now.site.generators, [name for name in free if now.must_run(name)]
    for name in free if mode_2 else ():
        short = sum(generators[each].max_kw for each in running) < needed_kw - 1e-6
        leads = generators[name].grid_forming and not any(generators[each].grid_forming for each in running)
        if name not in running and (short or leads or not running):
            running.append(name)
    return running
