import pytest

from tests.cases.runner import cases, check, run


@pytest.mark.parametrize("case", cases("dispatch", "live", "heat", "nonconvex"))
def test_the_known_answers(cli, tmp_path, case):
    check(cli, tmp_path, case)


@pytest.mark.parametrize("case", cases("dispatch/ten-unit"))
def test_direct_search_comes_within_a_hundredth_of_a_percent_of_table_two(cli, tmp_path, case):
    result = run(cli, tmp_path, case, "--method", "direct-search").json
    assert (result["status"], result["method"]) == ("feasible", "direct-search")
    assert result["cost_per_h"] == pytest.approx(case.given["expect"]["cost_per_h"]["between"][0], rel=1e-4)


@pytest.mark.parametrize("case", [*cases("heat")[:2], *cases("live")[:1]])
def test_direct_search_gets_past_coupled_limits(cli, tmp_path, case):
    result = run(cli, tmp_path, case, "--method", "direct-search").json
    assert result["cost_per_h"] == pytest.approx(case.given["expect"]["cost_per_h"], rel=0.01)
