import asyncio
import json
import socket
import stat

import pytest
from structlog.testing import capture_logs

from controller.serve.tokens import FILE_NAME, Holder, Role, Tokens
from controller.site.load import load_site
from controller.studies.demo.controls import served_on_loopback
from tests.serve.rig import serve


@pytest.fixture(autouse=True)
def own_surroundings(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    for name in ("MGCC_URL", "MGCC_TOKEN", "MGCC_TOKEN_FILE", "MGCC_CA", "STATE_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)
    with capture_logs():  # the daemon shares this process, and its log is no part of a command's output
        yield


def test_tokens_are_stored_hashed_and_followed_without_a_restart(cli, tmp_path):
    tokens, where = Tokens(tmp_path), ("--data-dir", tmp_path)
    token = cli("token", "create", "control-room", "--role", "operator", *where).out.strip()
    assert tokens.holder_of(token) == Holder("control-room", Role.OPERATOR)
    assert token not in (tmp_path / FILE_NAME).read_text()
    assert stat.S_IMODE((tmp_path / FILE_NAME).stat().st_mode) == 0o600
    assert cli("token", "create", "wall", "--json", *where).json["role"] == "viewer"
    assert [each["name"] for each in cli("token", "list", "--json", *where).json["tokens"]] == ["control-room", "wall"]
    assert (
        cli("token", "create", "control-room", *where).status == cli("token", "create", "upward:x", *where).status == 2
    )
    assert "did you mean 'control-room'?" in cli("token", "revoke", "controlroom", *where).err
    assert cli("token", "revoke", "control-room", *where).status == 0
    assert tokens.holder_of(token) is None


def test_a_token_file_of_a_newer_format_admits_nobody_and_is_left_alone(cli, tmp_path):
    token = cli("token", "create", "control-room", "--data-dir", tmp_path).out.strip()
    newer = json.dumps(json.loads((tmp_path / FILE_NAME).read_text()) | {"format": 2})
    (tmp_path / FILE_NAME).write_text(newer)
    assert cli("token", "create", "bo", "--data-dir", tmp_path).status == 2
    assert (Tokens(tmp_path).holder_of(token), (tmp_path / FILE_NAME).read_text()) == (None, newer)


async def test_status_and_ctl_find_the_daemon_and_its_token(cli, tmp_path, monkeypatch):
    async with serve(tmp_path) as served:

        async def mgcc(*arguments):
            return await asyncio.to_thread(cli, *arguments, "--data-dir", tmp_path)

        shown = (await mgcc("status")).out
        assert "grid connected" in shown and "engine" in shown and "No alarms" in shown
        refused = await mgcc("ctl", "island")
        assert refused.status == 1 and "MGCC_TOKEN" in refused.err

        assert (await mgcc("ctl", "exchange", "-5", "--for", "2h", "--token", served.operator)).status == 0
        assert served.daemon.memory.orders["pcc"].kw == -5
        assert "pcc is held at -5 kW by control-room" in (await mgcc("status")).out
        assert (await mgcc("ctl", "release", "pcc", "--url", f"{served.url}/#token={served.operator}")).status == 0

        (tmp_path / "key").write_text(f"{served.operator}\r\n", encoding="utf-16")
        unsafe = await mgcc("ctl", "override", "engine", "900", "--token-file", tmp_path / "key")
        assert unsafe.status == 1 and unsafe.out.startswith("Refused: engine can give")

        await mgcc("token", "create", "bo", "--role", "operator", "--save")
        assert (await mgcc("ctl", "withdraw", "battery")).status == 0
        assert served.daemon.memory.orders["battery"].who == "bo"
        assert (await mgcc("ctl", "withdraw", "batery")).status == 2
        assert (await mgcc("ctl", "shadow")).status == 0
        assert (await mgcc("status")).out.startswith("SHADOW MODE")

        monkeypatch.setenv("MGCC_TOKEN", served.viewer)
        assert "viewer" in (await mgcc("ctl", "live")).err
        assert (await mgcc("ctl", "live", "--token-file", tmp_path / "key")).status == 0
        monkeypatch.delenv("MGCC_TOKEN")
        await mgcc("token", "revoke", "bo")  # the saved token is now as good as another daemon's
        assert "not known here" in (await mgcc("ctl", "shadow")).err
        await served.stall()
        stale = await mgcc("status")
        assert (stale.status, stale.out[:5]) == (1, "STALE")


@pytest.mark.parametrize(
    "words",
    [
        "iland",
        "exchange",
        "exchange nan",
        "exchange 1,5",
        "exchange 5 --for soon",
        "island --for 5m",
        "island now",
        "island",
    ],
)
def test_bad_commands_and_an_absent_daemon_are_told_plainly(cli, words):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = cli("ctl", *words.split(), "--url", f"127.0.0.1:{closed.getsockname()[1]}")
    status, clue = (1, "no daemon answers") if words == "island" else (2, "fix:")
    assert done.status == status and clue in done.err


def test_a_bad_listen_option_is_bad_input(cli, tmp_path):
    done = cli("run", "starter", "--listen", "http://here", "--data-dir", tmp_path)
    assert done.status == 2 and "--listen" in done.err


def test_the_demo_keeps_a_real_sites_servers_and_webhook_off_the_network():
    real = [
        "listen=0.0.0.0:80",
        "webhook.url=https://pager.example/",
        "upward.modbus={listen: '0.0.0.0:502', allow: [192.0.2.7]}",
    ]
    serve = served_on_loopback(load_site("starter", [f"serve.{each}" for each in real])).serve
    assert (serve.listen, serve.webhook, serve.upward.modbus.listen) == (None, None, "127.0.0.1:0")
