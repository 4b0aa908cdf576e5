"""Each kind of fault that has been reported of real Modbus equipment, with the right outcome."""

import pytest

from drivers.readings import Quality, Result
from tests.modbus.rig import FLOAT_MAP, Unit, battery, bundled, device, generator, pv, single, wired

OLD_INVERTER = {"models": [103, 121, 123]}
OLD_BATTERY = {"models": [103, 121, 124]}
TWO_READS = {"power_kw": {"holding": 0, "type": "float32"}, "frequency_hz": {"holding": 10, "type": "float32"}}


async def test_01_a_scale_factor_that_moves_is_read_with_its_value():
    unit = pv(power_kw=0.865)
    async with single(device(profile="sunspec", sunspec=OLD_INVERTER), unit) as rig:
        rig.fault(moving_scale_factors=True)
        for power_kw in (0.865, 0.0865, 86.5):
            unit.points["power_kw"] = power_kw
            assert (await rig.values())["power_kw"] == pytest.approx(power_kw)
            assert rig.server.boxes[1].answer(b"\x03\x9c\x94\0\1")[2:] == (8650).to_bytes(2)  # 103.W never changed


@pytest.mark.parametrize("keys", [{"profile": "sunspec"}, {"points": {"power_kw": {"holding": 0, "type": "int32"}}}])
async def test_02_a_sentinel_is_no_value_and_no_fault(keys):
    async with single(device(**keys), pv()) as rig:
        rig.fault(asleep=True)
        readings = await rig.read()
        assert readings["power_kw"][:2] == (None, Quality.NO_VALUE)
        assert rig.fleet.health()["a"][:3] == (True, "", ())
        if "profile" in keys:
            assert (readings["asleep"].value, readings["fault"].value) == (1, 0)
        rig.fault()
        assert (await rig.values())["power_kw"] == 40


async def test_03_word_order_is_by_point(image):
    points = {
        "power_kw": {"holding": 0, "type": "int32", "word_order": "low_first"},
        "voltage_v": {"holding": 2, "type": "int32"},
    }
    async with single(device(points=points), Unit(rating_kw=5000)) as rig:
        rig.fault(image=image({0: [0x08FC, 0, 0, 0x08FC]}))
        assert await rig.values() == {"power_kw": 2300, "voltage_v": 2300}


async def test_04_a_list_that_counts_from_one(image):
    async with single(bundled("schneider-pm5100"), Unit()) as rig:
        rig.fault(image=image({3109: [0x426F, 0xFC67]}))
        assert (await rig.values())["frequency_hz"] == pytest.approx(59.996, abs=1e-3)


@pytest.mark.parametrize("max_gap", [0, 4])
async def test_05_a_hole_costs_no_point(max_gap):
    points = {"power_kw": {"holding": 11174}, "frequency_hz": {"holding": 11176}, "running": {"holding": 11177}}
    async with single(device(points=points), generator(), device(points=points, max_gap=max_gap)) as rig:
        assert await rig.values() == {"power_kw": 40, "frequency_hz": 50, "running": 1}
        if max_gap:  # it has learnt where the device refuses
            rig.server.requests.clear()
            await rig.read()
        assert rig.sent(3) == [(3, 11174, 1), (3, 11176, 2)]


async def test_06_a_long_read_is_split_between_values():
    extras = {f"v{index}": {"holding": 300 + 2 * index, "type": "float32"} for index in range(63)}
    async with single(device(points={}, extras=extras), Unit(**dict.fromkeys(extras, 7.0))) as rig:
        rig.fault(whole_values_only=True)
        assert await rig.values() == dict.fromkeys(extras, 7)
        assert rig.sent(3) == [(3, 300, 124), (3, 424, 2)]


async def test_07_devices_at_one_address_share_one_connection():
    async with wired({name: (device(number), generator()) for number, name in enumerate("abc", 1)}) as rig:
        rig.fault(one_client=True)
        await rig.read()
        assert all(health.online for health in rig.fleet.health().values())
        assert rig.server.connections_made == 1


async def test_08_a_pause_after_connecting():
    async with single(device(connect_pause_s=0.6), generator()) as rig:
        rig.fault(deaf_after_connect_s=0.1)
        assert (await rig.values())["power_kw"] == 40
        assert len(rig.server.requests) == 1


async def test_08_without_the_pause_it_does_not_reconnect_for_ever():
    async with single(device(timeout_s=0.15), generator()) as rig:
        rig.fault(deaf_after_connect_s=0.4)
        await rig.until_online()
        assert rig.server.connections_made == 1


async def test_09_quiet_time_is_kept_across_a_whole_bus():
    served = {"a": (device(1, frame_gap_s=0.06, points=TWO_READS), generator()), "b": (device(2), generator())}
    async with wired(served) as rig:
        for unit_id in (1, 2):
            rig.fault(unit_id, quiet_gap_s=0.05)
        await rig.read()
        assert all(health.online for health in rig.fleet.health().values())
        assert len(rig.server.requests) == 3


@pytest.mark.parametrize("delay_s", [0.15, 0.35])
@pytest.mark.parametrize(("scheme", "no_ids"), [("modbus", False), ("modbus", True), ("modbus+rtu", False)])
async def test_10_a_late_reply_is_never_the_next_read_s_data(scheme, no_ids, delay_s):
    async with single(device(scheme=scheme, points=TWO_READS, timeout_s=0.1), generator()) as rig:
        rig.fault(reply_delay_s=delay_s, delayed_replies=1, zero_transaction_id=no_ids)
        assert await rig.values() == {}
        await rig.until_online()
        for _ in range(3):
            readings = await rig.read()
            assert (readings["power_kw"].value, readings["frequency_hz"].value) == (40, 50)


@pytest.mark.parametrize(
    ("faults", "pinned", "used"),
    [
        ({"refuses_single_16": True}, None, 6),
        ({"refused_functions": [6]}, None, 16),
        ({"refused_functions": [6]}, 16, 16),
    ],
)
async def test_11_the_write_function_suits_the_device(faults, pinned, used):
    unit = generator()
    async with single(device(71, points={"power_ref_kw": {"holding": 40217}}, write_function=pinned), unit) as rig:
        rig.fault(71, **faults)
        assert (await rig.cycle(power_ref_kw=30)).result is Result.SENT
        rig.server.requests.clear()
        await rig.cycle(power_ref_kw=31)
        assert [function for function, _, _ in rig.writes] == [used]
        assert unit.writes == [("power_ref_kw", 30), ("power_ref_kw", 31)]


@pytest.mark.parametrize(("toggle", "in_force_kw"), [(True, 20), (False, 60)])
async def test_12_a_limit_that_acts_only_on_its_enable(toggle, in_force_kw):
    unit = pv()
    async with single(device(profile="sunspec", sunspec=OLD_INVERTER | {"toggle_enable": toggle}), unit) as rig:
        rig.fault(needs_enable_edge=True)
        await rig.cycle(power_ref_kw=60)
        rig.server.requests.clear()
        await rig.cycle(power_ref_kw=20)
        (_, limit, _), *_, (_, enable, last) = rig.writes
        assert (enable - limit, last) == (4, 1)
        assert unit.points["power_ref_kw"] == in_force_kw


@pytest.mark.parametrize("faults", [{"leftover_timer_s": 3}, {"lapse_s": 10}])
async def test_13_a_standing_reference_never_lapses(faults):
    unit = battery()
    async with single(device(profile="sunspec", sunspec=OLD_BATTERY), unit) as rig:
        rig.fault(**faults)
        for _ in range(25):
            await rig.cycle(power_ref_kw=30)
        assert set(unit.writes) == {("power_ref_kw", 30)}


async def test_14_rates_are_written_in_an_order_that_never_crosses_them():
    unit = battery()
    async with single(device(profile="sunspec", sunspec=OLD_BATTERY), unit) as rig:
        rig.fault(refuses_crossed_rates=True)
        for power_kw in (0, 100, -100, 35, 36, -20, 0):
            assert (await rig.cycle(power_ref_kw=power_kw)).result is Result.SENT
            assert unit.points["power_ref_kw"] == power_kw


async def test_14_a_command_applied_in_part_has_failed():
    points = {"power_ref_kw": {"holding": 2, "after": [{"point": "enable", "value": 1}]}}
    async with single(device(points=points, extras={"enable": {"holding": 9}}), generator()) as rig:
        rig.fault(holes=[9])
        assert [(await rig.cycle(power_ref_kw=30)).result for _ in range(3)] == [Result.REFUSED] * 3
        rig.fault()
        rig.wait(10)
        assert (await rig.cycle(power_ref_kw=30)).result is Result.SENT


async def test_15_a_point_in_flash_has_a_deadband_and_a_daily_budget():
    points = {"power_ref_kw": {"holding": 2700, "type": "int16", "flash": {"daily_writes": 3}}}
    unit, today_s = generator(), [86400 * 20000.0]
    async with single(device(points=points), unit, wall_clock=lambda: today_s[0]) as rig:
        for power_kw in (0, 30, 31, 29, *[30] * 20, 50, 70):
            assert not (await rig.cycle(power_ref_kw=power_kw)).failed
        assert (await rig.cycle(power_ref_kw=90)).result is Result.OVER_BUDGET
        assert [value for _, value in unit.writes] == [30, 50, 70]
        saved = rig.fleet.flash_writes
    async with single(device(points=points), unit, wall_clock=lambda: today_s[0], flash_writes=saved) as rig:
        assert (await rig.cycle(power_ref_kw=90)).result is Result.OVER_BUDGET
        today_s[0] -= 86400
        assert (await rig.cycle(power_ref_kw=90)).result is Result.OVER_BUDGET
        today_s[0] += 2 * 86400
        assert (await rig.cycle(power_ref_kw=90)).result is Result.SENT


async def test_16_age_counts_from_the_last_good_read_and_a_poll_ends_at_its_first_timeout():
    async with single(device(points=TWO_READS, timeout_s=0.2), generator()) as rig:
        await rig.until_online()
        rig.fault(silent=True)
        rig.server.requests.clear()
        rig.wait(3)
        assert (await rig.read())["power_kw"] == (40, Quality.STALE, 3)
        assert len(rig.server.requests) == 1
        assert rig.fleet.health()["a"].problem == "no reply"


async def test_16_a_frozen_value_is_caught_only_where_asked():
    points = TWO_READS | {"power_kw": FLOAT_MAP["power_kw"] | {"frozen_after_s": 60}}
    unit = generator()
    async with single(device(points=points), unit) as rig:
        rig.fault(frozen=True)
        await rig.read()
        unit.points["power_kw"] = 41
        rig.wait(61)
        readings = await rig.read()
        assert (readings["power_kw"], readings["frequency_hz"].quality) == ((40, Quality.FROZEN, 61), Quality.GOOD)
        rig.fault()
        assert (await rig.values())["power_kw"] == 41


async def test_17_a_meter_that_counts_export_as_positive():
    listed = device(profile="sunspec", points={"power_kw": {"sign": -1}})
    async with single(device(profile="sunspec"), Unit(power_kw=-0.5), listed, role="meter") as rig:
        rig.fault(reversed_sign=True)
        assert (await rig.values())["power_kw"] == -0.5
