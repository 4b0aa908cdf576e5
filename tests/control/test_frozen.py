"""Meters that answer with a number that is no longer true, against the simulated plant and by hand."""

import pytest
from pytest import approx

from sim_devices.events import Event
from tests.control.rig import TWO_AREAS, alarms, assert_sound, bench_of, minimal_points, one_area_script

HELD = {"grid": {"schedule_kw": 40}, "control": {"dispatch_interval_s": 5}}


def freeze(bench, asset, point, off_kw=0):
    """Returns what thaws it."""
    read = bench.plant.read
    value = read(asset)[point] + off_kw
    bench.plant.read = lambda name: {**read(name), point: value} if name == asset else read(name)
    return lambda: setattr(bench.plant, "read", read)


@pytest.mark.parametrize(("meter", "point"), [("pcc", "power_kw"), ("s_ffc", "flow_kw")])
def test_a_frozen_meter_is_not_chased(meter, point):
    bench = bench_of(TWO_AREAS, minimal_points("power_ref_kw"), HELD)
    bench.run(25)
    thaw = freeze(bench, meter, point, off_kw=15)
    decision = bench.run(60)
    assert f"{meter}: bad reading" in alarms(decision)
    assert bench.plant.flow_kw == approx(decision.targets.flow_kw, abs=30)
    thaw()
    decision = bench.run(25)
    assert not decision.alarms
    assert bench.plant.flow_kw == approx(decision.targets.flow_kw, abs=1)
    assert_sound(bench)


def test_a_frozen_meter_gives_way_to_the_unit_that_holds_its_flow():
    bench = bench_of(TWO_AREAS, minimal_points("flow_ref_kw"), HELD)
    freeze(bench, "pcc", "power_kw")
    bench.run(5)
    decision = bench.run(40)
    assert alarms(decision) == {"pcc: bad reading"}
    assert decision.area_load_kw == approx({"north": 300, "south": 250}, abs=2)


@pytest.mark.parametrize("late", ["pcc", "cheap"])
@pytest.mark.parametrize("cycles", [0, 1, 2])
def test_a_plant_that_moves_in_one_jump_and_has_no_noise_is_not_frozen(late, cycles):
    script = one_area_script(HELD)
    script.run(10)
    moved = {"pcc": {"power_kw": 75}, "cheap": {"power_kw": 155}}
    for _ in range(cycles):
        script.cycle(**{name: points for name, points in moved.items() if name != late})
    assert "pcc: bad reading" not in alarms(script.run(20, **moved))


def test_a_steady_flow_under_a_unit_that_holds_it_is_not_frozen():
    bench = bench_of(TWO_AREAS, minimal_points("flow_ref_kw"), HELD)
    bench.run(20)
    freeze(bench, "pcc", "power_kw")
    freeze(bench, "n_ffc", "flow_kw")
    bench.apply(Event("set_kw", "n_load", 330))
    decision = bench.run(30)
    assert not decision.alarms
    assert decision.area_load_kw["north"] == approx(330, abs=1)
