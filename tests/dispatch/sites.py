"""Sites and states for the dispatch tests: small ones by hand, and seeded random trees."""

from controller.dispatch.solve import dispatch
from controller.dispatch.state import State
from controller.site.load import site_from

GRID = {"import_max_kw": 500, "export_max_kw": 500}


def site_of(**sections):
    return site_from({"format": 1, "name": "test", **sections})


def generator(max_kw, linear, **keys):
    return {"max_kw": max_kw, "cost": {"linear": linear}, **keys}


def battery(**keys):
    return {"capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50, **keys}


def solved(site, method="exact", **state):
    return dispatch(site, State(**state), method)


def given_up(result):
    return {(found.kind, found.name): round(found.amount, 2) for found in result.violations}


def random_plant(rng, islanding, *, areas=None, extras=False):
    """A site's mapping and a state's. With `extras`, it has storage, sheddable load, bands and lean capacity."""
    count = areas or rng.randint(1, 5)
    site = {
        "areas": {"a0": {}},
        "grid": {"import_max_kw": rng.uniform(50, 400), "export_max_kw": rng.choice([0, 100, 300])},
        "reserve": {"islanding": islanding, "load_percent": rng.choice([0, 3, 8]), "renewable_percent": 10},
        **{section: {} for section in ("generators", "batteries", "renewables", "loads")},
    }
    state = {"load_kw": {}, "available_kw": {}, "soc_percent": {}}
    for index in range(count):
        area = f"a{index}"
        if index:
            site["areas"][area] = {"parent": f"a{rng.randrange(index)}", "tie_max_kw": rng.uniform(30, 150)}
        capacity_kw = 0
        for number in range(rng.randint(0 if extras else 1, 3)):
            site["generators"][f"g{index}_{number}"] = unit = _random_generator(rng, area, extras)
            unit["control"] = "ffc" if number == 0 and rng.random() < 0.7 else "upc"
            capacity_kw += unit["max_kw"]
        site["loads"][f"l{index}"] = {"area": area}
        state["load_kw"][f"l{index}"] = (capacity_kw + 20) * (rng.uniform(0, 1.1) if extras else rng.uniform(0.4, 0.95))
        site["renewables"][f"r{index}"] = {"area": area, "kind": "pv", "max_kw": 200, "curtailable": extras}
        state["available_kw"][f"r{index}"] = rng.uniform(0, 200 if extras else 30)
        if extras:
            _add_extras(rng, site, state, index)
    if rng.random() < 0.4:
        state["schedule_kw"] = rng.uniform(-80, 120)
    else:
        state["buy_price"] = rng.uniform(-0.1, 0.5)
        state["sell_price"] = state["buy_price"] + rng.choice([0, -0.05, 0.1])
    if extras and rng.random() < 0.3:
        state["islanded"] = True
    return site, state


def _random_generator(rng, area, extras):
    max_kw = rng.uniform(50, 300)
    cost = {"fixed": rng.uniform(0, 5), "linear": rng.uniform(0.1, 0.3), "quadratic": rng.choice([0, 1e-4, 5e-4])}
    unit = {"area": area, "min_kw": max_kw * rng.uniform(0, 0.3), "max_kw": max_kw, "cost": cost}
    unit["droop_kw_per_hz"] = max_kw * rng.uniform(0.3, 1.5)
    if extras and rng.random() < 0.15:
        unit["forbidden_kw"] = [[0.5 * max_kw, 0.7 * max_kw]]
    if extras and rng.random() < 0.15:
        unit["droop_max_kw_per_hz"] = unit["droop_kw_per_hz"]
    return unit


def _add_extras(rng, site, state, index):
    area = f"a{index}"
    if rng.random() < 0.5:
        site["batteries"][f"b{index}"] = battery(area=area, soc_min_percent=10, droop_kw_per_hz=rng.choice([0, 60]))
        state["soc_percent"][f"b{index}"] = rng.choice([5, 10.2, 50, 99.9, 100])
    if rng.random() < 0.6:
        shed = {"cost_per_kwh": rng.uniform(1, 5), "partial": rng.random() < 0.5, "priority": rng.randint(0, 1)}
        site["loads"][f"s{index}"] = {"area": area, "shed": shed | {"on_islanding": rng.random() < 0.3}}
        state["load_kw"][f"s{index}"] = rng.uniform(5, 120)
