"""`mgcc verify`: that it passes a sound site, and that each of its checks can fail."""

import json
from dataclasses import replace

import pytest

from controller.site.bundled import bundled_sites
from controller.site.load import load_site, site_from
from controller.studies import bench
from controller.studies.verify.scenario import Scenario, bundled_scenarios
from controller.studies.verify.trial import run_scenario
from drivers.readings import Write
from tests.control.rig import ONE_AREA, battery, device, generator, merged

CHEAP_IMPORT = ("--set", "reserve.islanding=none", "--set", "grid.import_max_kw=900", "--set", "grid.buy_price=0.01")


@pytest.fixture
def fifteen_unit(shared):
    return shared / "cases/live/fifteen-unit/site.yaml"


def play(site, *steps, overrides=(), wire=False, **start):
    scenario = Scenario.model_validate({"format": 1, "start": start, "steps": steps})
    return run_scenario(load_site(site, overrides), scenario, wire=wire)


def lose_grid_at_peak(site):
    scenario = {"format": 1, "start": {"load": "heavy"}, "steps": [{"do": "lose_grid"}, {"until": "settled"}]}
    return run_scenario(site_from(site), Scenario.model_validate(scenario))


@pytest.mark.parametrize("name", bundled_sites())
def test_every_bundled_site_passes(cli, name):
    done = cli("verify", name, "--json")
    assert {each["name"]: each["failures"] for each in done.json["scenarios"] if not each["passed"]} == {}
    assert done.status == 0
    assert {each["name"] for each in done.json["scenarios"] + done.json["left_out"]} == set(bundled_scenarios())
    assert len(done.json["scenarios"]) >= 12


def test_the_fifteen_unit_site_passes(cli, fifteen_unit):
    done = cli("verify", fifteen_unit)
    assert done.status == 0, done.out


def test_without_its_reserve_and_with_a_cheap_import_it_fails_and_says_why(cli, fifteen_unit, tmp_path):
    report = tmp_path / "report.html"
    done = cli("verify", fifteen_unit, *CHEAP_IMPORT, "--scenario", "islanding-highest-import", "--report", report)
    assert done.status == 1
    for text in (" ".join(done.out.split()), report.read_text()):
        assert "passed its tie_max_kw" in text and "reserve.islanding" in text


def test_a_scenario_that_does_not_apply_is_left_out_with_the_reason(cli):
    done = cli("verify", "dongao", "--scenario", "reconnection", "--json")
    assert done.json["left_out"] == [{"name": "reconnection", "reason": "the site is stand-alone"}]


def test_an_unavoidable_blackout_passes_and_is_reported():
    outcome = play("dongao", {"do": "trip"}, {"wait_s": 20})
    assert outcome.passed
    assert "collapsed" in outcome.losses[0] and "critical load was not served" in outcome.losses[1]


@pytest.mark.parametrize(
    ("homes_kw", "armed", "passed", "advised"),
    [(100, False, True, True), (200, False, False, True), (200, True, True, False)],
)
def test_an_island_that_must_shed_is_told_to_arm_its_load(homes_kw, armed, passed, advised):
    site = {
        "grid": {"import_max_kw": 400, "buy_price": 0.1},
        "reserve": {"islanding": "fixed_droop"},
        "generators": {"engine": {"min_kw": 20, "max_kw": 200, "droop_kw_per_hz": 200, "cost": {"linear": 0.2}}},
        "loads": {
            "clinic": {"peak_kw": 120},
            "homes": {"peak_kw": homes_kw, "shed": {"cost_per_kwh": 2, "on_islanding": armed}},
        },
    }
    outcome = lose_grid_at_peak(site)
    assert outcome.passed == passed
    assert ("shed.on_islanding" in " ".join(outcome.failures + outcome.losses)) == advised


@pytest.mark.parametrize(
    ("pcc_points", "advice"),
    [(["power_kw"], "add breaker_closed"), (["power_kw", "breaker_closed"], "the power of bess cannot be read")],
)
def test_a_failed_islanding_names_what_the_site_lacks(pcc_points, advice):
    site = {
        "grid": {"import_max_kw": 300, "buy_price": 0.1, "device": device(*pcc_points)},
        "reserve": {"islanding": "fixed_droop"},
        "generators": {"engine": generator(0.2, 100)},
        "batteries": {
            "bess": battery(
                capacity_kwh=2000,
                droop_kw_per_hz=0,
                device=device("soc_percent") | {"url": "modbus://127.0.0.1:5020/2"},
            )
        },
        "loads": {"town": {"peak_kw": 150}},
    }
    assert advice in " ".join(lose_grid_at_peak(site).failures)


@pytest.mark.parametrize(("islanding", "passed"), [("fixed_droop", False), ("none", True)])
def test_a_site_with_no_droop_fails_only_if_it_asks_to_survive_islanding(islanding, passed):
    no_droop = {name: {"droop_kw_per_hz": 0} for name in ONE_AREA["generators"]}
    small = {"loads": {"town": {"peak_kw": 200}}, "reserve": {"islanding": islanding}}
    outcome = lose_grid_at_peak(merged(ONE_AREA, {"generators": no_droop}, small))
    assert outcome.passed == passed
    assert passed or "no running unit has droop" in outcome.failures[0]


def test_over_the_wire_an_island_forms_and_a_misbehaving_device_does_no_harm():
    slow = {"do": "misbehave", "target": "pv", "modbus": {"reply_delay_s": 3}}
    steps = [{"do": "lose_grid"}, {"until": "settled"}, slow, {"wait_s": 8}, {"do": "restart", "value": 2}]
    outcome = play("demo", *steps, wire=True)
    assert outcome.failures == []
    assert any(moment.source == "controller" and "pv" in moment.text for moment in outcome.timeline)


@pytest.mark.parametrize(
    ("wrong", "steps", "finding"),
    [
        (Write("fuel_cell", "power_ref_kw", 150), [{"wait_s": 2}], "power_ref_kw 150 is outside"),
        (Write("pcc", "close_request", 1), [{"do": "lose_grid"}, {"do": "restore_grid"}, {"wait_s": 5}], "healthy"),
        (Write("turbine", "flow_ref_kw", 250), [{"do": "lose_grid"}, {"until": "settled"}], "frequency was still"),
        (Write("turbine", "flow_droop_kw_per_hz", 300), [{"do": "lose_grid"}, {"wait_s": 2}], "Hz off"),
        (Write("fuel_cell", "power_ref_kw", 10), [{"wait_s": 30}, {"until": "dispatched"}], "was possible"),
        (Write("pcc", "open_command", 0), [{"do": "island"}, {"until": "islanded"}], "not islanded within"),
    ],
)
def test_a_controller_that_does_wrong_fails(monkeypatch, wrong, steps, finding):
    sound_guard = bench.guard

    def leaky_guard(*arguments):
        verdict = sound_guard(*arguments)
        if wrong.point == "close_request" and arguments[2].breaker_closed:
            return verdict
        return replace(verdict, writes=(*(each for each in verdict.writes if each[:2] != wrong[:2]), wrong))

    monkeypatch.setattr(bench, "guard", leaky_guard)
    exchange = "highest_import" if wrong.asset == "turbine" else None
    assert finding in " ".join(play("demo", *steps, load="heavy", exchange=exchange).failures)


def rewriting(monkeypatch, rewrite):
    """Pass each write's value through `rewrite(snapshot, write)`, after the guard."""
    sound_guard = bench.guard

    def leaky_guard(site, snapshot, decision):
        verdict = sound_guard(site, snapshot, decision)
        return replace(verdict, writes=tuple(w._replace(value=rewrite(snapshot, w)) for w in verdict.writes))

    monkeypatch.setattr(bench, "guard", leaky_guard)


def test_a_wrong_sign_fails_though_the_controller_dispatches_around_it(monkeypatch):
    rewriting(monkeypatch, lambda _, w: -w.value if w[:2] == ("battery", "power_ref_kw") else w.value)
    assert "given up on battery" in play("demo", {"wait_s": 60}, {"until": "dispatched", "within_s": 5}).failures[0]


@pytest.mark.parametrize("cycle", [0, 4])
def test_a_bump_of_one_cycle_after_a_restart_fails(monkeypatch, cycle):
    boots = []

    def drop_once(snapshot, write):
        due = write[:2] == ("battery", "power_ref_kw") and snapshot.monotonic_s == cycle
        boots.extend([snapshot] if due else [])
        return 0.0 if due and len(boots) > 1 else write.value

    rewriting(monkeypatch, drop_once)
    assert "jumped" in play("demo", {"do": "restart", "value": 5}).failures[0]


def test_a_blackout_that_the_controller_causes_fails(monkeypatch):
    sound_guard = bench.guard

    def drops_the_diesel(site, snapshot, decision):
        verdict = sound_guard(site, snapshot, decision)
        stop = [Write("diesel", "run_command", 0)] if snapshot.monotonic_s > 60 else []
        return replace(verdict, writes=(*verdict.writes, *stop))

    monkeypatch.setattr(bench, "guard", drops_the_diesel)
    outcome = play("dongao", {"wait_s": 80}, load="heavy", renewable_percent=0)
    assert "the bus collapsed with a deficit" in outcome.failures[0]


def test_every_error_in_a_scenario_file_is_given_with_its_line(cli, tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(
        "format: 1\nsteps:\n"
        "  - {do: trip, target: turbin}\n"
        "  - {do: scale_load}\n"
        "  - {do: lose_grid, wait_s: 3}\n"
        "  - {untill: settled}\n"
        "  - {do: misbehave, opcua: {stuk: true}}\n"
    )
    done = cli("verify", "demo", "--scenario", path)
    assert done.status == 2
    for text in ("did you mean 'turbine'", "needs a value", "exactly one of", "did you mean 'until'"):
        assert text in done.err
    assert all(f"mine.yaml:{line}:" in done.err for line in range(3, 8))


def test_a_newer_format_is_refused_and_a_name_stays_text(cli, tmp_path):
    path, report = tmp_path / "mine.json", tmp_path / "report.html"
    path.write_text(json.dumps({"format": 2, "steps": []}))
    assert "newer" in cli("verify", "starter", "--scenario", path).err
    path.write_text(json.dumps({"format": 1, "name": "<i>[red]x", "steps": [{"wait_s": 1}]}))
    assert "<i>[red]x" in cli("verify", "starter", "--scenario", path, "--report", report).out
    assert "<i>[red]" not in report.read_text()
