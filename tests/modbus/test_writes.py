import math

import pytest

from drivers.readings import Quality, Result, Write
from tests.modbus.rig import FLOAT_MAP, PATIENCE_S, Unit, battery, bundled, device, generator, pv, single, wired

TIMED = {
    "points": {"power_ref_kw": {"holding": 0, "type": "int16", "revert": {"timer_point": "t", "value_point": "v"}}},
    "extras": {"t": {"holding": 1}, "v": {"holding": 2, "type": "int16"}},
}


async def test_polling_writes_nothing_not_even_a_heartbeat_or_a_timer():
    async with single(device(profile="sunspec"), battery(run_command=1)) as rig:
        for _ in range(5):
            await rig.cycle()
        assert rig.writes == []


async def test_an_unchanged_reference_is_only_refreshed_and_a_command_not_even_that():
    unit = generator(run_command=0)
    async with single(device(points=FLOAT_MAP | {"run_command": {"coil": 0}}), unit) as rig:
        for _ in range(11):
            await rig.cycle(run_command=1, power_ref_kw=25)
        assert unit.writes == [("run_command", 1), *[("power_ref_kw", 25)] * 3]


async def test_a_value_that_the_device_lost_is_written_again_without_an_alarm():
    unit = generator(run_command=0)
    async with single(device(points={"run_command": {"coil": 0}}), unit) as rig:
        for second in range(12):
            if second == 6:
                unit.points["run_command"] = 0
            assert not (await rig.cycle(run_command=1)).failed
        assert unit.writes == [("run_command", 1)] * 2


@pytest.mark.parametrize("step_kw", [0, 1])
async def test_a_device_that_acknowledges_and_drops_writes_is_found_out(step_kw):
    async with single(device(), generator()) as rig:
        rig.fault(drops_writes=True)
        outcomes = [await rig.cycle(power_ref_kw=20 + step_kw * second) for second in range(9)]
        assert (outcomes[0].result, outcomes[-1].result) == (Result.SENT, Result.NOT_HELD)
        assert "reads back 0" in outcomes[-1].detail
        rig.fault()
        assert not [await rig.cycle(power_ref_kw=5) for _ in range(3)][-1].failed


async def test_read_back_that_lags_by_a_cycle_is_no_fault():
    class Lagging(Unit):
        def read(self):
            return {"power_kw": 0, "power_ref_kw": self.writes[-2][1] if len(self.writes) > 1 else 0}

    async with single(device(), Lagging()) as rig:
        assert {(await rig.cycle(power_ref_kw=second + 1)).result for second in range(12)} == {Result.SENT}


@pytest.mark.parametrize("power_kw", [-1, 65535, 70000, math.nan, math.inf])
async def test_a_value_that_does_not_fit_is_refused_and_never_wraps(power_kw):
    async with single(device(points={"power_ref_kw": {"holding": 0}}), generator()) as rig:
        assert (await rig.cycle(power_ref_kw=power_kw)).result is Result.REFUSED
        assert rig.writes == []


async def test_a_value_that_does_not_fit_does_not_renew_the_timer_of_the_old_one():
    async with single(device(**TIMED), battery(), role="battery") as rig:
        assert (await rig.cycle(power_ref_kw=40000)).result is Result.REFUSED
        assert rig.writes == []


@pytest.mark.parametrize("code", [4, 6])
async def test_one_refusal_does_not_leave_a_battery_without_its_revert_timer(code):
    unit = battery()
    async with single(device(profile="sunspec"), unit, role="battery") as rig:
        await rig.read()
        rig.fault(exception=code)
        assert (await rig.fleet.write([Write("a", "power_ref_kw", 30)], PATIENCE_S))[0].failed
        rig.fault()
        for _ in range(3):
            await rig.cycle(power_ref_kw=30)
        assert (unit.points["power_ref_kw"], rig.fleet.health()["a"].lacks_revert) == (30, False)
        rig.wait(61)
        assert unit.points["power_ref_kw"] == 0


async def test_a_refused_reference_does_not_hold_up_a_stop():
    unit = generator(run_command=1)
    async with single(device(points=FLOAT_MAP | {"run_command": {"coil": 7}}), unit) as rig:
        rig.fault(holes=[2])
        assert (await rig.cycle(power_ref_kw=0, run_command=0)).result is Result.REFUSED
        assert unit.writes == [("run_command", 0)]


@pytest.mark.parametrize(("make", "role", "left_kw"), [(pv, "renewable", 30), (battery, "battery", 0)])
@pytest.mark.parametrize("keys", [TIMED, {"profile": "sunspec"}], ids=["map", "sunspec"])
async def test_when_the_controller_stops_pv_stays_curtailed_and_a_battery_idles(keys, make, role, left_kw):
    unit = make()
    async with single(device(**keys), unit, role=role) as rig:
        for _ in range(3):
            await rig.cycle(power_ref_kw=30)
            rig.wait(50)
        assert set(unit.writes) == {("power_ref_kw", 30)}
        assert not rig.fleet.health()["a"].lacks_revert
        unit.writes.clear()
        rig.wait(10)
        assert unit.writes == [("power_ref_kw", left_kw)]


@pytest.mark.parametrize(("may_island", "left_kw"), [(True, 30), (False, 100)])
async def test_a_timer_that_can_only_lift_the_limit_is_off_on_a_site_that_may_island(may_island, left_kw):
    unit = pv()
    async with single(
        device(profile="sunspec", sunspec={"models": [103, 121, 123]}), unit, may_island=may_island
    ) as rig:
        rig.fault(leftover_timer_s=300)
        await rig.cycle(power_ref_kw=30)
        rig.wait(3600)
        assert unit.points["power_ref_kw"] == left_kw
        assert rig.fleet.health()["a"].lacks_revert == may_island


async def test_a_heartbeat_counts_while_the_device_is_given_references():
    keys = {"extras": {"beat": {"holding": 9}}, "heartbeat": {"point": "beat"}}
    async with wired({"a": (device(1, **keys), generator()), "b": (device(2), generator())}) as rig:
        for asset in "aaabb":
            await rig.cycle(asset, power_ref_kw=1)
        assert rig.sent(6) == [(6, 9, 1), (6, 9, 2), (6, 9, 3)]


async def test_steps_are_written_in_order_around_the_value():
    steps = {"before": [{"point": "mode", "value": 3}], "after": [{"point": "go", "value": 1}]}
    keys = {"points": {"power_ref_kw": {"holding": 5} | steps}, "extras": {"mode": {"holding": 9}, "go": {"coil": 1}}}
    async with single(device(**keys), generator()) as rig:
        await rig.cycle(power_ref_kw=7)
        assert rig.writes == [(6, 9, 3), (6, 5, 7), (5, 1, 0xFF00)]


async def test_a_deep_sea_start_is_its_key_and_complement_in_one_request():
    unit = generator()
    async with single(bundled("deep-sea-gencomm"), unit) as rig:
        for command, key in ((1, 35732), (0, 35733)):
            await rig.cycle(run_command=command)
            assert rig.server.requests[-1][1] == b"\x10\x10\x08\0\2\4" + key.to_bytes(2) + (65535 - key).to_bytes(2)
        assert unit.writes == [("run_command", 1), ("run_command", 0)]


@pytest.mark.parametrize("kind", ["uint16", "int16"])
async def test_assets_that_are_bits_of_one_register_do_not_overwrite_each_other(kind):
    served = {
        name: (device(points={"connect_command": {"holding": 0, "bit": bit, "type": kind}}), Unit(connect_command=on))
        for name, bit, on in (("a", 0, 0), ("b", 15, 0), ("c", 3, 1), ("d", 4, 1))
    }
    async with wired(served) as rig:
        writes = [Write(name, "connect_command", on) for name, on in (("a", 1), ("b", 1), ("d", 0))]
        await rig.fleet.write(writes, PATIENCE_S)
        assert [(await rig.values(name))["connect_command"] for name in served] == [1, 1, 1, 0]


async def test_a_write_uses_the_device_s_scale_factor():
    unit = generator()
    async with single(device(points={"power_ref_kw": {"holding": 0, "scale_factor": 3}}, max_gap=2), unit) as rig:
        await rig.cycle(power_ref_kw=12.34)
        assert rig.writes == [(6, 0, 1234)]
        assert (await rig.values())["power_ref_kw"] == 12.34


async def test_a_write_that_waits_for_a_slow_bus_is_replaced_by_a_newer_one_or_withdrawn():
    units = {name: generator() for name in "abc"}
    async with wired({name: (device(number), units[name]) for number, name in enumerate(units, 1)}) as rig:
        await rig.read()
        rig.fault(1, reply_delay_s=0.2)
        await rig.fleet.write([Write(name, "power_ref_kw", 1) for name in "abc"], within_s=0)
        outcomes = await rig.fleet.write([Write(name, "power_ref_kw", 2) for name in "ab"], within_s=0)
        await rig.finish()
        assert {outcome.result for outcome in outcomes} == {Result.PENDING}
        assert [[value for _, value in unit.writes] for unit in units.values()] == [[1], [2], []]


async def test_a_point_that_no_device_takes_is_unsupported():
    async with single(device(), generator()) as rig:
        assert (await rig.cycle(flow_ref_kw=1)).result is Result.UNSUPPORTED


@pytest.mark.parametrize(
    ("point", "value", "quality"),
    [
        ("power_kw", 301, Quality.IMPLAUSIBLE),
        ("soc_percent", 550, Quality.IMPLAUSIBLE),
        ("frequency_hz", math.nan, Quality.NO_VALUE),
        ("breaker_closed", 2, Quality.BAD),
    ],
)
async def test_a_reading_that_cannot_be_right_is_not_good(point, value, quality):
    keys = {"points": {point: {"holding": 0, "type": "float32"}}}
    async with single(device(**keys), Unit(**{point: value}), role="generator") as rig:
        assert (await rig.read())[point][1:] == (quality, math.inf)
