import asyncio

from ruamel.yaml import YAML

from controller.site.load import load_site
from sim_devices.opcua.listener import Access
from tests.opcua.rig import Unit, device_for, driving, identity, key_pair, serving

SECURITY = "{certificate: client.der, private_key: client-key.pem, server_certificate: server.der}"


async def test_a_servers_names_stay_text_in_the_terminal_and_the_block(cli):
    unit = Unit(power_kw=4.0)
    device = device_for(unit, prefix='"DB1".\x1b[2J\nx: [ø')
    async with serving((device, unit)) as (server, device):
        result = await asyncio.to_thread(cli, "scan", device.url, "--timeout", 20)
    assert (result.status, server.write_requests) == (0, 0)
    assert "\x1b" not in result.out
    pasted = YAML(typ="safe").load(result.out[result.out.index("device:") :])
    assert pasted["device"]["points"]["power_kw"]["node"] == device.points["power_kw"].node


async def test_security_paths_start_at_the_file_that_names_them(cli, tmp_path):
    identity(tmp_path, "client")
    identity(tmp_path, "server")
    (tmp_path / "security.yaml").write_text(SECURITY)
    unit = Unit(power_kw=4.0)
    async with serving((device_for(unit), unit), access=Access(*key_pair("server"))) as (_, device):
        options = ("--security", tmp_path / "security.yaml", "--timeout", 20, "--json")
        result = await asyncio.to_thread(cli, "scan", device.url, *options)
        assert result.json["devices"][0]["power_kw"] == 4
        (tmp_path / "site.yaml").write_text(
            f"format: 1\nname: a\ngrid:\n  import_max_kw: 10\n  device:\n    url: {device.url}\n    timeout_s: 20\n"
            f"    security: {SECURITY}\n    points: {{power_kw: {{node: 'nsu=urn:plant;s=Unit.power_kw'}}}}\n"
        )
        async with driving(*load_site(tmp_path / "site.yaml").grid.device) as (driver,):
            assert await driver.read() == {"power_kw": 4}
