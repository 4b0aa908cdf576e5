"""pysunspec2's own client scans, reads and writes our simulated devices."""

from contextlib import contextmanager

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from sim_devices.modbus.server import ModbusServer
from tests.modbus.rig import Unit, battery, device, in_thread, pv


@contextmanager
def scanned(unit, *models):
    with in_thread(ModbusServer([(device(profile="sunspec", sunspec={"models": models}), unit)])) as server:
        client = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=server.port, timeout=10)
        client.scan()
        try:
            yield {key: found[0] for key, found in client.models.items() if isinstance(key, int)}
        finally:
            client.close()


def write(model, **values):
    for name, value in values.items():
        getattr(model, name).cvalue = value
    model.write()


def test_it_reads_a_battery_and_sets_its_power_droop_and_state():
    unit = battery(power_kw=-12.5, droop_kw_per_hz=50.0, run_command=1.0, charge_limit_kw=40.0)
    with scanned(unit) as models:
        assert list(models) == [1, 103, 120, 121, 124, 701, 702, 704, 711, 713, 715, 802]
        assert (models[1].Mn.value, models[702].WMax.cvalue) == ("mgcc", 100_000)
        assert (models[701].W.cvalue, models[103].W.cvalue, models[701].Hz.cvalue) == (-12500, -12500, 50)
        assert (models[713].SoC.cvalue, models[802].SoC.cvalue, models[124].ChaState.cvalue) == (55.5, 55.5, 55.5)
        assert models[802].AChaMax.cvalue * models[802].V.cvalue == 40_000
        assert models[711].Ctl[0].KUf.cvalue == 0.04
        write(models[704], WSetMod=1, WSet=-33_000, WSetEna=1)
        write(models[711].Ctl[1], KOf=0.02, KUf=0.02)
        write(models[711], AdptCtlReq=2)
        write(models[715], OpCtl=0)
    assert unit.writes == [("power_ref_kw", -33), ("droop_kw_per_hz", 100), ("run_command", 0)]


def test_it_limits_pv():
    unit = pv()
    with scanned(unit, 113, 121, 123) as models:
        assert models[113].W.cvalue == 40_000
        write(models[123], WMaxLimPct=25, WMaxLim_Ena=1)
    assert unit.points["power_ref_kw"] == 25


@pytest.mark.parametrize("model_id", [201, 203, 213])
def test_it_reads_a_meter(model_id):
    with scanned(Unit(power_kw=-7.5, frequency_hz=49.75), model_id) as models:
        assert (models[model_id].W.cvalue, models[model_id].Hz.cvalue) == (-7500, 49.75)
