from itertools import compress, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.series.site import SiteSeries, read_site_series
from controller.site.load import load_site, site_from
from controller.site.schema import ASSET_SECTIONS
from controller.studies.partition import search
from controller.studies.partition.market import Market
from controller.studies.partition.microgrid import price
from controller.studies.partition.splits import CachedCosts, Splits
from controller.studies.partition.study import Study
from tests.cases.runner import FOLDER, cases, check

FOUR = FOLDER / "partition" / "four"
ANCHORS = ["PV1", "Diesel1", "Boiler1", "CHP1"]


@pytest.mark.parametrize("case", cases("partition"))
def test_the_proven_optimum_is_found(cli, tmp_path, case):
    check(cli, tmp_path, case)


@st.composite
def small_sites(draw):
    """With a tight grid, CHP, flat and rising costs, curtailment and shedding; always feasible."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))

    def cost():
        return {"fixed": random.uniform(0, 5), "linear": random.uniform(0, 0.3), "quadratic": random.choice([0, 4e-4])}

    chp = {"power_to_heat": random.uniform(0.5, 1.5), "cost": {"linear": 0.01, "quadratic": 1e-4, "cross": 1e-4}}
    site = site_from(
        {
            "grid": {"import_max_kw": random.uniform(0, 150), "export_max_kw": random.uniform(20, 100)},
            "generators": {
                "diesel": {"min_kw": 10, "max_kw": 200, "cost": cost()},
                "chp": {"min_kw": 10, "max_kw": 150, "cost": cost(), "heat": chp},
            },
            "boilers": {"boiler": {"max_kw": 100, "cost": cost()}},
            "renewables": {"pv": {"kind": "pv", "max_kw": 200, "curtailable": True}},
            "loads": {name: {"shed": {"cost_per_kwh": cost, "partial": True}} for name, cost in (("a", 1), ("b", 3))},
            "heat_loads": {"h": {"shortage_cost_per_kwh": 2}, "k": {"shortage_cost_per_kwh": 0.5}},
        }
    )
    buy = random.uniform(-0.05, 0.4, 3)
    by_name = {"load_kw": "ab", "available_kw": ["pv"], "heat_kw": "hk"}
    given = {key: {name: random.uniform(0, 200, 3) for name in names} for key, names in by_name.items()}
    return site, SiteSeries.of(site, np.arange(3) * 1800.0, 1800, buy_price=buy, sell_price=buy - 0.08, **given)


def assets_of(site):
    return [name for section in ASSET_SECTIONS for name in getattr(site, section)]


@given(small_sites(), st.lists(st.booleans(), min_size=8, max_size=8))
def test_the_vectorised_cost_is_that_of_the_exact_dispatch(case, held):
    site, series = case
    assets = assets_of(site)
    (quick,) = Market(site, series, series.hours, assets).costs(np.array([held]))
    true = price(site, series, [name for name, inside in zip(assets, held, strict=True) if inside])
    assert quick == pytest.approx(true.cost, abs=2e-3)


@settings(max_examples=5)
@given(small_sites())
def test_dynamic_programming_agrees_with_trying_every_split(case):
    site, series = case
    space = Splits(CachedCosts(Market(site, series, series.hours, assets_of(site)).costs), 8, [0, 1, 2])
    split, cost = search.exact(space)
    assert cost == pytest.approx(space.totals(np.array(list(product(range(3), repeat=5)))).min())
    assert cost == pytest.approx(space.totals(split[None])[0])


@pytest.mark.parametrize("method", ["dpso", "pdpso"])
def test_a_swarm_is_seeded_and_only_ever_improves(method):
    site = load_site(FOUR / "site.yaml")
    study = Study(site, read_site_series(site, FOUR / "day.csv")[::6])
    first, again, other = (study.partition(ANCHORS, method, seed) for seed in (1, 1, 2))
    costs = first.convergence[method]
    assert costs == again.convergence[method] != other.convergence[method]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] == pytest.approx(first.cost) != costs[0]
    assert sorted(name for group in first.microgrids for name in group) == sorted(assets_of(site))


def test_a_battery_goes_where_the_planner_finds_it_worth_most():
    site = site_from(
        {
            "grid": {"import_max_kw": 100, "export_max_kw": 0},
            "batteries": {"store": {"capacity_kwh": 50, "charge_max_kw": 50, "discharge_max_kw": 50}},
            "loads": {"night": {}, "evening": {}, "morning": {}},
        }
    )
    loads = {"night": [30, 0], "evening": [0, 30], "morning": [30, 0]}
    series = SiteSeries.of(site, [0.0, 3600.0], 3600, buy_price=[0.1, 1.0], load_kw=loads)
    result = Study(site, series).partition(["night", "evening", "morning"])
    assert result.microgrids == [["night"], ["evening", "store"], ["morning"]]


@pytest.mark.parametrize("seed", range(3))
def test_a_small_site_with_a_demand_charge_gets_the_best_of_all_splits(seed):
    random, loads = np.random.default_rng(seed), "abcde"
    engine = {"min_kw": 10, "max_kw": 90, "commitment": {"start_cost": 2}}
    site = site_from(
        {
            "grid": {"import_max_kw": 200, "buy_price": 0.3, "demand_charge_per_kw": 1},
            "generators": {name: engine | {"cost": {"fixed": 9, "linear": random.uniform(0.1, 0.3)}} for name in "gh"},
            "loads": {name: {} for name in loads},
        }
    )
    series = SiteSeries.of(site, [0.0, 3600.0], 3600, load_kw={name: random.uniform(5, 55, 2) for name in loads})
    least = min(
        sum(price(site, series, [anchor, *compress(loads, np.array(homes) == anchor)]).cost for anchor in "gh")
        for homes in product("gh", repeat=len(loads))
    )
    assert Study(site, series).partition(["g", "h"]).cost == pytest.approx(least, rel=1e-3)


def test_one_anchor_option_may_name_several(cli, tmp_path):
    (tmp_path / "site.yaml").write_text("format: 1\nname: two\ngrid: {import_max_kw: 9}\nloads: {a: {}, b: {}}")
    (tmp_path / "day.csv").write_text("time,a,b\n2026-06-15T10:00,1,2")
    given = ("partition", tmp_path / "site.yaml", "--series", tmp_path / "day.csv", "--anchor", "b", "a", "--json")
    assert cli(*given).json["microgrids"] == [["b"], ["a"]]
    assert cli(*given, "--output", tmp_path / "day.csv").status == 2


def test_each_microgrid_gets_a_site_file_that_loads_and_none_is_overwritten(cli, tmp_path):
    (tmp_path / "day.csv").write_text(
        "time,docks,clinic,homes,farms,pv,wind\n2026-06-15T10:00,200,100,90,80,50,20\n2026-06-15T11:00,210,90,80,90,60,9"
    )
    arguments = ["demo", "--set", "batteries=null", "--series", tmp_path / "day.csv", "--output", tmp_path / "out"]
    arguments += ["--anchor", "turbine", "--anchor", "engine", "--report", tmp_path / "report.html", "--json"]
    done = cli("partition", *arguments)
    assert done.status == 0, done.err
    written = [load_site(path) for path in sorted((tmp_path / "out").iterdir())]
    assert [sorted(assets_of(site)) for site in written] == [sorted(group) for group in done.json["microgrids"]]
    assert "number of microgrids" in (tmp_path / "report.html").read_text()
    assert "already exists" in cli("partition", *arguments).err


def test_a_misspelt_anchor_gets_a_suggestion(cli):
    done = cli("partition", FOUR / "site.yaml", "--series", FOUR / "day.csv", "--anchor", "Diesle1")
    assert done.status == 2
    assert "did you mean 'Diesel1'?" in done.err
