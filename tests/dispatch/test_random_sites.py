import json
import random
from itertools import product

import pytest

from controller.dispatch import reserves
from controller.dispatch.solve import exchange_range
from controller.dispatch.state import State
from controller.dispatch.violations import gravity
from tests.dispatch.oracle import Oracle
from tests.dispatch.sites import GRID, given_up, random_plant, site_of, solved

KINDS = ["none", "fixed_droop", "adjustable_droop"]


@pytest.mark.parametrize("islanding", KINDS)
def test_cost_and_feasibility_agree_with_an_independent_model(islanding):
    statuses = []
    for seed in range(40):
        mapping, state = random_plant(random.Random(seed), islanding)
        result, expected = solved(site_of(**mapping), **state), Oracle(mapping, state).cost_per_h()
        assert result.status == ("relaxed" if expected is None else "optimal"), seed
        assert expected is None or result.cost_per_h == pytest.approx(expected, abs=0.01), seed
        statuses.append(result.status)
    assert statuses.count("optimal") > 15 and "relaxed" in statuses


@pytest.mark.parametrize(("method", "count"), [("exact", 25), ("direct-search", 3)])
@pytest.mark.parametrize("islanding", KINDS)
def test_no_physical_limit_ever_gives_way(islanding, method, count):
    for seed in range(count):
        mapping, state = random_plant(random.Random(seed), islanding, extras=True)
        site = site_of(**mapping)
        result = solved(site, method, **state)
        json.dumps(result.as_json(), allow_nan=False)
        assert result.method == method, seed
        assert_physical(site, state, result)


def assert_physical(site, state, result):
    for name, unit in site.generators.items():
        kw = result.power_kw[name]
        assert kw == 0 if name in result.stopped else unit.min_kw <= kw <= unit.max_kw
        assert not any(low < kw < high for low, high in unit.forbidden_kw)
    for name, unit in site.batteries.items():
        kw, soc = result.power_kw[name], state["soc_percent"][name]
        end = soc - (kw / 0.95 if kw > 0 else kw * 0.95) / 60
        assert abs(kw) <= 50 and min(soc, unit.soc_min_percent) - 1e-6 <= end <= 100 + 1e-6
    for name, load in site.loads.items():
        if load.shed and not load.shed.partial:
            assert result.shed_kw[name] in (0, state["load_kw"][name])
    assert -site.grid.export_max_kw <= result.grid_kw <= site.grid.import_max_kw
    assert not (state.get("islanded") and result.grid_kw)
    assets = {**site.units, **site.renewables, **site.loads}
    for name, area in site.areas.items():
        supply = sum(kw for asset, kw in (result.power_kw | result.shed_kw).items() if assets[asset].area == name)
        demand = sum(kw for asset, kw in state["load_kw"].items() if assets[asset].area == name)
        inflow = result.flow_kw[name] - sum(result.flow_kw[child] for child in site.children[name])
        assert supply + inflow == pytest.approx(demand, abs=2e-3)
        assert area.parent is None or abs(result.flow_kw[name]) <= area.tie_max_kw


@pytest.mark.parametrize("islanding", KINDS[1:])
def test_reserves_and_schedules_never_cost_anyone_their_supply(islanding):
    for seed in range(100, 115):
        mapping, state = random_plant(random.Random(seed), islanding, extras=True)
        held = solved(site_of(**mapping), **state)
        free = solved(site_of(**mapping | {"reserve": {}}), **state | {"schedule_kw": None})
        assert sum(held.shed_kw.values()) == pytest.approx(sum(free.shed_kw.values()), abs=0.01), seed


@pytest.mark.parametrize("seed", [85, 95, 101, 119, 191])
def test_a_limit_written_as_plenty_changes_nothing(seed):
    rng = random.Random(seed)
    mapping, state = random_plant(rng, rng.choice(KINDS), extras=True)
    grids = [{"import_max_kw": kw, "export_max_kw": kw} for kw in (5000, 1e9)]
    ample, plenty = (solved(site_of(**mapping | {"grid": grid}), **state) for grid in grids)
    assert (plenty.method, plenty.cost_per_h) == ("exact", pytest.approx(ample.cost_per_h, abs=0.01))


def test_direct_search_never_beats_the_exact_method():
    for seed in range(12):
        mapping, state = random_plant(random.Random(seed), "fixed_droop")
        exact, searched = (solved(site_of(**mapping), method, **state) for method in ("exact", "direct-search"))
        assert [*gravity(exact.violations), exact.cost_per_h - 1e-3] <= [
            *gravity(searched.violations),
            searched.cost_per_h,
        ]


@pytest.mark.parametrize("islanding", KINDS)
def test_the_range_of_exchange_ends_where_the_independent_model_does(islanding):
    checked = 0
    for seed in range(6):
        mapping, state = random_plant(random.Random(seed), islanding)
        span = exchange_range(site_of(**mapping), State(**state))
        if not span.relaxed and span.max_kw - span.min_kw > 0.1:
            probes = [span.min_kw - 0.05, span.min_kw + 0.05, span.max_kw - 0.05, span.max_kw + 0.05]
            feasible = [Oracle(mapping, state | {"schedule_kw": kw}).cost_per_h() is not None for kw in probes]
            assert feasible == [False, True, True, False], seed
            checked += 1
    assert checked


def test_marginal_prices_are_the_cost_of_one_more_kilowatt():
    mapping, state = random_plant(random.Random(3), "none", areas=4)
    site = site_of(**mapping | {"reserve": {}})
    result = solved(site, **state)
    for index in range(4):
        more = state["load_kw"] | {f"l{index}": state["load_kw"][f"l{index}"] + 0.1}
        extra = solved(site, **state | {"load_kw": more}).cost_per_h - result.cost_per_h
        assert result.marginal_price_per_kwh[f"a{index}"] == pytest.approx(extra / 0.1, abs=1e-3)


def test_a_large_site_gets_the_same_answer_from_banked_rows(monkeypatch):
    mapping, state = random_plant(random.Random(2), "fixed_droop", areas=45)
    for area in list(mapping["areas"].values())[1:]:
        area["tie_max_kw"] = 2000
    mapping["reserve"] |= {"load_percent": 1, "renewable_percent": 0}
    site, state = site_of(**mapping), state | {"schedule_kw": None, "buy_price": 0.05}
    banked = solved(site, **state)
    monkeypatch.setattr(reserves, "BANK_FROM", 10_000)
    plain = solved(site, **state)
    assert (banked.status, banked.island_ready) == ("optimal", True)
    assert banked.cost_per_h == pytest.approx(plain.cost_per_h)
    held = [
        {name for name, why in each.reasons.items() if why.limit == "islanding_reserve"} for each in (banked, plain)
    ]
    assert held[0] == held[1] and len(held[0]) > 10


@pytest.mark.parametrize("seed", range(6))
def test_non_convex_choices_match_brute_force(seed):
    """Every whole kW is tried. With corners on whole kW, the optimum of a broken line is among them."""
    rng = random.Random(seed)
    curves = [[(kw, kw * rng.uniform(0.5, 1.5)) for kw in range(0, 31, 5)] for _ in range(3)]
    units = {
        f"g{i}": {"max_kw": 30, "cost": {"curve": curve}, "forbidden_kw": [[12, 17]]} for i, curve in enumerate(curves)
    }
    site = site_of(generators=units, loads={"town": {}}, grid=GRID | {"import_max_kw": 5, "export_max_kw": 8})
    result = solved(site, load_kw={"town": 47}, buy_price=0.8, sell_price=1.1)

    def cost(curve, kw):
        left = min(kw // 5, 5)
        return curve[left][1] + (curve[left + 1][1] - curve[left][1]) * (kw - 5 * left) / 5

    best = min(
        sum(map(cost, curves, outputs)) + grid_kw * (0.8 if grid_kw > 0 else 1.1)
        for outputs in product([*range(13), *range(17, 31)], repeat=3)
        if -8 <= (grid_kw := 47 - sum(outputs)) <= 5
    )
    assert (result.status, given_up(result)) == ("optimal", {})
    assert result.cost_per_h == pytest.approx(best, abs=1e-3)
