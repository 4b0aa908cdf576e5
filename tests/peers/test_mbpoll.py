"""mbpoll, built on libmodbus, reads and writes our simulated devices; and our driver speaks RTU on a serial line."""

import asyncio
import re
import shutil
import subprocess

import pytest
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.device import Device
from drivers.fleet import Fleet
from drivers.readings import Result, Write
from sim_devices.modbus.server import ModbusServer
from tests.modbus.rig import FLOAT_MAP, PATIENCE_S, device, generator
from tests.peers.installed import require_peer

POINTS = FLOAT_MAP | {
    "frequency_hz": {"input": 0, "scale": 0.01},
    "running": {"discrete": 0},
    "run_command": {"coil": 4},
}


@pytest.fixture
async def cable(tmp_path):
    """The two ends of a serial cable."""
    require_peer("socat", shutil.which("socat"))
    ends = [tmp_path / "near", tmp_path / "far"]
    socat = await asyncio.create_subprocess_exec("socat", *(f"pty,raw,echo=0,link={end}" for end in ends))
    async with asyncio.timeout(PATIENCE_S):
        while not all(end.exists() for end in ends):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    yield ends
    socat.terminate()
    await socat.wait()


def on_line(end):
    return Device(url=f"modbus+serial://{end}/7?baud=19200", points=POINTS, timeout_s=5)


async def exercise(unit, mode, target):
    require_peer("mbpoll", shutil.which("mbpoll"))

    async def mbpoll(table, address, *values):
        options = [*mode, "-a", "7", "-0", "-1", "-B", "-o", "10", "-t", table, "-r", str(address)]
        done = await asyncio.to_thread(
            subprocess.run, ["mbpoll", *options, target, *values], capture_output=True, text=True
        )
        return (
            [float(each) for each in re.findall(r"\]:\s+(\S+)", done.stdout)] if done.returncode == 0 else done.stderr
        )

    assert await mbpoll("4:float", 0) == [40]
    assert await mbpoll("3", 0) == [5000]
    assert await mbpoll("1", 0) == [1]
    assert await mbpoll("4:float", 2, "12.5") == await mbpoll("0", 4, "1") == []
    assert unit.writes == [("power_ref_kw", 12.5), ("run_command", 1)]
    assert "Illegal data address" in await mbpoll("4", 99)
    assert "Illegal data address" in await mbpoll("4:float", 0, "1")


async def test_mbpoll_over_tcp():
    unit = generator()
    server = ModbusServer([(device(7, points=POINTS), unit)])
    await server.start()
    try:
        await exercise(unit, ["-m", "tcp", "-p", str(server.port)], "127.0.0.1")
    finally:
        await server.close()


async def test_mbpoll_over_rtu(cable):
    unit = generator()
    server = ModbusServer([(on_line(cable[0]), unit)])
    await server.start()
    try:
        await exercise(unit, ["-m", "rtu", "-b", "19200", "-P", "none"], str(cable[1]))
    finally:
        await server.close()


async def test_our_driver_reads_and_writes_pymodbus_s_server_on_a_serial_line(cable):
    data = SimDevice(7, simdata=[SimData(0, values=[0x4220, 0, 0, 0], datatype=DataType.REGISTERS)])
    server = ModbusSerialServer(data, port=str(cable[0]), baudrate=19200)
    await server.serve_forever(background=True)
    fleet = Fleet({"a": [Device(url=f"modbus+serial://{cable[1]}/7?baud=19200", points=FLOAT_MAP, timeout_s=5)]})
    try:
        await fleet.poll(PATIENCE_S)
        (outcome,) = await fleet.write([Write("a", "power_ref_kw", 2.5)], PATIENCE_S)
        assert (fleet.readings()["a"]["power_kw"].value, outcome.result) == (40, Result.SENT)
        assert await server.async_getValues(7, 3, 2, 2) == [0x4020, 0]
    finally:
        await fleet.close()
        await server.shutdown()


async def test_a_missing_serial_port_is_named_as_the_problem(tmp_path):
    fleet = Fleet({"a": [on_line(tmp_path / "ttyUSB0")]})
    await fleet.poll(PATIENCE_S)
    assert fleet.health()["a"].problem == "cannot connect: no such file or directory"
    await fleet.close()
