"""The daemon against a simulated plant, over sockets."""

import json

import pytest

from sim_devices.events import Event
from tests.network.feeders import village
from tests.runtime.rig import alarm_keys, rig_for

STEADY = {"load_noise_percent": 0, "meter_noise_percent": 0}


def site_file(tmp_path, mapping, **load_kw):
    whole = {"format": 1, "name": "village", "simulation": STEADY | {"load_kw": load_kw}} | mapping
    (tmp_path / "site.json").write_text(json.dumps(whole))
    return tmp_path / "site.json"


async def test_the_daemon_clears_a_voltage_violation(tmp_path):
    mapping = village()
    mapping["generators"]["engine"] |= {"min_kvar": -30, "max_kvar": 30}
    async with rig_for(tmp_path, site_file(tmp_path, mapping, farm=140)) as rig:
        plant, feeder = rig.plant, rig.plant.spec.feeder
        plant.write("engine", "power_ref_kw", 0)
        plant.step(10)
        assert feeder.voltage_pu["end"][0] < 0.93

        decision = await rig.run(20)
        assert feeder.voltage_pu["end"][0] == pytest.approx(0.95, abs=5e-4)
        assert plant.sources["engine"].reactive_kvar == pytest.approx(30, abs=0.1)
        assert (alarm_keys(decision), plant.truth.bad_references.count) == (set(), 0)

        feeder.grid_pu = 0.98
        await rig.run(2)
        assert feeder.voltage_pu["end"][0] < 0.94
        await rig.run_until(lambda _: feeder.voltage_pu["end"][0] > 0.9495, cycles=70)


async def test_a_schedule_is_met_with_the_losses_counted_once(tmp_path):
    mapping = village()
    mapping["grid"]["schedule_kw"] = 60
    async with rig_for(tmp_path, site_file(tmp_path, mapping, farm=140)) as rig:
        await rig.run(15)
        targets = rig.daemon.memory.targets
    assert rig.plant.feeder_flow.losses_kw > 3
    assert rig.plant.grid_kw == pytest.approx(60, abs=0.2)
    assert targets.power_kw["engine"] == pytest.approx(rig.plant.power_kw["engine"], abs=0.2)


async def test_with_a_bus_cut_off_the_daemon_runs_on_the_areas_and_raises_an_alarm(tmp_path):
    mapping = village()
    mapping["grid"]["schedule_kw"] = 60
    mapping["network"]["lines"]["far"]["closed"] = False
    async with rig_for(tmp_path, site_file(tmp_path, mapping, farm=140)) as rig:
        decision = await rig.run(15)
    (alarm,) = (alarm for alarm in decision.alarms if alarm.key == "dispatch: fallback")
    assert "bus 'end' is cut off" in alarm.message
    assert rig.plant.grid_kw == pytest.approx(60, abs=0.2)


async def test_the_daemon_serves_a_heat_load_from_chp_first_and_then_a_boiler(tmp_path):
    mapping = {
        "grid": {"import_max_kw": 400, "export_max_kw": 400, "buy_price": 0.1, "sell_price": 0.1},
        "generators": {"chp": {"max_kw": 100, "cost": {"linear": 0.14}, "heat": {"power_to_heat": 0.5}}},
        "boilers": {"boiler": {"max_kw": 300, "cost": {"linear": 0.05}}},
        "loads": {"works": {"peak_kw": 200}},
        "heat_loads": {"pool": {"peak_kw": 400, "shortage_cost_per_kwh": 2}},
    }
    async with rig_for(tmp_path, site_file(tmp_path, mapping, works=150, pool=160)) as rig:
        plant = rig.plant
        await rig.run(10)
        assert (plant.power_kw["chp"], plant.read("boiler")["heat_kw"]) == pytest.approx((80, 0), abs=0.5)
        plant.apply(Event("set_kw", "pool", 320))
        decision = await rig.run(10)
        assert (plant.power_kw["chp"], plant.read("boiler")["heat_kw"]) == pytest.approx((100, 120), abs=0.5)
        assert (plant.heat_loads["pool"].short_kw, alarm_keys(decision)) == (pytest.approx(0, abs=0.5), set())


def test_with_an_islanding_reserve_huangs_feeders_keep_their_band_when_the_grid_is_lost(cli):
    finished = cli(
        "verify", "huang", "--set", "reserve.islanding=fixed_droop", "--scenario", "islanding-heavy-load", "--json"
    )
    assert [(each["name"], each["passed"]) for each in finished.json["scenarios"]] == [("islanding-heavy-load", True)]
