"""Masters, shedding and sequencing in an island, against the simulated plant."""

from dataclasses import replace
from itertools import groupby, pairwise

import pytest
from pytest import approx

from controller.control.commands import Island, ResetLockOut
from controller.control.decision import Mode
from sim_devices.events import Event
from tests.control.rig import ONE_AREA, STEADY, alarms, ask, assert_sound, battery, bench_of, device, generator

QUICK = {"warm_up_s": 5, "cool_down_s": 5, "start_timeout_s": 15}
HYBRID = {
    "generators": {"diesel": generator(0.3, grid_forming=True, droop_kw_per_hz=0, commitment=QUICK)},
    "batteries": {
        "bess": battery(capacity_kwh=30, grid_forming=True, droop_kw_per_hz=0, soc_low_percent=30, soc_high_percent=85)
    },
    "renewables": {"wind": {"kind": "wind", "max_kw": 200, "curtailable": True}},
    "loads": {"village": {"peak_kw": 200}},
    "reserve": {"load_percent": 10},
    "simulation": STEADY | {"load_kw": {"village": 60}},
}
ENGINES = {
    "generators": {
        "base": generator(0.1, 100),
        "second": generator(0.2, 100, commitment=QUICK | {"min_up_minutes": 2, "min_down_minutes": 1}),
        "third": generator(0.3, 100, commitment=QUICK),
    },
    "loads": {"town": {"peak_kw": 300}},
    "reserve": {"load_percent": 20},
    "control": {"dispatch_interval_s": 10},
    "simulation": STEADY | {"load_kw": {"town": 60}},
}
SHEDDABLE = {
    "loads": {
        "pumps": {"peak_kw": 100, "shed": {"cost_per_kwh": 9, "priority": 0}},
        "homes": {"peak_kw": 100, "shed": {"cost_per_kwh": 2, "priority": 1}},
    },
    "simulation": {"load_kw": {"town": 280, "pumps": 80, "homes": 80}},
}


def states(bench, name, cycles):
    return [state for state, _ in groupby(bench.cycle().assets[name].state for _ in range(cycles))]


def test_the_master_role_goes_to_the_diesel_and_back_without_a_gap():
    bench = bench_of(HYBRID)
    masters = []
    for wind_kw, seconds in [(100, 60), (0, 800), (150, 200)]:
        bench.apply(Event("set_kw", "wind", wind_kw))
        for _ in range(seconds):
            bench.cycle()
            masters.append(tuple(bench.plant.masters))
    sole = [name for name, _ in groupby(each[0] for each in masters[30:] if len(each) == 1)]
    assert sole == ["bess", "diesel", "bess"]
    assert all(masters)
    assert bench.plant.truth.worst_deviation_hz < 0.05
    assert not bench.plant.truth.excursions
    assert_sound(bench)


def test_a_master_that_trips_is_replaced():
    bench = bench_of(
        HYBRID, {"generators": {"diesel": {"commitment": None}}, "batteries": {"bess": {"droop_kw_per_hz": 200}}}
    )
    assert bench.run(20).master == "diesel"
    bench.apply(Event("trip", "diesel"))
    bench.run(3)
    assert (bench.plant.masters, bench.plant.frequency_hz) == (["bess"], approx(50, abs=0.01))


@pytest.mark.parametrize("points", [{}, {"device": device("power_kw", "power_ref_kw")}])
def test_a_surplus_is_curtailed_and_the_curtailment_lifted(points):
    bench = bench_of(HYBRID, {"renewables": {"wind": points}, "simulation": {"soc_percent": 86}})
    bench.apply(Event("set_kw", "wind", 150))
    assert bench.run(60).assets["wind"].state == "curtailed"
    assert bench.plant.power_kw["bess"] > -1
    bench.apply(Event("set_kw", "village", 140))
    bench.run(30)
    assert bench.plant.power_kw["wind"] == approx(140, abs=4)
    assert_sound(bench)


def test_a_renewable_that_does_not_say_what_it_has_is_not_hunted_for_more():
    wind = {"kind": "wind", "max_kw": 200, "curtailable": True, "device": device("power_kw", "power_ref_kw")}
    bench = bench_of(
        ONE_AREA, {"renewables": {"wind": wind}, "grid": {"export_max_kw": 0}, "batteries": {"bess": battery()}}
    )
    bench.apply(Event("set_kw", "wind", 130))
    bench.run(50)
    assert bench.plant.power_kw["wind"] == approx(130)
    assert sum(bool(bench.cycle().dispatched) for _ in range(30)) <= 1


def test_an_island_with_no_reserve_keeps_a_little_room_below():
    wind = {"renewables": {"wind": {"kind": "wind", "max_kw": 400, "curtailable": True}}}
    bench = bench_of(ONE_AREA, wind, {"grid": None})
    bench.apply(Event("set_kw", "wind", 400))
    bench.run(20)
    bench.apply(Event("set_kw", "town", 249.5))
    bench.run(5)
    assert bench.plant.frequency_hz == approx(50, abs=0.01)


def test_a_unit_stops_when_nothing_can_take_its_minimum():
    always = {name: {"grid_forming": True} for name in ("cheap", "dear")}
    bench = bench_of(ONE_AREA, {"grid": None, "generators": always})
    bench.settle()
    bench.apply(Event("set_kw", "town", 30))
    bench.run(60)
    assert sorted(bench.plant.power_kw[name] for name in always) == approx([0, 30], abs=0.5)
    assert (bench.plant.truth.blackouts.count, bench.plant.truth.starts) == (0, 0)


def test_on_the_grid_such_a_unit_stops_in_sequence_and_comes_back():
    always = {name: {"grid_forming": True} for name in ("cheap", "dear")}
    bench = bench_of(ONE_AREA, {"grid": {"export_max_kw": 0}, "generators": always})
    bench.settle()
    bench.apply(Event("set_kw", "town", 30))
    assert len(bench.run(80).targets.running) == 1
    assert (bench.plant.exceeded, bench.plant.truth.starts) == ({}, 0)
    bench.apply(Event("set_kw", "town", 200))
    assert len(bench.run(80).targets.running) == 2


def test_load_found_off_is_not_thrown_back_on():
    bench = bench_of(ONE_AREA, SHEDDABLE)
    bench.settle()
    bench.apply(Event("lose_grid"))
    bench.run(10)
    bench.restart(forget=True)
    assert all(bench.cycle() and bench.plant.power_kw["pumps"] == 0 for _ in range(40))


def test_a_deficit_sheds_by_priority_and_load_returns_only_with_a_margin():
    bench = bench_of(ONE_AREA, SHEDDABLE)
    bench.settle()
    bench.apply(Event("lose_grid"))
    assert alarms(bench.run(20)) == {"pcc: grid lost", "pumps: shed"}
    assert bench.plant.frequency_hz == approx(50, abs=0.02)
    bench.apply(Event("set_kw", "town", 235))  # it would fit, with 5 kW to spare
    assert "pumps: shed" in alarms(bench.run(70))
    bench.apply(Event("set_kw", "town", 200))
    assert "pumps: shed" not in alarms(bench.run(35))
    assert bench.plant.truth.critical_unserved_kwh == 0


def test_a_partly_shed_load_returns_in_steps():
    bench = bench_of(
        ONE_AREA, SHEDDABLE, {"loads": {"pumps": {"shed": {"partial": True}}}, "control": {"restore_delay_s": 10}}
    )
    bench.settle()
    bench.apply(Event("lose_grid"))
    bench.run(8)
    assert bench.plant.power_kw["pumps"] == approx(40, abs=20)
    bench.apply(Event("set_kw", "town", 200))
    served_kw = [kw for kw, _ in groupby(bench.cycle() and round(bench.plant.power_kw["pumps"]) for _ in range(45))]
    assert served_kw[-1] == 80
    assert max(b - a for a, b in pairwise(served_kw)) <= 21


def test_armed_load_counts_toward_readiness_and_stays_off_after_it_drops():
    armed = {"loads": {"pumps": {"shed": {"on_islanding": True}}}, "reserve": {"islanding": "fixed_droop"}}
    bench = bench_of(ONE_AREA, SHEDDABLE, armed)
    assert (bench.run(15).readiness.state, bench.plant.power_kw["pumps"]) == ("ready", 80)
    bench.apply(Event("lose_grid"))
    bench.run(60)
    assert (bench.plant.power_kw["pumps"], bench.plant.truth.excursions) == (0, {})


def test_critical_load_is_cut_last_and_only_to_save_the_island():
    ward = {"loads": {"ward": {"peak_kw": 80, "device": device("power_kw", "connected", "connect_command")}}}
    bench = bench_of(ONE_AREA, ward, {"simulation": {"load_kw": {"town": 370, "ward": 60}}})
    bench.settle()
    bench.apply(Event("lose_grid"))
    assert "ward: shed" in alarms(bench.run(30))
    bench.apply(Event("set_kw", "town", 300))
    bench.run(15)
    assert (bench.plant.power_kw["ward"], bench.plant.truth.blackouts.count) == (60, 0)


def test_an_engine_goes_through_its_whole_sequence_and_keeps_its_minimum_times():
    bench = bench_of(ENGINES)
    bench.run(90)
    bench.apply(Event("set_kw", "town", 95))
    assert states(bench, "second", 60)[-3:] == ["starting", "warming up", "running"]
    bench.apply(Event("set_kw", "town", 60))
    assert states(bench, "second", 50) == ["running"]
    assert states(bench, "second", 60) == ["running", "unloading", "cooling down", "stopping", "stopped"]
    bench.apply(Event("set_kw", "town", 95))
    assert bench.run(15).assets["second"].state == "stopped"
    assert bench.decision.assets["third"].state != "stopped"
    assert_sound(bench)


def test_an_engine_whose_stop_was_called_off_stays_on_for_a_while():
    bench = bench_of(
        ENGINES,
        {"simulation": {"load_kw": {"town": 60}}, "generators": {"second": {"commitment": {"cool_down_s": 60}}}},
    )
    bench.run_until(lambda decision: decision.assets["second"].state == "cooling down", 30)
    bench.apply(Event("set_kw", "town", 95))
    bench.run_until(lambda decision: decision.assets["second"].state == "running", 30)
    bench.apply(Event("set_kw", "town", 60))
    assert states(bench, "second", 100) == ["running"]


def test_failed_starts_lock_a_unit_out_the_next_one_starts_and_a_restart_forgets_nothing():
    bench = bench_of(ENGINES)
    bench.run(90)
    bench.apply(Event("fail_starts", "second", 3))
    bench.apply(Event("set_kw", "town", 95))
    assert states(bench, "second", 110).count("starting") == 3
    bench.restart(5)
    assert alarms(bench.run(20)) == {"second: locked out"}
    assert (bench.decision.mode, bench.plant.sources["third"].running) == (Mode.ISLANDED, True)
    assert ask(bench, ResetLockOut("second")).accepted
    assert not bench.run(2).alarms


def test_an_engine_is_sequenced_without_a_running_point():
    mute = {"generators": {"second": {"device": device("power_kw", "power_ref_kw", "run_command")}}}
    bench = bench_of(ENGINES, mute)
    assert bench.run(90).assets["second"].state == "stopped"
    bench.apply(Event("set_kw", "town", 95))
    assert (bench.run(50).assets["second"].state, bench.decision.alarms) == ("running", ())


def test_the_old_master_stays_when_the_new_one_does_not_take_the_role():
    bench = bench_of(HYBRID)
    bench.apply(Event("set_kw", "wind", 100))
    bench.run(40)
    diesel = bench.plant.sources["diesel"]
    diesel.spec = replace(diesel.spec, grid_forming=False)
    bench.apply(Event("set_kw", "wind", 0))
    bench.apply(Event("set_soc", "bess", 31))
    bench.run_until(lambda decision: "diesel: not master" in alarms(decision), 120)
    assert (bench.run(5).master, bench.plant.masters, bench.plant.truth.blackouts.count) == ("bess", ["bess"], 0)


def test_an_idle_diesel_leaves_the_master_s_role_to_the_battery_and_burns_nothing():
    always_on = {"generators": {"diesel": {"commitment": None, "min_kw": 0}}, "reserve": None}
    roomy = {"batteries": {"bess": {"capacity_kwh": 1000}}, "renewables": {"wind": {"kind": "pv", "max_kw": 120}}}
    bench = bench_of(HYBRID, always_on, roomy)
    bench.apply(Event("set_kw", "wind", 100))
    masters = [bench.cycle().master for _ in range(90)]
    assert [name for name, _ in groupby(masters[10:])] == ["bess"]
    assert bench.plant.power_kw["diesel"] == approx(0, abs=0.1)
    assert_sound(bench)


@pytest.mark.parametrize("planned", [False, True])
def test_adjustable_gains_that_the_file_does_not_state_last_into_the_island(planned):
    unstated = {name: {"droop_kw_per_hz": None} for name in ONE_AREA["generators"]}
    bench = bench_of(ONE_AREA, {"reserve": {"islanding": "adjustable_droop"}, "generators": unstated})
    bench.settle()
    if planned:
        assert ask(bench, Island()).accepted
    else:
        bench.apply(Event("lose_grid"))
    assert bench.run(seconds=60).mode is Mode.ISLANDED
    assert bench.plant.frequency_hz == approx(50, abs=0.05)
    assert_sound(bench)
