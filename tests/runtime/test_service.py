"""`mgcc run` as systemd runs it: a real process, real signals and a real notification socket."""

import asyncio
import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import asynccontextmanager, closing
from pathlib import Path
from uuid import uuid4

import pytest

from controller.runtime.notify import notify, watchdog_s
from controller.site.load import load_site
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site
from controller.studies.plant_servers import serve_plant
from tests.peers.installed import require_peer
from tests.runtime.rig import QUICK

MGCC = Path(sys.executable).with_name("mgcc")
UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("*.service"))


class Service:
    def __init__(self, process, manager):
        self.process, self.manager = process, manager

    async def notified(self, word):
        async def listen():
            while word not in (await asyncio.get_running_loop().sock_recv(self.manager, 4096)).decode().split("\n"):
                pass

        heard = asyncio.create_task(listen())
        await asyncio.wait([heard, asyncio.create_task(self.process.wait())], return_when=asyncio.FIRST_COMPLETED)
        assert heard.done() or self.process.returncode == 0, (await self.process.stderr.read()).decode()
        await heard

    async def logged(self, words):
        while words not in (entry := json.loads(await self.process.stderr.readline()))["event"]:
            pass
        return entry


@asynccontextmanager
async def service(site_file, data_dir):
    name = f"mgcc-test-{uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.setblocking(False)
        process = await asyncio.create_subprocess_exec(
            *(MGCC, "run", site_file, "--data-dir", data_dir),
            env=os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "30000000"},
            stderr=subprocess.PIPE,
        )
        try:
            async with asyncio.timeout(60):
                yield Service(process, manager)
        finally:
            if process.returncode is None:
                process.kill()
            await process.communicate()


async def test_the_life_of_the_service(tmp_path):
    site = loopback_site(load_site("starter", [*QUICK, "control.cycle_s=0.1"]), write=False)
    plant, site_file = build_plant(site), tmp_path / "site.yaml"
    async with serve_plant(site, plant) as served:
        text = served.site.model_dump_json(by_alias=True, exclude_unset=True)
        site_file.write_text(text)

        async with service(site_file, tmp_path) as first:
            await first.notified("READY=1")
            await first.logged("shadow mode")
            site_file.write_text(text.replace("max_kw", "mxa_kw"))
            first.process.send_signal(signal.SIGHUP)
            assert "unknown key" in (await first.logged("reload refused"))["problems"]
            assert (await first.logged("alarm"))["level"] == "warning"
            for _ in range(3):
                await first.notified("WATCHDOG=1")
            assert plant.truth.writes == 0

            site_file.write_text(text.replace('"write":false', '"write":true'))
            first.process.send_signal(signal.SIGHUP)
            await first.logged("live")
            first.process.kill()
        assert plant.truth.writes

        async with service(site_file, tmp_path) as second:
            await second.notified("READY=1")
            second.process.terminate()
            await second.notified("STOPPING=1")
            assert await second.process.wait() == 0
    with closing(sqlite3.connect(tmp_path / "history.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert database.execute("SELECT sum(count) FROM cycles").fetchone()[0] > 1


def test_signals_are_harmless_before_and_after_the_loop_has_them():
    script = """
import asyncio, signal
from controller.runtime.signals import cover_start_up, until_stopped
cover_start_up()
signal.raise_signal(signal.SIGHUP)
asyncio.run(until_stopped(asyncio.sleep(0)))
signal.raise_signal(signal.SIGTERM)
raise SystemExit("SIGTERM was ignored")
"""
    assert subprocess.run([sys.executable, "-c", script], check=False, timeout=60).returncode == 0


def test_notifications_reach_a_socket_in_the_file_system(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
    notify("READY=1")  # nobody listens yet, which must not raise
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "n"))
        notify("READY=1", "STATUS=a name\nMAINPID=1")
        assert manager.recv(99) == b"READY=1\nSTATUS=a name MAINPID=1"


def test_another_process_s_watchdog_is_not_ours(monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "2500000")
    assert watchdog_s() == 2.5
    monkeypatch.setenv("WATCHDOG_PID", "1")
    assert watchdog_s() is None


def test_run_refuses_a_site_that_it_cannot_control_and_names_the_line(cli, tmp_path):
    done = cli("run", "starter", "--data-dir", tmp_path / "data", "--set", "grid.buy_price=null")
    assert done.status == 2
    assert "price" in done.err
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
def test_systemd_accepts_the_unit_and_finds_it_hardened(unit, tmp_path):
    require_peer("systemd-analyze", shutil.which("systemd-analyze"))
    copy = tmp_path / unit.name
    copy.write_text(unit.read_text().replace("/opt/mgcc/current/bin/mgcc", str(MGCC)))
    verified = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert (verified.returncode, [line for line in verified.stderr.splitlines() if unit.name in line]) == (0, [])
    security = subprocess.run(["systemd-analyze", "security", "--offline=true", copy], capture_output=True, text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", security.stdout)[1]) < 2.5
