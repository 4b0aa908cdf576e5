from dataclasses import replace

import numpy as np
import pytest

from controller.dispatch.state import State
from controller.network.dispatch import dispatch
from controller.planning.methods import plan
from controller.series.site import read_site_series
from controller.site.bundled import bundled_dir
from controller.site.load import load_site, site_from
from controller.studies.plant_feeder import build_feeder
from tests.network.feeders import injections, village

LOAD_KW = [30, 40, 30, 60, 125, 140, 110, 50]
BATTERY = {"bus": "end", "capacity_kwh": 300, "charge_max_kw": 120, "discharge_max_kw": 120}


@pytest.fixture
def day(tmp_path):
    rows = (f"2026-03-02T{hour:02}:00:00Z,{kw},{0.05 if hour == 1 else 0.1}" for hour, kw in enumerate(LOAD_KW))
    (tmp_path / "day.csv").write_text("time,farm,spot\n" + "\n".join(rows))
    return tmp_path / "day.csv"


def end_voltages_pu(site, planned):
    """By the simulator's flow, which must also bear out each step's balance."""
    feeder, voltages = build_feeder(site), []
    for step, kw in enumerate(LOAD_KW):
        power_kw = {name: each[step] for name, each in planned.power_kw.items()}
        losses_kw = feeder(injections(site, State(load_kw={"farm": kw}), power_kw, {}), None).losses_kw
        assert planned.grid_kw[step] + sum(power_kw.values()) == pytest.approx(kw + losses_kw, abs=0.03)
        voltages.append(feeder.voltage_pu["end"][0])
    return np.array(voltages)


def test_a_battery_is_charged_gently_and_kept_for_the_hours_that_sag(day):
    site = site_from(village(generators={}, batteries={"store": BATTERY}), ["grid.buy_price={column: spot}"])
    planned, blind = plan(site, day), plan(site.changed(network=None), day)
    assert (planned.violations, blind.power_kw["store"][1]) == ((), pytest.approx(-120))
    assert end_voltages_pu(site, planned).min() > 0.95 - 1e-6
    assert (planned.power_kw["store"][4:7] > 20).all()


def test_an_engine_is_started_for_the_voltage_alone(day):
    site = site_from(village(), ["generators.engine.commitment={start_cost: 5}", "generators.engine.cost.fixed=2"])
    planned = plan(site, day)
    assert (planned.violations, planned.running["engine"].tolist()) == ((), [0, 0, 0, 0, 1, 1, 1, 0])
    assert end_voltages_pu(site, planned)[4:7] == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize("method", ["exact", "load_following"])
def test_a_band_out_of_reach_is_named_with_its_steps(day, method):
    site = site_from(village(), ["generators.engine.max_kw=5"])
    planned = plan(site, day, method=method)
    (found,) = planned.violations
    assert (planned.status, found.constraint, found.name, found.steps) == ("relaxed", "voltage", "end", (4, 5, 6))
    assert found.amount == pytest.approx(0.95 - end_voltages_pu(site, planned).min(), abs=1e-5)


@pytest.mark.parametrize("max_a", [20, 50, 80])
def test_a_current_that_the_kvar_alone_exceeds_is_made_as_small_as_it_can_be(tmp_path, max_a):
    line = {"from": "board", "to": "farm", "r_ohm": 0.08, "x_ohm": 0.03, "max_a": max_a}
    buses = {"board": {"kv": 0.4}, "farm": {"kv": 0.4}}
    site = site_from(
        {
            "format": 1,
            "name": "farm",
            "grid": {"import_max_kw": 500, "export_max_kw": 200, "buy_price": 0.2},
            "generators": {"engine": {"bus": "farm", "max_kw": 150, "cost": {"linear": 0.3}}},
            "loads": {"dairy": {"bus": "farm", "power_factor": 0.9}},
            "network": {"source": {"bus": "board"}, "buses": buses, "lines": {"track": line}},
        }
    )
    (tmp_path / "day.csv").write_text("time,dairy\n2026-03-02T00:00Z,120\n2026-03-02T01:00Z,120\n")
    (found,) = plan(site, tmp_path / "day.csv").violations
    least_a = 58.1 / (3**0.5 * 0.4 * 0.99)  # the dairy's kvar, at the voltage that it leaves
    assert (found.constraint, max_a + found.amount) == ("current", pytest.approx(least_a, rel=0.02))


def test_a_bus_cut_off_leaves_the_plan_on_the_areas(day):
    planned = plan(site_from(village(), ["network.lines.far.closed=false"]), day)
    assert (planned.status, planned.grid_kw.tolist()) == ("relaxed", pytest.approx(LOAD_KW))
    assert "bus 'end' is cut off" in str(planned.violations[0])


@pytest.mark.parametrize("islanded", [False, True])
def test_huangs_day_costs_the_same_planned_whole_as_dispatched_hourly(islanded):
    site, state = load_site("huang"), State(islanded=islanded)
    series = read_site_series(site, [bundled_dir("sites") / "huang-day.csv"])
    planned, hourly = plan(site, series, state), []
    for step, price in enumerate(series.buy_price):
        load_kw, available_kw = (
            {n: kw[step] for n, kw in each.items()} for each in (series.load_kw, series.available_kw)
        )
        hourly.append(
            dispatch(
                site, replace(state, load_kw=load_kw, available_kw=available_kw, buy_price=price, sell_price=price)
            )
        )
    assert (planned.violations, {result.status for result in hourly}) == ((), {"optimal"})
    assert planned.cost == pytest.approx(sum(result.cost_per_h for result in hourly), rel=1e-3)
