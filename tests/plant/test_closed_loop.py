"""The controller on the plant, for long enough to see what it achieves there."""

import pytest
from pytest import approx

from benchmarks.campaign import run_sequence, unsafe
from controller.site.load import load_site
from controller.studies.bench import Bench
from sim_devices.events import Event
from tests.runtime.rig import QUICK, rig_for

TABLE_II = [
    "simulation.load_kw={L1: 450, L2: 720, L3: 630}",
    "grid.schedule_kw=-100",
    "reserve.islanding=fixed_droop",
    "reserve.load_percent=0",
    "simulation.meter_noise_percent=0",
]


async def test_the_daemon_drives_the_ten_unit_plant_to_its_published_cost_over_both_protocols(tmp_path):
    async with rig_for(tmp_path, "ten-unit", [*QUICK, *TABLE_II]) as rig:
        plant = rig.plant
        assert {unit.device[0].is_opcua for unit in rig.site.generators.values()} == {True, False}
        assert plant.cost_per_h != approx(4004.63, abs=1)
        await rig.run(40)
        assert plant.cost_per_h == approx(4004.63, abs=0.05)  # Ahn and Moon, Table II
        assert plant.flow_kw == approx({"a1": -100, "a2": -24.85, "a3": -50}, abs=0.1)

        flow_kw, before_kw = plant.flow_kw, plant.power_kw
        rig.served.apply(Event("set_kw", "L2", 740))
        rig.served.advance(1)
        assert plant.flow_kw == approx(flow_kw, abs=0.1)
        assert plant.power_kw["G10"] - before_kw["G10"] == approx(20, abs=0.1)
        await rig.run(20)
        assert plant.grid_kw == approx(-100, abs=0.1)
        assert not plant.exceeded.keys() - {("tie:a3", "tie_max_kw")} and not plant.truth.bad_references


def test_dongao_runs_a_day_through_both_masters():
    bench = Bench(load_site("dongao", ["control.cycle_s=20", "control.dispatch_interval_s=120"]))
    bench.run(seconds=86_400)
    truth = bench.plant.truth
    assert min(truth.master_s["diesel"], truth.master_s["bess"]) > 3600
    assert sum(truth.master_s.values()) >= 86_400  # never without one
    assert truth.critical_unserved_kwh == 0 and not truth.blackouts and not truth.bad_references
    assert not truth.excursions


@pytest.mark.parametrize("seed", range(12))
def test_a_random_sequence_of_faults_is_safe(seed):
    assert unsafe(run_sequence(seed)) == []


@pytest.mark.parametrize("seed", [322, 978], ids=["slip on a full tie", "a ceiling lifted on reclosing"])
def test_reconnection_passes_no_limit(seed):
    assert run_sequence(seed).failures == []
