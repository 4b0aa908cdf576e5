"""Dispatch on the Baran-Wu feeder beside pandapower's optimal power flow, and on a feeder ten times the size."""

import json
import logging
from collections.abc import Iterable
from math import acos, tan
from pathlib import Path
from typing import Any

from benchmarks.rows import Row, median_seconds
from controller.dispatch.state import State, state_from
from controller.network.dispatch import dispatch
from controller.site.document import read_document
from controller.site.load import load_site, site_from
from controller.site.schema import Site

FOLDER = Path(__file__).parent.parent / "tests" / "cases" / "network" / "baran-wu-dispatch"
AGREEMENT = 1e-3
COPIES = 10


def measure() -> Iterable[Row]:
    cases = json.loads((FOLDER / "cases.json").read_text())["cases"]
    for case in cases:
        site = load_site(FOLDER / "site.yaml", [f"{key}={value}" for key, value in case["set"].items()])
        yield _beside_pandapower(f"33-bus dispatch: {case['name']}", site, state_from(site, case["state"]))
    yield _growth(cases[1]["state"])


def _beside_pandapower(work: str, site: Site, state: State) -> Row:
    import pandapower

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    net = pandapower_net(site, state)
    _add_costs(net, site, state)
    theirs_s = median_seconds(lambda: pandapower.runopp(net, numba=False), repeats=3)
    _require_agreement(work, dispatch(site, state).cost_per_h, float(net.res_cost))
    ours_s = median_seconds(lambda: dispatch(site, state))
    return Row(work, ours_s, peer="pandapower", theirs=theirs_s, times_faster=10)


def _growth(stated: dict[str, Any]) -> Row:
    """Ten copies of the feeder on one source, which must cost ten times as much."""
    data = read_document(FOLDER / "site.yaml").data
    data["network"]["voltage_min_pu"], data["grid"]["import_max_kw"] = 0.96, 1e5
    one = site_from(data)
    state = state_from(one, stated)

    def bus(name: str, copy: int) -> str:
        return name if name == data["network"]["source"]["bus"] else f"{name}_{copy}"

    def copied(named: dict[str, Any]) -> dict[str, Any]:
        return {
            bus(name, copy): block | {key: bus(block[key], copy) for key in ("bus", "from", "to") if key in block}
            for copy in range(COPIES)
            for name, block in named.items()
        }

    network = data["network"] | {key: copied(data["network"][key]) for key in ("buses", "lines")}
    many = site_from(data | {key: copied(data[key]) for key in ("loads", "generators")} | {"network": network})
    loads = {
        key: {bus(name, copy): value for copy in range(COPIES) for name, value in stated[key].items()}
        for key in ("load_kw", "load_kvar")
    }
    states = state_from(many, stated | loads)
    _require_agreement("ten feeders", dispatch(many, states).cost_per_h, COPIES * dispatch(one, state).cost_per_h)
    many_s, one_s = median_seconds(lambda: dispatch(many, states), 5), median_seconds(lambda: dispatch(one, state))
    return Row("321-bus dispatch with 30 units", many_s, peer="the 33-bus one", theirs=one_s, at_most=COPIES**2)


def _require_agreement(work: str, ours: float, theirs: float) -> None:
    if abs(ours / theirs - 1) > AGREEMENT:
        raise AssertionError(f"{work}: the costs {ours} and {theirs} disagree")


def pandapower_net(site: Site, state: State) -> Any:
    """A balanced network as the state has it. The grid's impedance adds one more bus, which comes last."""
    import pandapower

    assert site.network is not None
    network, net = site.network, pandapower.create_empty_network(f_hz=site.frequency_hz)
    band = {"min_vm_pu": network.voltage_min_pu, "max_vm_pu": network.voltage_max_pu}
    buses = {name: pandapower.create_bus(net, bus.kv, **band) for name, bus in network.buses.items()}
    for line in network.lines.values():
        ends, ohm = (buses[line.from_bus], buses[line.to_bus]), line.impedance_ohm[0][0]
        values = (1, ohm.real, ohm.imag, line.capacitance_nf[0][0], (line.max_a or 1e6) / 1e3)
        pandapower.create_line_from_parameters(net, *ends, *values, max_loading_percent=100)
    for each in network.transformers.values():
        ends, percent = (buses[each.from_bus], buses[each.to_bus]), 100 * each.impedance_pu
        values = (each.rating_kva / 1e3, *network.rated_kv(each), percent.real, abs(percent))
        pandapower.create_transformer_from_parameters(net, *ends, *values, pfe_kw=0, i0_percent=0)
    source, slack = network.source, buses[network.source.bus]
    if source.short_circuit_mva:
        pu, behind = complex(1, source.x_over_r), pandapower.create_bus(net, network.buses[source.bus].kv)
        pandapower.create_impedance(net, behind, slack, pu.real / abs(pu), pu.imag / abs(pu), source.short_circuit_mva)
        slack = behind
    pandapower.create_ext_grid(net, slack, source.voltage_pu)
    for name, load in site.loads.items():
        kvar = state.load_kvar.get(name, state.load_kw[name] * tan(acos(load.power_factor)))
        pandapower.create_load(net, buses[str(load.bus)], state.load_kw[name] / 1e3, kvar / 1e3)
    for name, unit in site.generators.items():
        limits = {
            "min_p_mw": unit.min_kw,
            "max_p_mw": unit.max_kw,
            "min_q_mvar": unit.min_kvar,
            "max_q_mvar": unit.max_kvar,
        }
        mega = {key: value / 1e3 for key, value in limits.items()}
        pandapower.create_sgen(net, buses[str(unit.bus)], state.pinned_kw.get(name, 0) / 1e3, controllable=True, **mega)
    for name, renewable in site.renewables.items():
        pandapower.create_sgen(net, buses[str(renewable.bus)], state.available_kw[name] / 1e3, controllable=False)
    return net


def _add_costs(net: Any, site: Site, state: State) -> None:
    import pandapower

    pandapower.create_poly_cost(net, 0, "ext_grid", 1e3 * (state.buy_price or 0))
    for index, unit in enumerate(site.generators.values()):
        pandapower.create_poly_cost(
            net, index, "sgen", 1e3 * unit.cost.linear, cp2_eur_per_mw2=1e6 * unit.cost.quadratic
        )
