import csv
import json

import pytest

from controller.studies.sweep.grid import parse_axes
from tests.cases.runner import FOLDER

REPORTED = FOLDER / "plan" / "reported"


@pytest.fixture
def ten_unit(tmp_path):
    (tmp_path / "state.json").write_text(json.dumps({"load_kw": {"L1": 450, "L2": 720, "L3": 630}}))
    return "sweep", "dispatch", "ten-unit", "--state", tmp_path / "state.json"


def test_a_sweep_in_several_processes_gives_table_ii(cli, ten_unit, tmp_path):
    varied = ("--vary", "state.schedule_kw=-100:100:100", "--vary", "reserve.islanding=none,fixed_droop")
    done = cli(*ten_unit, *varied, "--jobs", 2, "--csv", tmp_path / "out.csv", "--report", tmp_path / "out.html")
    assert done.status == 0, done.err
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    costs = {(row["state.schedule_kw"], row["reserve.islanding"]): float(row["cost_per_h"]) for row in rows}
    assert len(costs) == 6
    assert (costs["-100", "none"], costs["100", "fixed_droop"]) == pytest.approx((4002.00, 3562.85), abs=0.005)
    assert "reserve.islanding = fixed_droop" in (tmp_path / "out.html").read_text()


def test_a_dask_cluster_gives_the_same_answers(cli, ten_unit):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    varied = (*ten_unit, "--vary", "areas.a2.tie_max_kw+areas.a3.tie_max_kw=0:60:1", "--json")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        remote = cli(*varied, "--dask", cluster.scheduler_address).json
    assert remote == cli(*varied, "--jobs", 1).json
    assert len({point["cost_per_h"] for point in remote["points"]}) > 1


@pytest.mark.parametrize(("kind", "column"), [("plan", "cost"), ("backtest", "cost.hindsight")])
def test_plans_and_back_tests_are_swept_too(cli, tmp_path, kind, column):
    (tmp_path / "day.csv").write_text("time,load,pv,buy,sell\n2026-01-01T00:00,0,0,1,0\n2026-01-01T01:00,4,0,3,0\n")
    given = (kind, REPORTED / "site.yaml", "--series", tmp_path / "day.csv", "--jobs", 1, "--json")
    done = cli("sweep", *given, "--vary", "batteries.bess.charge_max_kw=0,1,4", "--vary", "state.soc_percent.bess=0")
    assert [point[column] for point in done.json["points"]] == pytest.approx([12, 10, 4], abs=1e-3)


def test_a_range_includes_its_end_and_gathers_no_rounding_error():
    assert [axis.values for axis in parse_axes(["a=0:0.3:0.1", "b=0:.3:.1"])] == [(0, 0.1, 0.2, 0.3)] * 2


@pytest.mark.parametrize(
    ("kind", "option"), [("dispatch", "--method"), ("plan", "--method"), ("backtest", "--strategy")]
)
def test_a_misspelt_method_is_bad_input_and_not_a_failure_at_every_point(cli, kind, option):
    done = cli("sweep", kind, "ten-unit", "--vary", "reserve.load_percent=0,5", option, "exactt")
    assert (done.status, done.out) == (2, "")
    assert f"{option}: {kind} has no 'exactt'" in done.err


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (["reserve.load_percent"], "is not KEY=VALUES"),
        (["reserve.load_percent=5:0:1"], "has no values"),
        (["reserve.load_percent=50,500"], "at the point reserve.load_percent=500"),
        (["state.load_kw.L4=1"], "L4"),
        (["a=1:999:1", "b=1:999:1"], "the limit is 100,000"),
        (["a=1", "a=2"], "varied twice"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(cli, ten_unit, vary, words):
    done = cli(*ten_unit, *(part for each in vary for part in ("--vary", each)))
    assert (done.status, done.out) == (2, "")
    assert words in done.err
