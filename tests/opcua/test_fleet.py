"""OPC UA devices under the fleet, which adds scaling, ages, back-off and timers."""

import asyncio

import pytest

from drivers.fleet import Fleet
from drivers.readings import Quality, Result, Write
from sim_devices.opcua.faults import OpcUaFaults
from tests.opcua.rig import Unit, device_for, serving


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
async def rig():
    clock, unit = Clock(), Unit(power_kw=12.5, power_ref_kw=0.0)
    revert = {"after_s": 30, "timer_point": "timer"}
    points = {
        "power_kw": {"node": "nsu=urn:plant;i=1", "type": "int32", "scale": 0.001, "sign": -1},
        "power_ref_kw": {"node": "nsu=urn:plant;i=2", "type": "int16", "scale": 0.1, "revert": revert},
    }
    device = device_for(unit, points=points, extras={"timer": {"node": "nsu=urn:plant;i=3", "type": "uint16"}})
    async with serving((device, unit), clock=clock) as (server, device):
        fleet = Fleet({"bess": [device]}, ratings_kw={"bess": 100}, roles={"bess": "battery"}, clock=clock)
        await fleet.poll(20)
        yield fleet, server, unit, clock
        await fleet.close()


async def test_a_scaled_reference_is_written_and_lapses_with_its_timer(rig):
    fleet, server, unit, clock = rig
    assert fleet.readings()["bess"]["power_kw"] == (12.5, Quality.GOOD, 0)
    (outcome,) = await fleet.write([Write("bess", "power_ref_kw", -20.34)], 20)
    assert (outcome.result, unit.points["power_ref_kw"]) == (Result.SENT, pytest.approx(-20.3))
    clock.now_s = 31
    server.tick()
    assert unit.points["power_ref_kw"] == 0


async def test_report_20_a_stuck_value_ages_and_is_never_offered(rig):
    fleet, server, _, clock = rig
    server.misbehave(OpcUaFaults(stuck=True))
    clock.now_s = 7
    await fleet.poll(20)
    assert fleet.readings()["bess"]["power_kw"] == (None, Quality.UNCERTAIN, 7)
    assert "power_kw: UncertainLastUsableValue" in fleet.health()["bess"].warnings


async def test_a_lost_session_is_stale_and_then_reopened(rig):
    fleet, server, _, clock = rig
    server.silence()
    server.drop_connections()
    await fleet.poll(20)
    assert fleet.readings()["bess"]["power_kw"].quality is Quality.STALE
    server.silence(silent=False)
    clock.now_s += 30
    async with asyncio.timeout(20):
        while not fleet.health()["bess"].online:
            await fleet.poll(20)
            await asyncio.sleep(0.01)
    assert fleet.readings()["bess"]["power_kw"].quality is Quality.GOOD
