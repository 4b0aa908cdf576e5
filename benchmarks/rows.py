"""What a benchmark reports: our figure beside a peer's from the same run, and the target for their ratio."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module


@dataclass(frozen=True)
class Row:
    """With a peer, the target bounds `ours / theirs` (`at_most`) or `theirs / ours` (`times_faster`).

    Without one, `at_most` bounds `ours` itself.
    """

    work: str
    ours: float
    unit: str = "s"
    peer: str = ""
    theirs: float | None = None
    at_most: float | None = None
    times_faster: float | None = None

    @property
    def figure(self) -> float:
        if self.theirs is None:
            return self.ours
        return self.theirs / self.ours if self.times_faster else self.ours / self.theirs

    @property
    def met(self) -> bool:
        if self.times_faster:
            return self.figure >= self.times_faster
        return self.at_most is None or self.figure <= self.at_most


def rows_of(topic: str) -> list[Row]:
    return list(import_module(f"benchmarks.{topic}").measure())


def median_seconds(work: Callable[[], object], repeats: int = 9) -> float:
    """The median of `repeats` runs, after one that warms caches and imports."""
    work()
    durations_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        durations_s.append(time.perf_counter() - start_s)
    return statistics.median(durations_s)
