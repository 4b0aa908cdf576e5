import asyncio
import struct

import pytest
from pymodbus.framer import FramerRTU

from drivers.driver import NoReplyError
from drivers.fleet import Fleet
from drivers.modbus.link import Link
from drivers.modbus.unit import Unit
from drivers.readings import Quality, Result, Write
from sim_devices.modbus.server import ModbusServer
from tests.modbus.rig import PATIENCE_S, Clock, Rig, device, generator, scripted, single, wired


@pytest.mark.parametrize("scheme", ["modbus", "modbus+rtu"])
async def test_a_short_reply_is_not_data(scheme):
    async with single(device(scheme=scheme), generator()) as rig:
        rig.fault(short_replies=True)
        assert await rig.values() == {}
        assert rig.fleet.health()["a"].problem == "a reply of the wrong length"


async def test_a_wrong_echo_fails_the_write_which_is_sent_once():
    async with single(device(), generator()) as rig:
        rig.fault(wrong_echo=True)
        outcome = await rig.cycle(power_ref_kw=5)
        assert (outcome.failed, len(rig.writes)) == (True, 1)
        assert "echo" in outcome.detail


async def test_a_hang_up_is_noticed_at_once_and_not_after_the_timeout():
    async with single(device(timeout_s=60), generator()) as rig:
        rig.fault(hangs_up=True)
        await rig.read()
        assert rig.fleet.health()["a"].problem == "connection closed by the device"


async def test_an_idle_connection_that_the_device_closed_costs_no_poll():
    async with single(device(), generator()) as rig:
        await rig.read()
        for connection in list(rig.server.connections):
            connection.close()
        assert (await rig.values())["power_kw"] == 40


@pytest.mark.parametrize(("code", "online"), [(11, False), (10, False), (6, True), (4, True), (2, True)])
async def test_an_exception_gives_no_value_and_only_a_gateway_s_means_offline(code, online):
    async with single(device(), generator()) as rig:
        rig.fault(exception=code)
        assert await rig.values() == {}
        health = rig.fleet.health()["a"]
        assert health.online == online
        assert f"exception {code}" in (health.warnings[0] if online else health.problem)


async def test_a_dead_device_is_tried_less_and_less_often_but_at_least_every_30_s():
    async with single(device(), generator()) as rig:
        rig.fault(exception=11)
        tried_s = []
        for second in range(130):
            asked = len(rig.server.requests)
            await rig.fleet.poll(PATIENCE_S)
            await rig.finish()
            tried_s += [second] * (len(rig.server.requests) - asked)
            rig.wait(1)
        assert tried_s == [0, 1, 2, 3, 5, 9, 17, 33, 63, 93, 123]


async def test_a_poll_does_not_wait_for_a_device_that_is_known_to_be_dead():
    clock = Clock()
    servers = [ModbusServer([(device(), generator())]) for _ in range(2)]
    for server in servers:
        await server.start()
    devices = {name: [device(port=each.port, timeout_s=60)] for name, each in zip("ab", servers, strict=True)}
    rig = Rig(servers[1], Fleet(devices, clock=clock), clock)
    rig.fault(hangs_up=True)
    await rig.read()
    rig.fault(silent=True)
    async with asyncio.timeout(PATIENCE_S / 2):
        for _ in range(3):
            assert (await rig.cycle(power_ref_kw=1)).failed is False
            assert (await rig.cycle("b", power_ref_kw=1)).result is Result.UNREACHABLE
    await rig.fleet.close()
    for server in servers:
        await server.close()


@pytest.mark.parametrize("scheme", ["modbus", "modbus+rtu"])
async def test_on_a_shared_bus_a_dead_unit_costs_one_request_a_retry_and_no_reconnection(scheme):
    served = {"dead": (device(1, scheme, timeout_s=0.05), generator()), "a": (device(2, scheme), generator())}
    async with wired(served) as rig:
        rig.fault(1, silent=True)
        for _ in range(3):
            rig.wait(30)
            assert (await rig.values())["power_kw"] == 40
            await rig.finish()
        assert [unit_id for unit_id, _ in rig.server.requests] == [1, 2, 2, 1, 2, 1]
        assert rig.server.connections_made == 1


async def test_many_dead_units_take_turns_so_that_the_living_are_read_between_them():
    dead = {f"dead {number}": (device(number, timeout_s=0.11), generator()) for number in (1, 2, 3)}
    async with wired(dead | {"a": (device(9), generator())}) as rig:
        for number in (1, 2, 3):
            rig.fault(number, silent=True)
        for _ in range(4):
            rig.wait(30)
            await rig.read()
            await rig.finish()
        assert [unit_id for unit_id, _ in rig.server.requests] == [1, 2, 3, 9, 9, 1, 9, 2, 9, 3]


def plc(assets):
    """Loads that are all unit 1, beside a unit 2."""
    loads = {
        f"load {number}": (device(points={"power_kw": {"holding": number}}, timeout_s=0.3), generator())
        for number in range(assets)
    }
    return wired(loads | {"a": (device(2), generator())})


async def test_a_dead_unit_with_many_assets_costs_two_timeouts_then_one_a_retry_and_all_return_together():
    async with plc(8) as rig:
        rig.fault(1, silent=True)
        assert (await rig.values())["power_kw"] == 40
        assert [name for name, each in rig.fleet.health().items() if each.online] == ["a"]
        for seconds in (30, 0, 30, 0):
            rig.wait(seconds)
            await rig.read()
            await rig.finish()
        assert [unit_id for unit_id, _ in rig.server.requests] == [1, 1, 2, 2, 1, 2, 2, 1, 2]
        rig.fault(1)
        rig.wait(30)
        await rig.read()
        await rig.finish()
        assert all(each.online for each in rig.fleet.health().values())


async def test_a_retry_that_queued_behind_a_unit_s_second_timeout_costs_no_third():
    async with plc(3) as rig:
        await rig.read()
        rig.fault(1, silent=True)
        rig.server.requests.clear()
        async with asyncio.timeout(PATIENCE_S):
            while 2 not in (asked := [unit_id for unit_id, _ in rig.server.requests]):
                await rig.fleet.poll(0)
                await asyncio.sleep(0.01)
        assert asked[:3] == [1, 1, 2]


async def test_assets_at_addresses_that_a_unit_ignores_do_not_keep_its_others_down():
    def answer(frame):
        address, words = struct.unpack_from(">HH", frame, 8)
        return b"" if address < 20 else frame[:4] + bytes((0, 3 + 2 * words, 1, 3, 2 * words)) + bytes(2 * words)

    async with scripted(answer) as rig:
        port = rig.server.sockets[0].getsockname()[1]
        maps = {name: {"power_kw": {"holding": address}} for name, address in (("x", 0), ("y", 10), ("a", 20))}
        devices = {name: [device(port=port, points=points, timeout_s=0.2)] for name, points in maps.items()}
        rig.fleet = Fleet(devices, clock=rig.clock)
        await rig.read()
        await rig.until_online()
        for _ in range(2):
            rig.wait(30)
            await rig.read()
            await rig.finish()
            assert rig.fleet.health()["a"].online
        await rig.fleet.close()


@pytest.mark.parametrize("scheme", ["modbus", "modbus+rtu"])
async def test_an_unanswered_write_resets_the_connection_so_that_it_cannot_arrive_later(scheme):
    ending = asyncio.get_running_loop().create_future()

    async def ignore(reader, writer):
        ending.set_result(*await asyncio.gather(reader.read(), return_exceptions=True))
        writer.close()

    async with await asyncio.start_server(ignore, "127.0.0.1", 0) as server:
        fleet = Fleet({"a": [device(1, scheme, server.sockets[0].getsockname()[1], timeout_s=0.05)]})
        (outcome,) = await fleet.write([Write("a", "power_ref_kw", 5)], PATIENCE_S)
        assert outcome.result is Result.UNREACHABLE
        assert isinstance(await asyncio.wait_for(ending, PATIENCE_S), ConnectionResetError)
        await fleet.close()


async def test_requests_that_were_split_while_a_device_booted_are_merged_again():
    async with single(device(), generator()) as rig:
        rig.fault(exception=2)
        await rig.read()
        rig.fault()
        await rig.read()
        rig.server.requests.clear()
        await rig.read()
        assert rig.sent(3) == [(3, 0, 4)]


async def test_a_gateway_that_stamps_a_late_reply_with_the_newest_id():
    held, frames = [], []

    def answer(frame):
        frames.append(frame)
        _, address, words = struct.unpack_from(">BHH", frame, 7)
        held.append(struct.pack(f">HBBB{words}H", 3 + 2 * words, 1, 3, 2 * words, *[address] * words))
        return b"" if len(frames) == 1 else [frame[:4] + held.pop(0) for _ in list(held)]

    points = {"power_kw": {"holding": 11}, "frequency_hz": {"holding": 22}}
    async with scripted(answer, points=points, timeout_s=0.2) as rig:
        await rig.until_online()
        assert rig.fleet.readings()["a"]["frequency_hz"].value == 22


async def test_each_device_is_polled_at_its_own_rate():
    async with wired({"a": (device(1), generator()), "slow": (device(2, poll_s=10), generator())}) as rig:
        for _ in range(21):
            assert (await rig.read("slow"))["power_kw"].quality is Quality.GOOD
            rig.wait(1)
        assert [sum(unit_id == each for unit_id, _ in rig.server.requests) for each in (1, 2)] == [21, 3]


async def test_an_rtu_reply_that_comes_only_with_the_next_request_is_not_taken_for_its_answer():
    """As from a bridge that holds one reply back. The two reads have replies of the same length."""
    held, count = [], [0]

    def answer(frame):
        function, address, words = struct.unpack_from(">BHH", frame, 1)
        body = bytes((1, function, 2 * words)) + struct.pack(f">{words}H", *[address] * words)
        held.append(body + FramerRTU.compute_CRC(body).to_bytes(2))
        count[0] += 1
        return b"" if count[0] == 2 else b"".join(held.pop(0) for _ in list(held))

    points = {"power_kw": {"holding": 11}, "frequency_hz": {"holding": 22}}
    async with scripted(answer, scheme="modbus+rtu", points=points, timeout_s=0.2) as rig:
        await rig.read()
        await rig.until_online()
        assert await rig.values() == {"power_kw": 11, "frequency_hz": 22}


async def test_an_rtu_unit_that_is_silent_at_a_wrong_address_is_still_heard_at_a_right_one():
    def answer(frame):
        address, words = struct.unpack_from(">HH", frame, 2)
        body = bytes((1, 3, 2 * words)) + bytes(2 * words)
        return b"" if address == 0 else body + FramerRTU.compute_CRC(body).to_bytes(2)

    async with scripted(answer, scheme="modbus+rtu") as rig:
        link = Link(device(1, "modbus+rtu", rig.server.sockets[0].getsockname()[1]).endpoint)
        with pytest.raises(NoReplyError):
            await Unit(link, 1, 0.05).read_holding(0, 2)
        assert await Unit(link, 1, 5).read_holding(20, 2) == bytes(4)
        link.close()


async def test_a_reply_that_trickles_in_is_put_together():
    def answer(frame):
        return [bytes([byte]) for byte in frame[:4] + b"\0\5\1\3\2\0\x2a"]

    async with scripted(answer, points={"power_kw": {"holding": 0}}) as rig:
        assert await rig.values() == {"power_kw": 42}


def test_devices_on_one_bus_must_agree_on_its_framing():
    with pytest.raises(ValueError, match="share a bus"):
        Fleet({"a": [device(1)], "b": [device(2, "modbus+rtu")]})
