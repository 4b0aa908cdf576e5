import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.dispatch.state import State
from controller.planning.genetic import Fitness, genetic
from controller.planning.guide import applicable_rules, guide
from controller.planning.horizon import Horizon
from controller.planning.methods import plan
from controller.planning.rules.dongao import paper_set_points
from controller.planning.rules.situation import Situation
from controller.site.load import load_site
from tests.planning.plants import battery, engine, planned, series_of, site_of, state_of

DONGAO = load_site("dongao")
MORNING = 6 * 3600.0


def on_dongao(load_kw, wind_kw, soc, pv_kw=0, rule="dongao_rules", time_s=MORNING, **more):
    state = State(
        load_kw={"village": load_kw},
        available_kw={"wind": wind_kw, "pv": pv_kw},
        soc_percent={"bess": soc},
        **{"stopped_for_minutes": {"diesel": 60}} | more,
    )
    return guide(DONGAO, state, time_s, rule=rule)


def dongao_day(seed=1):
    hour, random = np.arange(24), np.random.default_rng(seed)
    available_kw = {"wind": random.uniform(0, 190, 24), "pv": np.maximum(80 * np.sin((hour - 6) * np.pi / 12), 0)}
    return series_of(DONGAO, {"village": 120 + 40 * np.sin(hour / 4)}, available_kw=available_kw)


def test_the_diesel_takes_over_at_the_papers_88_kw():
    assert paper_set_points(DONGAO).switch_kw == approx(88, abs=0.1)


@pytest.mark.parametrize(
    ("point", "master", "measured", "battery_kw", "flexible_kw"),
    [
        ("A", "bess", (100, 140, 50), -40, 0),
        ("B", "bess", (100, 190, 50), -60, 30),
        ("C", "bess", (100, 120, 85), 10, 30),
        ("D", "bess", (100, 120, 85, 90), 0, 60),
        ("E", "bess", (100, 250, 85, 20), 0, 60),
        ("F", "bess", (100, 100, 90), 60, 60),
        ("G", "bess", (100, 50, 50), 50, 0),
        ("I", "diesel", (130, 0, 85), 0, 30),
        ("K", "diesel", (250, 0, 30), 0, 0),
        ("L", "diesel", (220, 0, 50), 42, 0),
    ],
)
def test_each_set_point(point, master, measured, battery_kw, flexible_kw):
    guidance = on_dongao(*measured)
    assert guidance.reason.startswith(f"set point {point}:")
    assert (guidance.master, guidance.running) == (master, {"diesel": master == "diesel"})
    assert (guidance.hold_kw["bess"], guidance.flexible_kw["desalination"]) == approx((battery_kw, flexible_kw))


def test_minimum_times_give_set_points_h_and_j():
    assert on_dongao(150, 0, 50, stopped_for_minutes={"diesel": 5}).reason.startswith("set point H")
    assert on_dongao(60, 30, 85, stopped_for_minutes={}, running_for_minutes={"diesel": 5}).reason.startswith(
        "set point J"
    )


def test_the_baseline_keeps_the_diesel_as_master_in_a_surplus():
    guidance = on_dongao(100, 250, 50, rule="diesel_master")
    assert (guidance.master, guidance.running) == ("diesel", {"diesel": True})


@pytest.mark.parametrize("rule", ["load_following", "dongao_rules"])
def test_an_engine_is_not_stopped_for_a_sip_of_charge(rule):
    running = {"stopped_for_minutes": {}, "running_for_minutes": {"diesel": 60}}
    assert on_dongao(60, 0, 32, rule=rule, **running).running == {"diesel": True}
    assert on_dongao(60, 0, 32, rule=rule).running == {"diesel": False}
    assert on_dongao(60, 0, 40, rule=rule, **running).running == {"diesel": False}


def test_load_following_uses_batteries_in_file_order_whatever_the_price():
    batteries = {"first": battery(30, wear_cost_per_kwh=9), "second": battery(30)}
    site = site_of(grid={"import_max_kw": 99}, batteries=batteries, renewables={"sun": {"kind": "pv", "max_kw": 99}})
    series = series_of(site, [0, 20, 40], available_kw={"sun": [40, 0, 0]}, buy_price=0.1)
    result = plan(site, series, {"soc_percent": {"first": 0, "second": 0}}, "load_following")
    assert result.power_kw["first"] == approx([-30, 20, 10], abs=1e-4)
    assert result.power_kw["second"] == approx([-10, 0, 10], abs=1e-4)
    assert result.lower_bound <= result.cost == approx(30 * 9 + 2, abs=1e-3)


def test_load_following_brings_a_battery_back_above_its_floor():
    site = site_of(grid={"import_max_kw": 99}, batteries={"bess": battery(soc_min_percent=15)})
    result = plan(site, series_of(site, [1, 1]), {"soc_percent": {"bess": 14}}, "load_following")
    assert (result.status, result.soc_percent["bess"]) == ("feasible", approx([15, 15], abs=1e-4))


def test_load_following_starts_what_a_tie_or_an_islanding_needs():
    gas, grid = engine(commitment={}, droop_kw_per_hz=50), {"import_max_kw": 500, "buy_price": 0.1}
    areas = {"near": {}, "far": {"parent": "near", "tie_max_kw": 30}}
    sites = {
        False: [site_of(grid=grid, generators={"gas": gas})],
        True: [
            site_of(grid=grid, generators={"gas": gas}, reserve={"islanding": "fixed_droop"}),
            site_of(grid=grid, generators={"gas": gas | {"area": "far"}}, areas=areas, loads={"town": {"area": "far"}}),
            site_of(grid=grid | {"buy_price": 2}, generators={"gas": gas}),
        ],
    }
    for starts, each in sites.items():
        for site in each:
            assert guide(site, State(load_kw={"town": 50}, stopped_for_minutes={"gas": 9}), 0).running == {
                "gas": starts
            }


def test_a_rules_plan_starts_a_unit_that_only_the_dispatch_shows_to_be_needed():
    units = {"stiff": engine(0, 200, droop_kw_per_hz=10), "spare": engine(linear=2, commitment={}, droop_kw_per_hz=200)}
    reserve = {"islanding": "fixed_droop", "max_frequency_deviation_hz": 0.5}
    site = site_of(grid={"import_max_kw": 99, "schedule_kw": 40}, generators=units, reserve=reserve)
    result = plan(site, series_of(site, [100]), method="load_following")
    assert (result.status, result.running["spare"].tolist()) == ("feasible", [1])


def test_the_rule_takes_over_when_the_plan_expires():
    site = site_of(grid={"import_max_kw": 99}, batteries={"bess": battery()})
    made = planned(site, [10, 10])
    made, state = (
        replace(made, expires_s=made.time_s[1]),
        state_of(site, load_kw={"town": 10}, soc_percent={"bess": 50}),
    )
    assert [guide(site, state, time_s, made).source for time_s in made.time_s] == ["plan", "load_following"]
    assert applicable_rules(site) == ("load_following",)


def test_every_strategy_delivers_the_days_water_and_serves_the_village():
    for method in applicable_rules(DONGAO):
        result = plan(DONGAO, dongao_day(), method=method)
        assert (result.status, result.flexible_kw["desalination"].sum()) == ("feasible", approx(240))


def test_the_genetic_fitness_is_the_cost_of_the_rules_as_dispatched():
    horizon = Horizon.for_a_rule(DONGAO, dongao_day(), None)
    fitness = Fitness(horizon, Situation(DONGAO, horizon.state, horizon.series.time[0]))
    ruled = plan(DONGAO, dongao_day(), method="dongao_rules")
    left = ruled.soc_percent["bess"][-1] * 4 * 2.526 / 0.95
    assert fitness(np.tile(fitness.paper_genes, (1, 24, 1)))[0] == approx(ruled.cost - left, rel=1e-5)


def test_the_genetic_algorithm_is_seeded_and_improves_on_the_papers_set_points():
    first, again = (genetic(DONGAO, dongao_day(), seed=7) for _ in range(2))
    assert first.as_json() == again.as_json()
    assert first.cost < plan(DONGAO, dongao_day(), method="dongao_rules").cost
    state = State(load_kw={"village": 100}, soc_percent={"bess": 50})
    assert guide(DONGAO, state, first.time_s[3], first).source == "genetic"


def test_the_daemon_can_be_guided_without_loading_a_solver():
    code = "import sys, controller.planning.guide; sys.exit('highspy' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
