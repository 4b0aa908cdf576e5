"""Each constraint on a case small enough to solve by hand."""

import json
import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from controller.planning.horizon import MAX_ASSET_STEPS
from controller.planning.optimise import optimise
from controller.planning.plan import Plan
from controller.planning.wires import Linearised, Wires
from controller.site.problems import InputError
from tests.planning.plants import battery, engine, gave_way, planned, series_of, site_of

GRID = {"import_max_kw": 500, "export_max_kw": 500}
EMPTY, FULL = {"soc_percent": {"bess": 0}}, {"soc_percent": {"bess": 100}}


def test_commitment_matches_a_search_of_every_pattern():
    times = {
        "start_cost": 4,
        "cold_start_cost": 30,
        "cold_after_minutes": 90,
        "min_up_minutes": 90,
        "min_down_minutes": 60,
    }
    site = site_of(grid=GRID | {"export_max_kw": 0}, generators={"gas": engine(10, 100, 0.2, 5, commitment=times)})
    minutes, prices = [30, 30, 60, 60, 30, 120, 30, 60, 60], [0.1, 0.9, 0.1, 0.0, 1.5, 0.05, 0.9, 0.1, 0.8]

    def cost(pattern):
        total, runs, since = 0.0, False, 70
        for on, length, price in zip(pattern, minutes, prices, strict=True):
            if on != runs:
                if since < (90 if runs else 60):
                    return np.inf
                total, runs, since = total + on * (30 if since > 90 else 4), on, 0
            since += length
            total += length / 60 * (5 + min(0.2 * kw + price * (60 - kw) for kw in (10, 60)) if on else 60 * price)
        return total

    plan = planned(site, [60] * 9, {"stopped_for_minutes": {"gas": 70}}, minutes=minutes, buy_price=prices)
    assert plan.cost == approx(min(map(cost, product((False, True), repeat=9))))


def test_a_unit_that_has_just_started_finishes_its_minimum_run():
    site = site_of(grid=GRID, generators={"gas": engine(10, commitment={"min_up_minutes": 150})})
    plan = planned(site, [50] * 4, {"running_for_minutes": {"gas": 30}})
    assert plan.running["gas"].tolist() == [1, 1, 0, 0]


def test_a_ramp_starts_early_for_a_dear_hour():
    site = site_of(grid=GRID, generators={"gas": engine(ramp_kw_per_min=0.5)})
    plan = planned(site, [100] * 4, buy_price=[0, 0, 0, 50])
    assert plan.power_kw["gas"] == approx([10, 40, 70, 100])


def test_a_forbidden_band_is_stepped_over():
    site = site_of(grid=GRID, generators={"gas": engine(forbidden_kw=[[40, 70]])})
    assert planned(site, [45, 65], buy_price=2).power_kw["gas"] == approx([40, 70])


def test_a_concave_curve_runs_hard_and_then_rests_on_the_battery():
    curve = {"max_kw": 100, "cost": {"curve": [[0, 0], [50, 40], [100, 50]]}}
    plan = planned(site_of(generators={"gas": curve}, batteries={"bess": battery()}), [50, 50], EMPTY)
    assert (plan.cost, plan.lower_bound) == approx((50, 50))
    assert plan.power_kw["gas"] == approx([100, 0])


def test_each_local_month_pays_for_its_own_peak_above_what_is_paid():
    grid = GRID | {"demand_charge_per_kw": 10, "demand_interval_minutes": 60}
    site = site_of(timezone="Asia/Tokyo", grid=grid, batteries={"bess": battery(20)})
    plan = planned(site, [10, 90, 0, 50], {"month_peak_kw": 75} | EMPTY, start="2024-01-31T22:00:00+09:00")
    assert plan.cost_parts["demand_charge"] == approx(10 * 30)
    assert plan.peak_cap_kw == approx([75, 75, 30, 30])


def test_a_peak_is_the_mean_over_the_demand_interval():
    site = site_of(grid=GRID | {"demand_charge_per_kw": 1, "demand_interval_minutes": 15})
    assert planned(site, [90, 0, 0, 40, 40, 40], minutes=5).cost == approx(40)


def test_selling_above_buying_never_does_both_at_once():
    site = site_of(grid=GRID, batteries={"bess": battery()})
    plan = planned(site, [0, 0], EMPTY, buy_price=0.1, sell_price=0.3)
    assert plan.grid_kw == approx([50, -50])
    assert plan.cost == approx(5 - 15)


def test_stored_energy_is_worth_the_purchase_that_it_will_avoid():
    site = site_of(grid=GRID, batteries={"bess": battery(discharge_efficiency_percent=80, end_soc_percent=0)})
    plan = planned(site, [40, 40], {"soc_percent": {"bess": 20}}, buy_price=[0.45, 0.5])
    assert plan.stored_value_per_kwh["bess"] == approx([0.4, 0.4], rel=1e-3)
    assert plan.guidance(plan.time_s[1]).planned_kw == approx({"bess": 16})


def test_emissions_upkeep_and_subsidy_are_optimised_and_depreciation_is_not():
    dirty = engine(linear=0.1, emissions_kg_per_kwh={"co2": 1})
    clean = engine(max_kw=30, linear=0.3, maintenance_cost_per_kwh=0.05, subsidy_per_kwh=0.1, depreciation_per_kwh=9)
    plan = planned(site_of(generators={"dirty": dirty, "clean": clean}, emission_prices_per_kg={"co2": 0.2}), [50])
    parts = {part: amount for part, amount in plan.cost_parts.items() if amount}
    assert parts == approx({"fuel": 2 + 9, "emissions": 4, "maintenance": 1.5, "subsidies": -3})
    assert (plan.cost, plan.lower_bound, plan.depreciation) == approx((13.5, 13.5, 270))


@pytest.mark.parametrize(("start", "hours"), [("2024-03-31T00:00:00+01:00", 23), ("2024-10-27T00:00:00+02:00", 25)])
def test_a_day_with_a_clock_change_has_one_quota(start, hours):
    pump = {"flexible": {"block_kw": 10, "blocks": 2, "daily_kwh": 60}}
    site = site_of(timezone="Europe/Oslo", grid=GRID, loads={"town": {}, "pump": pump})
    plan = planned(site, [0] * (hours + 24), start=start, buy_price=np.linspace(2, 1, hours + 24))
    assert np.flatnonzero(plan.flexible_kw["pump"]).tolist() == [hours + n for n in (-3, -2, -1, 21, 22, 23)]
    assert plan.time[hours][11:16] == "00:00"


def test_what_was_delivered_earlier_today_counts():
    site = site_of(grid=GRID, loads={"town": {}, "pump": {"flexible": {"block_kw": 10, "daily_kwh": 60}}})
    plan = planned(site, [0] * 4, {"delivered_kwh": {"pump": 45}}, start="2024-06-03T20:00:00+00:00", buy_price=1)
    assert plan.flexible_kw["pump"].sum() == approx(20)


def test_a_flexible_load_runs_while_it_is_worth_the_price():
    site = site_of(grid=GRID, loads={"town": {}, "pump": {"flexible": {"block_kw": 10, "value_per_kwh": 0.3}}})
    plan = planned(site, [0, 0], buy_price=[0.1, 0.5])
    assert (plan.flexible_kw["pump"].tolist(), plan.cost) == ([10, 0], approx(-2))


def test_a_heat_store_carries_cheap_cogenerated_heat_to_the_evening():
    site = site_of(
        grid=GRID,
        generators={"chp": engine(0, 50, 0.2, heat={"power_to_heat": 1})},
        boilers={"boiler": {"max_kw": 10, "cost": {"linear": 0.15}}},
        heat_loads={"baths": {"shortage_cost_per_kwh": 0.18}},
        heat_stores={"tank": battery(loss_percent_per_h=10)},
    )
    plan = planned(site, [50, 0], {"soc_percent": {"tank": 0}}, buy_price=1, heat_kw={"baths": [0, 60]})
    assert plan.guidance(plan.time_s[1]).heat_store_kw == approx({"tank": 45})
    assert plan.cost == approx(50 * 0.2 + 10 * 0.15 + 5 * 0.18)


@pytest.mark.parametrize("droop", ["fixed_droop", "adjustable_droop"])
def test_readiness_to_island_commits_a_unit_that_prices_would_not(droop):
    units = {
        name: engine(10, 60, fixed=fixed, droop_kw_per_hz=50, commitment={}) for name, fixed in (("a", 1), ("b", 2))
    }
    plan = planned(site_of(grid=GRID, generators=units, reserve={"islanding": droop}), [50, 100], buy_price=0.1)
    assert (plan.running["a"].tolist(), plan.running["b"].tolist(), plan.status) == ([1, 1], [0, 1], "optimal")


def test_the_frequency_band_limits_import_unless_a_load_is_armed():
    reserve = {"islanding": "fixed_droop", "max_frequency_deviation_hz": 0.5}
    sections = {"grid": GRID, "generators": {"gas": engine(0, 200, droop_kw_per_hz=40)}, "reserve": reserve}
    for armed, import_kw in ((False, 20), (True, 50)):
        loads = {"town": {}, "homes": {"shed": {"cost_per_kwh": 9, "on_islanding": armed}}}
        assert planned(site_of(loads=loads, **sections), {"town": [70], "homes": [30]}).grid_kw == approx([import_kw])


def test_ride_through_keeps_charge_for_the_critical_load():
    site = site_of(grid=GRID, batteries={"bess": battery(end_soc_percent=0)}, reserve={"ride_through_minutes": 90})
    assert planned(site, [40, 40], FULL, buy_price=1).soc_percent["bess"][-1] == approx(60)


def test_the_loss_of_the_largest_unit_is_covered_through_the_tie():
    areas = {"near": {}, "far": {"parent": "near", "tie_max_kw": 30}}
    units = {name: engine(fixed=fixed, area="far", commitment={}) for name, fixed in (("a", 1), ("b", 2))}
    site = site_of(
        grid=GRID, areas=areas, generators=units, loads={"town": {"area": "far"}}, reserve={"largest_unit": True}
    )
    plan = planned(site, [25, 50], buy_price=5)
    assert (plan.running["b"].tolist(), plan.status) == ([0, 1], "optimal")


def test_the_master_changes_when_the_battery_has_no_room_for_the_swing():
    site = site_of(
        generators={"diesel": engine(10, 200, commitment={}, grid_forming=True)},
        batteries={"bess": battery(1000, grid_forming=True, end_soc_percent=0)},
        reserve={"load_percent": 20},
    )
    plan = planned(site, [40, 45, 40], {"soc_percent": {"bess": 50}})
    assert plan.running["diesel"].tolist() == [0, 1, 0]
    plan = planned(site, [40, 100, 40], {"soc_percent": {"bess": 50}})
    assert plan.master == ("bess", "diesel", "bess")


def test_nobody_is_cut_off_to_keep_a_schedule_or_a_reserve():
    loads = {"town": {"shed": {"cost_per_kwh": 5, "partial": True}}}
    site = site_of(
        grid=GRID | {"schedule_kw": 0}, generators={"gas": engine(0, 50)}, loads=loads, reserve={"load_percent": 10}
    )
    plan = planned(site, [80], buy_price=0.1)
    assert (plan.shed_kw["town"][0], plan.grid_kw[0]) == approx((0, 38), abs=1e-4)
    assert gave_way(plan) == {"schedule"}


@pytest.mark.parametrize(
    ("town_kw", "shed_kw", "expected"),
    [
        (60, 0, set()),
        (75, 0, {"variation_reserve"}),
        (90, 10, {"variation_reserve"}),
        (110, 20, {"variation_reserve", "critical_load"}),
    ],
)
def test_an_island_gives_up_its_reserve_then_sheddable_load_then_critical_load(town_kw, shed_kw, expected):
    loads = {"town": {}, "homes": {"shed": {"cost_per_kwh": 5, "partial": True}}}
    site = site_of(generators={"gas": engine()}, loads=loads, reserve={"load_percent": 10})
    plan = planned(site, {"town": [town_kw], "homes": [20]})
    assert (gave_way(plan), plan.shed_kw["homes"][0]) == (expected, approx(shed_kw, abs=1e-4))


def test_shedding_that_pays_is_a_decision():
    site = site_of(grid=GRID, generators={"gas": engine(0, 10, 9)}, loads={"town": {"shed": {"cost_per_kwh": 1}}})
    plan = planned(site, [40, 40], buy_price=[0.5, 2])
    assert (plan.shed_kw["town"].tolist(), plan.status) == ([0, 40], "optimal")


def test_a_unit_stops_where_nothing_can_take_its_minimum():
    plan = planned(site_of(generators={"big": engine(50), "small": engine(0, 40, 2)}), [80, 20])
    assert (plan.running["big"].tolist(), gave_way(plan)) == ([1, 0], {"must_run"})


def test_the_state_can_island_the_site_or_withdraw_a_unit():
    site = site_of(grid=GRID, generators={"a": engine(), "b": engine(linear=2)}, batteries={"bess": battery()})
    plan = planned(site, [50], {"islanded": True, "unavailable": ["a", "bess"]})
    assert (plan.grid_kw[0], plan.power_kw["b"][0], plan.cost) == approx((0, 50, 100))


def test_a_network_adds_its_losses_and_limits():
    site, steps = site_of(grid=GRID, generators={"gas": engine()}), np.array([1])
    losses = Linearised("losses", steps, np.array([1.0]), {"town": np.array([0.1]), "gas": np.array([-0.1])})
    voltage = Linearised("far end", steps, np.array([-30.0]), {"town": np.ones(1), "gas": -np.ones(1)})
    plan = planned(site, [50, 50], options={"wires": Wires(losses, (voltage,))})
    assert plan.power_kw["gas"] == approx([0, 20])
    assert plan.grid_kw == approx([50, 34])


def test_out_of_time_the_best_plan_is_used_with_its_gap():
    times = {"start_cost": 30, "min_up_minutes": 180, "min_down_minutes": 120}
    units = {f"g{n}": engine(20, 60 + n, 0.2 + n / 100, 12, commitment=times) for n in range(5)}
    site = site_of(generators=units, batteries={name: battery(charge_efficiency_percent=90) for name in "ab"})
    load_kw = np.random.default_rng(0).uniform(90, 200, 120)
    plan = planned(site, load_kw, options={"time_limit_s": 0.01})
    assert (plan.status, plan.violations) == ("feasible", ())
    assert 0 < plan.gap_percent < 25


def test_far_steps_may_be_fractions_and_the_plan_expires_before_them():
    site = site_of(generators={"gas": engine(fixed=50, commitment={})}, batteries={"bess": battery()})
    plan = planned(site, [20] * 5, EMPTY, {"integer_steps": 2})
    assert plan.guidance(plan.time_s[0]).running == {"gas": True}
    assert plan.guidance(plan.time_s[2]) is plan.guidance(plan.time_s[0] - 1) is None
    assert plan.lower_bound <= planned(site, [20] * 5, EMPTY).cost


def test_a_plan_survives_json_and_a_pipe():
    site = site_of(generators={"gas": engine(commitment={}, grid_forming=True)}, batteries={"bess": battery()})
    plan = replace(planned(site, [20, 400], FULL), made_s=1.0)
    assert plan.violations
    for copy in (
        Plan.from_json(json.loads(json.dumps(plan.as_json(), allow_nan=False))),
        pickle.loads(pickle.dumps(plan)),
    ):
        assert copy.as_json() == plan.as_json()
        assert copy.guidance(plan.time_s[1]).master == "gas"
    with pytest.raises(ValueError, match="format 2"):
        Plan.from_json(plan.as_json() | {"format": 2})


def test_a_series_past_the_limit_is_refused():
    site = site_of(grid=GRID)
    with pytest.raises(InputError, match="too many"):
        optimise(site, series_of(site, np.zeros(MAX_ASSET_STEPS + 1)))
