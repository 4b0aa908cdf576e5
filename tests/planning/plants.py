"""Small sites and series for the planner's tests, written out or drawn at random."""

from datetime import datetime

import numpy as np

from controller.dispatch.state import state_from
from controller.planning.optimise import optimise
from controller.series.site import SiteSeries
from controller.site.load import site_from

LOSSLESS = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}


def site_of(**sections):
    return site_from({"format": 1, "name": "test", "loads": {"town": {}}} | sections)


def battery(capacity_kwh=100, power_kw=50, **more):
    return {"capacity_kwh": capacity_kwh, "charge_max_kw": power_kw, "discharge_max_kw": power_kw} | LOSSLESS | more


def engine(min_kw=0, max_kw=100, linear=1, fixed=0, **more):
    return {"min_kw": min_kw, "max_kw": max_kw, "cost": {"fixed": fixed, "linear": linear}} | more


def series_of(site, load_kw, minutes=60, start="2024-06-03T00:00:00+00:00", **columns):
    """`load_kw` is the town's, or a mapping by load."""
    load_kw = load_kw if isinstance(load_kw, dict) else {"town": load_kw}
    step_s = np.full(len(next(iter(load_kw.values()))), np.multiply(minutes, 60.0))
    time = datetime.fromisoformat(start).timestamp() + np.cumsum(step_s) - step_s
    return SiteSeries.of(site, time, step_s, load_kw=load_kw, **columns)


def state_of(site, **keys):
    return state_from(site, keys, complete=False)


def planned(site, load_kw, state=None, options=None, **columns):
    series = series_of(site, load_kw, **columns)
    return optimise(site, series, state_of(site, **state or {}), **{"gap_percent": 0} | (options or {}))


def gave_way(plan):
    return {violation.constraint for violation in plan.violations}


def random_case(seed, *, one_battery=False):  # noqa: C901 (one branch a feature)
    """Any mixture of features, feasible or not."""
    random = np.random.default_rng(seed)
    steps = int(random.integers(3, 9))

    def chance(share):
        return bool(random.random() < share)

    def number(low, high):
        return round(float(random.uniform(low, high)), 2)

    areas = {"a": {}}
    if chance(0.4):
        areas |= {"b": {"parent": "a", "tie_max_kw": number(30, 120)}}
        areas |= {"c": {"parent": str(random.choice(["a", "b"])), "tie_max_kw": number(30, 120)}} if chance(0.5) else {}
    free_areas = set(areas)

    def unit():
        area = str(random.choice(list(areas)))
        keys = {"area": area, "droop_kw_per_hz": number(20, 200) * chance(0.8), "grid_forming": chance(0.4)}
        if area in free_areas and chance(0.2):
            free_areas.remove(area)
            keys["control"] = "ffc"
        return keys | ({"ramp_kw_per_min": number(0.5, 3)} if chance(0.15) else {})

    def generator(index):
        keys = engine(number(0, 30), 120, number(0.1, 0.5), number(0, 10)) | unit()
        if chance(0.3):
            keys["cost"]["quadratic"] = number(1, 20) / 1e4
        elif chance(0.2):
            keys["cost"] = {"curve": [[0, 2], [50, number(10, 30)], [90, number(31, 40)], [120, 55]]}
        if chance(0.7) or (one_battery and not index):
            keys["commitment"] = {
                "start_cost": number(0, 9),
                "min_up_minutes": number(0, 130),
                "min_down_minutes": number(0, 100),
            }
            keys["commitment"] |= {"cold_start_cost": number(0, 20), "cold_after_minutes": 90} if chance(0.3) else {}
        return keys | ({"forbidden_kw": [[55, 70]]} if chance(0.15) else {})

    def store():
        levels = {"soc_min_percent": 10, "soc_max_percent": 95} | ({"soc_low_percent": 25} if chance(0.4) else {})
        losses = {"charge_efficiency_percent": number(80, 100), "discharge_efficiency_percent": number(80, 100)}
        return battery(number(40, 200), number(20, 90), wear_cost_per_kwh=number(0, 0.1), **levels | losses | unit())

    def place():
        return {"area": str(random.choice(list(areas)))}

    sections = {
        "areas": areas,
        "generators": {f"g{index}": generator(index) for index in range(random.integers(1, 4))},
        "batteries": {f"b{index}": store() for index in range(1 if one_battery else random.integers(3))},
        "renewables": {
            "wind": place()
            | {"kind": "wind", "max_kw": 150, "curtailable": chance(0.8), "subsidy_per_kwh": 0.05 * chance(0.3)}
        },
        "loads": {"town": place()},
        "reserve": {"load_percent": 10 * chance(0.4), "renewable_percent": 15 * chance(0.3)},
    }
    if chance(0.4):
        shed = {"cost_per_kwh": number(0.2, 2), "partial": chance(0.5), "on_islanding": chance(0.5)}
        sections["loads"]["homes"] = place() | {"shed": shed}
    if chance(0.3):
        quota = {"daily_kwh": number(50, 300)} if chance(0.7) else {"value_per_kwh": number(0.1, 0.5)}
        sections["loads"]["pump"] = place() | {"flexible": {"block_kw": 15, "blocks": 2} | quota}
    columns = {"available_kw": {"wind": random.uniform(-2, 110, steps)}}
    if chance(0.5):
        sections["grid"] = {"import_max_kw": number(20, 200), "export_max_kw": number(0, 100)}
        columns |= {"buy_price": random.uniform(-0.1, 0.6, steps), "sell_price": random.uniform(-0.1, 0.25, steps)}
        columns |= {"schedule_kw": random.uniform(-20, 50, steps)} if chance(0.2) else {}
    if not one_battery:
        sections["reserve"] |= {"largest_unit": chance(0.15), "ride_through_minutes": 30 * chance(0.2)}
        if "grid" in sections:
            sections["grid"]["demand_charge_per_kw"] = number(0.1, 2) * chance(0.4)
            sections["reserve"]["islanding"] = str(random.choice(["none", "fixed_droop", "adjustable_droop"]))
        if chance(0.25):
            sections["generators"]["g0"]["heat"] = {"power_to_heat": 0.8, "cost": {"linear": 0.01}}
            sections["boilers"] = {"boiler": {"max_kw": 40, "cost": {"linear": 0.08, "quadratic": 0.001}}}
            sections["heat_loads"] = {"baths": {"shortage_cost_per_kwh": 1}}
            sections["heat_stores"] = {"tank": battery(80, 30, loss_percent_per_h=2, charge_efficiency_percent=90)}
            columns["heat_kw"] = {"baths": random.uniform(0, 120, steps)}
    site = site_of(**sections)
    load_kw = {name: random.uniform(20, 110, steps) for name, load in site.loads.items() if not load.flexible}
    timers = {"running_for_minutes": {}, "stopped_for_minutes": {}}
    for name, each in site.generators.items():
        if each.commitment and chance(0.6):
            timers[str(random.choice(list(timers)))][name] = number(0, 200)
    state = state_of(site, soc_percent={name: number(8, 97) for name in site.batteries}, **timers)
    return site, series_of(site, load_kw, random.choice([15, 30, 60, 120], steps), **columns), state
