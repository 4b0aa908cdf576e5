"""What has been released stays: every public name, and every stored file.

To release new names, run this file with MGCC_ADD_PINS=1. That only ever adds to `names.txt`.
"""

import asyncio
import json
import os
import shutil
from pathlib import Path

import pytest

import mgcc
from controller.control.decision import Mode
from controller.history.database import reading
from controller.history.events import read_events
from controller.runtime.daemon import Daemon
from controller.serve.tokens import read_tokens
from tests.release import surface
from tests.serve.rig import serve

NAMES = Path(__file__).with_name("names.txt")
FORMAT_1 = Path(__file__).with_name("format-1")
SERIES = "time,building,roof\n2026-06-15T10:00,100,40\n2026-06-15T11:00,120,50\n"


async def served_names(folder):
    async with serve(folder) as served:
        await served.pause()
        metrics = (await served.http.get("/metrics")).text.splitlines()
        return [
            *(f"route {route}" for route in surface.routes(served.servers.app.openapi())),
            *(f"metric {line.split()[2]}" for line in metrics if line.startswith("# TYPE mgcc_")),
            *surface.fields("json status", await served.status()),
        ]


def printed_names(cli, folder):
    (folder / "day.csv").write_text(SERIES)
    (folder / "state.yaml").write_text("{load_kw: {building: 90}, available_kw: {roof: 9}, soc_percent: {battery: 50}}")
    feeder = FORMAT_1 / "feeder.yaml"
    (folder / "feeder-state.yaml").write_text("load_kw: {far: 100}")
    series = ("--series", folder / "day.csv")
    for arguments in (
        ("check", "starter"),
        ("dispatch", "starter", "--state", folder / "state.yaml", "--range"),
        ("powerflow", feeder, "--state", folder / "feeder-state.yaml"),
        ("plan", "starter", *series),
        ("backtest", "starter", *series),
        ("partition", "starter", *series, "--anchor", "engine"),
        ("series", folder / "day.csv", "--column", "roof"),
        ("verify", "starter", "--scenario", "steady-dispatch"),
        ("replay", "--data-dir", folder),
    ):
        yield from surface.fields(f"json {arguments[0]}", cli(*arguments, "--json").json)


def test_every_released_name_is_still_there(cli, tmp_path):
    present = {
        *(f"command {name}" for name in surface.commands()),
        *(f"key {name}" for name in surface.site_keys()),
        *(f"python {name}" for name in mgcc.__all__ if getattr(mgcc, name)),
        *asyncio.run(served_names(tmp_path)),
        *printed_names(cli, tmp_path),
    }
    released = set(NAMES.read_text().splitlines())
    if os.environ.get("MGCC_ADD_PINS"):
        NAMES.write_text("".join(f"{name}\n" for name in sorted(released | present)))
    assert released
    assert sorted(released - present) == []


def test_a_site_file_of_format_1_means_what_it_meant():
    site = mgcc.load_site(FORMAT_1 / "site.yaml")
    expected = json.loads((FORMAT_1 / "dispatch.json").read_text())
    result = mgcc.dispatch(site, expected["state"])
    assert result.cost_per_h == pytest.approx(expected["cost_per_h"], abs=1e-3)
    assert result.power_kw == pytest.approx(expected["power_kw"], abs=1e-2)


@pytest.fixture
def data_dir(tmp_path):
    return shutil.copytree(FORMAT_1 / "data", tmp_path / "data")


def test_history_of_format_1_opens_whole(cli, data_dir):
    assert cli("export", "--data-dir", data_dir, "--step-s", 60).out == (FORMAT_1 / "export.csv").read_text()
    assert cli("replay", "--data-dir", data_dir, "--json").json["cycles"] == 120
    with reading(data_dir) as database:
        commanders = [event.who for event in read_events(database, 0, 2**40) if event.kind == "command"]
    assert commanders == ["control-room"] * 2


async def test_saved_state_and_tokens_of_format_1_are_taken_up(data_dir):
    async with Daemon(mgcc.load_site(FORMAT_1 / "site.yaml"), data_dir) as daemon:
        assert (daemon.memory.mode.mode, list(daemon.memory.orders)) == (Mode.ISLANDED, ["fuel_cell"])
    assert read_tokens(data_dir)["control-room"].role == "operator"
