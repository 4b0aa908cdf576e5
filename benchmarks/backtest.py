"""A month of the Rye microgrid in closed loop, with every strategy that applies."""

import time
from collections.abc import Iterable
from pathlib import Path

from benchmarks.rows import Row
from controller.site.load import load_site
from controller.studies.backtest.run import backtest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
EMPTY = {"soc_percent": {"battery": 0, "hydrogen": 0}}
FEBRUARY_COSTS = {"load_following": 12552.95, "hindsight": 8870.13}  # from an independent replay and linear program


def measure() -> Iterable[Row]:
    if not (SHARED / "data/sites/rye.csv").exists():
        print("skipped: the measured data in ../shared/data is not here")
        return
    month_s, costs = _timed("2021-02-01")
    for name, expected in FEBRUARY_COSTS.items():
        assert abs(costs[name] / expected - 1) < 1e-3, f"{name} costs {costs[name]}, not {expected}"
    assert costs["hindsight"] < costs["predictive"] < costs["load_following"], costs
    yield Row("Back-test 28 days of Rye", month_s, at_most=30)
    yield Row("Back-test 280 days of Rye", _timed("2020-05-25")[0], peer="28 days", theirs=month_s, at_most=12)


def _timed(start: str) -> tuple[float, dict[str, float]]:
    began_s = time.perf_counter()
    site = load_site(ROOT / "tests/cases/backtest/rye/site.yaml")
    result = backtest(site, SHARED / "data/sites/rye.csv", EMPTY, start=start, end="2021-03-01")
    return time.perf_counter() - began_s, {name: outcome.cost for name, outcome in result.strategies.items()}
