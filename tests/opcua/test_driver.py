import asyncio
import logging
import math

import pytest
from asyncua import Client, ua

from drivers.driver import NoReplyError, RefusedError
from drivers.opcua.nodes import parse_node
from drivers.readings import Quality
from sim_devices.opcua.faults import OpcUaFaults
from sim_devices.opcua.space import DECOY_VALUE
from tests.opcua.rig import Unit, device_for, driving, serving


async def read_after_reconnecting(driver):
    """The first read may be the one that finds the session gone."""
    try:
        return await driver.read()
    except NoReplyError:
        return await driver.read()


async def test_devices_on_one_endpoint_share_a_session_and_a_request(monkeypatch):
    units = [Unit(power_kw=10.0 * n, running=1) for n in range(5)]
    pairs = [(device_for(unit, f"DG{n}"), unit) for n, unit in enumerate(units)]
    async with serving(*pairs) as (server, *devices), driving(*devices) as drivers:
        await asyncio.gather(*(driver.read() for driver in drivers))
        units[3].points["power_kw"] = 33.5
        requests = []
        monkeypatch.setattr(server, "tick", lambda tick=server.tick: requests.append(tick()))
        answers = await asyncio.gather(*(driver.read() for driver in drivers))
        assert [answer["power_kw"] for answer in answers] == [0, 10, 20, 33.5, 40]
        assert (server.connections, len(requests), server.write_requests) == (1, 1, 0)


async def test_report_18_a_write_has_the_nodes_exact_type_and_no_timestamp():
    unit = Unit(power_ref_kw=0.0)
    device = device_for(unit, points={"power_ref_kw": {"node": "ns=2;s=Ref", "type": "float32"}})
    async with serving((device, unit), faults=OpcUaFaults(refuses_timestamps=True)) as (_, device):
        async with Client(device.url) as naive:
            with pytest.raises(ua.uaerrors.BadWriteNotSupported):
                await naive.get_node("ns=2;s=Ref").write_value(2.0, ua.VariantType.Float)
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                await naive.get_node("ns=2;s=Ref").write_value(ua.DataValue(2.0))
        async with driving(device) as (driver,):
            sent = await driver.write("power_ref_kw", 0.1)
    assert unit.points["power_ref_kw"] == sent == pytest.approx(0.1, rel=1e-7)


@pytest.mark.parametrize("restart", [True, False])
async def test_report_19_a_namespace_that_moves_is_followed(restart):
    unit = Unit(power_kw=5.0, power_ref_kw=0.0)
    async with serving((device_for(unit), unit)) as (server, device), driving(device) as (driver,):
        await driver.write("power_ref_kw", 1)
        server.misbehave(OpcUaFaults(foreign_namespaces=1))
        if restart:
            server.drop_connections()
        assert await read_after_reconnecting(driver) == {"power_kw": 5, "power_ref_kw": 1}
        await driver.write("power_ref_kw", 7)
        assert unit.points["power_ref_kw"] == 7
        async with Client(device.url) as naive:
            assert await naive.get_node("ns=2;s=Unit.power_kw").read_value() == DECOY_VALUE


async def test_report_19_a_node_given_by_index_never_reads_the_namespace_that_took_its_place():
    unit = Unit(power_kw=5.0)
    async with serving((device_for(unit), unit)) as (server, device):
        by_index = device_for(unit, namespace="ns=2", url=device.url)
        async with driving(by_index) as (driver,):
            assert await driver.read() == {"power_kw": 5}
            server.misbehave(OpcUaFaults(foreign_namespaces=1))
            server.drop_connections()
            assert await read_after_reconnecting(driver) == {"power_kw": 5}


async def test_report_19_nodes_missing_while_the_server_boots_are_tried_again():
    unit = Unit(power_ref_kw=5.0)
    booting = serving((device_for(unit), unit), faults=OpcUaFaults(booting=True))
    async with booting as (server, device), driving(device) as (driver,):
        assert await driver.read() == {"power_ref_kw": Quality.BAD}
        assert driver.warnings == ["power_ref_kw: the server has no namespace urn:plant"]
        with pytest.raises(RefusedError):
            await driver.write("power_ref_kw", 1)
        server.misbehave(OpcUaFaults())
        assert await driver.read() == {"power_ref_kw": 5}
        assert not driver.warnings


async def test_report_20_a_stuck_number_with_an_uncertain_status_is_not_good():
    unit = Unit(power_kw=5.0)
    stuck = serving((device_for(unit), unit), faults=OpcUaFaults(stuck=True))
    async with stuck as (_, device), driving(device) as (driver,), Client(device.url) as naive:
        unit.points["power_kw"] = 6.0
        assert await naive.read_values([naive.get_node("ns=2;s=Unit.power_kw")]) == [5]
        assert await driver.read() == {"power_kw": Quality.UNCERTAIN}


async def test_a_silent_unit_behind_a_live_server_leaves_the_others_alone():
    dead, live = Unit(power_ref_kw=1.0), Unit(power_kw=2.0)
    pairs = (device_for(dead, "A"), dead), (device_for(live, "B"), live)
    async with serving(*pairs) as (server, *devices), driving(*devices) as (first, second):
        server.silence(dead)
        for attempt in (first.read(), first.write("power_ref_kw", 9)):
            with pytest.raises(NoReplyError, match="no reply"):
                await attempt
        assert await second.read() == {"power_kw": 2}


async def test_a_write_past_its_deadline_is_never_applied():
    unit = Unit(power_ref_kw=0.0)
    async with serving((device_for(unit), unit)) as (server, device), driving(device) as (driver,):
        await driver.write("power_ref_kw", 1)
        server.silence()
        driver._timeout_s = 0.05
        with pytest.raises(NoReplyError, match="no reply"):
            await driver.write("power_ref_kw", 2)
        server.silence(silent=False)
        assert await driver.read() == {"power_ref_kw": 1}
        assert (server.write_requests, server.connections) == (1, 1)


async def test_a_number_that_the_node_cannot_hold_is_not_sent():
    unit = Unit(power_ref_kw=0.0)
    device = device_for(unit, points={"power_ref_kw": {"node": "ns=2;i=1", "type": "int16"}})
    async with serving((device, unit)) as (server, device), driving(device) as (driver,):
        for number in (32768, -32769, math.nan, math.inf):
            with pytest.raises(RefusedError, match="does not fit"):
                await driver.write("power_ref_kw", number)
        assert server.write_requests == 0


async def test_a_server_that_refuses_a_large_read_without_warning_gets_smaller_ones():
    unit = Unit(power_kw=1.0, flow_kw=2.0, voltage_v=3.0, frequency_hz=4.0)
    async with serving((device_for(unit), unit)) as (server, device), driving(device) as (driver,):
        await driver.read()
        server.misbehave(OpcUaFaults(max_nodes_per_read=2))
        assert await driver.read() == unit.points


@pytest.mark.parametrize("identifier", ["i=7", 's=a;b=c "ø"', "g=09087e75-8e5e-499b-954f-f2a9603db28a", "b=AAEC"])
async def test_every_kind_of_node_id_is_served_and_read(identifier):
    node = f"nsu=http://maker.example/a%3Bb;{identifier}"
    assert str(parse_node(node)) == node
    unit = Unit(power_kw=3.0)
    served = serving((device_for(unit, points={"power_kw": {"node": node}}), unit))
    async with served as (_, device), driving(device) as (driver,):
        assert await driver.read() == {"power_kw": 3}


async def test_bits_of_one_node_make_one_word():
    unit = Unit(running=1, fault=0, remote=1)
    points = {name: {"node": "ns=2;s=Status", "bit": bit} for bit, name in enumerate(unit.points)}
    async with serving((device_for(unit, points=points), unit)) as (_, device), driving(device) as (driver,):
        assert set((await driver.read()).values()) == {0b101}


@pytest.mark.parametrize("text", ["", "Pack.SoC", "ns=2", "ns=70000;i=1", "ns=2;i=x", "i=-1", "g=1", "b=?", "ns=2;s="])
def test_a_malformed_node_id_is_refused_with_the_form(text):
    with pytest.raises(ValueError, match=r"^[^;]*; write it as nsu="):
        parse_node(text)


async def test_a_dead_server_leaves_no_task_and_no_log_line(caplog):
    caplog.set_level(logging.DEBUG)
    unit = Unit(power_kw=1.0)
    before = asyncio.all_tasks()
    async with serving((device_for(unit), unit)) as (server, device), driving(device) as (driver,):
        await driver.read()
        await server.close()
        with pytest.raises(NoReplyError, match="connection refused"):
            await read_after_reconnecting(driver)
    if lingering := asyncio.all_tasks() - before:
        _, pending = await asyncio.wait(lingering, timeout=5)
        assert not pending
    assert not [record for record in caplog.records if record.name.startswith("asyncua")]
