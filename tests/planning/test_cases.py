import numpy as np
import pytest

from controller.dispatch.state import state_from
from controller.planning.methods import plan
from controller.planning.optimise import optimise
from controller.series.site import SiteSeries, read_site_series
from controller.site.load import load_site
from tests.cases.runner import cases, check, differences


@pytest.mark.parametrize("case", cases("plan"))
def test_the_known_answers(cli, tmp_path, case):
    check(cli, tmp_path, case)


def test_the_island_days(cli, tmp_path, shared):
    for each in cases("plan/island", root=shared / "cases"):
        check(cli, tmp_path, *each.values)


def one_hour(case):
    site = load_site(case.folder / "site.yaml", case.overrides)
    state = state_from(site, case.given["state"])
    columns = {key: getattr(state, key) for key in ("load_kw", "heat_kw")}
    columns["available_kw"] = dict.fromkeys(site.renewables, 0) | state.available_kw
    return site, SiteSeries.of(site, np.zeros(1), 3600, **columns), state


@pytest.mark.parametrize("case", cases("dispatch", "heat", "nonconvex/valve-point-3"))
def test_a_plan_of_one_step_has_the_known_cost_of_that_dispatch(case):
    site, series, state = one_hour(case)
    result, expected = optimise(site, series, state, free_end=True, gap_percent=0), case.given["expect"]
    assert (result.status == "relaxed") == (expected.get("status") == "relaxed")
    if "cost_per_h" in expected:
        assert list(differences(expected["cost_per_h"], result.cost, max(case.tolerance, 0.01))) == []
        assert result.lower_bound <= result.cost


def test_on_measured_dongao_days_each_method_ranks_as_it_should(shared):
    site = load_site("dongao")
    days = read_site_series(site, shared / "data/sites/ouessant.csv")[24 * 100 : 24 * 103]
    costs = {method: plan(site, days, method=method).cost for method in ("genetic", "dongao_rules", "diesel_master")}
    assert optimise(site, days, free_end=True, gap_percent=0.5).cost <= costs["genetic"] <= costs["dongao_rules"]
    assert costs["dongao_rules"] < (1 - 0.105) * costs["diesel_master"]
