import asyncio
import json
import math
import re
import shutil
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest
from asyncua import Client, ua
from hypothesis import given
from hypothesis import strategies as st

from controller.control.commands import ReleaseExchange, SetExchange
from controller.control.decision import Mode, Ready
from controller.runtime.daemon import Daemon
from controller.serve.tokens import revoke_token
from controller.serve.upward.modbus import Registers
from controller.serve.upward.points import MODE_CODES, POINTS, READY_CODES
from controller.serve.upward.schedule import RemoteSchedule, Standing
from controller.serve.watch import Watch
from controller.site.load import load_site
from controller.site.serve import UpwardModbus
from tests.peers.installed import require_peer
from tests.serve.rig import serve
from tests.waiting import until

PEERS = Path(__file__).parents[1] / "peers"
MODBUS = ("serve.upward.modbus.listen=127.0.0.1:0", "serve.upward.modbus.writable=true")
OPCUA = ("serve.upward.opcua.listen=127.0.0.1:0", "serve.upward.opcua.writable=true")
PATIENT = "serve.upward.heartbeat_timeout_s=80000"  # of the plant's seconds, which pass quickly while a peer starts
REGISTER = {point.name: point.register for point in POINTS}


async def run(*command):
    process = await asyncio.create_subprocess_exec(*map(str, command), stdout=-1, stderr=-2)
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return output


async def exchange(address, request):
    reader, writer = await asyncio.open_connection(*address)
    try:
        writer.write(struct.pack(">HHHB", 7, 0, len(request) + 1, 1) + request)
        return await reader.readexactly(struct.unpack(">HHHB", await reader.readexactly(7))[2] - 1)
    finally:
        writer.close()


def block(kw, enabled, beat):
    return struct.pack(">BHHBfHH", 16, 100, 4, 8, kw, enabled, beat)


async def read(address, name, form=">H"):
    answer = await exchange(address, struct.pack(">BHH", 4, REGISTER[name], struct.calcsize(form) // 2))
    return struct.unpack(form, answer[2:])[0]


async def test_mbpoll_reads_the_site_and_sets_a_schedule_that_the_plant_follows(tmp_path):
    require_peer("mbpoll", shutil.which("mbpoll"))
    async with serve(tmp_path, *MODBUS, PATIENT) as served:
        host, port = served.servers.upward["modbus"]

        async def mbpoll(kind, name, *values, count=1):
            how_many = () if values else ("-c", count)
            options = ("-p", port, "-0", "-1", "-B", "-o", 10, "-t", kind, "-r", REGISTER[name], *how_many)
            return [float(each) for each in re.findall(r"\]:\s+(\S+)", await run("mbpoll", *options, host, *values))]

        assert await mbpoll(3, "healthy", count=3) == [1, 1, MODE_CODES[Mode.GRID_CONNECTED]]
        low_kw, high_kw, frequency_hz = await mbpoll("3:float", "exchange_min_kw", count=3)
        assert low_kw < 25 < high_kw and frequency_hz == pytest.approx(50, abs=0.1)
        assert abs(served.grid_kw - 25) > 5
        await mbpoll("4:float", "schedule_kw", 25)
        await mbpoll(4, "schedule_enabled", 1)
        await mbpoll(4, "heartbeat", 1)
        await until(lambda: abs(served.grid_kw - 25) < 2)
        assert await mbpoll(4, "schedule_state") == [Standing.FOLLOWED]


async def test_a_schedule_lives_by_its_heartbeat_and_yields_to_an_operator(tmp_path):
    async with serve(tmp_path, *MODBUS, "serve.upward.heartbeat_timeout_s=10", cycling=False) as served:
        address, rig = served.servers.upward["modbus"], served.rig

        async def after(writes):
            """One write a second."""
            for each in writes:
                assert (await exchange(address, block(*each)))[0] == 16
                await rig.run()
            order = served.daemon.memory.orders.get("pcc")
            return await read(address, "schedule_state"), order and order.kw

        async def operator(action):
            reply = asyncio.ensure_future(served.daemon.submit(action, "control-room"))
            await rig.run(2)
            assert (await reply).accepted

        await rig.run(3)
        assert await after([(25, 0, 0)] * 3) == (Standing.OFF, None)
        assert await after([(25, 1, 0)] * 3) == (Standing.FOLLOWED, 25)
        for beat in range(1, 30):
            assert await after([(25, 1, beat)]) == (Standing.FOLLOWED, 25)
        # A gateway that repeats its last values is no sign of life.
        assert await after([(25, 1, 29)] * 7) == (Standing.FOLLOWED, 25)
        assert await after([(25, 1, 29)] * 6) == (Standing.LAPSED, None)
        assert await after([(25, 1, 30)] * 3) == (Standing.FOLLOWED, 25)
        await operator(SetExchange(10, 600))
        assert await after([(20, 1, beat) for beat in range(12)]) == (Standing.OVERRULED, 10)
        await operator(ReleaseExchange())
        assert await after([(20, 1, 1)] * 3) == (Standing.FOLLOWED, 20)
        assert await after([(249, 1, 1)] * 3) == (Standing.REFUSED, 20)
        assert await after([(249, 0, 1)] * 3) == (Standing.OFF, None)
        assert {event["who"] for event in (await served.status())["events"]} >= {"upward:modbus 127.0.0.1"}

        await served.stall()
        assert (await read(address, "healthy"), await read(address, "mode")) == (0, 0xFFFF)
        assert math.isnan(await read(address, "grid_kw", ">f"))


async def test_modbus_is_read_only_unless_enabled_and_answers_only_those_allowed(tmp_path):
    async with serve(tmp_path / "a", MODBUS[0], cycling=False) as served:
        assert await exchange(served.servers.upward["modbus"], block(25, 1, 1)) == b"\x90\x01"
    async with serve(tmp_path / "b", MODBUS[0], "serve.upward.modbus.allow=[127.0.0.2]", cycling=False) as served:
        with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
            await read(served.servers.upward["modbus"], "mode")


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    daemon = Daemon(load_site("starter"), tmp_path_factory.mktemp("idle"))
    daemon._stepper = SimpleNamespace(memory=SimpleNamespace(orders={}, mode=SimpleNamespace(islanded=False)))
    return Watch(daemon)


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (block(math.nan, 1, 1), 3),
        (block(251, 1, 1), 3),
        (block(25, 2, 1), 3),
        (struct.pack(">BHHBHH", 16, 100, 2, 4, 0, 0x41C8), 3),  # 25 with its words swapped
        (struct.pack(">BHH", 6, 100, 0x41C8), 2),
        (struct.pack(">BHH", 6, 101, 0), 2),
        (struct.pack(">BHH", 6, 4, 1), 2),
        (struct.pack(">BHH", 3, 100, 5), 2),
        (struct.pack(">BHH", 1, 0, 1), 1),
    ],
)
def test_a_bad_modbus_request_changes_nothing(idle, request_, code):
    schedule = RemoteSchedule(idle, 60)
    assert Registers(UpwardModbus(writable=True), idle, schedule).answer(request_, "") == bytes(
        [request_[0] | 128, code]
    )
    assert (schedule.request.schedule_kw, schedule.left_s) == (None, 0)


@given(
    st.sampled_from([3, 4, 6, 16, 43]),
    st.sampled_from([b"", b"\0\0", b"\0\x64", b"\0\x64\0\2\4"]),
    st.binary(max_size=6),
)
def test_any_modbus_request_gets_an_answer(idle, function, start, rest):
    registers = Registers(UpwardModbus(writable=True), idle, RemoteSchedule(idle, 60))
    assert registers.answer(bytes([function]) + start + rest, "")[0] & 127 == function


async def node_opcua(served, folder, kw, *how):
    url = f"opc.tcp://{served.servers.upward['opcua']}"
    output = await run("node", PEERS / "opcua_client.js", url, folder / "pki", served.operator, kw, *how)
    answer = json.loads(output.splitlines()[-1])
    assert answer["results"] == ["Good"] * 3
    return answer["values"]


async def test_node_opcua_sets_a_schedule_over_an_encrypted_session_and_no_other_is_let_in(tmp_path, cli):
    require_peer("node-opcua", shutil.which("node") and (PEERS / "node_modules" / "node-opcua").is_dir())
    files = cli("certificate", tmp_path / "keys", "--host", "127.0.0.1", "--json").json
    keys = [f"serve.upward.opcua.{key}={files[key]}" for key in ("certificate", "private_key")]
    async with serve(tmp_path, *OPCUA, *keys, PATIENT, pause_s=0.1) as served:
        values = await node_opcua(served, tmp_path, 25, "encrypt")
        assert values.keys() >= REGISTER.keys()
        assert (values["breaker_closed"], values["mode"]) == (True, 1)
        assert values["exchange_min_kw"] < 25 < values["exchange_max_kw"]
        await until(lambda: abs(served.grid_kw - 25) < 2)
        assert served.daemon.memory.orders["pcc"].who == "upward:opcua control-room"
        with pytest.raises(ua.UaError):
            async with Client(f"opc.tcp://{served.servers.upward['opcua']}", timeout=30):
                pass


async def test_opcua_takes_a_write_only_from_an_operator_and_only_a_sound_one(tmp_path):
    async with serve(tmp_path, *OPCUA, PATIENT, pause_s=0.1) as served:

        def client(token=None):
            each = Client(f"opc.tcp://{served.servers.upward['opcua']}", timeout=30)
            if token:
                each.set_user("admin")
                each.set_password(token)
            return each

        async def write(session, name, value):
            data = ua.DataValue(ua.Variant(value))
            item = ua.WriteValue(NodeId=ua.NodeId(name, 2), AttributeId=ua.AttributeIds.Value, Value=data)
            return (await session.uaclient.write(ua.WriteParameters([item])))[0].name

        for token in (None, served.viewer):
            async with client(token) as session:
                assert await session.get_node("ns=2;s=frequency_hz").read_value() == pytest.approx(50, abs=0.1)
                assert await write(session, "schedule_kw", 5.0) == "BadUserAccessDenied"
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            async with client("mgcc_wrong"):
                pass
        async with client(served.operator) as session:
            assert (
                await write(session, "schedule_kw", math.nan)
                == await write(session, "schedule_kw", 1e9)
                == "BadOutOfRange"
            )
            assert await write(session, "schedule_kw", "5") == "BadTypeMismatch"
            assert await write(session, "grid_kw", 5.0) == "BadNotWritable"
            assert await write(session, "schedule_kw", 5) == "Good"
            assert await session.get_node("ns=2;s=schedule_kw").read_value() == 5

            other = client()  # a session belongs to its connection, even when another knows its number
            await other.connect_sessionless()
            other.uaclient.session.restore_authentication_token(session.uaclient.session.authentication_token)
            with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
                await other.uaclient.activate_session(ua.ActivateSessionParameters())
            await other.disconnect_sessionless()

            revoke_token(tmp_path, "control-room")
            assert await write(session, "schedule_enabled", True) == "BadUserAccessDenied"

            await served.stall()
            async with asyncio.timeout(30):
                while await session.get_node("ns=2;s=healthy").read_value():  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
            with pytest.raises(ua.uaerrors.BadNoData):
                await session.get_node("ns=2;s=grid_kw").read_value()


def test_the_manual_has_the_whole_map():
    manual = (PEERS.parents[1] / "docs" / "upward.md").read_text()
    assert [point.name for point in POINTS if f"| {point.register} | `{point.name}` |" not in manual] == []
    assert (MODE_CODES.keys(), READY_CODES.keys()) == (set(Mode), set(Ready))
