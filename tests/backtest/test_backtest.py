import csv
from dataclasses import replace

import numpy as np
import pytest

from controller.dispatch.state import State
from controller.series.site import read_site_series
from controller.site.bundled import bundled_dir
from controller.site.load import load_site
from controller.site.problems import InputError, RunError
from controller.studies.backtest import loop
from controller.studies.backtest.run import backtest
from controller.studies.backtest.tables import warnings
from controller.studies.backtest.trace import write_trace
from tests.forecast.made_up import HOUR, at, farm, island, recorded

PUMP = {"farm": {}, "pump": {"flexible": {"block_kw": 10, "daily_kwh": 40}}}


def rewritten(series, from_row, weather_row, price_row):
    """The same past, and another future."""

    def other(values, row):
        return np.where(np.arange(len(values)) < row, values, 0.5 * np.roll(values, 7) + 0.1)

    measured = {
        group: {name: other(values, from_row) for name, values in getattr(series, group).items()}
        for group in ("load_kw", "available_kw")
    }
    weather = {key: other(values, weather_row) for key, values in series.weather.items()}
    return replace(series, **measured, weather=weather, buy_price=other(series.buy_price, price_row))


@pytest.mark.parametrize(
    ("make", "strategy"),
    [(farm, "predictive"), (farm, "load_following"), (island, "predictive"), (island, "genetic")],
)
def test_changing_the_future_moves_no_earlier_decision(make, strategy):
    site = make()
    series, first = recorded(site, 14), 10 * 24
    last = first + 12  # noon: tomorrow's prices come out an hour later
    changed = rewritten(series, last + 1, last + 48, first + 24)
    window = {"start": "2024-03-14", "end": "2024-03-14T20:00", "strategies": [strategy]}
    one, other = (backtest(site, each, **window).strategies[strategy].schedule for each in (series, changed))
    for ours, theirs in [(one.grid_kw, other.grid_kw), *((kw, other.power_kw[n]) for n, kw in one.power_kw.items())]:
        assert np.array_equal(ours[:13], theirs[:13])
    assert not all(np.array_equal(kw[13:], other.power_kw[name][13:]) for name, kw in one.power_kw.items())


def test_changing_the_future_moves_nothing_in_an_earlier_plan():
    site = farm()
    series, row, state = recorded(site, 14), 10 * 24 + 12, State(soc_percent={"bess": 50})

    def values(*first_changed_rows):
        trial = loop.Trial(site, rewritten(series, *first_changed_rows), row, row + 1, state)
        return loop.PLANNERS["predictive"](trial, row, state).as_json()

    untouched = values(*[len(series)] * 3)
    assert values(row + 1, row + 48, row + 12) == untouched
    for one_row_sooner in ((row, row + 48, row + 12), (row + 1, row + 47, row + 12), (row + 1, row + 48, row + 11)):
        assert values(*one_row_sooner) != untouched


@pytest.fixture(scope="module")
def on_the_grid():
    site = farm()
    return backtest(site, recorded(site, 32), start="2024-03-29", end="2024-04-03")


@pytest.fixture(scope="module")
def on_an_island():
    site = island(loads=PUMP)
    return backtest(site, recorded(site, 16), start="2024-03-15", end="2024-03-18")


def test_predictive_lies_between_hindsight_and_the_rules(on_the_grid, on_an_island):
    assert list(on_the_grid.strategies) == ["predictive", "load_following", "hindsight"]
    assert len(on_an_island.strategies) == 6
    for result in (on_the_grid, on_an_island):
        outcomes = dict(result.strategies)
        assert outcomes.pop("hindsight").cost < min(each.cost for each in outcomes.values())
        # Over a few days, what is left in the battery matters: 2 kWh a percent, at about the price of fuel.
        costs = {name: each.cost - 2 * 0.35 * each.final_soc_percent["bess"] for name, each in outcomes.items()}
        assert costs.pop("predictive") < min(costs.values())


def test_every_strategy_conserves_energy_and_is_followed(on_the_grid, on_an_island):
    for result in (on_the_grid, on_an_island):
        load_kw = result.trial.window.load_kw["farm"]
        for outcome in (each for name, each in result.strategies.items() if name != "hindsight"):
            done = outcome.schedule
            drawn_kw = load_kw - sum(done.shed_kw.values()) + sum(done.flexible_kw.values())
            assert done.grid_kw + sum(done.power_kw.values()) == pytest.approx(drawn_kw, abs=1e-3)
            kw = done.power_kw["bess"]
            stored_kwh = 100 - np.cumsum(np.where(kw > 0, kw / 0.95, kw * 0.95))
            assert 2 * done.soc_percent["bess"] == pytest.approx(stored_kwh, abs=1e-3)
            assert (outcome.incidents, outcome.overruled_kwh) == ({}, pytest.approx(0, abs=0.01))


def test_the_bill_is_the_energy_and_each_months_peak(on_the_grid):
    outcome, window = on_the_grid.strategies["predictive"], on_the_grid.trial.window
    grid_kw, march = outcome.schedule.grid_kw, window.time < at("2024-04-01T00:00+00:00")
    bills = [grid_kw[rows] @ window.buy_price[rows] + 20 * grid_kw[rows].max() for rows in (march, ~march)]
    assert [month.cost for month in outcome.months.values()] == pytest.approx(bills)
    assert outcome.cost == pytest.approx(sum(bills)) == pytest.approx(sum(outcome.cost_parts.values()))


def test_hindsight_does_not_buy_and_sell_at_once():
    site = farm(grid={"import_max_kw": 300, "export_max_kw": 100, "buy_price": 0.1, "sell_price": 0.3}, batteries={})
    series = recorded(site, 10)
    net_kw = series.load_kw["farm"] - sum(series.available_kw.values())
    assert net_kw.min() < 0 < net_kw.max()
    best = backtest(site, series, strategies="hindsight").strategies["hindsight"]
    assert best.cost == pytest.approx(np.where(net_kw > 0, 0.1, 0.3) @ net_kw, rel=2e-3)


def test_unserved_energy_is_counted_and_said():
    site = island(batteries={}, renewables={}, weather={})
    series = replace(recorded(site, 0.25), load_kw={"farm": np.array([50.0, 80, 90, 50, 50, 50])})
    result = backtest(site, series)
    assert [outcome.unserved_kwh for outcome in result.strategies.values()] == pytest.approx([30] * 3, abs=0.01)
    assert "predictive left 30.0 kWh of critical load unserved" in next(warnings(result))


def test_heat_is_forecast_stored_and_paid_for():
    site = farm(
        generators={"chp": {"max_kw": 20, "cost": {"linear": 0.3}, "heat": {"power_to_heat": 0.5}}},
        boilers={"boiler": {"max_kw": 100, "cost": {"linear": 0.08}}},
        heat_loads={"barn": {"shortage_cost_per_kwh": 5}},
        heat_stores={"tank": {"capacity_kwh": 100, "charge_max_kw": 30, "discharge_max_kw": 30}},
    )
    result = backtest(site, recorded(site, 10), start="2024-03-11", end="2024-03-12")
    assert result.strategies["hindsight"].cost < result.strategies["predictive"].cost
    for outcome in result.strategies.values():
        assert outcome.heat_shortage_kwh == pytest.approx(0, abs=0.01)
        assert not outcome.violation_hours
    assert "barn" in {accuracy.quantity for accuracy in result.forecasts}


def test_rows_finer_than_a_plans_steps_and_a_demand_interval():
    site = farm()
    result = backtest(site, recorded(site, 3, step_s=300), start="2024-03-05T16:00", end="2024-03-05T20:00")
    costs = [result.strategies[name].cost for name in ("hindsight", "predictive")]
    assert costs == sorted(costs)
    assert not result.strategies["predictive"].violation_hours


@pytest.mark.parametrize(("day", "following", "hours"), [("03-31", "04-01", 23), ("10-27", "10-28", 25)])
def test_a_day_is_the_sites_own(day, following, hours):
    site = farm(timezone="Europe/Oslo", loads=PUMP)
    series = recorded(site, 4, start=f"2024-{day}T00:00+05:00")
    result = backtest(site, series, start=f"2024-{day}", end=f"2024-{following}", strategies="predictive")
    pump_kw = result.strategies["predictive"].schedule.flexible_kw["pump"]
    assert (len(pump_kw), pump_kw.sum()) == (hours, pytest.approx(40))


def test_the_rules_carry_on_when_plans_fail(monkeypatch):
    def fail(*_):
        raise RunError("no plan was found in time")

    monkeypatch.setitem(loop.PLANNERS, "predictive", fail)
    site = farm()
    ours, rules = backtest(site, recorded(site, 0.5), strategies=["predictive", "load_following"]).strategies.values()
    assert ours.cost == pytest.approx(rules.cost)
    assert ours.incidents == {"a plan failed: no plan was found in time": 12}


def test_the_state_sets_prices_the_paid_peak_and_what_is_out():
    site = farm(renewables={})
    series = recorded(site, 0.5)
    result = backtest(site, series, {"buy_price": 1, "month_peak_kw": 200, "unavailable": ["bess"]})
    assert [each.cost for each in result.strategies.values()] == pytest.approx([series.load_kw["farm"].sum()] * 3)


@pytest.fixture(scope="module")
def on_a_network():
    site = load_site("huang")
    series = read_site_series(site, bundled_dir("sites") / "huang-day.csv")[12:14]
    return backtest(site, series, strategies=["load_following", "hindsight"])


def test_a_networks_losses_are_paid_for(on_a_network):
    ours, best = on_a_network.strategies.values()
    assert ours.schedule.losses_kw.min() > 1
    assert ours.schedule.losses_kw == pytest.approx(best.schedule.losses_kw, rel=0.02)
    assert ours.cost == pytest.approx(best.cost, rel=1e-3)


def test_february_at_rye(shared):
    site, empty = load_site(shared / "cases/backtest/rye/site.yaml"), {"soc_percent": {"battery": 0, "hydrogen": 0}}
    window = {"start": "2021-02-01", "end": "2021-03-01", "strategies": ["load_following", "hindsight"]}
    result = backtest(site, shared / "data/sites/rye.csv", empty, **window)
    assert [each.cost for each in result.strategies.values()] == pytest.approx([12552.95, 8870.13], rel=1e-4)


SITE_FILE = """
format: 1
name: <i>shop</i>
grid: {import_max_kw: 100, buy_price: 0.5}
batteries:
  "=bess": {capacity_kwh: 10, charge_max_kw: 5, discharge_max_kw: 5, discharge_efficiency_percent: 100}
loads: {shop: {}}
"""


@pytest.fixture
def shop(cli, tmp_path):
    (tmp_path / "site.yaml").write_text(SITE_FILE)
    (tmp_path / "load.csv").write_text("time,shop\n" + "".join(f"2024-05-01 {hour:02}:00,10\n" for hour in range(6)))
    return lambda *more: cli("backtest", tmp_path / "site.yaml", "--series", tmp_path / "load.csv", *more)


def test_the_command_gives_json_a_trace_and_a_report(shop, tmp_path):
    done = shop("--json", "--from", "2024-05-01T02:00", "--trace", tmp_path / "t.csv", "--report", tmp_path / "r.html")
    assert done.status == 0
    assert done.json["strategies"]["load_following"]["cost"] == pytest.approx(0.5 * (40 - 5))
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [at(row["time"]) for row in rows] == [at("2024-05-01T02:00+00:00") + HOUR * hour for hour in range(4)]
    assert [float(row["load_following.grid_kw"]) for row in rows] == pytest.approx([5, 10, 10, 10], abs=1e-4)
    assert {row["strategy"] for row in rows} == {"predictive"}
    assert 0.5 * sum(float(row["grid_kw"]) for row in rows) == pytest.approx(
        done.json["strategies"]["predictive"]["cost"]
    )
    assert "Back-test of &lt;i&gt;shop" in (tmp_path / "r.html").read_text()


def test_every_strategy_balances_in_the_trace(on_an_island, on_a_network, tmp_path):
    for result in (on_an_island, on_a_network):
        write_trace(tmp_path / "t.csv", result)
        rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))

        def total(*starts, rows=rows):
            return np.array([sum(float(kw) for key, kw in row.items() if key.startswith(starts)) for row in rows])

        for own in ("", *(f"{name}." for name in list(result.strategies)[1:])):
            supplied_kw = total(f"{own}grid_kw", f"{own}power_kw", f"{own}shed_kw", f"{own}unserved_kw")
            assert supplied_kw == pytest.approx(total("load_kw", f"{own}flexible_kw", f"{own}losses_kw"), abs=0.01)


def test_the_result_reads_like_its_json(on_the_grid):
    plain = on_the_grid.as_json()
    assert all(getattr(on_the_grid, key) == plain[key] for key in plain.keys() - {"strategies", "forecasts"})
    outcome = on_the_grid.strategies["predictive"]
    assert outcome["cost"] == outcome.cost == plain["strategies"]["predictive"]["cost"]


def test_a_state_that_is_no_mapping_is_explained():
    with pytest.raises(InputError, match="state"):
        backtest(farm(), recorded(farm(), 0.25), "state.json")


def test_a_strategy_is_spelt_as_freely_as_a_plans_method(shop):
    assert list(shop("--json", "--strategy", "Load-Following").json["strategies"]) == ["load_following"]


def test_no_saving_is_given_as_a_share_of_next_to_nothing(shop):
    assert "saving on" in shop().out
    assert "saving on" not in shop("--set", "grid.buy_price=0.000001").out


def test_the_command_prints_tables(shop):
    done = shop("--to", "2025-01-01")
    assert all(words in done.out for words in ("energy bought", "unserved critical load", "final charge of =bess"))
    assert "only a part of the time asked for" in done.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--strategy", "predictiv"], "did you mean 'predictive'"),
        (["--strategy", "genetic"], "does not apply"),
        (["--from", "May"], "'May' is not a time"),
        (["--from", "2024-05-02", "--to", "2024-05-01"], "is not after"),
        (["--from", "2025-01-01"], "the series runs from 2024-05-01"),
        (["--report", "no/such/folder/r.html"], "cannot be written"),
    ],
)
def test_bad_input_is_explained(shop, arguments, words):
    done = shop(*arguments)
    assert (done.status, done.out) == (2, "")
    assert words in done.err


def test_a_trace_never_overwrites_the_series(shop, tmp_path):
    assert shop("--trace", tmp_path / "load.csv").status == 2
    assert (tmp_path / "load.csv").read_text().startswith("time,shop")
