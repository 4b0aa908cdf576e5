"""FFC units, flow loops and units that do not follow, against the simulated plant."""

from dataclasses import replace

import pytest
from pytest import approx

from controller.control.decision import Mode, Ready
from sim_devices.events import Event
from tests.control.rig import ONE_AREA, TWO_AREAS, alarms, assert_sound, bench_of, device, merged, minimal_points

OWN_LOOPS, DEVICE_LOOPS = minimal_points("power_ref_kw"), minimal_points("flow_ref_kw")
RARELY = {"control": {"dispatch_interval_s": 3600}}


def trace(bench, cycles, what):
    return [bench.cycle() and what(bench.plant) for _ in range(cycles)]


@pytest.mark.parametrize("lag_s", [0, 1, 3])
@pytest.mark.parametrize("cycle_s", [0.25, 1])
def test_the_daemons_loop_restores_the_flow_without_hunting(lag_s, cycle_s):
    bench = bench_of(
        TWO_AREAS, OWN_LOOPS, {"simulation": {"meter_lag_s": lag_s}, "control": {"cycle_s": cycle_s}}, RARELY
    )
    target_kw = bench.run(seconds=25).targets.flow_kw
    bench.apply(Event("set_kw", "s_load", 270))
    errors_kw = trace(bench, round(25 / cycle_s), lambda plant: plant.flow_kw["south"] - target_kw["south"])
    assert min(errors_kw) > -2  # of a step of 20
    assert bench.plant.flow_kw == approx(bench.decision.targets.flow_kw, abs=1)
    assert not bench.decision.alarms
    assert_sound(bench)


def test_the_daemons_loop_does_not_wind_up_at_a_limit():
    bench = bench_of(TWO_AREAS, OWN_LOOPS, RARELY, {"simulation": {"meter_lag_s": 3}})
    settled_kw = bench.run(30).targets.flow_kw["south"]
    bench.apply(Event("set_kw", "s_load", 600))
    bench.run(100)
    bench.apply(Event("set_kw", "s_load", 250))
    bench.run(20)
    assert bench.plant.flow_kw["south"] == approx(settled_kw, abs=2)


def test_the_daemons_loop_removes_a_units_own_offset():
    bench = bench_of(TWO_AREAS, OWN_LOOPS, RARELY)
    write = bench.plant.write
    bench.plant.write = lambda asset, point, kw: write(asset, point, kw - 6 * (asset == "s_ffc"))
    decision = bench.run(120)
    assert bench.plant.flow_kw["south"] == approx(decision.targets.flow_kw["south"], abs=0.5)


def test_the_daemons_loop_keeps_to_the_droop_line():
    """With the root's unit stuck, frequency stays off nominal, and the south must go on giving its share."""
    root = {"generators": {"n_ffc": DEVICE_LOOPS["generators"]["n_ffc"]}}
    points = merged(OWN_LOOPS, {"generators": {"n_ffc": None}}, root)
    bench = bench_of(TWO_AREAS, points, RARELY, {"control": {"follow_timeout_s": 600}})
    bench.apply(Event("lose_grid"))
    target_kw = bench.run(30).targets.flow_kw["south"]
    bench.apply(Event("stick", "n_ffc"))
    bench.apply(Event("set_kw", "n_load", 275))
    bench.run(30)
    assert bench.plant.deviation_hz == approx(25 / 700, rel=0.1)  # the gains of the other three
    assert bench.plant.flow_kw["south"] == approx(target_kw + 500 * bench.plant.deviation_hz, abs=1)


@pytest.mark.parametrize("points", [OWN_LOOPS, DEVICE_LOOPS])
@pytest.mark.parametrize("lag_s", [0, 3])
def test_a_site_with_the_fewest_points_islands_and_restores_frequency(points, lag_s):
    bench = bench_of(TWO_AREAS, points, {"simulation": {"meter_lag_s": lag_s}})
    assert bench.run(20).readiness.state is Ready.READY
    assert bench.plant.grid_kw > 100
    bench.apply(Event("lose_grid"))
    assert bench.plant.frequency_hz == approx(bench.decision.readiness.frequency_hz, abs=0.002)
    assert bench.run(25).mode is Mode.ISLANDED
    assert bench.plant.frequency_hz == approx(50, abs=0.01)
    assert max((each.worst for each in bench.plant.truth.excursions.values()), default=0) < 6
    assert alarms(bench.decision) == {"pcc: grid lost"}
    assert_sound(bench)


def test_a_lagging_tie_meter_does_not_upset_the_estimates_at_an_islanding():
    bench = bench_of(TWO_AREAS, OWN_LOOPS, {"simulation": {"meter_lag_s": 3}})
    bench.run(20)
    bench.apply(Event("lose_grid"))
    for _ in range(10):
        assert bench.cycle().area_load_kw == approx({"north": 300, "south": 250}, abs=1)


def test_a_silent_meter_freezes_the_flow_reference():
    bench = bench_of(TWO_AREAS)
    before = bench.settle()
    bench.silence("pcc")
    bench.apply(Event("set_kw", "n_load", 330))
    after = bench.run(70)
    assert after.reference("n_ffc", "flow_ref_kw") == before.reference("n_ffc", "flow_ref_kw")
    assert (alarms(after), after.readiness.state) == ({"pcc: no reply"}, Ready.UNKNOWN)


def test_a_silent_meter_freezes_the_daemons_loop():
    meter = {"areas": {"south": {"device": device("power_kw")}}}
    meter["generators"] = {"s_ffc": {"device": {"points": {"flow_kw": None}}}}
    bench = bench_of(TWO_AREAS, OWN_LOOPS, meter)
    bench.run(20)
    bench.silence("tie:south")
    frozen_kw = bench.run(5).reference("s_ffc", "power_ref_kw")
    bench.apply(Event("set_kw", "s_load", 230))
    assert bench.run(70).reference("s_ffc", "power_ref_kw") == frozen_kw


@pytest.mark.parametrize("unit", ["n_ffc", "s_ffc"])
def test_nothing_drifts_behind_a_silent_ffc_unit(unit):
    bench = bench_of(TWO_AREAS, DEVICE_LOOPS, {"control": {"dispatch_interval_s": 5}})
    bench.run(15)
    bench.silence(unit)
    bench.run(30)
    early_kw = bench.plant.power_kw
    bench.run(100)
    assert bench.plant.power_kw == approx(early_kw, abs=2)
    assert not bench.plant.exceeded


def test_a_load_step_is_left_to_the_reserve_until_that_is_used_up():
    bench = bench_of(TWO_AREAS, RARELY)
    bench.settle()
    bench.apply(Event("set_kw", "s_load", 265))
    assert not any(bench.cycle().dispatched for _ in range(10))
    bench.apply(Event("set_kw", "s_load", 440))
    assert "used up" in bench.cycle().dispatched
    bench.run(10)
    assert not bench.plant.exceeded


@pytest.mark.parametrize("unit", ["s_upc", "s_ffc"])
def test_a_stuck_unit_is_dispatched_around_until_it_follows_again(unit):
    bench = bench_of(TWO_AREAS, DEVICE_LOOPS, {"control": {"dispatch_interval_s": 10}})
    bench.settle()
    bench.apply(Event("stick", unit))
    bench.apply(Event("set_kw", "s_load", 330))
    assert f"{unit}: not following" in alarms(bench.run(60))
    assert not bench.plant.exceeded
    bench.apply(Event("reset", unit))
    assert not bench.run(30).alarms
    assert_sound(bench)


def test_a_slow_unit_is_not_taken_for_a_stuck_one():
    def slowly(spec):
        return replace(spec, sources=tuple(replace(unit, ramp_kw_per_s=0.5) for unit in spec.sources))

    bench = bench_of(ONE_AREA, {"grid": {"schedule_kw": 0}}, adapt=slowly)
    bench.apply(Event("set_kw", "town", 350))
    assert not any(bench.cycle().alarms for _ in range(150))


@pytest.mark.parametrize("lag_s", [0, 3])
def test_a_schedule_is_held_without_an_ffc_unit(lag_s):
    bench = bench_of(ONE_AREA, {"grid": {"schedule_kw": 50}, "simulation": {"meter_lag_s": lag_s}})
    bench.run(15)
    bench.apply(Event("set_kw", "town", 310))
    errors_kw = trace(bench, 30, lambda plant: plant.grid_kw - 50)
    assert min(errors_kw) > -3
    assert max(map(abs, errors_kw[10:])) < 1


@pytest.mark.parametrize("points", [{}, OWN_LOOPS])
@pytest.mark.parametrize("cycle_s", [10, 600])
def test_a_long_cycle_is_as_steady(points, cycle_s):
    bench = bench_of(TWO_AREAS, points, {"control": {"cycle_s": cycle_s}})
    bench.run(8)
    bench.apply(Event("lose_grid"))
    bench.apply(Event("set_kw", "s_load", 270))
    assert alarms(bench.run(8)) == {"pcc: grid lost"}
    assert bench.plant.frequency_hz == approx(50, abs=0.005)
    assert bench.plant.flow_kw == approx(bench.decision.targets.flow_kw, abs=1)


def test_adjustable_gains_leave_no_unsafe_moment():
    bench = bench_of(TWO_AREAS, {"reserve": {"islanding": "adjustable_droop"}, "control": {"dispatch_interval_s": 5}})
    first = bench.run(20).targets.droop_kw_per_hz
    for load_kw in range(250, 400, 2):
        bench.apply(Event("set_kw", "s_load", load_kw))
        assert bench.cycle().readiness.state is Ready.READY
    assert bench.decision.targets.droop_kw_per_hz != approx(first, rel=0.1)
    bench.apply(Event("lose_grid"))
    assert not bench.plant.exceeded
    assert_sound(bench)


def test_flow_gains_follow_a_trip_or_the_setting_is_reported():
    written, fixed = bench_of(TWO_AREAS), bench_of(TWO_AREAS, DEVICE_LOOPS)
    for bench in (written, fixed):
        bench.settle()
        bench.apply(Event("trip", "s_upc"))
        bench.run(15)
    assert written.plant.read("s_ffc")["flow_droop_kw_per_hz"] == 300
    assert "should be 300" in next(alarm.message for alarm in fixed.decision.alarms if alarm.key == "s_ffc: flow gain")


def test_an_islands_root_does_not_ring_on_a_frequency_that_lags():
    bench = bench_of(TWO_AREAS, OWN_LOOPS, RARELY, {"generators": {"s_ffc": DEVICE_LOOPS["generators"]["s_ffc"]}})
    bench.apply(Event("lose_grid"))
    bench.run(30)
    read, past_hz = bench.plant.read, [50.0] * 3
    bench.plant.read = lambda name: {**read(name), "frequency_hz": past_hz[-3]}
    bench.apply(Event("set_kw", "n_load", 260))
    trace(bench, 25, lambda plant: past_hz.append(plant.frequency_hz))
    assert past_hz[-20:] == approx([50] * 20, abs=0.005)


def test_the_roots_loop_is_frozen_while_it_might_be_fighting_an_island():
    bench = bench_of(TWO_AREAS, OWN_LOOPS, {"grid": {"schedule_kw": 60}})
    before_kw = bench.run(25).reference("n_ffc", "power_ref_kw")
    bench.apply(Event("cut_link", "pcc"))
    bench.run(10)
    bench.apply(Event("lose_grid"))
    assert bench.run(30).reference("n_ffc", "power_ref_kw") == approx(before_kw, abs=1)
