"""Small networks for the tests, and a second opinion on them from the simulator's own power flow."""

import json
from math import acos, tan

import numpy as np
from scipy.optimize import minimize

from controller.dispatch.state import state_from
from controller.site.load import load_site, site_from
from controller.studies.plant_feeder import build_feeder
from tests.cases.runner import FOLDER

BARAN_WU = FOLDER / "network" / "baran-wu-dispatch"


def baran_wu(*overrides, **changes):
    site = load_site(BARAN_WU / "site.yaml", overrides)
    stated = json.loads((BARAN_WU / "cases.json").read_text())["cases"][0]["state"]
    return site, state_from(site, stated | changes)


def village(**sections):
    """400 V: pcc - middle - end. With nothing from the engine, 120 kW at the end sags it to about 0.93 pu."""
    cable = {"r_ohm": 0.035, "x_ohm": 0.02}
    return {
        "grid": {"import_max_kw": 400, "export_max_kw": 400, "buy_price": 0.1, "sell_price": 0.05},
        "generators": {"engine": {"bus": "end", "max_kw": 150, "cost": {"linear": 0.3, "quadratic": 1e-4}}},
        "loads": {"farm": {"bus": "end", "peak_kw": 150, "power_factor": 0.9}},
        "network": {
            "source": {"bus": "pcc"},
            "voltage_min_pu": 0.95,
            "voltage_max_pu": 1.05,
            "buses": {name: {"kv": 0.4} for name in ("pcc", "middle", "end")},
            "lines": {
                "near": {"from": "pcc", "to": "middle", **cable},
                "far": {"from": "middle", "to": "end", **cable},
            },
        },
    } | sections


def random_case(seed, *, unbalanced=False):
    """An 11 kV tree behind a transformer, perhaps with a loop, three generators, and limits that often bind."""
    rng, count = np.random.default_rng(seed), 9
    ends = [(int(rng.integers(max(0, bus - 2), bus)), bus) for bus in range(1, count)] + [(2, 8)] * (seed % 3 == 0)
    lines = {
        f"l{number}": {"from": f"b{one}", "to": f"b{other}", "r_ohm": rng.uniform(0.2, 1), "x_ohm": rng.uniform(0.2, 1)}
        | {"c_nf": 300, "zero_sequence_ratio": 3}
        for number, (one, other) in enumerate(ends)
    }
    lines["l0"]["max_a"] = rng.uniform(70, 200)
    kvar = 600 * (seed % 2)
    generators = {
        f"g{bus}": {"bus": f"b{bus}", "max_kw": 2000, "min_kvar": -kvar, "max_kvar": kvar}
        | {"cost": {"linear": rng.uniform(0.05, 0.2), "quadratic": rng.choice([0, 2e-5])}}
        for bus in (3, 6, 8)
    }
    loads = {
        f"d{bus}": {"bus": f"b{bus}", "power_factor": rng.uniform(0.93, 1)}
        | ({"phase_percent": (100 * rng.dirichlet([60] * 3)).tolist()} if unbalanced else {})
        for bus in range(1, count)
    }
    main = {"from": "hv", "to": "b0", "rating_kva": 8000, "impedance_percent": 7, "connection": "Dyn11"}
    network = {
        "source": {"bus": "hv", "short_circuit_mva": 400},
        "voltage_min_pu": rng.uniform(0.95, 0.98),
        "voltage_max_pu": 1.03,
        "buses": {"hv": {"kv": 33}}
        | {f"b{bus}": {"kv": 11, "capacitor_kvar": 200 * (bus == 5)} for bus in range(count)},
        "lines": lines,
        "transformers": {"main": main | {"no_load_kw": 5, "to_kv": 11.1}},
    }
    price = rng.uniform(0.04, 0.2)
    grid = {"import_max_kw": 9000, "export_max_kw": 9000, "buy_price": price, "sell_price": price}
    site = site_from({"grid": grid, "generators": generators, "loads": loads, "network": network})
    return site, state_from(site, {"load_kw": {name: rng.uniform(100, 600) for name in loads}})


def injections(site, state, power_kw, kvar, shed_kw=None):
    kva = {name: complex(kw, kvar.get(name, 0)) for name, kw in power_kw.items()}
    for name, kw in state.load_kw.items():
        whole = complex(kw, state.load_kvar.get(name, kw * tan(acos(site.loads[name].power_factor))))
        kva[name] = -whole * (1 - (shed_kw or {}).get(name, 0) / kw)
    return kva


def second_opinion(site, state, result, slack=None):
    """The simulator's flow at a dispatch, and its voltages."""
    feeder = build_feeder(site)
    flow = feeder(injections(site, state, result.power_kw, result.reactive_ref_kvar, result.shed_kw), slack)
    return flow, feeder.voltage_pu


def least_cost_by_slsqp(site, state):
    """The AC optimum of a `random_case` by a general solver on the simulator's flow, or None if it finds no point."""
    feeder, units = build_feeder(site), site.generators
    network, limited = site.network, feeder.spec.branches["l0"]

    def evaluated(mw):
        power_kw, kvar = (dict(zip(units, 1e3 * part, strict=True)) for part in mw.reshape(2, -1))
        kva = injections(site, state, power_kw, kvar)
        grid_kw = feeder(kva, None).losses_kw - sum(kva.values()).real
        cost = sum(kw * (units[n].cost.linear + kw * units[n].cost.quadratic) for n, kw in power_kw.items())
        pu = np.ravel(list(feeder.voltage_pu.values()))
        ends_v = feeder.voltage_v[[list(feeder.spec.buses).index(end) for end in limited.ends]]
        ends_v = ends_v if feeder.phases == 3 else ends_v * np.exp(-2j * np.pi / 3 * np.arange(3))
        current_a = np.abs(np.einsum("abpq,bq->ap", limited.siemens, ends_v))[:, : feeder.phases].ravel()
        room = [pu - network.voltage_min_pu, network.voltage_max_pu - pu, (1 - current_a / limited.max_a[0]) / 10]
        return (cost + site.grid.buy_price * grid_kw) / 100, 100 * np.concatenate(room)

    bounds = [(0, 2)] * 3 + [(unit.min_kvar / 1e3, unit.max_kvar / 1e3) for unit in units.values()]
    found = minimize(
        lambda mw: evaluated(mw)[0],
        [0.8] * 3 + [0] * 3,
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda mw: evaluated(mw)[1]},
        method="SLSQP",
        options={"eps": 1e-5, "ftol": 1e-8},
    )
    return 100 * found.fun if evaluated(found.x)[1].min() > -1e-4 else None
