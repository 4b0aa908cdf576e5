"""Our driver against node-opcua, which shares no code with asyncua."""

import asyncio
import json
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from ruamel.yaml import YAML

from drivers.device import Device
from drivers.driver import NoReplyError, RefusedError
from drivers.opcua import handshake
from drivers.opcua.browse import Limits
from drivers.opcua.nodes import parse_node
from drivers.opcua.scan import scan_opcua
from drivers.opcua.session import SERVER_STATE, Session
from drivers.readings import Quality
from tests.opcua.rig import driving, identity
from tests.peers.installed import require_peer

PEERS = Path(__file__).parents[1] / "peers"
PLANT = "nsu=urn:peer:plant"


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    require_peer("node-opcua", shutil.which("node") and (PEERS / "node_modules" / "node-opcua").is_dir())
    folder = tmp_path_factory.mktemp("peer")
    keys = identity(folder, "client")
    trusted = folder / "pki" / "trusted" / "certs"
    trusted.mkdir(parents=True)
    shutil.copy(keys["certificate"], trusted)
    (folder / "password").write_text("pæss word\n", encoding="utf-8")
    command = ["node", PEERS / "opcua_server.js", folder / "pki"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        ready = json.loads(next(line for line in process.stdout if line.startswith('{"port"')))
        yield SimpleNamespace(
            url=f"opc.tcp://127.0.0.1:{ready['port']}",
            security=keys | {"server_certificate": ready["certificate"]},
            login={"user": "operator", "password_file": folder / "password"},
        )


def device(peer, *names, security=None):
    extras = {name: {"node": f"{PLANT};s={name}"} for name in names}
    return Device.model_validate({"url": peer.url, "extras": extras, "security": security, "timeout_s": 30})


async def test_every_type_is_written_and_read_back(peer):
    values = {"Boolean": 1, "SByte": -128, "Byte": 255, "Int16": -32768, "UInt16": 65535, "Int32": -(2**31)}
    values |= {"UInt32": 2**32 - 1, "Int64": 2**40 + 1, "UInt64": 2**63, "Float": 1.5, "Double": 0.1}
    values |= {"Duration": 2.25, "Enumeration": 3, "Number": 4.5, "Empty": 8.5}
    async with driving(device(peer, *values)) as (driver,):
        for name, value in values.items():
            assert await driver.write(name, value) == value
        assert await driver.read() == values


async def test_what_is_not_a_good_number_is_not_one(peer):
    async with driving(device(peer, "Text", "Array", "Stuck", "Missing", "SoC")) as (driver,):
        bad = dict.fromkeys(["Text", "Array", "Missing"], Quality.BAD)
        assert await driver.read() == bad | {"Stuck": Quality.UNCERTAIN, "SoC": 62.5}
        for name in ("Text", "Array", "Missing", "SoC"):
            with pytest.raises(RefusedError):
                await driver.write(name, 1)


async def test_reads_are_split_at_the_servers_limit(peer):
    async with driving(device(peer, *(f"Tag{n}" for n in range(250)))) as (driver,):
        assert list((await driver.read()).values()) == list(range(250))


@pytest.mark.parametrize("mode", handshake.MODES)
@pytest.mark.parametrize("policy", handshake.POLICIES)
async def test_each_policy_with_a_login(peer, policy, mode):
    security = peer.security | peer.login | {"policy": policy, "mode": mode}
    value = len(policy + mode)
    async with driving(device(peer, "PowerSetpoint", security=security)) as (driver,):
        await driver.write("PowerSetpoint", value)
        assert await driver.read() == {"PowerSetpoint": value}


async def test_a_password_on_an_open_channel_is_encrypted_for_the_pinned_server(peer):
    security = peer.login | {"server_certificate": peer.security["server_certificate"]}
    async with driving(device(peer, "SoC", security=security)) as (driver,):
        assert await driver.read() == {"SoC": 62.5}


async def test_refusals_are_explained(peer, tmp_path):
    stranger = identity(tmp_path, "stranger")
    (tmp_path / "wrong").write_text("wrong")
    for change, words in [
        (stranger, "does not trust our certificate"),
        ({"server_certificate": stranger["certificate"]}, "is not the pinned one"),
        (peer.login | {"password_file": tmp_path / "wrong"}, "refused the user or password"),
    ]:
        async with driving(device(peer, "SoC", security=peer.security | change)) as (driver,):
            with pytest.raises(NoReplyError, match=words):
                await driver.read()


async def test_the_channels_keys_are_renewed_within_one_session(peer, monkeypatch):
    monkeypatch.setattr(handshake, "CHANNEL_LIFETIME_S", 3)
    session = await Session.open(peer.url, device(peer, "SoC", security=peer.security).security, 30)
    channel = session._client.uaclient.protocol._connection
    first = channel.security_token.TokenId
    async with asyncio.timeout(30):
        while channel.security_token.TokenId == first:
            await session.read([SERVER_STATE])
            await asyncio.sleep(0.1)
    assert (await session.read([SERVER_STATE]))[0].Value.Value == 0
    await session.close()


async def test_the_block_from_a_scan_reads_the_server(peer):
    found = await scan_opcua(peer.url, timeout_s=30)
    summary = found.as_json()
    assert (summary["maker"], summary["soc_percent"], summary["power_kw"]) == ("node-opcua", 62.5, -41.5)
    assert summary["controls"] == ["power_ref_kw"]
    assert sum(node["path"][0] == "Many" for node in summary["nodes"]) == 600  # more than one page
    pasted = Device.model_validate(YAML(typ="safe").load(found.block())["device"] | {"timeout_s": 30})
    assert pasted.points["power_kw"].scale == 0.001
    assert not pasted.writable
    async with driving(pasted) as (driver,):
        assert await driver.read() == {"soc_percent": 62.5, "power_kw": -41500}


async def test_a_scan_keeps_to_its_limits(peer):
    found = await scan_opcua(peer.url, timeout_s=30, limits=Limits(nodes=40))
    assert 0 < len(found.tree.variables) <= 40
    assert "stopped at 40 nodes" in found.as_text()
    branch = await scan_opcua(peer.url, timeout_s=30, start=parse_node(f"{PLANT};s=SoC"))
    assert not branch.tree.variables
