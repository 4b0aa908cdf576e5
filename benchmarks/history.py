"""How recording and reading grow with the history that is already there."""

import sqlite3
import tempfile
import tracemalloc
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from benchmarks.rows import Row, median_seconds
from controller.history.cycles import Cycle, store_cycles
from controller.history.database import open_for_writing
from controller.history.past import recorded_series
from controller.history.samples import MINUTE_S, SUMMARY_S, store_samples
from controller.series.clock import DAY_S
from controller.site.load import load_site
from controller.studies.bench import Bench

USUAL_DAYS = 30


def measure() -> Iterable[Row]:
    cycles = demo_cycles(10)
    usual, large = _with_history(cycles, USUAL_DAYS), _with_history(cycles, 10 * USUAL_DAYS)
    peer = f"{USUAL_DAYS} days"
    yield Row("Recording a batch beside ten times the history", large[0], "s", peer, usual[0], at_most=2)
    yield Row("Reading ten times the history", large[1], "s", peer, usual[1], at_most=13)
    yield Row("Its memory", large[2], "MB", peer, usual[2], at_most=11)


def demo_cycles(count: int) -> list[Cycle]:
    bench, cycles = Bench(load_site("demo")), []
    bench.run(30)
    for _ in range(count):
        memory = bench.memory
        bench.cycle()
        cycles.append(Cycle(bench.site, None, memory, bench.snapshot, bench.decision))
    return cycles


def fill(database: sqlite3.Connection, cycle: Cycle, days: int) -> None:
    """The roll-ups of `days` like `cycle`, ending at its time."""
    end_s = int(cycle.snapshot.time_s // DAY_S * DAY_S)
    with database:
        store_samples(database, [replace(cycle, snapshot=replace(cycle.snapshot, time_s=end_s))])
        for step_s in (MINUTE_S, SUMMARY_S):
            database.execute(
                "WITH RECURSIVE times (at_s) AS (SELECT ?1 UNION ALL SELECT at_s + ?2 FROM times WHERE at_s + ?2 < ?3)"
                " INSERT INTO samples SELECT step_s, at_s, channel, count, total, low, high"
                " FROM times CROSS JOIN samples WHERE step_s = ?2 AND time_s = ?3",
                (end_s - days * DAY_S, step_s, end_s),
            )


def _with_history(cycles: list[Cycle], days: int) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder, closing(open_for_writing(Path(folder))) as database:
        fill(database, cycles[0], days)

        def record() -> None:
            with database:
                store_cycles(database, cycles)
                store_samples(database, cycles)

        def read() -> None:
            assert len(recorded_series(database, cycles[0].site, 0, 2**40)) >= days * DAY_S / SUMMARY_S

        record_s, read_s = median_seconds(record, 25), median_seconds(read, 3)
        tracemalloc.start()
        read()
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return record_s, read_s, peak_mb
