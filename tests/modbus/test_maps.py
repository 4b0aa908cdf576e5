"""Device blocks and profiles, as a site file gives them."""

import json

import pytest

from controller.site.bundled import bundled_dir
from controller.site.load import load_site
from controller.site.problems import InputError
from drivers.endpoint import Line, parse_url
from tests.modbus.rig import Unit, bundled, single

PROFILES = sorted(path.stem for path in bundled_dir("profiles").glob("*.yaml"))
URL = "modbus://127.0.0.1/1"


@pytest.fixture
def load(tmp_path):
    def load(**block):
        roof = {"kind": "pv", "max_kw": 9, "device": {"url": URL} | block}
        (tmp_path / "site.yaml").write_text(json.dumps({"format": 1, "name": "s", "renewables": {"roof": roof}}))
        return load_site(tmp_path / "site.yaml").renewables["roof"].device[0]

    return load


@pytest.mark.parametrize("name", PROFILES)
async def test_the_simulator_serves_every_bundled_profile(name):
    shown = {"power_kw": 12, "reactive_kvar": 3, "frequency_hz": 50, "voltage_v": 230, "soc_percent": 60}
    shown |= {"flow_kw": -9, "flow_ref_kw": -6, "running": 1, "remote": 0, "run_command": 1}
    device = bundled(name)
    async with single(device, Unit(**shown)) as rig:
        values = await rig.values()
        assert {point: values[point] for point in device.readable} == pytest.approx(
            {each: shown[each] for each in device.readable}
        )


@pytest.mark.parametrize("name", PROFILES)
def test_every_bundled_profile_says_where_it_is_from_and_what_is_unverified(name):
    text = (bundled_dir("profiles") / f"{name}.yaml").read_text()
    assert "\nsource: " in text
    assert "\nunverified:\n  - " in text


async def test_deep_sea_error_codes_and_victron_signs(image):
    async with single(bundled("deep-sea-gencomm"), Unit()) as rig:
        rig.fault(image=image({1536: [0x7FFF, 0xFFFB], 1031: [0xFFF9, 0, 2301]}))
        assert await rig.values() == {"voltage_v": pytest.approx(230.1)}
    async with single(bundled("victron-gx"), Unit()) as rig:
        rig.fault(image=image({820: [100, 200, 65486], 842: [1500, 80]}))
        values = await rig.values()
        assert (values["power_kw"], values["flow_kw"], values["soc_percent"]) == (-1.5, 0.25, 80)


def test_the_site_file_amends_replaces_and_omits_a_profile_s_points(load):
    points = {"power_kw": {"sign": -1}, "frequency_hz": {"holding": 9}}
    device = load(profile="eastron-sdm630", points=points, omit=["voltage_v"])
    power, frequency = device.points["power_kw"], device.points["frequency_hz"]
    assert (power.input, power.scale, power.sign, device.max_read) == (52, 0.001, -1, 80)
    assert (frequency.input, frequency.holding, frequency.type) == (None, 9, "uint16")
    assert device.readable == {"power_kw", "frequency_hz", "reactive_kvar"}


@pytest.mark.parametrize("name", ["mine", "profiles/mine.yaml"])
def test_a_user_s_profile_is_found_beside_the_site_file(load, tmp_path, name):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles" / "mine.yaml").write_text("points: {power_kw: {input: 4}}\r\n", encoding="utf-16")
    assert load(profile=name).points["power_kw"].input == 4


def test_a_mistake_in_a_profile_is_reported_at_its_own_line(load, tmp_path):
    (tmp_path / "mine.yaml").write_text("points:\n  power_kw: {input: 4, tpye: int16}\n")
    with pytest.raises(InputError, match=r"(?s)mine.yaml:2.*did you mean 'type'"):
        load(profile="mine.yaml")


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"points": {"power": {"holding": 0}}}, "did you mean 'power_kw'"),
        ({"points": {"power_kw": {"type": "int16"}}}, "has no address"),
        ({"points": {"power_kw": {"holding": 0, "input": 0}}}, "one place"),
        ({"points": {"power_kw": {"holding": 65535, "type": "int32"}}}, "outside"),
        ({"points": {"power_kw": {"holding": 0}}, "address_base": 1}, "outside"),
        ({"points": {"power_kw": {"holding": 0, "scale": 0}}}, "loses the value"),
        ({"points": {"power_kw": {"node": "i=5"}}}, "node on a Modbus device"),
        ({"points": {"power_ref_kw": {"input": 0}}}, "read-only"),
        ({"points": {"power_ref_kw": {"holding": 0, "flash": True, "refresh_s": 5}}}, "cannot be refreshed"),
        ({"points": {"power_ref_kw": {"holding": 0, "after": [{"point": "go", "value": 1}]}}}, "no extra 'go'"),
        ({"points": {"running": {"holding": 0, "bit": 16}}}, "no bit 16"),
        ({"profile": "sdm630"}, "did you mean 'eastron-sdm630'"),
        ({"profile": "eastron-sdm630", "points": {"soc_percent": {"sign": -1}}}, "has no address"),
        ({"profile": "sunspec", "url": "modbus://127.0.0.1"}, "no unit id"),
        ({"profile": "sunspec", "url": "modbus+rtu://127.0.0.1/0"}, "broadcast"),
        ({"profile": "sunspec", "url": "modbus+serial:///dev/null/1?buad=1"}, "serial settings"),
        ({}, "no points"),
    ],
)
def test_a_mistake_is_named(load, block, words):
    with pytest.raises(InputError, match=words):
        load(**block)


def test_a_serial_url():
    endpoint = parse_url("modbus+serial:///dev/serial/by-id/usb-0/17?baud=19200&parity=e")
    assert (endpoint.host, endpoint.unit_id, endpoint.line) == ("/dev/serial/by-id/usb-0", 17, Line(19200, "E"))
    assert parse_url(str(endpoint)) == endpoint
