from datetime import datetime

import numpy as np
import pytest

from controller.dispatch.costs import allowed_spans, cost_curves
from controller.dispatch.solve import may_search
from controller.site.load import load_site
from controller.site.problems import InputError
from tests.cases.runner import FOLDER
from tests.dispatch.sites import GRID, battery, generator, site_of, solved

ROOF = {"kind": "pv", "max_kw": 100, "curtailable": True}


def stored(**keys):
    return site_of(grid=GRID, batteries={"store": battery(**keys)}, renewables={"roof": ROOF}, loads={"town": {}})


def battery_kw(site, soc=50, load=30, sun=0, **state):
    given = {"load_kw": {"town": load}, "available_kw": {"roof": sun}, "soc_percent": {"store": soc}}
    return solved(site, **given | {"buy_price": 0.3, "sell_price": 0.05} | state).power_kw["store"]


def test_with_no_stated_value_a_battery_follows_load():
    assert [battery_kw(stored(), sun=sun) for sun in (0, 50, 100)] == [30, -20, -50]


def test_a_stated_value_meets_the_price_after_losses_and_wear():
    site = stored(stored_value_per_kwh=0.19, wear_cost_per_kwh=0.05)
    assert [battery_kw(site, buy_price=price) for price in (0.18, 0.181, 0.249, 0.251)] == [-50, 0, 0, 30]


def test_charge_and_the_bms_limit_a_battery():
    site = stored(soc_min_percent=20)
    assert battery_kw(site, soc=30, interval_s=3600) == 9.5
    assert battery_kw(site, soc=15) == 0
    assert battery_kw(site, discharge_limit_kw={"store": 12}, bounds_kw={"store": (20, 40)}) == 12
    assert battery_kw(site, soc=100, buy_price=-1) == 0


def test_an_order_outranks_prices_and_a_plan_only_settles_a_tie():
    site = stored(stored_value_per_kwh=0.3 / 0.95)
    assert battery_kw(site, hold_kw={"store": 20}, buy_price=0.01) == 20
    assert battery_kw(site, hold_kw={"store": 45}, islanded=True) == 30
    assert battery_kw(site, planned_kw={"store": -17}) == pytest.approx(-17, abs=1e-3)
    assert battery_kw(site, planned_kw={"store": -17}, buy_price=0.31) == 0


def test_selling_above_buying_earns_nothing_from_a_round_trip():
    site = site_of(grid=GRID, generators={"engine": generator(100, 0.2)}, loads={"town": {}})
    importing, exporting = (solved(site, load_kw={"town": 50}, buy_price=0.1, sell_price=sell) for sell in (0.25, 0.35))
    assert (importing.grid_kw, importing.cost_per_h) == (50, pytest.approx(5))
    assert (exporting.grid_kw, exporting.cost_per_h) == (-50, pytest.approx(2.5))


def test_free_power_is_exported_rather_than_curtailed_unless_that_costs():
    site = site_of(grid=GRID, renewables={"roof": ROOF | {"subsidy_per_kwh": 0.02}, "shed": ROOF})
    sunny = {"available_kw": {"roof": 60, "shed": 40}}
    assert solved(site, **sunny).power_ref_kw == {"roof": 100, "shed": 100}
    result = solved(site, **sunny, sell_price=-0.01)
    assert (result.power_ref_kw, result.cost_per_h) == ({"roof": 100, "shed": 0}, pytest.approx(-0.6))


def test_a_new_peak_is_avoided_and_paid_for_but_never_by_shedding():
    site = site_of(
        grid=GRID | {"demand_charge_per_kw": 40, "buy_price": 0.1},
        generators={"engine": generator(30, 0.5)},
        loads={"town": {"shed": {"cost_per_kwh": 2, "partial": True}}},
    )
    assert solved(site, load_kw={"town": 120}, month_peak_kw=100).grid_kw == 100
    assert solved(site, load_kw={"town": 120}, month_peak_kw=50, peak_cap_kw=110).grid_kw == 110
    over = solved(site, load_kw={"town": 140}, month_peak_kw=100)
    assert (over.grid_kw, over.shed_kw, over.cost_per_h) == (110, {"town": 0}, pytest.approx(11 + 15 + 400))


def test_a_time_of_use_price_follows_the_states_time():
    tariff = [{"from": "08:00", "to": "20:00", "value": 0.3}, {"value": 0.1}]
    site = site_of(grid=GRID | {"buy_price": tariff}, loads={"town": {}})
    assert solved(site, load_kw={"town": 10}, time=datetime.fromisoformat("2026-03-02T09:00Z")).cost_per_h == 3
    timeless = solved(site, load_kw={"town": 10})
    assert timeless.cost_per_h == pytest.approx(2) and "no time" in timeless.notes[0]


@pytest.mark.parametrize(
    "fuel",
    [
        {"idle_per_h": 5, "per_kwh": 0.2},
        {"use_per_h": [[100, 25], [50, 15], [25, 10]]},
        {"efficiency_percent": [[25, 25], [100, 40]], "kwh_per_unit": 10},
    ],
)
def test_each_way_to_state_fuel_gives_the_same_cost(fuel):
    engine = {
        "max_kw": 100,
        "cost": {"fuel": fuel | {"price": 2}},
        "maintenance_cost_per_kwh": 0.01,
        "depreciation_per_kwh": 9,
        "emissions_kg_per_kwh": {"co2": 0.5},
    }
    site = site_of(generators={"engine": engine}, loads={"town": {}}, emission_prices_per_kg={"co2": 0.1})
    result = solved(site, load_kw={"town": 60})
    assert (result.fuel_per_h, result.cost_per_h) == ({"engine": pytest.approx(17)}, pytest.approx(34 + 0.6 + 3))
    assert cost_curves(site)["engine"].at(np.array([0.0, 100.0])) == pytest.approx([10, 56])


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        ({"curve": [[0, 1]]}, "no curve"),
        ({"curve": [[5, 1], [5, 2]]}, "twice"),
        ({"fuel": {"price": 1}}, "exactly one way"),
        ({"fuel": {"price": 1, "efficiency_percent": [[5, 20], [9, 30]]}}, "kwh_per_unit"),
        ({"fuel": {"price": 1, "efficiency_percent": [[5, 0.2], [9, 0.3]], "kwh_per_unit": 10}}, "fractions"),
    ],
)
def test_a_cost_that_makes_no_sense_is_refused(cost, words):
    with pytest.raises(InputError, match=words):
        site_of(generators={"engine": {"max_kw": 10, "cost": cost}})


def test_bands_may_overlap_and_overhang():
    assert allowed_spans(10, 100, [(90, 120), (0, 20), (40, 50), (45, 60), (60, 70)]) == [(20, 40), (60, 60), (70, 90)]


def test_near_equal_optima_do_not_flip_but_a_real_saving_is_taken():
    concave = {"max_kw": 100, "cost": {"curve": [[0, 0], [50, 15], [100, 20]]}}

    def busy_unit(extra_per_kwh, previous):
        units = {
            name: concave | {"maintenance_cost_per_kwh": extra} for name, extra in (("a", extra_per_kwh), ("b", 0.01))
        }
        site = site_of(generators=units, loads={"town": {}})
        result = solved(site, load_kw={"town": 100}, previous=previous)
        return max(result.power_kw, key=result.power_kw.get), result.precedent

    first, precedent = busy_unit(0.0099, None)
    assert [
        first,
        *(busy_unit(*given)[0] for given in [(0.0101, precedent), (0.0101, None), (0.02, precedent)]),
    ] == list("aabb")


def test_with_no_time_to_search_the_answer_comes_with_its_gap():
    site = load_site(FOLDER / "nonconvex/valve-point-13/site.yaml")
    result = solved(site, load_kw={"load": 1800}, deadline_s=0)
    assert may_search(site) and result.status == "feasible"
    assert result.cost_per_h - result.gap_per_h <= 17962.5 < result.cost_per_h


@pytest.mark.parametrize(
    ("demand_kw", "store_kw", "boiler_kw", "stored_kw", "short_kw"),
    [(60, 0, 20, 0, 0), (60, 15, 5, 15, 0), (80, -30, 50, -10, 0), (120, -30, 50, 0, 30)],
)
def test_heat_comes_from_chp_and_boilers_and_a_store_yields_to_customers(
    demand_kw, store_kw, boiler_kw, stored_kw, short_kw
):
    site = site_of(
        generators={"chp": generator(100, 0.1, heat={"power_to_heat": 0.5})},
        boilers={"boiler": generator(50, 0.06)},
        heat_stores={"tank": battery()},
        heat_loads={"pool": {"shortage_cost_per_kwh": 3}},
        loads={"town": {}},
    )
    result = solved(site, load_kw={"town": 20}, heat_kw={"pool": demand_kw, "tank": store_kw})
    assert (result.status, result.heat_shortage_kw) == ("optimal", {"pool": short_kw})
    assert result.heat_kw == {"chp": 40, "boiler": boiler_kw, "tank": stored_kw}
    assert result.cost_per_h == pytest.approx(2 + 0.06 * boiler_kw + 3 * short_kw)


def two_areas(**sections):
    return site_of(
        areas={"north": {}, "south": {"parent": "north", "tie_max_kw": 50}},
        generators={"turbine": generator(300, 0.12, area="south", control="ffc", droop_kw_per_hz=270)},
        loads={"clinic": {}, "homes": {"area": "south"}},
        **sections,
    )


def test_a_unit_behind_a_held_flow_shares_the_swing_of_a_root_with_no_ffc_unit():
    site = two_areas(grid=GRID | {"buy_price": 0.05}, reserve={"load_percent": 10})
    result = solved(site, load_kw={"clinic": 80, "homes": 40})
    assert (result.status, result.power_kw["turbine"]) == ("optimal", pytest.approx(4 + 8))


def test_limits_that_pin_a_flow_from_both_sides_are_priced_at_what_each_would_save():
    site = two_areas(
        grid=GRID | {"schedule_kw": 100},
        reserve={"islanding": "fixed_droop"},
        batteries={"store": battery(stored_value_per_kwh=0.05, charge_efficiency_percent=100)},
    )
    result = solved(site, load_kw={"clinic": 40, "homes": 120}, soc_percent={"store": 50})
    prices = {each.kind: each.price_per_kwh for each in result.binding}
    assert prices["tie_limit"] == pytest.approx(0.12 - 0.05, abs=1e-3)
    assert prices["islanding_reserve"] == pytest.approx(0, abs=1e-3)
