import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from controller.dispatch.state import State
from controller.planning.forecast.futures import Futures
from controller.planning.forecast.known import Published, published_at
from controller.planning.predictive.plan import predictive_plan
from controller.planning.predictive.storage import Store, least_peaks_kw, needs
from tests.forecast.made_up import BATTERY, HOUR, at, farm, island, recorded

FLAT = {"import_max_kw": 300, "buy_price": 0.2, "demand_charge_per_kw": 20, "demand_interval_minutes": 60}


def planned(site, series, row, **state):
    now = float(series.time[row])
    return predictive_plan(site, series[: row + 1], published_at(site, series, now), State(**state), now)


def future(net_kw):
    return Futures(HOUR * np.arange(len(net_kw) + 1.0), np.array([net_kw], float), max(net_kw))


@settings(max_examples=30)
@given(net_kw=st.lists(st.integers(-40, 60), min_size=1, max_size=30), held=st.sampled_from([0, 30, 100]))
def test_the_least_peak_agrees_with_a_linear_program(net_kw, held):
    rows, sums = len(net_kw), np.tri(len(net_kw))
    stored = np.hstack([0.8 * sums, -sums, np.zeros((rows, 1))])  # of charge, discharge and the peak
    limits = np.vstack([np.hstack([np.eye(rows), -np.eye(rows), -np.ones((rows, 1))]), stored, -stored])
    room = np.concatenate([-np.array(net_kw), np.full(rows, 100 - held), np.full(rows, held)])
    exact = linprog([0] * 2 * rows + [1], limits, room, bounds=[(0, 1000)] * rows + [(0, 45)] * rows + [(0, None)]).fun
    assert least_peaks_kw(future(net_kw), Store(100, held, 1000, 45, 0.8), 0)[0] == pytest.approx(exact, abs=0.15)


def test_a_future_needs_only_what_it_cannot_charge_in_time():
    needs_kwh, _ = needs(future([10, 50, 50, 0]), Store(100, 0, 100, 100, 0.5), 30)
    assert needs_kwh == pytest.approx([2 * 20 - 0.5 * 20])


def test_a_peak_that_the_month_will_reach_anyway_is_used_on_a_quiet_weekend():
    site = farm(grid=FLAT, renewables={}, weather={})
    series = recorded(site, 63, start="2024-04-01T00:00+00:00")
    series = replace(series, load_kw={"farm": np.where(np.arange(len(series)) % 168 < 120, 80.0, 10.0)})
    saturday = series.row_at(at("2024-06-01T00:00+00:00"))
    plan = planned(site, series, saturday, soc_percent={"bess": 50}, month_peak_kw=0)
    assert plan.load_kw["farm"].max() < 30
    assert 65 < plan.peak_cap_kw[0] < 90


def test_a_reserve_is_kept_for_a_surge_that_history_has_not_seen():
    site = farm(grid=FLAT, renewables={}, weather={})
    series = replace(recorded(site, 20), load_kw={"farm": np.full(480, 30.0)})
    empty, full = (planned(site, series, 400, soc_percent={"bess": soc}, month_peak_kw=40) for soc in (0, 100))
    assert empty.grid_kw[0] == pytest.approx(40)
    assert full.soc_percent["bess"].min() >= 19.9


def test_an_island_charges_for_the_evenings_that_its_engine_cannot_carry_alone():
    site = island(renewables={}, weather={})
    series = recorded(site, 20)
    evening = (series.time % 86400 // HOUR == 18) & (np.arange(480) // 24 % 4 == 0)  # too rare to be expected
    series = replace(series, load_kw={"farm": 30 + 80.0 * evening})
    plan = planned(site, series, 19 * 24 + 17, soc_percent={"bess": 20}, stopped_for_minutes={"diesel": 600})
    assert plan.load_kw["farm"].max() < 70
    assert plan.soc_percent["bess"][0] * BATTERY["capacity_kwh"] / 100 > 38


def test_the_daemon_gets_a_plan_with_nothing_but_its_measurements():
    site, now = farm(), at("2024-06-30T10:07:30+00:00")
    state = State(load_kw={"farm": 30}, available_kw={"pv": 10, "wind": 0}, soc_percent={"bess": 50}, buy_price=0.3)
    plan = predictive_plan(*pickle.loads(pickle.dumps((site, None, Published(), state, now))))
    plan = pickle.loads(pickle.dumps(plan))
    assert (plan.time_s[0], plan.made_s, plan.expires_s) == (now, now, now + 2 * HOUR)
    assert (plan.step_s[0], plan.step_s[1], plan.step_s.max()) == (450, 900, 4 * HOUR)
    assert plan.guidance(now + 60).stored_value_per_kwh["bess"] > 0
    assert plan.guidance(now + 2 * HOUR) is None


def test_load_that_has_no_meter_is_forecast_and_planned_for():
    site, series = farm(loads={}, renewables={}), recorded(farm(), 10)
    series = replace(series, load_kw={"unmetered:site": series.load_kw["farm"]})
    plan = planned(site, series, 9 * 24, unmetered_kw={"site": 33})
    served_kw = plan.grid_kw + plan.power_kw["bess"]
    assert served_kw[0] == pytest.approx(33)
    assert served_kw.max() > 45  # the evening's


@pytest.mark.parametrize(("midnight", "hours"), [("2024-03-31T00:00+01:00", 23), ("2024-10-27T00:00+02:00", 25)])
def test_days_of_23_and_25_hours_get_their_own_quota(midnight, hours):
    loads = {"farm": {}, "pump": {"flexible": {"block_kw": 5, "daily_kwh": 100}}}
    site = farm(timezone="Europe/Oslo", loads=loads, renewables={})
    plan = planned(site, recorded(site, 3, start=midnight), 0, soc_percent={"bess": 50})
    today = plan.time_s < at(midnight) + hours * HOUR
    assert plan.hours[today].sum() == hours
    assert (plan.flexible_kw["pump"] * plan.hours)[today].sum() == pytest.approx(100, abs=0.01)


def test_a_surplus_in_hand_is_used_before_one_that_is_only_forecast():
    site = island(loads={"farm": {}, "pump": {"flexible": {"block_kw": 10, "daily_kwh": 20}}}, weather={})
    series = recorded(site, 20)
    wind_kw = np.where(np.arange(480) >= 18 * 24, 60.0, series.available_kw["wind"])
    series = replace(series, available_kw={**series.available_kw, "wind": wind_kw})
    assert planned(site, series, 19 * 24, soc_percent={"bess": 100}).flexible_kw["pump"][0] == pytest.approx(10)


ODD_SITES = [
    farm(),
    island(),
    farm(batteries={}, renewables={}, loads={}),
    farm(generators={"gas": {"max_kw": 20, "cost": {"linear": 0.5}}}, planning={"horizon_hours": 0.25}),
    farm(grid=FLAT | {"buy_price": -0.1, "sell_price": 0.1, "export_max_kw": 50}, planning={"step_minutes": 7}),
    farm(grid=FLAT | {"schedule_kw": {"column": "agreed"}}, batteries={"bess": BATTERY | {"charge_max_kw": 0}}),
    farm(batteries={"bess": BATTERY | {"soc_min_percent": 50, "soc_max_percent": 50}}),
]


@settings(max_examples=60)
@given(
    site=st.sampled_from(ODD_SITES),
    rows=st.sampled_from([0, 1, 30, 300]),
    step_s=st.sampled_from([60, 3600, 86400]),
    start=st.sampled_from(["2024-01-31T23:59+00:00", "2024-03-04T00:00+00:00"]),
    soc=st.sampled_from([0, 100]),
    trouble=st.sampled_from([{}, {"islanded": True}, {"unavailable": frozenset({"bess"})}, {"schedule_kw": 10}]),
)
def test_any_site_history_and_state_gives_guidance(site, rows, step_s, start, soc, trouble):
    past = recorded(ODD_SITES[0], max(rows, 1) * step_s / 86400, start, step_s)
    state, now = State(soc_percent=dict.fromkeys(site.batteries, soc), **trouble), past.time[-1] + 10
    guidance = predictive_plan(site, past[:rows], Published(), state, now).guidance(now)
    assert np.isfinite(list(guidance.stored_value_per_kwh.values())).all()
