import json
from math import sqrt

import numpy as np
import pytest

from controller.dispatch.state import state_from
from controller.network.report import power_flow
from controller.site.load import load_site, site_from
from controller.studies.plant_feeder import build_feeder
from tests.cases import runner
from tests.network.feeders import baran_wu, injections, random_case, village
from tests.peers.installed import require_peer

KM_PER_MILE = 1.609344
FOUR_BUS = """
format: 1
name: four-bus
frequency_hz: 60
grid: {{import_max_kw: 9000}}
loads:
  works: {{bus: 4}}
network:
  source: {{bus: 1}}
  buses: {{1: {{kv: 12.47}}, 2: {{kv: 12.47}}, 3: {{kv: 4.16}}, 4: {{kv: 4.16}}}}
  lines:
    upper: &overhead
      from: 1
      to: 2
      length_km: 0.6096
      r_ohm_per_km: {r}
      x_ohm_per_km: {x}
      c_nf_per_km: {c}
    lower: {{<<: *overhead, from: 3, to: 4, length_km: 0.762}}
  transformers:
    step_down: {{from: 2, to: 3, rating_kva: 6000, impedance_percent: 6.0828, x_over_r: 6, connection: YNyn0}}
"""


@pytest.mark.parametrize("case", runner.cases("network"))
def test_published_and_proven_answers(cli, tmp_path, case):
    runner.check(cli, tmp_path, case)


@pytest.mark.parametrize("given", ["power_factor", "load_kvar"])
def test_the_unbalanced_four_bus_feeder_has_its_published_voltages(cli, shared, tmp_path, given):
    data = json.loads((shared / "data/feeders/ieee_4_unbalanced.json").read_text())
    keys = {"r": "r_ohm_per_mile", "x": "x_ohm_per_mile", "c": "c_nf_per_mile"}
    matrices = {name: (np.array(data[key]) / KM_PER_MILE).tolist() for name, key in keys.items()}
    (tmp_path / "site.yaml").write_text(FOUR_BUS.format(**matrices))
    kw, factors = data["load"]["kw"], data["load"]["pf_lagging"]
    reactive = factors if given == "power_factor" else (kw * np.tan(np.arccos(factors))).tolist()
    (tmp_path / "state.json").write_text(json.dumps({"load_kw": {"works": kw}, given: {"works": reactive}}))

    flow = cli("powerflow", tmp_path / "site.yaml", "--state", tmp_path / "state.json", "--json").json

    published = data["published"]
    for bus, kv in published["kv_ln"].items():
        nominal_kv = data["bus_kv_ll"][int(bus) - 1] / sqrt(3)
        assert [pu * nominal_kv for pu in flow["phase_voltage_pu"][bus]] == pytest.approx(kv, rel=1e-4)
        assert flow["phase_angle_deg"][bus] == pytest.approx(published["deg"][bus], abs=0.02)
    assert flow["voltage_pu"]["4"] == min(flow["phase_voltage_pu"]["4"])
    assert flow["losses_kw"] == pytest.approx(published["line_loss_kw"] + published["transformer_loss_kw"], abs=0.2)
    assert flow["slack_kw"] == pytest.approx(sum(published["source_kw"]), abs=0.2)


@pytest.mark.parametrize("islanded", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_simulators_own_method_agrees(seed, islanded):
    site, loads = random_case(seed, unbalanced=seed % 2 == 0)
    stated = {"load_kw": loads.load_kw, "pinned_kw": {"g6": 900}, "pinned_kvar": {"g6": -200}, "islanded": islanded}
    report, feeder = power_flow(site, state_from(site, stated)), build_feeder(site)
    other = feeder(injections(site, loads, {"g6": 900}, {"g6": -200}), "g3" if islanded else None)
    assert report.losses_kw == pytest.approx(other.losses_kw, abs=1e-3)
    for bus, pu in feeder.voltage_pu.items():
        assert report.phase_voltage_pu.get(bus, [report.voltage_pu[bus]]) == pytest.approx(pu, abs=1e-6)
    assert report.slack_kw == pytest.approx(sum(loads.load_kw.values()) + report.losses_kw - 900)


@pytest.mark.parametrize("connection", ["YNyn0", "YNyn6", "Dyn1", "Dyn5", "Dyn11"])
def test_each_vector_group_agrees_with_the_simulator_under_unbalance(connection):
    mapping = village(loads={"farm": {"bus": "end", "phase_percent": [60, 30, 10]}})
    mapping["network"]["buses"]["street"] = {"kv": 11}
    mapping["network"]["source"] = {"bus": "street", "short_circuit_mva": 5}
    pole = {"from": "street", "to": "pcc", "rating_kva": 200, "impedance_percent": 4, "connection": connection}
    mapping["network"]["transformers"] = {"pole": pole}
    state = state_from(site := site_from(mapping), {"load_kw": {"farm": 90}})
    (feeder := build_feeder(site))(injections(site, state, {}, {}), None)
    for bus, pu in power_flow(site, state).phase_voltage_pu.items():
        assert pu == pytest.approx(feeder.voltage_pu[bus], abs=1e-6)


def test_pandapower_agrees_on_a_meshed_network_with_transformers():
    from importlib.util import find_spec

    require_peer("pandapower", find_spec("pandapower") is not None)
    import pandapower

    from benchmarks.network import pandapower_net

    site = load_site("huang", ["network.lines.tie={from: f1_3, to: f2_3, r_ohm: 0.3, x_ohm: 0.8, c_nf: 900}"])
    loads = {name: load.peak_kw for name, load in site.loads.items()}
    state = state_from(site, {"load_kw": loads, "available_kw": {"pv": 400, "wind": 1200}, "pinned_kw": {"GT2": 900}})
    report, net = power_flow(site, state), pandapower_net(site, state)
    pandapower.runpp(net, numba=False)
    assert list(report.voltage_pu.values()) == pytest.approx(list(net.res_bus.vm_pu)[:-1], abs=1e-6)
    assert [report.current_a[name] for name in site.network.lines] == pytest.approx(1e3 * net.res_line.i_ka, abs=1e-3)
    assert report.losses_kw == pytest.approx(1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), abs=1e-3)


def test_equal_phases_give_the_balanced_answer():
    site, state = baran_wu()
    balanced = power_flow(site, state)
    by_phase = power_flow(*baran_wu(load_kw={name: [kw / 3] * 3 for name, kw in state.load_kw.items()}))
    assert by_phase.phase_voltage_pu["b18"] == pytest.approx([balanced.voltage_pu["b18"]] * 3)
    assert by_phase.current_a == pytest.approx(balanced.current_a)


def test_a_load_of_kvar_alone_counts():
    site = site_from(village())
    report = power_flow(site, state_from(site, {"load_kw": {"farm": 0}, "load_kvar": {"farm": -40}}))
    assert report.voltage_pu["end"] == pytest.approx(1 + 0.04 * 40 / 160, abs=5e-4)


def test_a_network_of_one_bus_has_no_losses():
    buses = {"source": {"bus": "end"}, "buses": {"end": {"kv": 0.4}}}
    site = site_from(village(network=buses))
    report = power_flow(site, state_from(site, {"load_kw": {"farm": 50}}))
    assert (report.losses_kw, report.slack_kw, report.voltage_pu) == (0, 50, {"end": 1})
