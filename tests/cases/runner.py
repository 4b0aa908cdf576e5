"""Runs case folders in this process. Each has a site.yaml, and a cases.json with states and the answers expected."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Case:
    folder: Path
    command: str
    tolerance: float
    given: dict

    @property
    def overrides(self):
        return [f"{key}={value}" for key, value in self.given.get("set", {}).items()]


def cases(*names, root=FOLDER):
    """Parameters for every case under the named folders."""
    found = []
    for file in sorted(file for name in names for file in (root / name).rglob("cases.json")):
        suite = json.loads(file.read_text())
        for given in suite["cases"]:
            case = Case(file.parent, suite["command"], suite["tolerance"], given)
            found.append(pytest.param(case, id=f"{file.parent.name}: {given['name']}"))
    assert found, f"there are no cases under {names}"
    return found


def run(cli, tmp_path, case, *extra):
    arguments = [case.folder / "site.yaml", "--json", *case.given.get("arguments", []), *extra]
    for override in case.overrides:
        arguments += ["--set", override]
    if "series" in case.given:
        arguments += ["--series", case.folder / case.given["series"]]
    if "state" in case.given:
        (tmp_path / "state.json").write_text(json.dumps(case.given["state"]))
        arguments += ["--state", tmp_path / "state.json"]
    return cli(case.command, *arguments)


def check(cli, tmp_path, case):
    finished, expected = run(cli, tmp_path, case), case.given["expect"]
    assert finished.status == (3 if expected.get("status") == "relaxed" else 0), finished.err
    assert list(differences(expected, finished.json, case.tolerance)) == []


def differences(expected, found, tolerance, path="result"):
    match expected, found:
        case int() | float(), _:
            yield from differences({"between": [expected - tolerance, expected + tolerance]}, found, tolerance, path)
        case {"between": [low, high]}, _:
            if not (isinstance(found, int | float) and low <= found <= high):
                yield f"{path} is {found}, outside {low} to {high}"
        case dict(), dict():
            for key, value in expected.items():
                yield from differences(value, found.get(key), tolerance, f"{path}.{key}")
        case list(), list() if len(expected) == len(found):
            for index, (value, item) in enumerate(zip(expected, found, strict=True)):
                yield from differences(value, item, tolerance, f"{path}[{index}]")
        case _ if expected != found:
            yield f"{path} is {found!r}, not {expected!r}"
