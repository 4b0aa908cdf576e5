import struct

import pytest

from drivers.readings import Quality, Result
from drivers.sunspec.models import INVERTERS, METERS, fields_of
from tests.modbus.rig import Unit, battery, device, generator, pv, single, wired

LIMIT = 123, {"WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLim_Ena": 0}
RATING = 121, {"WMax": 10000, "WMax_SF": 0}


def sunspec(*models, unit_id=1, **keys):
    return device(unit_id, profile="sunspec", sunspec={"models": models} | keys.pop("choices", {}), **keys)


def chain(*models, end=(0xFFFF, 0)):
    """Register words for models given as (id, {field: word}), with every other field all ones."""
    words = [0x5375, 0x6E53]
    for model_id, given in models:
        fields = fields_of(model_id)
        body = [0xFFFF] * sum(field.size for field in fields.values())
        for name, field in fields.items():
            if field.type in ("int16", "sunssf", "int32"):
                body[field.offset : field.offset + field.size] = [0x8000, 0][: field.size]
            if name in given:
                body[field.offset : field.offset + field.size] = [0, given[name] & 0xFFFF][-field.size :]
        words += [model_id, len(body) - 2, *body[2:]]
    return [*words, *end]


def inverter(watts, **more):
    return 103, {"W": watts, "W_SF": 0, "St": 4} | more


@pytest.mark.parametrize(
    ("name", "offset"),
    [("103.W", 14), ("113.W", 22), ("203.W", 18), ("213.W", 28), ("701.Hz", 17), ("704.WSet", 24), ("802.W", 47)],
)
def test_layouts_agree_with_the_published_offsets(name, offset):
    model_id, field = name.split(".")
    assert fields_of(int(model_id))[field].offset == offset


@pytest.mark.parametrize("model_id", [*INVERTERS, *METERS])
async def test_every_measuring_model_is_read_in_one_request(model_id):
    unit = generator(power_kw=-12.5, reactive_kvar=3.0, frequency_hz=49.5, voltage_v=231.0)
    async with single(sunspec(model_id), unit) as rig:
        await rig.read()
        rig.server.requests.clear()
        values = await rig.values()
        assert [values[each] for each in ("power_kw", "reactive_kvar", "frequency_hz", "voltage_v")] == [
            -12.5,
            3,
            49.5,
            231,
        ]
        assert len(rig.server.requests) == 1


@pytest.mark.parametrize("model_id", [124, 713, 802])
async def test_charge_comes_from_any_storage_model(model_id):
    async with single(sunspec(103, model_id), battery()) as rig:
        assert (await rig.values())["soc_percent"] == 55.5


@pytest.mark.parametrize(("base", "told"), [(0, None), (50000, None), (4096, 4096)])
async def test_the_base_is_found(base, told):
    async with single(sunspec(103, choices={"base": base}), pv(), sunspec(choices={"base": told})) as rig:
        assert (await rig.values())["power_kw"] == 40


@pytest.mark.parametrize(("end", "warned"), [((0xFFFF,), False), ((), True), ((0, 0), True), ((160, 60000), True)])
async def test_a_broken_chain_gives_what_came_before(image, end, warned):
    async with single(sunspec(), pv()) as rig:
        rig.fault(image=image({40000: chain(inverter(900), end=end)}))
        assert (await rig.values())["power_kw"] == 0.9
        assert bool(rig.fleet.health()["a"].warnings) == warned


async def test_the_role_chooses_between_an_inverter_and_meters_in_one_chain(image):
    listed = {"pv": [sunspec()], "a": [sunspec()], "second": [sunspec(choices={"instance": 2})]}
    roles = {"pv": "renewable", "a": "meter", "second": "meter"}
    async with wired({"pv": (sunspec(), pv())}, listed, roles=roles) as rig:
        meters = [(203, {"W": watts, "W_SF": 0}) for watts in (-500, 70)]
        rig.fault(image=image({40000: chain(inverter(900), *meters)}))
        assert [(await rig.values(name))["power_kw"] for name in listed] == [0.9, -0.5, 0.07]


@pytest.mark.parametrize(("model", "fault"), [(inverter(0, St=7), 1), ((701, {"W": 0, "W_SF": 0, "InvSt": 7}), 0)])
async def test_state_7_is_a_fault_in_103_and_standby_in_701(image, model, fault):
    async with single(sunspec(), pv()) as rig:
        rig.fault(image=image({40000: chain(model)}))
        assert (await rig.values())["fault"] == fault


async def test_a_model_that_moves_is_found_again_before_anything_is_written(image):
    async with single(sunspec(), pv()) as rig:
        rig.fault(image=image({40000: chain(inverter(900), RATING, LIMIT)}))
        await rig.read()
        rig.fault(image=image({40000: chain(LIMIT, inverter(800), RATING)}))
        await rig.cycle(power_ref_kw=5)
        assert rig.writes == [(6, 40007, 50), (6, 40011, 1)]
        assert (await rig.values())["power_kw"] == 0.8


@pytest.mark.parametrize("booting", [[(121, {}), LIMIT], [RATING, (123, {})], []], ids=["rating", "limit", "chain"])
async def test_what_a_device_hid_while_it_booted_is_soon_found(image, booting):
    async with single(sunspec(), pv(), role="renewable") as rig:
        rig.fault(image=image({40000: chain(inverter(900), *booting)}))
        await rig.read()
        rig.fault(image=image({40000: chain(inverter(900), RATING, LIMIT)}))
        for _ in range(6):
            await rig.read()
        await rig.cycle(power_ref_kw=5)
        assert [value for _, _, value in rig.writes] == [50, 1]
        assert rig.fleet.health()["a"].warnings == ("it is rated 10 kW, and the site file says 100",)


@pytest.mark.parametrize(("end", "read"), [((0xFFFF, 0), True), ((), False)])
async def test_an_inverter_is_never_silently_taken_for_the_grid_s_meter(image, end, read):
    async with single(sunspec(), pv(), role="meter") as rig:
        rig.fault(image=image({40000: chain(inverter(900), end=end)}))
        assert ("power_kw" in await rig.values()) == read
        assert rig.fleet.health()["a"].warnings


async def test_a_device_with_only_a_percentage_setpoint_and_no_timer(image):
    setpoint = 704, {"WSetEna": 0, "WSetMod": 1, "WSetPct": 0, "WSetPct_SF": -1, "WSet_SF": 0}
    async with single(sunspec(), battery(), role="battery") as rig:
        rig.fault(image=image({40000: chain(setpoint, (702, {"WMaxRtg": 8000, "W_SF": 0}))}))
        await rig.cycle(power_ref_kw=-2)
        assert rig.writes == [(6, 40030, -250 & 0xFFFF), (6, 40025, 0), (6, 40024, 1)]
        assert rig.fleet.health()["a"].lacks_revert


async def test_droop_start_stop_heartbeat_and_local_mode():
    unit = generator(droop_kw_per_hz=50.0, run_command=1.0, reactive_ref_kvar=0.0, remote=0.0)
    async with single(sunspec(), unit, role="generator") as rig:
        for _ in range(3):
            await rig.cycle(droop_kw_per_hz=80, run_command=0, reactive_ref_kvar=-7)
        assert unit.writes == [("droop_kw_per_hz", 80), ("run_command", 0), ("reactive_ref_kvar", -7)]
        values = await rig.values()
        assert (values["droop_kw_per_hz"], values["remote"]) == (80, 0)
        beats = [pdu[-4:] for _, pdu in rig.server.requests if pdu[0] == 16][-2:]
        assert [struct.unpack(">I", each)[0] for each in beats] == [2, 3]


async def test_a_bms_box_and_a_hand_mapped_point_join_the_inverter_s():
    bms = device(2, points={"soc_percent": {"holding": 0}})
    inverter_box = sunspec(points={"master_command": {"coil": 3}}, omit=["remote"])
    served = {"a": (inverter_box, battery()), "bms": (bms, Unit(soc_percent=61))}
    async with wired(served, {"a": [inverter_box, bms]}) as rig:
        assert (await rig.cycle(master_command=1)).result is Result.SENT
        values = await rig.values()
        assert (values["soc_percent"], values["power_kw"], values["master_command"]) == (61, 40, 1)
        assert "remote" not in values


async def test_a_sleeping_inverter_that_refuses_its_limit_has_not_failed():
    async with single(sunspec(), pv()) as rig:
        rig.fault(asleep=True, flash_endurance=0)
        assert not (await rig.cycle(power_ref_kw=50)).failed


@pytest.mark.parametrize(
    ("name", "writes", "lacks_revert"),
    [
        ("sma_sb36_day", [(6, 40348, 5000), (6, 40352, 1)], True),
        ("kaco_blueplanet_86tl3", [(6, 40297, 60), (6, 40295, 214), (6, 40299, 1)], False),
    ],
)
async def test_a_real_inverter_is_limited_without_touching_its_other_registers(shared, name, writes, lacks_revert):
    async with single(sunspec(), pv(), role="renewable", may_island=False) as rig:
        rig.fault(image=shared / "data" / "devices" / f"{name}.json")
        assert "power_ref_kw" not in await rig.values()  # SMA shows an enabled limit of 0% at full output
        await rig.cycle(power_ref_kw=1.84)
        assert rig.writes == writes
        assert rig.fleet.health()["a"].lacks_revert == lacks_revert


async def test_a_real_inverter_at_night_is_asleep_and_wakes(shared):
    async with single(sunspec(), pv(), role="renewable") as rig:
        rig.fault(image=shared / "data" / "devices" / "sma_sb36_night.json")
        readings = await rig.read()
        assert (readings["power_kw"].quality, readings["asleep"].value, readings["fault"].value) == (
            Quality.NO_VALUE,
            1,
            0,
        )
        rig.fault(image=shared / "data" / "devices" / "sma_sb36_day.json")
        assert (await rig.values())["power_kw"] == 3.68
