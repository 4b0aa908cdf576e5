"""Seeded random sites, for the fault campaign and the property tests."""

from random import Random
from typing import Any

from controller.site.load import site_from
from controller.site.schema import Site

Block = dict[str, Any]


def random_site(random: Random, islanding: str | None = None) -> Site:
    """One to four areas in a tree. With `islanding`, it has a grid and that reserve; else one in five stands alone."""
    areas: dict[str, Block] = {"a0": {}}
    for index in range(1, random.randint(1, 4)):
        areas[f"a{index}"] = {"parent": random.choice(list(areas)), "tie_max_kw": random.randint(20, 120)}
    site: Block = {"areas": areas, "generators": {}, "batteries": {}, "renewables": {}, "loads": {}}
    for area in areas:
        _fill(random, site, area)
    site["reserve"] = {"load_percent": random.choice([0, 5, 10]), "renewable_percent": random.choice([0, 10, 20])}
    site["control"] = {
        "auto_reconnect": random.random() < 0.5,
        "auto_black_start": random.random() < 0.5,
        "reconnect_delay_s": 20,
    }
    site["simulation"] = {"meter_lag_s": random.choice([0, 0, 1, 3])}
    if islanding or random.random() < 0.8:
        buy_price = random.uniform(0.03, 0.3)
        limits = {"import_max_kw": random.randint(50, 500), "export_max_kw": random.choice([0, 100, 300])}
        site["grid"] = limits | {"buy_price": buy_price, "sell_price": buy_price * random.uniform(0.3, 1)}
        site["reserve"]["islanding"] = islanding or random.choice(["fixed_droop", "adjustable_droop"])
        site["reserve"]["max_frequency_deviation_hz"] = random.choice([0.3, 0.5, 0.8])
    return site_from(site)


def _fill(random: Random, site: Block, area: str) -> None:
    units = [_generator(random, area, first=index == 0) for index in range(random.randint(1, 3))]
    site["generators"] |= {f"{area}_g{index}": unit for index, unit in enumerate(units)}
    capacity_kw = sum(unit["max_kw"] for unit in units)
    if random.random() < 0.4:
        kw = random.randint(30, 120)
        site["batteries"][f"{area}_bess"] = {
            "area": area,
            "capacity_kwh": kw * random.choice([1, 2, 4]),
            "charge_max_kw": kw,
            "discharge_max_kw": kw,
            "soc_min_percent": 15,
            "soc_max_percent": 95,
            "droop_kw_per_hz": kw * random.uniform(0.5, 2),
            "grid_forming": area == "a0" and random.random() < 0.7,
            "wear_cost_per_kwh": 0.02,
        }
    if random.random() < 0.5:
        kind, kw = random.choice(["pv", "wind"]), capacity_kw * random.uniform(0.1, 0.5)
        site["renewables"][f"{area}_{kind}"] = {"area": area, "kind": kind, "max_kw": kw, "curtailable": True}
    site["loads"][f"{area}_load"] = {"area": area, "peak_kw": capacity_kw * random.uniform(0.5, 0.85)}
    if random.random() < 0.5:
        shed = {"cost_per_kwh": random.uniform(1, 5), "partial": random.random() < 0.5}
        shed["on_islanding"] = random.random() < 0.5
        site["loads"][f"{area}_shed"] = {"area": area, "peak_kw": capacity_kw * random.uniform(0.1, 0.3), "shed": shed}


def _generator(random: Random, area: str, first: bool) -> Block:
    max_kw = random.randint(60, 300)
    unit: Block = {
        "area": area,
        "control": "ffc" if first and random.random() < 0.6 else "upc",
        "min_kw": round(max_kw * random.uniform(0, 0.15)),
        "max_kw": max_kw,
        "droop_kw_per_hz": max_kw * random.uniform(0.5, 2) if first or random.random() < 0.8 else 0,
        "grid_forming": first and area == "a0" and random.random() < 0.5,
        "cost": {"fixed": 2, "linear": random.uniform(0.06, 0.22), "quadratic": random.uniform(5e-5, 4e-4)},
    }
    if not first and random.random() < 0.3:
        unit["commitment"] = {"start_cost": 2, "min_up_minutes": 1, "warm_up_s": 5, "cool_down_s": 5}
    if not first and random.random() < 0.2:
        unit["ramp_kw_per_min"] = 3 * max_kw
    return unit
