import json

import pytest
from pymodbus import ModbusDeviceIdentification
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from ruamel.yaml import YAML

from controller.site.load import site_from
from sim_devices.modbus.faults import Faults
from sim_devices.modbus.server import ModbusServer
from tests.modbus.rig import WRITE_FUNCTIONS, Unit, battery, bundled, device, generator, in_thread, pv

IMAGES = {
    "dersec_emulator_7xx": ["droop_kw_per_hz", "power_ref_kw", "reactive_ref_kvar"],
    "kaco_blueplanet_86tl3": ["power_ref_kw", "reactive_ref_kvar"],
    "sma_sb36_day": ["power_ref_kw", "reactive_ref_kvar"],
    "sma_sb36_night": ["power_ref_kw", "reactive_ref_kvar"],
    "solaredge_se17k": [],
}


class PlainServer:
    """pymodbus's own server, which shares no code with ours."""

    def __init__(self, holding, **options):
        data = [SimData(int(start), values=run, datatype=DataType.REGISTERS) for start, run in holding.items()]
        self._device, self._options = SimDevice(1, simdata=data), options

    async def start(self):
        self._server = ModbusTcpServer(self._device, address=("127.0.0.1", 0), **self._options)
        await self._server.serve_forever(background=True)
        self.port = self._server.transport.sockets[0].getsockname()[1]

    async def close(self):
        await self._server.shutdown()


def loaded(block):
    site = site_from(
        {"format": 1, "name": "s", "renewables": {"pv": {"kind": "pv", "max_kw": 9} | YAML(typ="safe").load(block)}}
    )
    return site.renewables["pv"].device[0]


@pytest.mark.parametrize("ours", [True, False], ids=["replayed", "pymodbus"])
@pytest.mark.parametrize("name", IMAGES)
def test_a_real_image_is_read_as_pysunspec2_reads_it(cli, shared, name, ours):
    image = shared / "data" / "devices" / f"{name}.json"
    expected = json.loads(image.with_suffix(".expected.json").read_text())
    server = ModbusServer([(device(), generator())]) if ours else PlainServer(json.loads(image.read_text())["holding"])
    if ours:
        server.set_faults(1, Faults(image=image))
    with in_thread(server):
        (found,) = cli("scan", f"modbus://127.0.0.1:{server.port}/1", "--json").json["devices"]

    models = expected["models"]
    inverter = next(models[each] for each in ("701", "101", "103") if each in models)
    assert (found["maker"], found["model"]) == (models["1"]["Mn"].strip(), models["1"]["Md"])
    assert found["sunspec_models"] == [model["id"] for model in expected["chain"]]
    assert found["power_kw"] == (inverter["W"] and inverter["W"] / 1000)
    assert found["frequency_hz"] == inverter["Hz"]
    assert found["soc_percent"] == models.get("713", {}).get("SoC")
    assert found["controls"] == IMAGES[name]
    assert any("breaks off" in each for each in found["warnings"]) == (expected["end_marker"][0] is None)
    assert loaded(found["block"]).profile == "sunspec"


@pytest.mark.parametrize("scheme", ["modbus", "modbus+rtu"])
def test_a_range_finds_each_unit_and_writes_nothing(cli, scheme):
    units = [(device(2, scheme, profile="sunspec"), pv()), (device(4, scheme, profile="sunspec"), battery())]
    with in_thread(ModbusServer(units)) as server:
        url = f"{scheme}://127.0.0.1:{server.port}"
        found = cli("scan", f"{url}/2-4", "--timeout", 0.5, "--json").json["devices"]
    assert [(each["unit_id"], each["power_kw"], each["soc_percent"]) for each in found] == [
        (2, 40, None),
        (4, 40, 55.5),
    ]
    assert loaded(found[1]["block"]).url == f"{url}/4"
    assert not [pdu for _, pdu in server.requests if pdu[0] in WRITE_FUNCTIONS]


def test_without_a_unit_id_the_usual_ones_are_tried(cli):
    with in_thread(ModbusServer([(device(126, profile="sunspec", sunspec={"base": 50000}), pv())])) as server:
        text = cli("scan", f"modbus://127.0.0.1:{server.port}").out
    assert "Unit 126: mgcc simulated inverter" in text
    assert loaded(text[text.index("device:") :]).endpoint.unit_id == 126


@pytest.mark.parametrize("name", ["eastron-sdm630", "janitza-umg604", "schneider-pm5100", "comap-intelilite4"])
def test_a_device_without_sunspec_is_matched_to_its_profile(cli, name):
    unit = Unit(power_kw=12.0, frequency_hz=50.0, voltage_v=230.0, remote=1.0)
    with in_thread(ModbusServer([(bundled(name), unit)])) as server:
        (found,) = cli("scan", f"modbus://127.0.0.1:{server.port}/1", "--json").json["devices"]
    assert (found["profile"], found["power_kw"]) == (name, 12)
    assert "power_kw" in loaded(found["block"]).readable


def test_registers_full_of_zeros_match_no_profile_and_function_43_names_the_device(cli):
    identity = ModbusDeviceIdentification(info_name={"VendorName": "Acme\x1b[2J", "ProductCode": "Z1"})
    with in_thread(PlainServer({0: [0] * 20000}, identity=identity)) as server:
        (found,) = cli("scan", f"modbus://127.0.0.1:{server.port}/1", "--json").json["devices"]
    assert (found["maker"], found["model"], found["profile"], found["power_kw"]) == ("Acme[2J", "Z1", None, None)


def test_nothing_there_is_a_failure_and_a_bad_url_is_bad_input(cli):
    with in_thread(ModbusServer([(device(), generator())])) as server:
        url = f"modbus://127.0.0.1:{server.port}"
        absent = cli("scan", f"{url}/9")
    refused = cli("scan", f"{url}/1")
    assert (absent.status, refused.status) == (1, 1)
    assert "no unit answered" in absent.err
    assert "connection refused" in refused.err
    assert [cli("scan", *each).status for each in (["127.0.0.1"], [url, "--units", "9-2"], [f"{url}/x"])] == [2, 2, 2]


def test_the_block_names_an_unusual_base_since_a_device_may_be_silent_at_the_others(cli):
    with in_thread(ModbusServer([(device(profile="sunspec", sunspec={"base": 50000}), pv())])) as server:
        (found,) = cli("scan", f"modbus://127.0.0.1:{server.port}/1", "--json").json["devices"]
    assert loaded(found["block"]).sunspec.base == 50000
