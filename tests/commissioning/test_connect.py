"""`mgcc check --connect` over real sockets, on both protocols."""

import asyncio
import json
from contextlib import asynccontextmanager

from drivers.device import Device
from sim_devices.modbus.server import ModbusServer
from tests.opcua.rig import Unit, device_for, serving

METER = {
    "power_kw": {"input": 0, "type": "int32", "scale": 0.001},
    "frequency_hz": {"input": 2, "type": "float32"},
    "breaker_closed": {"discrete": 0},
}


@asynccontextmanager
async def plant():
    """A site that matches its devices, and the OPC UA server."""
    meter = Unit(power_kw=120.0, frequency_hz=50.0, breaker_closed=1)
    battery = Unit(power_kw=-20.0, soc_percent=55.0, power_ref_kw=-20.0)
    modbus = ModbusServer([(Device(url="modbus://127.0.0.1:1/1", points=METER), meter)], "127.0.0.1", 0)
    await modbus.start()
    try:
        async with serving((device_for(battery), battery)) as (server, device):
            grid = {"url": f"modbus://127.0.0.1:{modbus.port}/1", "points": METER, "timeout_s": 20}
            bess = {"capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50}
            site = {
                "format": 1,
                "name": "test",
                "control": {"write": True},
                "grid": {"import_max_kw": 300, "buy_price": 0.1, "device": grid},
                "batteries": {"bess": bess | {"device": device.model_dump(mode="json", exclude_unset=True)}},
                "loads": {"works": {"peak_kw": 200}},
            }
            yield json.loads(json.dumps(site)), server
    finally:
        await modbus.close()


async def check(cli, folder, site, *options):
    (folder / "site.json").write_text(json.dumps(site))
    return await asyncio.to_thread(cli, "check", folder / "site.json", "--connect", *options)


def findings(result):
    return {(each["kind"], each["asset"], each["point"]) for each in result.json["findings"]}


async def test_a_sound_site_passes_and_nothing_is_written_even_when_live(cli, tmp_path):
    async with plant() as (site, server):
        result = await check(cli, tmp_path, site, "--json")
        text = await check(cli, tmp_path, site)
    assert (result.status, text.status, server.write_requests) == (0, 0, 0)
    assert result.json["assets"]["pcc"]["points"]["power_kw"] == {"value": 120, "quality": "good"}
    assert result.json["assets"]["bess"]["points"]["soc_percent"]["value"] == 55
    assert result.json["no_revert_timer"] == ["bess"]
    assert "note: bess: no revert timer" in text.out


async def test_mistakes_on_both_protocols_are_all_reported(cli, tmp_path):
    async with plant() as (site, _):
        meter, battery = site["grid"]["device"]["points"], site["batteries"]["bess"]["device"]["points"]
        meter["frequency_hz"]["word_order"] = "low_first"
        meter["power_kw"]["sign"] = -1
        battery["power_kw"]["scale"] = 1000
        battery["soc_percent"]["node"] += "-typo"
        result = await check(cli, tmp_path, site, "--json")
    assert result.status == 1
    assert findings(result) == {
        ("word_order", "pcc", "frequency_hz"),
        ("sign", "pcc", "power_kw"),
        ("scale", "bess", "power_kw"),
        ("unreadable", "bess", "soc_percent"),
        ("no_revert_timer", "bess", None),
    }
    assert "BadNodeIdUnknown" in result.out


async def test_a_reference_whose_register_cannot_hold_the_rating_is_a_problem(cli, tmp_path):
    async with plant() as (site, _):
        url = site["grid"]["device"]["url"]
        bess = site["batteries"]["bess"]
        del bess["device"]["points"]["power_ref_kw"]
        for keys, fits in (({}, False), ({"type": "int16", "scale": 0.001}, False), ({"type": "int16"}, True)):
            inverter = {"url": url, "points": {"power_ref_kw": {"holding": 9, "read_back": False} | keys}}
            changed = site | {"batteries": {"bess": bess | {"device": [bess["device"], inverter]}}}
            result = await check(cli, tmp_path, changed, "--json")
            assert (("type", "bess", "power_ref_kw") in findings(result)) != fits


async def test_a_silent_device_is_named_and_the_others_are_still_read(cli, tmp_path):
    async with plant() as (site, server):
        site["grid"]["device"]["stale_after_s"] = 0.01  # far less than the wait for the silent one
        site["batteries"]["bess"]["device"]["timeout_s"] = 0.1
        server.silence()
        result = await check(cli, tmp_path, site, "--json")
    assert result.status == 1
    assert ("unreachable", "bess", None) in findings(result)
    assert result.json["assets"]["pcc"]["online"]
