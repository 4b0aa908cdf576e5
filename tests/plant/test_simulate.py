"""`mgcc simulate`, as a lab bench is used."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest
from pymodbus.client import AsyncModbusTcpClient, ModbusTcpClient
from pytest import approx

from controller.site.bundled import bundled_sites
from controller.site.load import load_site
from controller.site.serve import is_loopback
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site
from controller.studies.plant_lab import misbehave, write_site
from controller.studies.plant_servers import serve_plant
from controller.studies.verify.scenario import read_scenarios

SITE = """
format: 1
name: shed
grid: {import_max_kw: 200, buy_price: 0.1}
generators:
  engine:
    max_kw: 100
    cost: {linear: 0.2}
    device:
      url: %s
      points: {power_kw: {input: 0, scale: 0.1}, power_ref_kw: {holding: 4, scale: 0.1}}
loads: {clinic: {peak_kw: 80}}
"""


def site_file(folder, url="modbus://plc.invalid/7"):
    (folder / "site.yaml").write_text(SITE % url)
    return folder / "site.yaml"


def scenario_file(folder, *steps):
    (folder / "play.json").write_text(json.dumps({"format": 1, "steps": steps}))
    return folder / "play.json"


def test_it_keeps_its_port_obeys_another_client_tells_systemd_and_stops_on_sigterm(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    site = site_file(tmp_path, f"modbus://127.0.0.1:{port}/7")
    command = [sys.executable, "-c", "from controller.cli.main import main; main()", "simulate", site, "--json"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(120)
        environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "n"), "WATCHDOG_USEC": "400000"}
        process = subprocess.Popen([*command, "--speed", "50"], env=environment, stdout=subprocess.PIPE)
        try:
            assert systemd.recv(999).startswith(b"READY=1")
            with ModbusTcpClient("127.0.0.1", port=port, timeout=60) as client:
                client.write_register(4, 425, device_id=7)
                for _ in range(3):
                    assert systemd.recv(999) == b"WATCHDOG=1"
                for _ in range(200):
                    raw = client.read_input_registers(0, device_id=7).registers[0]
                    if raw == approx(425, abs=1) or not systemd.recv(999):
                        break
                assert raw == approx(425, abs=1)
            process.send_signal(signal.SIGTERM)
            totals = json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()
    assert process.returncode == 0
    assert totals["writes"] == 1 and totals["served_kwh"] > 0


@pytest.mark.parametrize("name", bundled_sites())
async def test_the_written_site_file_reads_back_as_the_site_that_is_served(name, tmp_path):
    site = loopback_site(load_site(name))
    async with serve_plant(site, build_plant(site), speed=None) as served:
        write_site(served.site, tmp_path / "bench.yaml")
    again = load_site(tmp_path / "bench.yaml")
    assert again.model_dump(exclude={"serve"}) == served.site.model_dump(exclude={"serve"})
    endpoints = [device.endpoint for wired in again.wired.values() for device in wired.device]
    assert all(is_loopback(each.host) and each.port for each in endpoints)


def test_it_plays_a_scenario_and_says_where_the_devices_went(cli, tmp_path):
    play = scenario_file(tmp_path, {"do": "trip", "role": "largest_unit"}, {"do": "lose_grid"})
    done = cli("simulate", site_file(tmp_path), "--scenario", play, "--seconds", 0.4)
    assert done.status == 0
    assert "modbus://127.0.0.1:" in done.out and "plc.invalid" not in done.out
    assert "trip engine" in done.err and "--write-site" in done.err


def test_the_written_site_names_nothing_of_the_real_one(cli, tmp_path):
    hook, written = "serve.webhook.url=https://pager.invalid/alarm", tmp_path / "bench.yaml"
    assert cli("simulate", site_file(tmp_path), "--set", hook, "--write-site", written, "--seconds", 0.1).status == 0
    assert ".invalid" not in written.read_text()


async def test_a_scenario_can_replay_a_register_image_from_its_own_folder(tmp_path):
    (tmp_path / "image.json").write_text(json.dumps({"holding": {"40000": [21365, 28243]}}))
    play = scenario_file(tmp_path, {"do": "misbehave", "target": "engine", "modbus": {"image": "image.json"}})
    site = loopback_site(load_site(site_file(tmp_path)))
    async with serve_plant(site, build_plant(site), speed=None) as served:
        misbehave(served, "engine", read_scenarios([str(play)], site.wired)[0].steps[0])
        async with AsyncModbusTcpClient(
            "127.0.0.1", port=served.site.wired["engine"].device[0].endpoint.port
        ) as client:
            assert (await client.read_holding_registers(40000, count=2, device_id=7)).registers == [21365, 28243]


def test_a_port_in_use_is_named(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = cli("simulate", site_file(tmp_path, f"modbus://127.0.0.1:{port}/1"), "--seconds", 0.1)
    assert done.status == 1 and f"cannot listen on 127.0.0.1:{port}" in done.err


def test_bad_input_is_refused_before_anything_is_served(cli, tmp_path):
    site = site_file(tmp_path)
    for options, message in [
        (["--speed", "0"], "above 0"),
        (["--write-site", site], "the site file itself"),
        (["--scenario", scenario_file(tmp_path, {"do": "trip", "role": "battery"})], "has no battery"),
    ]:
        done = cli("simulate", site, "--seconds", 0.1, *options)
        assert done.status == 2 and message in done.err


def test_a_folder_of_scenarios_is_refused_rather_than_cut_to_its_first(cli, tmp_path):
    for name in ("a.yaml", "b.yaml"):
        (tmp_path / name).write_text("format: 1\nsteps: [{wait_s: 1}]\n")
    done = cli("simulate", "starter", "--scenario", tmp_path, "--seconds", "0.1")
    assert done.status == 2 and "name one file" in done.err
