"""How long the command takes to start, beside Python importing numpy."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from benchmarks.rows import Row

MGCC = str(Path(sys.executable).with_name("mgcc"))
STATE = {"load_kw": {"L1": 500, "L2": 800, "L3": 700}, "schedule_kw": 0}
TABLE_II_COST = 4238.66
ROUNDS = 15


def measure() -> Iterable[Row]:
    with tempfile.NamedTemporaryFile("w", suffix=".json") as state:
        json.dump(STATE, state)
        state.flush()
        dispatch = [MGCC, "dispatch", "ten-unit", "--state", state.name]
        commands = {
            "numpy": [sys.executable, "-c", "import numpy"],
            "mgcc --help": [MGCC, "--help"],
            "mgcc dispatch --json": [*dispatch, "--json"],
            "mgcc dispatch": dispatch,
        }
        assert abs(json.loads(subprocess.check_output([*dispatch, "--json"]))["cost_per_h"] - TABLE_II_COST) < 0.01
        rounds = [[_seconds(command) for command in commands.values()] for _ in range(ROUNDS)]
    medians_s = dict(zip(commands, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    numpy_s = medians_s.pop("numpy")
    for name, ours_s in medians_s.items():
        yield Row(f"`{name}`", ours_s, "s", "importing numpy", numpy_s, at_most=2 if "help" in name else 5)


def _seconds(command: list[str]) -> float:
    start_s = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start_s
