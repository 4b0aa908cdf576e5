import pytest

from tests.dispatch.sites import GRID, battery, generator, given_up, site_of, solved

CHEAP = {"buy_price": 0.05}


def pair(islanding="fixed_droop", a=(), b=(), reserve=(), **sections):
    units = {
        "a": generator(100, 0.1, droop_kw_per_hz=100) | dict(a),
        "b": generator(300, 0.3, droop_kw_per_hz=300) | dict(b),
    }
    defaults = {"grid": GRID, "generators": units, "loads": {"town": {}}}
    return site_of(**defaults | sections, reserve={"islanding": islanding, **dict(reserve)})


def test_a_unit_keeps_its_share_of_the_import_and_says_what_that_costs():
    result = solved(pair(), load_kw={"town": 250}, schedule_kw=120)
    assert result.power_kw == {"a": 70, "b": 60}
    assert result.reasons["a"].text == "held at 70 kW: 30 kW is kept for islanding, which costs 6.00 an hour"
    assert result.after_islanding.power_kw == pytest.approx({"a": 100, "b": 150})
    assert result.after_islanding.frequency_hz == pytest.approx(49.7)
    assert ("islanding_reserve", "a", "upper", pytest.approx(0.2)) in [
        tuple(vars(each).values()) for each in result.binding
    ]


def test_readiness_is_judged_even_where_no_reserve_is_kept():
    result = solved(pair("none"), load_kw={"town": 250}, schedule_kw=120)
    assert (result.status, result.island_ready) == ("optimal", False)
    assert [(found.name, found.amount) for found in result.after_islanding.problems] == [("a", 30)]


def test_without_droop_only_a_zero_exchange_is_ready():
    none = {"droop_kw_per_hz": 0}
    result = solved(pair(a=none, b=none), load_kw={"town": 250}, **CHEAP)
    assert (result.grid_kw, result.island_ready) == (0, True)


def test_adjustable_gains_follow_margins():
    result = solved(pair("adjustable_droop"), load_kw={"town": 250}, schedule_kw=120)
    assert (result.power_kw, result.droop_kw_per_hz) == ({"a": 100, "b": 30}, {"a": 0, "b": 540})


@pytest.mark.parametrize(
    ("keys", "state"),
    [({"droop_min_kw_per_hz": 100}, {}), ({}, {"droop_kw_per_hz": {"a": 100}})],
    ids=["range", "fixed"],
)
def test_a_gain_that_cannot_follow_its_margin_gets_room_instead(keys, state):
    result = solved(pair("adjustable_droop", a=keys), load_kw={"town": 250}, schedule_kw=120, **state)
    assert (result.violations, result.island_ready, result.droop_kw_per_hz["a"]) == ((), True, 100)
    assert 75 < result.power_kw["a"] < 82
    assert result.after_islanding.power_kw["a"] <= 100.001


def test_a_device_with_no_gain_point_keeps_its_installed_gain():
    points = {"power_kw": {"holding": 0, "type": "float32"}, "power_ref_kw": {"holding": 2, "type": "float32"}}
    site = pair("adjustable_droop", a={"device": {"url": "modbus://127.0.0.1:5020/1", "points": points}})
    assert solved(site, load_kw={"town": 250}, schedule_kw=120).droop_kw_per_hz["a"] == 100


def test_gains_keep_their_direction_near_zero_exchange():
    site = pair("adjustable_droop", a={"max_kw": 300, "cost": {"quadratic": 0.002}})
    exporting = solved(site, load_kw={"town": 250}, schedule_kw=-50)
    assert not solved(site, load_kw={"town": 250}, schedule_kw=1, previous=exporting.precedent).gains_for_import
    assert solved(site, load_kw={"town": 250}, schedule_kw=50, previous=exporting.precedent).gains_for_import


def test_an_installed_flow_gain_sets_the_sharing_and_the_needed_one_is_reported():
    site = pair(b={"control": "ffc", "flow_droop_kw_per_hz": 200})
    result = solved(site, load_kw={"town": 250}, schedule_kw=120)
    assert (result.flow_droop_kw_per_hz, result.flow_ref_kw, result.power_ref_kw) == ({"b": 400}, {"b": 120}, {"a": 40})


@pytest.mark.parametrize("islanding", ["fixed_droop", "adjustable_droop"])
def test_load_is_armed_only_when_readiness_needs_it(islanding):
    site = pair(islanding, loads={"town": {}, "mill": {"shed": {"cost_per_kwh": 2, "on_islanding": True}}})
    heavy = solved(site, load_kw={"town": 380, "mill": 90}, **CHEAP)
    assert (heavy.armed, heavy.shed_kw, heavy.island_ready, heavy.violations) == (("mill",), {"mill": 0}, True, ())
    assert sum(heavy.after_islanding.power_kw.values()) == pytest.approx(380)
    assert solved(site, load_kw={"town": 200, "mill": 90}, **CHEAP).armed == ()


def test_a_battery_takes_only_the_droop_share_that_its_charge_can_give():
    site = site_of(
        grid=GRID,
        batteries={"store": battery(droop_kw_per_hz=100, soc_min_percent=10)},
        loads={"town": {}},
        reserve={"islanding": "fixed_droop"},
    )
    assert solved(site, load_kw={"town": 40}, soc_percent={"store": 50}, **CHEAP).island_ready
    empty = solved(site, load_kw={"town": 40}, soc_percent={"store": 10}, **CHEAP)
    assert given_up(empty) == {("islanding_reserve", "store"): 40}


@pytest.mark.parametrize("method", ["exact", "direct-search"])
@pytest.mark.parametrize(("soc", "kw", "short_kwh"), [(80, 40, 0), (25, 5, 0), (10, -10 / 0.9, 0), (0, -15, 6.5)])
def test_ride_through_keeps_charge_for_the_critical_load(method, soc, kw, short_kwh):
    store = battery(charge_max_kw=15, charge_efficiency_percent=90, discharge_efficiency_percent=100)
    site = site_of(grid=GRID, batteries={"store": store}, loads={"town": {}}, reserve={"ride_through_minutes": 30})
    result = solved(site, method, load_kw={"town": 40}, soc_percent={"store": soc}, buy_price=1, interval_s=3600)
    assert result.power_kw["store"] == pytest.approx(kw, abs=1e-3)
    assert given_up(result) == ({("ride_through", "pcc"): short_kwh} if short_kwh else {})


def test_the_loss_of_the_largest_unit_is_checked_behind_each_tie():
    areas = {"near": {}, "far": {"parent": "near", "tie_max_kw": 50}}
    site = pair("none", a={"area": "far"}, reserve={"largest_unit": True}, areas=areas, loads={"town": {"area": "far"}})
    assert given_up(solved(site, load_kw={"town": 45})) == {}
    assert given_up(solved(site, load_kw={"town": 80})) == {("largest_unit", "a"): 30}
    island = pair("none", reserve={"largest_unit": True})
    assert given_up(solved(island, load_kw={"town": 150}, islanded=True)) == {("largest_unit", "b"): 50}


def test_an_islands_master_holds_the_swing():
    site = pair("none", a={"grid_forming": True}, reserve={"load_percent": 10})
    result = solved(site, load_kw={"town": 200}, islanded=True)
    assert (result.master, result.power_kw, result.island_ready) == ("a", {"a": 80, "b": 120}, None)
    assert solved(site, load_kw={"town": 200}, islanded=True, master="b").power_kw == {"a": 100, "b": 100}


def test_only_a_master_goes_below_the_low_charge_and_only_for_critical_load():
    site = site_of(
        batteries={"store": battery(soc_min_percent=10, soc_low_percent=30, grid_forming=True)},
        generators={"engine": generator(20, 0.3)},
        loads={"clinic": {}, "homes": {"shed": {"cost_per_kwh": 2, "partial": True}}},
    )
    result = solved(site, load_kw={"clinic": 30, "homes": 10}, soc_percent={"store": 25})
    assert (given_up(result), result.shed_kw) == ({("charge_band", "store"): 10}, {"homes": 10})
    follower = solved(site, load_kw={"clinic": 30}, soc_percent={"store": 25}, master="engine")
    assert given_up(follower) == {("critical_load", "clinic"): 10}


def test_a_pinned_unit_holds_no_flow_and_a_ramp_does_not_limit_droop():
    site = pair(b={"control": "ffc"})
    pinned = solved(site, load_kw={"town": 250}, pinned_kw={"b": 100}, **CHEAP)
    assert (pinned.power_kw["b"], pinned.flow_ref_kw, list(pinned.power_ref_kw)) == (100, {}, ["a"])
    ramping = solved(site, load_kw={"town": 250}, bounds_kw={"b": (50, 60)}, **CHEAP)
    assert (ramping.power_kw["b"], ramping.grid_kw, ramping.reasons["b"].limit) == (50, 200, "bounds")
