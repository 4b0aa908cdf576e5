"""The plant against figures worked by hand."""

from dataclasses import replace

import pytest
from pytest import approx

from sim_devices.carrying import unavoidable_kw
from sim_devices.events import Event
from sim_devices.plant import Plant
from sim_devices.profiles import Sampled
from sim_devices.spec import (
    AreaSpec,
    Constant,
    Dynamics,
    FeederFlow,
    GridSpec,
    HeaterSpec,
    HeatLoadSpec,
    LoadSpec,
    PlantSpec,
    RenewableSpec,
    RunningCost,
    SourceSpec,
    StorageSpec,
)

TURBINE = SourceSpec("turbine", "north", 10, 300, droop_kw_per_hz=300, cost=RunningCost(4, 0.1, 0.001))
ENGINE = SourceSpec("engine", "south", 10, 200, droop_kw_per_hz=100)
BATTERY = SourceSpec("bess", "north", -100, 100, storage=StorageSpec(100, 50, 0.9, 0.8, soc_min_percent=20))


def load(name, area, kw, **more):
    return LoadSpec(name, area, kw, Constant(kw), **more)


def two_areas(*sources, **changes):
    spec = PlantSpec(
        areas=(AreaSpec("north"), AreaSpec("south", "north", 50)),
        grid=GridSpec(200, 200, Constant(0.2), Constant(0.05), healthy_before_close_s=30),
        sources=sources or (TURBINE, ENGINE),
        loads=(load("works", "north", 200), load("homes", "south", 100)),
        dynamics=Dynamics(lag_s=0),
    )
    return Plant(replace(spec, **changes))


def command(plant, **references):
    for name, kw in references.items():
        plant.write(name, plant.sources[name].reference, kw)
    plant.step(1)


def run(plant, seconds):
    for _ in range(seconds):
        plant.step(1)


def test_a_plant_starts_balanced_and_within_its_limits():
    plant = two_areas()
    plant.step(1)
    assert plant.grid_kw == approx(0)
    assert not plant.exceeded


def test_the_grid_and_the_tie_take_what_the_units_leave():
    plant = two_areas()
    command(plant, turbine=100, engine=80)
    assert plant.flow_kw == approx({"north": 120, "south": 20})
    assert plant.cost_per_h == approx(4 + 10 + 10 + 120 * 0.2)


@pytest.mark.parametrize("ffc", [(), ("turbine",), ("engine",), ("turbine", "engine")])
def test_a_lost_import_is_shared_by_droop_whichever_units_hold_flows(ffc):
    plant = two_areas(*(replace(unit, holds_flow=unit.name in ffc) for unit in (TURBINE, ENGINE)))
    command(plant, turbine=120 if "turbine" in ffc else 100, engine=20 if "engine" in ffc else 80)
    plant.apply(Event("lose_grid"))
    assert plant.frequency_hz == approx(49.7)
    assert (plant.power_kw["turbine"], plant.power_kw["engine"]) == approx((190, 110))
    assert plant.read("pcc")["breaker_closed"] == plant.read("pcc")["power_kw"] == 0


def test_a_flow_gain_as_installed_changes_the_sharing():
    plant = two_areas(TURBINE, replace(ENGINE, holds_flow=True, flow_droop_kw_per_hz=0))
    command(plant, turbine=100, engine=20)
    plant.apply(Event("lose_grid"))
    assert (plant.frequency_hz, plant.flow_kw["south"]) == approx((49.6, 20))


def test_an_ffc_unit_takes_its_areas_load_step_until_it_saturates():
    plant = two_areas(TURBINE, replace(ENGINE, holds_flow=True))
    command(plant, engine=20)
    plant.apply(Event("set_kw", "homes", 180))
    assert plant.flow_kw["south"] == approx(20)
    plant.apply(Event("set_kw", "homes", 260))
    assert plant.exceeded == approx({("tie:south", "tie_max_kw"): 10})
    assert unavoidable_kw(plant) == approx(10)


def test_a_saturated_unit_leaves_its_share_to_the_others():
    plant = two_areas(TURBINE, replace(ENGINE, max_kw=90))
    command(plant, turbine=100, engine=80)
    plant.apply(Event("lose_grid"))
    assert plant.frequency_hz == approx(50 - 110 / 300)
    assert plant.sources["engine"].wanted_kw > plant.power_kw["engine"] == 90


def test_an_overloaded_island_lasts_ten_seconds_and_a_hopeless_one_not_at_all():
    plant = two_areas()
    plant.apply(Event("set_kw", "works", 430))
    plant.apply(Event("lose_grid"))
    run(plant, 10)
    assert plant.live and plant.frequency_hz < 49 and ("turbine", "max_kw") in plant.exceeded
    run(plant, 2)
    assert plant.read("pcc")["frequency_hz"] == plant.read("turbine")["running"] == 0
    assert plant.truth.critical_unserved_kwh == approx(530 * 2 / 3600)

    plant = two_areas()
    plant.apply(Event("set_kw", "works", 600))
    plant.apply(Event("lose_grid"))
    assert "deficit of 100 kW" in plant.truth.blackouts.latest[0].text


def test_a_master_holds_its_frequency_and_two_can_overlap():
    plant = two_areas(replace(TURBINE, grid_forming=True), replace(BATTERY, grid_forming=True), ENGINE, grid=None)
    assert plant.masters == ["turbine"]
    plant.apply(Event("set_kw", "works", 240))
    assert plant.frequency_hz == approx(50, abs=1e-3)
    plant.write("bess", "master_command", 1)
    plant.step(1)
    plant.write("turbine", "master_command", 0)
    plant.write("bess", "frequency_ref_hz", 50.05)
    plant.step(1)
    assert plant.masters == ["bess"]
    assert plant.frequency_hz == approx(50.05, abs=1e-3)


def test_a_gap_between_masters_is_a_blackout_and_a_black_start_ends_it():
    master = replace(TURBINE, grid_forming=True, droop_kw_per_hz=0)
    plant = two_areas(master, grid=None, areas=(AreaSpec("north"),), loads=(load("works", "north", 200),))
    plant.write("turbine", "master_command", 0)
    plant.apply(Event("set_kw", "works", 210))
    run(plant, 30)
    assert not plant.live and plant.read("turbine")["running"]
    plant.write("turbine", "master_command", 1)
    plant.step(1)
    assert plant.power_kw == approx({"works": 210, "turbine": 210})


def test_the_relay_closes_only_in_step_on_a_healthy_grid_and_early_requests_are_recorded():
    plant = two_areas()
    command(plant, turbine=100, engine=80)
    plant.apply(Event("lose_grid"))
    run(plant, 5)
    plant.write("pcc", "close_request", 1)
    assert "dead grid" in plant.truth.out_of_sequence.latest[-1].text
    plant.apply(Event("restore_grid"))
    run(plant, 5)
    assert plant.islanded  # 0.3 Hz of slip
    command(plant, turbine=220)
    run(plant, 3)
    assert not plant.islanded
    assert "of 30 s needed" in plant.truth.out_of_sequence.latest[-1].text


def test_an_armed_load_drops_with_the_breaker():
    plant = two_areas(loads=(load("works", "north", 200), load("homes", "south", 100, shed_cost_per_kwh=2)))
    plant.write("homes", "shed_armed", 1)
    plant.write("pcc", "open_command", 1)
    run(plant, 36)
    assert plant.read("homes")["connected"] == 0
    assert plant.truth.shed_kwh == approx(1)


def test_a_failed_start_needs_a_new_command_and_only_a_good_one_is_paid_for():
    plant = two_areas(TURBINE, replace(ENGINE, stoppable=True, start_cost=7))
    plant.apply(Event("fail_starts", "engine", 1))
    for running in (0, 1):
        plant.write("engine", "run_command", 0)
        plant.step(1)
        plant.write("engine", "run_command", 1)
        run(plant, 15)
        assert plant.read("engine")["running"] == plant.truth.starts == running


@pytest.mark.parametrize("action", ["local", "stick"])
def test_a_unit_in_local_or_stuck_stays_where_it_is(action):
    plant = two_areas()
    command(plant, engine=80)
    plant.apply(Event(action, "engine"))
    command(plant, engine=120)
    assert plant.power_kw["engine"] == 80
    plant.apply(Event("reset", "engine"))
    command(plant, engine=120)
    assert plant.power_kw["engine"] == 120


def test_ramp_lag_and_meter_lag():
    plant = two_areas(TURBINE, replace(ENGINE, ramp_kw_per_s=2), dynamics=Dynamics(lag_s=1, meter_lag_s=2))
    before = plant.power_kw
    command(plant, turbine=before["turbine"] + 100, engine=before["engine"] + 50)
    assert plant.power_kw["turbine"] - before["turbine"] == approx(63.2, abs=0.1)
    assert plant.power_kw["engine"] - before["engine"] == approx(2)
    true_kw = plant.grid_kw
    assert plant.read("pcc")["power_kw"] == approx(0)
    run(plant, 2)
    assert plant.read("pcc")["power_kw"] == true_kw


@pytest.mark.parametrize("dt_s", [1, 60, 900])
def test_charge_is_the_same_at_any_step_and_the_bms_stops_at_empty(dt_s):
    plant = two_areas(TURBINE, ENGINE, BATTERY)
    plant.write("bess", "power_ref_kw", 40)
    for _ in range(1800 // dt_s):
        plant.step(dt_s)
    assert plant.read("bess")["soc_percent"] == approx(50 - 20 / 0.8)
    for _ in range(3600 // dt_s):
        plant.step(dt_s)
    assert (plant.power_kw["bess"], plant.read("bess")["discharge_limit_kw"]) == approx((0, 0), abs=1e-3)
    assert ("bess", "soc_min_percent") in plant.truth.excursions


@pytest.mark.parametrize(
    "write",
    [
        ("turbine", "power_ref_kw", 301),
        ("turbine", "power_ref_kw", 5),
        ("turbine", "power_ref_kw", float("nan")),
        ("turbine", "master_command", 1),
        ("turbine", "flow_ref_kw", 201),
        ("engine", "flow_ref_kw", -51),
        ("engine", "reactive_ref_kvar", 10),
        ("tie:south", "power_ref_kw", 0),
    ],
)
def test_a_reference_outside_a_limit_is_recorded(write):
    plant = two_areas()
    plant.write("turbine", "power_ref_kw", 300)
    plant.write(*write)
    assert [each.asset for each in plant.truth.bad_references.latest] == [write[0]]


def test_a_renewable_is_curtailed_and_the_loss_is_booked():
    plant = two_areas(renewables=(RenewableSpec("pv", "north", 100, Constant(80), curtailable=True),))
    plant.write("pv", "power_ref_kw", 30)
    plant.step(3600)
    assert (plant.read("pv")["power_kw"], plant.read("pv")["available_kw"], plant.truth.curtailed_kwh) == (30, 80, 50)


def test_heat_comes_from_chp_and_boiler_and_a_store_charges_only_from_surplus():
    store = HeaterSpec("tank", -50, 50, storage=StorageSpec(100))
    plant = two_areas(
        TURBINE,
        replace(ENGINE, heat_per_kw=1.5),
        heaters=(HeaterSpec("boiler", 0, 100), store),
        heat_loads=(HeatLoadSpec("pool", 200, Constant(200), 3),),
    )
    plant.write("tank", "heat_ref_kw", -50)
    plant.write("boiler", "heat_ref_kw", 50)
    command(plant, engine=80)
    assert (plant.heat_loads["pool"].short_kw, plant.read("tank")["heat_kw"]) == (30, 0)
    command(plant, engine=120)
    assert (plant.heat_loads["pool"].short_kw, plant.read("tank")["heat_kw"]) == (0, -30)


def test_reactive_power_and_a_feeders_losses_reach_the_pcc():
    plant = two_areas(
        TURBINE,
        replace(ENGINE, kvar_range=(-40, 40)),
        loads=(load("works", "north", 200, kvar_per_kw=0.5), load("homes", "south", 100)),
        feeder=lambda kva, slack: FeederFlow(-0.02 * kva["works"].real, {"engine": 230 + kva["engine"].imag / 10}),
    )
    plant.write("engine", "reactive_ref_kvar", 30)
    command(plant, turbine=100, engine=80)
    assert (plant.grid_kw, plant.read("pcc")["reactive_kvar"], plant.read("engine")["voltage_v"]) == (124, 70, 233)


def test_noise_is_seeded():
    first, same, other = (two_areas(dynamics=Dynamics(meter_noise=0.01), seed=seed).read("works") for seed in (1, 1, 2))
    assert first == same != other


def test_a_series_is_joined_between_the_middles_of_its_rows_and_repeats():
    rows = Sampled([0, 100, 200], [10, 20, 40], 300)
    assert [rows(time_s) for time_s in (0, 50, 100, 150, 200, 299, 450)] == [10, 10, 15, 20, 30, 40, 20]
    assert replace(rows, smooth=False)(199) == 20


def test_an_event_that_cannot_befall_its_target_is_refused():
    with pytest.raises(ValueError, match="trip cannot befall 'works'"):
        two_areas().apply(Event("trip", "works"))
