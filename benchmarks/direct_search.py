"""How much more direct search costs than the exact method, at worst, on each folder of cases."""

import json
from collections.abc import Iterable
from pathlib import Path

import mgcc
from benchmarks.rows import Row
from controller.site.load import load_site

CASES = Path(__file__).parents[1] / "tests/cases"
FOLDERS = ("dispatch/ten-unit", "dispatch/branching", "live", "dispatch/ten-unit-extended", "nonconvex", "heat")


def measure() -> Iterable[Row]:
    for folder in FOLDERS:
        worst = max(excess for file in (CASES / folder).rglob("cases.json") for excess in _excess_percent(file))
        yield Row(f"Direct search's excess cost, {folder}", worst, "%", at_most=0.01 if folder == FOLDERS[0] else None)


def _excess_percent(file: Path) -> Iterable[float]:
    for case in json.loads(file.read_text())["cases"]:
        site = load_site(file.with_name("site.yaml"), [f"{key}={value}" for key, value in case.get("set", {}).items()])
        exact, searched = mgcc.dispatch(site, case["state"]), mgcc.dispatch(site, case["state"], "direct-search")
        yield max(100 * (searched.cost_per_h / exact.cost_per_h - 1), 0.0)
