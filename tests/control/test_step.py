"""The step as lists of cycles: readings in, references out."""

from math import inf, isfinite, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.control.commands import Acknowledge, SetLive
from controller.control.decision import DecisionAdapter, Mode, Ready
from controller.control.guard import guard
from controller.control.step import hold, may_run_long
from drivers.readings import Quality, Reading
from tests.control.rig import ONE_AREA, Script, alarms, battery, one_area_script

STALE = Reading(105.0, Quality.STALE, 30.0)
PV = {"renewables": {"roof": {"kind": "pv", "max_kw": 100, "curtailable": True}}}


def test_the_load_is_what_the_balance_leaves_and_units_meet_the_price():
    decision = one_area_script().cycle()
    assert decision.load_kw == approx({"town": 250})
    assert decision.reference("cheap", "power_ref_kw") == approx(125, abs=0.01)
    assert decision.cost_per_h == approx(105 * 0.15 + 12.5 + 2e-4 * 125**2 + 4 + 2e-4 * 20**2)
    assert all(reference.reason for reference in decision.references)
    assert decision.assets["dear"].limit


def test_control_starts_from_the_measured_state_and_glides():
    script = one_area_script(cheap={"power_kw": 25}, pcc={"power_kw": 205})
    assert [script.cycle().reference("cheap", "power_ref_kw") for _ in range(6)] == approx(
        [45, 65, 85, 105, 125, 125], abs=0.01
    )


def test_a_reference_keeps_to_its_ramp():
    script = one_area_script(
        {"generators": {"cheap": {"ramp_kw_per_min": 120}}}, cheap={"power_kw": 25}, pcc={"power_kw": 205}
    )
    assert [script.cycle().reference("cheap", "power_ref_kw") for _ in range(3)] == approx([27, 29, 31])
    assert next(each for each in script.decision.references if each.asset == "cheap").limit == "ramp"


def test_it_dispatches_on_the_interval_and_at_once_on_a_trip():
    script = one_area_script(cheap={"running": 1})
    assert [index for index in range(130) if script.cycle().dispatched] == [0, 60, 120]
    decision = script.cycle(cheap={"running": 0, "power_kw": 0})
    assert decision.dispatched == "cheap: tripped"
    assert decision.targets.grid_kw == approx(230, abs=0.01)  # though the meter has not seen the trip yet
    assert alarms(decision) == {"cheap: tripped"}


def test_a_trip_is_seen_at_once_without_a_running_point():
    script = one_area_script()
    script.run(10)
    assert script.cycle(cheap={"power_kw": 0}, pcc={"power_kw": 230}).dispatched == "cheap: tripped"
    assert script.run(30).reference("cheap", "power_ref_kw") == 20
    assert not script.cycle(cheap={"power_kw": 20}, pcc={"power_kw": 210}).alarms


@pytest.mark.parametrize(
    "bad", [nan, inf, 1e9, STALE, Reading(900.0, Quality.UNCERTAIN, 0.0), Reading(None, Quality.GOOD, 0.0)]
)
def test_a_bad_reading_reaches_no_reference(bad):
    script = one_area_script({"grid": {"schedule_kw": 105}})
    before = script.run(10)
    after = script.run(70, pcc={"power_kw": bad})
    assert [each.value for each in after.references] == approx([each.value for each in before.references], abs=1e-3)
    assert alarms(after) == {"pcc: bad reading"}
    assert after.readiness.state is Ready.UNKNOWN


def test_a_sleeping_inverter_is_no_fault():
    nothing = Reading(None, Quality.NO_VALUE, inf)
    decision = one_area_script(PV, roof={"power_kw": nothing, "frequency_hz": nothing, "asleep": 1}).run(30)
    assert (decision.alarms, decision.assets["roof"].state, decision.available_kw) == ((), "asleep", {"roof": 0})


def test_a_unit_in_manual_is_left_alone_and_dispatched_around():
    script = one_area_script({"grid": {"schedule_kw": 105}}, dear={"power_kw": 80, "remote": 0}, cheap={"power_kw": 65})
    decision = script.run(30)
    assert decision.reference("cheap", "power_ref_kw") == approx(65, abs=0.01)
    assert not [write for write in script.verdict.writes if write.asset == "dear"]
    assert alarms(decision) == {"dear: in manual"}


def test_shadow_mode_advises_writes_nothing_and_blames_no_unit():
    script = one_area_script({"control": {"write": False}}, cheap={"power_kw": 25}, pcc={"power_kw": 205})
    for _ in range(100):
        decision = script.cycle()
        assert (script.verdict.writes, decision.alarms, decision.live) == ((), (), False)
    assert decision.reference("cheap", "power_ref_kw") == approx(125, abs=0.01)
    assert script.cycle(SetLive(True)).reference("cheap", "power_ref_kw") == approx(45, abs=0.01)
    assert script.verdict.writes


def test_a_battery_whose_charge_is_lost_rests():
    script = one_area_script(
        {"batteries": {"bess": battery()}}, bess={"power_kw": 100, "soc_percent": 80}, pcc={"power_kw": 5}
    )
    assert script.run(8).reference("bess", "power_ref_kw") > 50
    assert script.cycle(bess={"soc_percent": STALE}).reference("bess", "power_ref_kw") == 0
    assert not script.verdict.refusals


def test_the_bms_limit_binds_in_the_same_cycle():
    script = one_area_script(
        {"batteries": {"bess": battery()}}, bess={"power_kw": 100, "soc_percent": 80}, pcc={"power_kw": 5}
    )
    script.run(8)
    assert script.cycle(bess={"discharge_limit_kw": 30}).reference("bess", "power_ref_kw") == approx(30)


def test_one_meter_without_frequency_is_no_blackout():
    assert one_area_script(pcc={"frequency_hz": 0}).run(3).mode is Mode.GRID_CONNECTED


def test_a_price_that_stops_coming_stands_with_an_alarm():
    script = one_area_script({"grid": {"buy_price": {"column": "spot"}}})
    script.cycle(fields={"buy_price": 0.15})
    decision = script.cycle(fields={"buy_price": nan})
    assert (decision.buy_price, alarms(decision)) == (0.15, {"pcc: no price"})


def test_an_alarm_is_acknowledged_until_it_clears():
    script = one_area_script()
    full = {"host_alarms": {"disk: full": "the disk is full"}}
    assert [event.kind for event in script.cycle(fields=full).events] == ["alarm"]
    script.cycle(Acknowledge("disk: full"), fields=full)
    assert script.cycle(fields=full).alarms[0].acknowledged_by == "kim"
    assert [event.kind for event in script.cycle().events] == ["cleared"]
    assert script.cycle(fields=full).alarms[0].acknowledged_by is None


def test_safe_hold_moves_no_unit_and_the_next_good_step_leaves_it():
    script = one_area_script()
    script.run(10)
    script.memory, held = hold(script.site, script.memory, script.snapshot, "ZeroDivisionError")
    assert (held.mode, alarms(held)) == (Mode.SAFE_HOLD, {"controller: failed"})
    assert not any(write.value for write in guard(script.site, script.snapshot, held).writes)
    resumed = script.cycle()
    assert (resumed.mode, resumed.alarms) == (Mode.GRID_CONNECTED, ())
    assert resumed.reference("cheap", "power_ref_kw") == approx(125, abs=0.01)


def test_the_range_of_exchange_is_given_on_request():
    script = one_area_script()
    assert script.cycle().exchange_range_kw is None
    assert script.cycle(fields={"wants_exchange_range": True}).exchange_range_kw == approx((-100, 210), abs=0.01)


def test_a_missed_deadline_is_alarmed_and_control_goes_on():
    script = one_area_script({"generators": {"cheap": {"forbidden_kw": [[100, 140]]}}})
    assert may_run_long(script.site)
    assert not may_run_long(Script(ONE_AREA).site)
    decision = script.cycle(fields={"hurry": True})
    assert alarms(decision) == {"dispatch: fallback"}
    assert not 100.01 < decision.targets.power_kw["cheap"] < 139.99


def test_readiness_follows_the_measurements():
    script = one_area_script({"reserve": {"max_frequency_deviation_hz": 0.5}})
    ready = script.cycle().readiness
    assert (ready.state, ready.frequency_hz) == (Ready.READY, approx(50 - 105 / 400))
    strained = script.cycle(pcc={"power_kw": 180}).readiness
    assert strained.reasons == ("cheap would go to 215 kW, past its limit of 200 kW",)


def test_readiness_counts_energy():
    site = {"generators": {"dear": None}, "batteries": {"bess": battery()}, "reserve": {"ride_through_minutes": 30}}
    script = Script(
        ONE_AREA, site, pcc={"power_kw": 100}, cheap={"power_kw": 120}, bess={"power_kw": 30, "soc_percent": 60}
    )
    assert script.cycle().readiness.state is Ready.READY
    assert "for 11 of 30 minutes" in script.cycle(bess={"soc_percent": 30}).readiness.reasons[0]


VALUES = st.one_of(st.floats(), st.floats(-300, 300), st.sampled_from([0, 1, 50, 49, STALE]))
POINTS = (
    "power_kw",
    "soc_percent",
    "running",
    "remote",
    "fault",
    "frequency_hz",
    "breaker_closed",
    "available_kw",
    "master",
)
NOISE = st.dictionaries(
    st.sampled_from(["pcc", "cheap", "dear", "bess", "roof", "town"]),
    st.dictionaries(st.sampled_from(POINTS), VALUES, max_size=3),
    max_size=3,
)


@given(st.lists(NOISE, max_size=8))
def test_no_readings_make_the_step_raise_or_the_guard_refuse(cycles):
    site = PV | {"batteries": {"bess": battery(grid_forming=True)}, "reserve": {"islanding": "adjustable_droop"}}
    script = one_area_script(site, bess={"power_kw": 0, "soc_percent": 50}, roof={"power_kw": 0})
    for changes in [{}, *cycles]:
        decision = script.cycle(**changes)
        assert all(isfinite(reference.value) for reference in decision.references)
        assert not script.verdict.refusals
        assert DecisionAdapter.validate_json(DecisionAdapter.dump_json(decision)) == decision


def test_a_routine_dispatch_waits_for_a_search_that_is_under_way():
    script = one_area_script({"control": {"dispatch_interval_s": 5, "write": False}})
    script.cycle()
    waits = [script.cycle(fields={"hurry": True}).dispatched is None for _ in range(25)]
    assert waits == [True] * 24 + [False]


def test_a_late_dispatch_is_dropped_if_a_unit_has_tripped_since():
    script = one_area_script()
    script.cycle()
    late = script.memory
    script.cycle(cheap={"power_kw": 0, "running": 0})
    assert script.cycle(fields={"hurry": True, "late": late}).targets.power_kw["cheap"] == 0


def test_an_empty_battery_that_goes_on_discharging_calls_for_no_more_dispatches():
    script = one_area_script({"batteries": {"bess": battery()}}, bess={"power_kw": 30, "soc_percent": 0})
    script.run(3)
    assert not any(script.cycle().dispatched for _ in range(8))


def test_a_boiler_that_stays_off_its_reference_is_alarmed():
    heat = {
        "boilers": {"boiler": {"max_kw": 300, "cost": {"linear": 0.02}}},
        "heat_loads": {"baths": {"shortage_cost_per_kwh": 1}},
    }
    script = one_area_script(heat, boiler={"heat_kw": 40}, baths={"heat_kw": 150})
    assert not script.run(4, after_s=60).alarms
    assert alarms(script.run(4, after_s=60)) == {"boiler: not following"}
    assert not script.cycle(boiler={"heat_kw": 150}).alarms
