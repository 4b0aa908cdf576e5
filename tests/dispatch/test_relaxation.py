import pytest

from controller.dispatch import trial
from controller.dispatch.program import SolverError
from tests.dispatch.sites import GRID, battery, generator, given_up, site_of, solved

both_methods = pytest.mark.parametrize("method", ["exact", "direct-search"])
HOMES = {"shed": {"cost_per_kwh": 2, "partial": True}}


def town(**sections):
    engine = generator(100, 0.2, control="ffc", droop_kw_per_hz=100)
    return site_of(
        **{"grid": GRID, "generators": {"engine": engine}, "loads": {"clinic": {}, "homes": HOMES}} | sections
    )


@both_methods
@pytest.mark.parametrize(
    ("clinic_kw", "expected", "shed_kw"),
    [
        (30, {("schedule", "pcc"): 58}, 0),
        (45, {("schedule", "pcc"): 74.5, ("variation_reserve", "engine"): 4.5}, 0),
    ],
)
def test_the_schedule_goes_first_and_then_the_variation_reserve(method, clinic_kw, expected, shed_kw):
    site = town(reserve={"load_percent": 10, "islanding": "fixed_droop"})
    result = solved(site, method, load_kw={"clinic": clinic_kw, "homes": 50}, schedule_kw=-70)
    assert given_up(result) == expected
    assert result.island_ready and result.shed_kw == {"homes": shed_kw}


@both_methods
def test_nobody_is_cut_off_for_the_islanding_reserve(method):
    result = solved(
        town(reserve={"islanding": "fixed_droop"}), method, load_kw={"clinic": 80, "homes": 50}, buy_price=0.1
    )
    assert given_up(result) == {("islanding_reserve", "engine"): 30}
    assert (result.status, result.shed_kw, result.island_ready) == ("relaxed", {"homes": 0}, False)


@both_methods
def test_sheddable_load_goes_before_critical_load_and_is_no_violation(method):
    some = solved(town(), method, load_kw={"clinic": 80, "homes": 50}, islanded=True)
    assert (some.violations, some.shed_kw, some.cost_per_h) == ((), {"homes": pytest.approx(30)}, pytest.approx(80))
    worse = solved(town(), method, load_kw={"clinic": 120, "homes": 50}, islanded=True)
    assert given_up(worse) == {("critical_load", "clinic"): 20}
    assert worse.shed_kw == pytest.approx({"homes": 50, "clinic": 20}, abs=1e-3)
    assert worse.cost_per_h == pytest.approx(120)


@both_methods
def test_load_priced_below_every_supply_is_shed(method):
    result = solved(town(), method, load_kw={"clinic": 80, "homes": 50}, buy_price=3)
    assert (result.violations, result.shed_kw) == ((), {"homes": pytest.approx(30, abs=1e-3)})


@both_methods
def test_priority_outranks_cost_and_a_whole_load_goes_whole(method):
    loads = {"mill": {"shed": {"cost_per_kwh": 9}}, "school": {"shed": {"cost_per_kwh": 1, "priority": 1}}}
    result = solved(town(loads=loads), method, load_kw={"mill": 60, "school": 50}, islanded=True)
    assert result.shed_kw == {"mill": 60, "school": 0}


def test_the_cheapest_set_of_whole_loads_is_shed():
    sizes = {"a": 50, "b": 35, "c": 31, "d": 22, "e": 12, "f": 7}
    result = solved(town(loads={name: {"shed": {"cost_per_kwh": 5}} for name in sizes}), load_kw=sizes, islanded=True)
    assert sum(result.shed_kw.values()) == 57


def test_a_small_load_is_restored_though_that_saves_next_to_nothing():
    site = town(loads={"clinic": {}, "sign": {"shed": {"cost_per_kwh": 0.21}}})
    short = solved(site, load_kw={"clinic": 100, "sign": 0.5}, islanded=True)
    eased = solved(site, load_kw={"clinic": 90, "sign": 0.5}, islanded=True, previous=short.precedent)
    assert (short.shed_kw, eased.shed_kw) == ({"sign": 0.5}, {"sign": 0})


def test_a_flexible_load_gives_up_whole_blocks_before_anyone_is_shed():
    site = town(loads={"homes": HOMES, "pumps": {"flexible": {"block_kw": 20, "blocks": 3}}})
    assert solved(site, load_kw={"homes": 70, "pumps": 60}, islanded=True).shed_kw == {"homes": 0, "pumps": 40}
    assert solved(site, load_kw={"homes": 30, "pumps": 60}, islanded=True).shed_kw == {"homes": 0, "pumps": 0}


@both_methods
@pytest.mark.parametrize(("soc", "stopped"), [(50, ()), (100, ("dear",))])
def test_a_surplus_is_curtailed_then_stored_and_only_then_stops_a_unit(method, soc, stopped):
    site = site_of(
        generators={"cheap": generator(100, 0.1, min_kw=40), "dear": generator(100, 0.3, min_kw=40)},
        batteries={"store": battery(stored_value_per_kwh=0)},
        renewables={"roof": {"kind": "pv", "max_kw": 50, "curtailable": True}},
        loads={"clinic": {}},
    )
    result = solved(site, method, load_kw={"clinic": 45}, available_kw={"roof": 30}, soc_percent={"store": soc})
    assert len(result.stopped) == len(stopped) and (method != "exact" or result.stopped == stopped)
    assert [found.kind for found in result.violations] == ["unit_stopped"] * len(stopped)
    assert sum(result.power_kw.values()) == pytest.approx(45, abs=1e-3)


def test_the_master_is_not_the_unit_that_stops():
    units = {"cheap": generator(100, 0.1, min_kw=40), "dear": generator(100, 0.3, min_kw=40, grid_forming=True)}
    assert solved(site_of(generators=units, loads={"clinic": {}}), load_kw={"clinic": 45}).stopped == ("cheap",)


def test_a_surplus_that_no_reference_can_mend_is_named():
    site = site_of(grid=GRID | {"export_max_kw": 10}, renewables={"roof": {"kind": "pv", "max_kw": 50}})
    result = solved(site, available_kw={"roof": 40})
    assert (given_up(result), result.grid_kw) == ({("surplus", "site"): 30}, -10)


def test_a_tie_holds_even_against_critical_load():
    site = town(areas={"near": {}, "far": {"parent": "near", "tie_max_kw": 20}}, loads={"farm": {"area": "far"}})
    result = solved(site, load_kw={"farm": 30}, unmetered_kw={"near": 5})
    assert (given_up(result), result.flow_kw["far"]) == ({("critical_load", "farm"): 10}, 20)


def test_direct_search_takes_over_when_the_solver_fails(monkeypatch):
    def fail(*_, **__):
        raise SolverError("out of order")

    monkeypatch.setattr(trial, "solve_exact", fail)
    result = solved(town(), load_kw={"clinic": 80, "homes": 50}, buy_price=0.3)
    assert (result.status, result.method, result.grid_kw) == ("feasible", "direct-search", pytest.approx(30))
    assert "out of order" in result.notes[0]


def test_a_stalled_interior_point_solver_still_gives_the_optimum(monkeypatch):
    site = town(generators={"engine": {"max_kw": 100, "cost": {"linear": 0.1, "quadratic": 0.002}}})
    monkeypatch.setattr("controller.dispatch.convex.MOST_ITERATIONS", 1)
    result = solved(site, load_kw={"clinic": 80}, buy_price=0.3)
    assert (result.method, result.power_kw["engine"]) == ("exact", pytest.approx(50, abs=0.05))
    assert result.reasons["engine"].text.startswith("at 50 kW")


@pytest.mark.parametrize("partial", [True, False])
def test_load_that_is_shed_for_its_price_leaves_room_for_the_reserve(partial):
    site = site_of(
        reserve={"load_percent": 10},
        generators={"engine": generator(100, 0.3, control="ffc", min_kw=40)},
        loads={"town": {}, "pump": {"shed": {"cost_per_kwh": 0.1, "partial": partial}}},
    )
    result = solved(site, load_kw={"town": 45, "pump": 50})
    if partial:  # shedding it all would leave no room on the other side
        assert (result.status, result.power_kw["engine"]) == ("optimal", pytest.approx(49.5, abs=1e-3))
    else:
        assert result.shed_kw == {"pump": 50} and given_up(result) == {("variation_reserve", "engine"): 4.5}
