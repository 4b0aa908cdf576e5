"""Load following: renewables, then batteries in the order of the site file, then generators or the grid.

Batteries charge only from a surplus, or to regain their floor. A generator starts when the rest could not carry the
load with its reserve, or could not do so on losing the grid where that is asked for, or when it is cheaper than the
import it would replace.
"""

from controller.dispatch.costs import cost_curves
from controller.planning.guidance import Guidance
from controller.planning.rules.situation import SLIVER, Situation


def load_following(now: Situation) -> Guidance:
    site = now.site
    schedule_kw = None if now.islanded or now.state.ignore_schedule else now.price("schedule_kw")
    running = _commit(now, schedule_kw)
    lowest_kw = sum(site.generators[name].min_kw for name in running)
    left_kw = now.net_kw - lowest_kw - (schedule_kw or 0.0)
    spare_kw = -left_kw - sum(map(now.can_take_kw, now.batteries))
    room_kw = _capacity_kw(now, running, now.hours) + _grid_kw(now, schedule_kw) - now.net_kw - now.reserve_kw
    flexible_kw = now.share_among_flexible(max(spare_kw, min(now.due_kw, room_kw)))
    return Guidance(
        "load_following",
        "renewables first, then batteries, then generators or the grid",
        running=now.commitment(running),
        hold_kw=_battery_orders(now, left_kw + sum(flexible_kw.values()), room_kw - sum(flexible_kw.values())),
        flexible_kw=flexible_kw,
    )


def _battery_orders(now: Situation, wanted_kw: float, room_kw: float) -> dict[str, float]:
    """A battery that is outside its range first moves back inside, as far as the rest of the plant has room."""
    orders = {}
    for name in now.batteries:
        battery, soc = now.site.batteries[name], now.state.soc_percent[name]
        percent_kw = battery.capacity_kwh / 100 / now.hours
        lowest_kw, highest_kw = -now.can_take_kw(name), now.can_give_kw(name, now.hours)
        if soc < battery.floor_percent - SLIVER:
            needed_kw = (battery.floor_percent - soc) * percent_kw * 100 / battery.charge_efficiency_percent
            highest_kw = -min(needed_kw, -lowest_kw, max(room_kw, 0))
            room_kw += highest_kw
        elif soc > battery.ceiling_percent + SLIVER:
            excess_kw = (soc - battery.ceiling_percent) * percent_kw * battery.discharge_efficiency_percent / 100
            lowest_kw = min(excess_kw, highest_kw)
        orders[name] = min(max(wanted_kw, lowest_kw), highest_kw)
        wanted_kw -= orders[name]
    return orders


def _grid_kw(now: Situation, schedule_kw: float | None) -> float:
    if now.site.grid is None or now.islanded:
        return 0.0
    return now.site.grid.import_max_kw if schedule_kw is None else schedule_kw


def _capacity_kw(now: Situation, running: list[str], hours: float) -> float:
    generators_kw = sum(now.site.generators[name].max_kw for name in running)
    return generators_kw + sum(now.can_give_kw(name, hours) for name in now.batteries)


def _commit(now: Situation, schedule_kw: float | None) -> list[str]:
    running = [name for name in now.generators if now.must_run(name)]
    choices = [name for name in now.generators if name not in running and not now.must_rest(name)]
    for name in sorted(choices, key=lambda name: not now.runs(name)):  # a stable sort: keep those that run
        if _is_needed(now, name, running, schedule_kw) or (schedule_kw is None and _beats_the_grid(now, name, running)):
            running.append(name)
    return running


def _is_needed(now: Situation, name: str, running: list[str], schedule_kw: float | None) -> bool:
    site, reserve = now.site, now.site.reserve
    demand_kw, grid_kw = now.net_kw + now.due_kw, _grid_kw(now, schedule_kw)
    if reserve.islanding != "none":
        grid_kw = min(grid_kw, 0.0)
    units = [site.units[each] for each in (*running, *now.batteries)]
    if now.islanded and site.generators[name].grid_forming and not any(unit.grid_forming for unit in units):
        return True
    if not units and (now.islanded or now.reserve_kw or reserve.islanding != "none"):
        return True
    generators_kw = [site.generators[each].max_kw for each in running]
    ratings_kw = [*generators_kw, *map(now.discharge_rating_kw, now.batteries)]
    needed_room_kw = max(now.reserve_kw, max(ratings_kw, default=0.0) if reserve.largest_unit else 0.0)
    lacks_energy = demand_kw > _capacity_kw(now, running, now.endurance_h(name)) + grid_kw + SLIVER
    lacks_room = demand_kw + needed_room_kw > sum(generators_kw) + _burst_kw(now) + grid_kw + SLIVER
    return lacks_energy or lacks_room or not _ties_suffice(now, name, running)


def _burst_kw(now: Situation) -> float:
    """What the batteries could give for a swing, which may use the charge below their floor."""
    usable = (
        name for name in now.batteries if now.state.soc_percent[name] > now.site.batteries[name].soc_min_percent + 1
    )
    return sum(map(now.discharge_rating_kw, usable))


def _ties_suffice(now: Situation, name: str, running: list[str]) -> bool:
    """Whether each tie above this generator could bring in what lies behind it lacks, with the generator off."""
    site = now.site
    if site.area_of(site.generators[name]) == site.root:
        return True
    lack_kw = dict.fromkeys(site.areas, 0.0) | dict(now.state.unmetered_kw)
    for each, kw in now.state.load_kw.items():
        lack_kw[site.area_of(site.loads[each])] += kw * (1 + site.reserve.load_percent / 100)
    for each, kw in now.available_kw.items():
        lack_kw[site.area_of(site.renewables[each])] -= kw * (1 - site.reserve.renewable_percent / 100)
    for each in running:
        lack_kw[site.area_of(site.generators[each])] -= site.generators[each].max_kw
    for each in now.batteries:
        lack_kw[site.area_of(site.batteries[each])] -= now.can_give_kw(each, now.endurance_h(name))
    above = site.area_of(site.generators[name])
    for area in reversed(site.areas_from_root):
        parent, limit_kw = site.areas[area].parent, site.areas[area].tie_max_kw
        if parent is None:
            break
        if area == above and limit_kw is not None and lack_kw[area] > limit_kw + SLIVER:
            return False
        lack_kw[parent] += lack_kw[area] if limit_kw is None else max(lack_kw[area], -limit_kw)
        above = parent if area == above else above
    return True


def _beats_the_grid(now: Situation, name: str, running: list[str]) -> bool:
    generator, price = now.site.generators[name], now.price("buy_price")
    kw = min(now.net_kw + now.due_kw - _capacity_kw(now, running, now.hours), generator.max_kw)
    if now.islanded or price is None or kw < max(generator.min_kw, SLIVER):
        return False
    start_cost = generator.commitment.start_cost if generator.commitment and not now.runs(name) else 0.0
    return cost_curves(now.site)[name].at(kw) + start_cost < price * kw  # a start must pay for itself in an hour
