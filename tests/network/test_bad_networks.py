import json

import pytest

from controller.site.load import load_site
from controller.site.problems import InputError, InputWarning

SITE = """\
format: 1
name: village
grid: {import_max_kw: 4000, buy_price: 0.1}
loads:
  farm: {bus: end}
network:
  source: {bus: pcc}
  buses:
    pcc: {kv: 0.4}
    middle: {kv: 0.4}
    end: {kv: 0.4}
  lines:
    near: {from: pcc, to: middle, r_ohm: 0.03, x_ohm: 0.02}
    far: {from: middle, to: end, r_ohm: 0.04, x_ohm: 0.01}
"""
FAR = "    far: {from: middle, to: end, r_ohm: 0.04, x_ohm: 0.01}\n"
POLE = "  transformers:\n    pole: {from: middle, to: end, rating_kva: 100, impedance_percent: 4, %s}\n"


def files(tmp_path, old="", new="", **state):
    (tmp_path / "site.yaml").write_text(SITE.replace(old, new))
    (tmp_path / "state.json").write_text(json.dumps({"load_kw": {"farm": 50}} | state))
    return tmp_path / "site.yaml", "--state", tmp_path / "state.json"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("to: end", "to: emd", 14, "there is no bus 'emd'.*did you mean 'end'"),
        ("to: end", "to: middle", 14, "both its ends"),
        ("{bus: pcc}", "{bus: grid}", 7, "there is no bus 'grid'"),
        ("end: {kv: 0.4}", "end: {kv: 11}", 14, "joins 'middle' at 0.4 kV to 'end' at 11 kV"),
        ("{kv: 0.4}", "{kv: 11000}", 9, "out of range"),
        ("r_ohm: 0.04, x_ohm: 0.01", "r_ohm: 0, x_ohm: 0", 14, "impedance is zero"),
        ("r_ohm: 0.04", "r_ohm: -1", 14, "at least 0"),
        ("r_ohm: 0.04", "r_ohm: .nan", 14, "neither a number"),
        ("r_ohm: 0.04", "r_ohm: [1, 2, 3]", 14, "three rows of three"),
        ("r_ohm: 0.04", "r_ohm: [[3, 1, 1], [0, 3, 1], [0, 0, 3]]", 14, "not symmetric"),
        ("r_ohm: 0.04, ", "", 14, "'r_ohm' is missing"),
        ("r_ohm: 0.04", "r_ohm_per_km: 0.04", 14, "add length_km"),
        (FAR, POLE % "connection: Dyn0", 15, "not a known vector group"),
        (FAR, POLE % "from_kv: 11", 15, "a winding of 11 kV is on bus 'middle'"),
        ("{bus: end}", "{bus: end, phase_percent: [0.5, 0.3, 0.2]}", 5, "add up to 1"),
        ("  buses:", "  voltage_min_pu: 95\n  buses:", 8, "out of range"),
        ("  buses:", "  unmetered_bus: {north: end}\n  buses:", 8, "there is no area 'north'"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, line, words):
    with pytest.raises(InputError, match=rf"(?s)site\.yaml:{line}: .*{words}"):
        load_site(files(tmp_path, old, new)[0])


@pytest.mark.filterwarnings("ignore:.*no line or transformer joins")
def test_a_bus_that_nothing_joins_is_a_warning_at_its_line_and_stops_a_power_flow(cli, tmp_path):
    arguments = files(tmp_path, FAR, "")
    with pytest.warns(InputWarning, match=r"site\.yaml:11: .*joins 'end'"):
        load_site(arguments[0])
    finished = cli("powerflow", *arguments)
    assert finished.status == 2
    assert "bus 'end' is cut off from the source at 'pcc', and with it 'farm'" in finished.err


def test_dispatch_falls_back_to_the_areas_behind_an_open_line(cli, tmp_path):
    finished = cli("dispatch", *files(tmp_path), "--set", "network.lines.far.closed=false", "--json")
    assert (finished.status, finished.json["grid_kw"], finished.json["losses_kw"]) == (3, 50, 0)
    assert [(each["kind"], each["name"]) for each in finished.json["violations"]] == [("power_flow", "end")]
    assert "'far' is open" in finished.err


def test_an_empty_bus_may_be_switched_out(cli, tmp_path):
    arguments = files(tmp_path, "{bus: end}", "{bus: middle}")
    flow = cli("powerflow", *arguments, "--set", "network.lines.far.closed=false", "--json").json
    assert (flow["voltage_pu"]["end"], flow["current_a"]["far"], flow["violations"]) == (0, 0, [])


@pytest.mark.parametrize(("command", "status"), [("powerflow", 1), ("dispatch", 3)])
@pytest.mark.parametrize(("kw", "words"), [(1000, "carries only about 55% of"), (1e9, "check the units")])
def test_a_flow_with_no_solution_names_the_bus(cli, tmp_path, command, status, kw, words):
    finished = cli(command, *files(tmp_path, load_kw={"farm": kw}), "--set", "grid.import_max_kw=1e10")
    assert finished.status == status
    assert all(part in finished.err for part in ("does not converge", words, "bus 'end'"))


def test_a_power_flow_needs_a_network_and_something_to_hold_the_voltage(cli, tmp_path):
    assert "has no network" in cli("powerflow", *files(tmp_path), "--set", "network=null").err
    assert "no generator or battery runs" in cli("powerflow", *files(tmp_path, islanded=True)).err


def test_the_tables_show_phases_and_violations(cli, tmp_path):
    finished = cli("powerflow", *files(tmp_path, load_kw={"farm": [90, 5, 5]}))
    assert finished.status == 0
    assert all(part in finished.out for part in ("Voltage c pu", "Current a A", "end is 0.0", "past its voltage limit"))
