import subprocess
import sys
from dataclasses import replace
from math import sqrt

import pytest

from controller.dispatch.costs import cost_curves
from controller.dispatch.state import Metering, State, state_from
from controller.network.climb import climb
from controller.network.dispatch import dispatch, exchange_range
from controller.network.loading import Loading
from controller.network.points import point_as_stated
from controller.network.report import power_flow
from controller.site.load import site_from
from controller.studies.plant_feeder import build_feeder
from tests.network.feeders import baran_wu, injections, least_cost_by_slsqp, random_case, second_opinion, village

FARM = State(load_kw={"farm": 120})
ENGINE = village()["generators"]["engine"]


def kinds(result):
    return {each.kind for each in result.violations}


def confirmed(site, state, result, slack=None):
    """The voltages by the simulator's flow, which must bear out the losses and find no limit passed."""
    flow, voltage_pu = second_opinion(site, state, result, slack)
    assert result.losses_kw == pytest.approx(flow.losses_kw, abs=0.01)
    assert max(flow.violations.values(), default=0) < 2e-3
    served_kw = sum(state.load_kw.values()) - sum(result.shed_kw.values())
    assert result.grid_kw + sum(result.power_kw.values()) == pytest.approx(served_kw + flow.losses_kw, abs=0.01)
    return {bus: min(pu) for bus, pu in voltage_pu.items()}


@pytest.mark.parametrize("seed", range(8))
def test_the_cost_is_a_general_solvers_on_an_independent_flow(seed):
    site, state = random_case(seed, unbalanced=seed % 4 >= 2)
    result = dispatch(site, state)
    confirmed(site, state, result)
    assert (result.status, result.cost_per_h) == ("optimal", pytest.approx(least_cost_by_slsqp(site, state), abs=0.01))


@pytest.mark.parametrize("seed", range(4))
def test_under_any_strain_the_violations_are_those_of_the_full_flow(seed):
    site, usual = random_case(seed, unbalanced=seed % 4 >= 2)
    heavy = replace(usual, load_kw={name: 3 * kw for name, kw in usual.load_kw.items()})
    for state in (heavy, replace(heavy, islanded=True), replace(usual, schedule_kw=9000)):
        result = dispatch(site, state)
        flow, _ = second_opinion(site, state, result, "g3" if state.islanded else None)
        assert result.losses_kw == pytest.approx(flow.losses_kw, abs=0.01)
        found = {f"bus {each.name}": 100 * each.amount for each in result.violations if each.kind == "voltage"}
        for name in {*found, *flow.violations}:
            assert found.get(name, 0) == pytest.approx(flow.violations.get(name, 0), abs=2e-3)


def test_a_dear_unit_runs_just_enough_to_hold_the_voltage_and_says_so():
    result = dispatch(site := site_from(village()), FARM)
    assert confirmed(site, FARM, result)["end"] == pytest.approx(0.95, abs=1e-5)
    assert (result.status, result.reasons["engine"].limit) == ("optimal", "voltage")


def test_kvar_is_used_before_dear_kw():
    site = site_from(village(generators={"engine": ENGINE | {"min_kvar": -80, "max_kvar": 80}}))
    result = dispatch(site, FARM)
    confirmed(site, FARM, result)
    assert (result.power_kw["engine"] < 1, result.reactive_ref_kvar["engine"]) == (True, 80)
    pinned = dispatch(site, replace(FARM, pinned_kvar={"engine": 0}))
    assert (pinned.reactive_ref_kvar, pinned.power_kw["engine"] > 20) == ({}, True)


def test_pv_is_curtailed_to_hold_the_voltage_down():
    site = site_from(village(renewables={"roof": {"kind": "pv", "bus": "end", "max_kw": 300, "curtailable": True}}))
    state = State(load_kw={"farm": 10}, available_kw={"roof": 300})
    result = dispatch(site, state)
    assert confirmed(site, state, result)["end"] == pytest.approx(1.05, abs=1e-5)
    assert result.power_ref_kw["roof"] == result.power_kw["roof"] < 200


def test_a_band_out_of_reach_is_relaxed_by_the_least_and_nobody_is_shed_for_it():
    loads = {"farm": {"bus": "end", "power_factor": 0.9, "shed": {"cost_per_kwh": 5, "partial": True}}}
    site = site_from(village(generators={"engine": ENGINE | {"max_kw": 10}}, loads=loads))
    result = dispatch(site, FARM)
    (found,) = result.violations
    assert (result.status, found.kind, found.name, found.unit) == ("relaxed", "voltage", "end", "pu")
    assert found.amount == pytest.approx(0.95 - second_opinion(site, FARM, result)[1]["end"][0], abs=1e-6)
    assert (result.power_kw["engine"], result.shed_kw["farm"]) == (pytest.approx(10, abs=1e-3), 0)


def test_a_current_limit_is_kept_by_shedding_and_critical_load_goes_last():
    loads = {"farm": {"bus": "end"}, "pumps": {"bus": "end", "shed": {"cost_per_kwh": 5}}}
    site = site_from(village(generators={}, loads=loads), ["network.lines.far.max_a=100"])
    state = State(load_kw={"farm": 50, "pumps": 40})
    confirmed(site, state, result := dispatch(site, state))
    assert (result.status, result.shed_kw) == ("optimal", {"pumps": 40})
    state = State(load_kw={"farm": 90, "pumps": 40})
    confirmed(site, state, result := dispatch(site, state))
    assert (kinds(result), result.shed_kw["pumps"]) == ({"critical_load"}, 40)
    assert 90 - result.shed_kw["farm"] == pytest.approx(sqrt(3) * 0.4 * 100 - 3 * 0.07 * 100**2 / 1e3, abs=0.05)


def test_a_start_with_no_power_flow_is_steered_to_one():
    site = site_from(village(generators={"engine": ENGINE | {"max_kw": 2000}}), ["grid.import_max_kw=2000"])
    state = State(load_kw={"farm": 1000}, load_kvar={"farm": 0})
    assert confirmed(site, state, dispatch(site, state))["end"] == pytest.approx(0.95, abs=1e-5)


def two_ends(**sections):
    """The cheap master is at the PCC, far from the load."""
    master = {"bus": "pcc", "max_kw": 300, "cost": {"linear": 0.2}, "grid_forming": True, "droop_kw_per_hz": 300}
    return village(generators={"master": master, "engine": ENGINE}, **sections)


def test_an_islands_master_is_the_slack_and_pays_the_losses():
    state = replace(FARM, islanded=True)
    result = dispatch(site := site_from(two_ends()), state)
    voltage_pu = confirmed(site, state, result, "master")
    assert (voltage_pu["pcc"], voltage_pu["end"]) == pytest.approx((1, 0.95), abs=1e-5)


def test_other_units_relieve_a_master_that_is_short_of_kvar():
    ranges = ["generators.master.max_kvar=10", "generators.engine.max_kvar=100", "loads.farm.bus=pcc"]
    result = dispatch(site_from(two_ends(), ranges), replace(FARM, islanded=True))
    assert (result.status, result.reactive_ref_kvar) == ("optimal", {"engine": pytest.approx(48.7, abs=0.3)})


@pytest.mark.parametrize("islanding", ["fixed_droop", "adjustable_droop"])
def test_the_voltage_holds_after_an_islanding_too(islanding):
    high_grid = ["network.source.voltage_pu=1.04", "network.island_voltage_pu=1"]
    unready = dispatch(site_from(two_ends(), high_grid), FARM)
    result = dispatch(site := site_from(two_ends(reserve={"islanding": islanding}), high_grid), FARM)
    assert (unready.power_kw["engine"], result.island_ready, result.violations) == (0, True, ())
    (feeder := build_feeder(site))(injections(site, FARM, result.after_islanding.power_kw, {}), "master")
    assert feeder.voltage_pu["end"][0] > 0.95 - 1e-5


def test_a_site_whose_island_would_sag_is_not_ready():
    changes = ["network.source.voltage_pu=1.04", "network.island_voltage_pu=1", "generators.engine.max_kw=5"]
    result = dispatch(site_from(two_ends(reserve={"islanding": "fixed_droop"}), changes), FARM)
    assert (result.status, result.island_ready, kinds(result)) == ("relaxed", False, {"voltage_after_islanding"})


def test_a_tie_carries_the_losses_beyond_it():
    areas = {"head": {}, "tail": {"parent": "head", "tie_max_kw": 60}}
    site = site_from(village(areas=areas), ["loads.farm.area=tail", "generators.engine.area=tail"])
    site = site.changed(network=site.network.model_copy(update={"voltage_min_pu": 0.9}))
    result = dispatch(site, FARM)
    assert result.flow_kw["tail"] == pytest.approx(60)
    assert result.power_kw["engine"] == pytest.approx(60 + result.losses_kw / 2, abs=0.01)


def test_the_range_of_exchange_stops_at_the_voltage_band():
    site = site_from(village(generators={"engine": ENGINE | {"max_kw": 400}}))
    span = exchange_range(site, FARM)
    ends = [dispatch(site, replace(FARM, schedule_kw=kw)) for kw in (span.min_kw + 0.01, span.max_kw - 0.01)]
    assert [confirmed(site, FARM, end)["end"] for end in ends] == pytest.approx([1.05, 0.95], abs=1e-4)
    assert (span.relaxed, [end.violations for end in ends]) == (False, [(), ()])


def test_kvar_is_not_circulated_to_chase_a_schedule():
    site = site_from(village(generators={"engine": ENGINE | {"min_kvar": -80, "max_kvar": 80}}))
    result = dispatch(site, State(load_kw={"farm": 40}, schedule_kw=300))
    assert (kinds(result), result.reactive_ref_kvar["engine"]) == ({"schedule"}, pytest.approx(19.4, abs=1))


@pytest.mark.parametrize("limit", ["voltage_min_pu=0.9", "voltage_min_pu=0.96", "lines.l1.max_a=160"])
def test_direct_search_is_confirmed_and_near_the_optimum(limit):
    site, state = baran_wu(f"network.{limit}")
    result = dispatch(site, state, "direct-search")
    confirmed(site, state, result)
    assert (result.method, result.status) == ("direct-search", "feasible")
    assert result.cost_per_h == pytest.approx(dispatch(site, state).cost_per_h, rel=0.01)


def test_huangs_climb_alone_holds_the_voltage_and_costs_near_the_optimum():
    site, state = baran_wu("network.voltage_min_pu=0.96")
    climbed = climb(Loading.of(site, state), point_as_stated(site, state), {})
    report = power_flow(site, state, climbed)
    assert report.violations == ()
    fuel = sum(cost_curves(site)[name].at(kw) for name, kw in report.power_kw.items())
    assert fuel + state.buy_price * report.slack_kw == pytest.approx(dispatch(site, state).cost_per_h, rel=0.02)


@pytest.mark.parametrize("estimated", [True, False])
def test_losses_that_the_meters_saw_are_not_counted_twice(estimated):
    site = site_from(village())
    seen_kw = build_feeder(site)(injections(site, FARM, {"engine": 0}, {}), None).losses_kw
    state = State(load_kw={"farm": 120 + seen_kw}) if estimated else replace(FARM, unmetered_kw={"site": seen_kw})
    metering = Metering({"engine": 0}, {}, frozenset(["farm"] if estimated else []))
    result, truth = dispatch(site, replace(state, metering=metering)), dispatch(site, FARM)
    assert seen_kw > 8
    assert (result.grid_kw, result.power_kw["engine"]) == pytest.approx(
        (truth.grid_kw, truth.power_kw["engine"]), abs=0.05
    )


@pytest.mark.parametrize(("voltage_v", "source_pu"), [(392, 0.98), (392 / sqrt(3), 0.98), (110, 1)])
def test_the_voltmeter_at_the_pcc_sets_the_grids_voltage(voltage_v, source_pu):
    site = site_from(village())
    result = dispatch(site, replace(FARM, metering=Metering({"engine": 0}, {}, frozenset(), voltage_v)))
    stated = state_from(site, {"load_kw": FARM.load_kw, "source_voltage_pu": source_pu})
    assert result.power_kw == pytest.approx(dispatch(site, stated).power_kw, abs=0.01)


def test_unmetered_load_is_drawn_where_the_site_says():
    state = State(load_kw={"farm": 20}, unmetered_kw={"site": 100})
    at_pcc = dispatch(site_from(village(), ["network.unmetered_bus.site=pcc"]), state)
    assert at_pcc.losses_kw < 0.3
    assert dispatch(site := site_from(village()), state).power_kw == pytest.approx(dispatch(site, FARM).power_kw)


def test_a_site_with_no_network_never_loads_the_power_flow():
    code = (
        "import sys; from controller.network.dispatch import dispatch; from controller.dispatch.state import State;"
        "from controller.site.load import load_site; dispatch(load_site('ten-unit'), State());"
        "sys.exit('power_grid_model' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
