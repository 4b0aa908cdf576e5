"""The default partition method and both of the paper's swarms over 30 seeds, against the proven optimum."""

import statistics
import time
from collections.abc import Iterable
from pathlib import Path

from benchmarks.rows import Row
from controller.series.site import read_site_series
from controller.site.load import load_site
from controller.studies.partition.outputs import METHODS
from controller.studies.partition.study import Study

CASE = Path(__file__).parents[1] / "tests/cases/partition/four"
ANCHORS = ("PV1", "Diesel1", "Boiler1", "CHP1")
OPTIMUM = 9679.638  # the best of all 4^17 splits
SEEDS = range(30)


def measure() -> Iterable[Row]:
    site = load_site(CASE / "site.yaml")
    start_s = time.perf_counter()
    study = Study(site, read_site_series(site, CASE / "day.csv"))
    study.partition(ANCHORS)
    yield Row("Partition of 21 assets into four microgrids", time.perf_counter() - start_s, at_most=30)
    for method in METHODS:
        excess = [max(100 * (study.partition(ANCHORS, method, seed).cost / OPTIMUM - 1), 0) for seed in SEEDS]
        yield Row(f"{method}: above the optimum, mean of 30 seeds", round(statistics.mean(excess), 3), "%")
        yield Row(f"{method}: the worst seed", round(max(excess), 3), "%", at_most=0.01 if method == "auto" else None)
        yield Row(f"{method}: seeds that find the optimum", sum(each < 0.001 for each in excess), "of 30")
