"""`python -m benchmarks [TOPIC...]`: measure each row beside its peer, and print the ratios as a Markdown table."""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.rows import Row, rows_of

TOPICS = (
    "dispatch",
    "startup",
    "cycle",
    "daemon",
    "planner",
    "backtest",
    "network",
    "direct_search",
    "partition",
    "series",
    "history",
    "dashboard",
)


def amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = value * 1e3, "ms"
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def line(row: Row) -> str:
    peer = ratio = target = ""
    if row.theirs is not None:
        peer = f"{row.peer}: {amount(row.theirs, row.unit)}"
        ratio = amount(row.figure, "times faster" if row.times_faster else "times")
    if row.times_faster:
        target = f"{row.times_faster:,g} times faster"
    elif row.at_most is not None:
        target = "at most " + amount(row.at_most, row.unit if row.theirs is None else "times")
    verdict = "" if not target else "met" if row.met else "MISSED"
    return "| " + " | ".join([row.work, amount(row.ours, row.unit), peer, ratio, target, verdict]) + " |"


def main() -> int:
    print("| Work | mgcc | Beside | Ratio | Target | |\n|---|---|---|---|---|---|", flush=True)
    missed = 0
    for topic in sys.argv[1:] or TOPICS:
        # A process each, so that one topic's peers weigh on no other's memory or garbage collection.
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
            for row in process.submit(rows_of, topic).result():
                print(line(row), flush=True)
                missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
