import csv

import pytest

from controller.planning.methods import plan
from controller.site.load import load_site
from tests.cases.runner import FOLDER
from tests.planning.plants import site_of

REPORTED = FOLDER / "plan" / "reported"
SITE, SERIES = REPORTED / "site.yaml", REPORTED / "start-below-the-floor.csv"


def test_the_table_shows_steps_and_cost_and_says_what_was_assumed(cli, tmp_path):
    done = cli("plan", SITE, "--series", SERIES, "--csv", tmp_path / "plan.csv")
    assert (done.status, "bess is taken to start at 50%" in done.err) == (0, True)
    assert "Status: optimal\nCost: 0.40" in done.out
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["grid_kw"]) for row in rows] == [2, 0]


def test_a_relaxed_plan_names_what_gave_way(cli):
    done = cli("plan", SITE, "--series", SERIES, "--set", "grid.import_max_kw=0")
    assert done.status == 3
    assert "end charge of bess: off by up to 20 %" in done.out


@pytest.mark.parametrize(("method", "said"), [("load_folowing", "did you mean"), ("genetic", "stand-alone site")])
def test_a_method_that_cannot_be_used_is_bad_input(cli, method, said):
    done = cli("plan", SITE, "--series", SERIES, "--method", method)
    assert (done.status, said in done.err) == (2, True)


def test_python_gives_what_the_command_gives(cli):
    result = plan(load_site(SITE), str(SERIES), {"soc_percent": {"bess": 50}}, "load-following")
    assert result.as_json() == cli("plan", SITE, "--series", SERIES, "--method", "load_following", "--json").json


def test_a_python_caller_is_told_of_a_filled_gap(tmp_path):
    (tmp_path / "day.csv").write_text("time,town\n2024-06-13 10:00,1\n2024-06-13 11:00,\n2024-06-13 12:00,3")
    result = plan(site_of(grid={"import_max_kw": 9}), tmp_path / "day.csv")
    assert "filled 1 missing value" in result.notes[0]
