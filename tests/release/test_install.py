"""The product installed as users install it, outside the checkout. `make test-install` runs these."""

import json
import os
import platform
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.install
CHECKOUT = Path(__file__).parents[2]


def run(*command, cwd, status=0):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=1200)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def make_wheels(folder, processor):
    run("make", "wheels", f"WHEELS={folder}", f"ARCH={processor}", cwd=CHECKOUT)
    return folder


def assert_the_demo_runs(mgcc, cwd):
    summary = json.loads(run(mgcc, "demo", "--seconds", "10", "--json", cwd=cwd))
    assert summary["writes"] > 0
    assert summary["references_outside_limits"] == 0


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    return make_wheels(tmp_path_factory.mktemp("wheels"), platform.machine())


def test_the_wheel_claims_no_top_level_name_but_ours(wheels):
    names = zipfile.ZipFile(next(wheels.glob("mgcc-*.whl"))).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {
        "controller",
        "drivers",
        "sim_devices",
        "mgcc.py",
    }
    assert "controller/data/systemd/mgcc.service" in names


def test_every_dependency_has_a_wheel_for_aarch64(tmp_path):
    assert list(make_wheels(tmp_path, "aarch64").glob("piqp-*aarch64.whl"))


def test_the_demo_runs_after_an_install_from_a_git_url(tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pins = CHECKOUT / "constraints.txt"
    run("env/bin/pip", "install", "--no-compile", "--constraint", pins, f"git+{CHECKOUT.as_uri()}", cwd=tmp_path)
    assert_the_demo_runs("env/bin/mgcc", tmp_path)


@pytest.mark.skipif(os.geteuid() != 0, reason="the installer needs root")
def test_the_installer_works_offline_and_an_upgrade_keeps_the_site_and_the_data(wheels, tmp_path):
    def install(status=0):
        run(CHECKOUT / "systemd/install.sh", "--root", tmp_path, "--wheels", wheels, cwd=tmp_path, status=status)
        return (tmp_path / "opt/mgcc/current").resolve()

    mgcc, site, data = tmp_path / "usr/local/bin/mgcc", tmp_path / "etc/mgcc/site.yaml", tmp_path / "var/lib/mgcc"
    first = install()
    assert "mgcc:" in (tmp_path / "etc/passwd").read_text()
    assert (tmp_path / "etc/systemd/system/multi-user.target.wants/mgcc.service").is_symlink()
    assert json.loads(run(mgcc, "check", site, "--json", cwd=tmp_path))["write"] is False

    site.write_text(edited := site.read_text().replace("name: starter", "name: mine"))
    run(mgcc, "demo", site, "--seconds", "2", "--data-dir", data, cwd=tmp_path)
    history = (data / "history.db").read_bytes()
    second = install()
    assert (second != first, (tmp_path / "opt/mgcc/previous").resolve()) == (True, first)
    assert (site.read_text(), (data / "history.db").read_bytes()) == (edited, history)
    assert_the_demo_runs(mgcc, tmp_path)

    site.write_text("format: 99")
    assert install(status=1) == second
